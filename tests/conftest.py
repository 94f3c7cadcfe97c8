import gc
import math
import os
import signal
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pytest
from hypothesis import settings

from tests.kernels import kernel_settings

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# Two test processes share the cores already.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Ranks that wait by spinning would starve the other test process, and each other.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
# PETSc takes pytest's arguments for its own, and would list them as unused.
os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
# Without bytecode, each of hundreds of child processes would compile the project anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
if os.geteuid() == 0:
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")

# Compiling forms and kernels makes millions of objects, which the collector would search again and again.
gc.set_threshold(50_000)
os.environ.update(kernel_settings())

# Once a test has started MPI, the live environment would make child processes join that job.
CLEAN_ENVIRONMENT = dict(os.environ)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def scans():
    if "EFFMAT_SCANS" not in os.environ:
        pytest.skip("EFFMAT_SCANS does not name the folder with cast-iron.raw and fiberform.tif")
    return Path(os.environ["EFFMAT_SCANS"]).resolve()


@pytest.fixture(scope="session")
def environment():
    return dict(CLEAN_ENVIRONMENT)


@pytest.fixture(scope="session")
def command(environment):
    """Runs an installed executable, as in command("offline", "run", path, status=0, ranks=2)."""

    def run(name, *arguments, status=0, ranks=None, cwd=None):
        folder = Path(sys.executable).parent
        launcher = [folder / "mpiexec", "--oversubscribe", "-n", ranks] if ranks else []
        words = [str(word) for word in (*launcher, folder / name, *arguments)]
        result = subprocess.run(words, capture_output=True, text=True, cwd=cwd, env=environment, timeout=600)
        assert result.returncode == status, result.stdout + result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run


@pytest.fixture
def command_here(monkeypatch):
    """As `command`, but in this process and without workers, which spares seconds of imports."""
    from typer.testing import CliRunner

    from pipelines import offline_cli, online_cli, terminal
    from pipelines.running import pool
    from schemas.errors import logger

    monkeypatch.setattr(pool, "STARTUP_SECONDS", math.inf)
    # What a command may do to its own process.
    monkeypatch.setattr(logger, "handlers", [*logger.handlers, terminal._WarningHandler()])
    monkeypatch.setattr(sys, "argv", sys.argv[:])
    monkeypatch.setattr(gc, "freeze", lambda: None)

    def run(name, *arguments, status=0, cwd=None):
        app = {"offline": offline_cli.app, "online": online_cli.app}[name]
        with chdir(cwd or "."):
            result = CliRunner().invoke(
                app, list(map(str, arguments)), catch_exceptions=False, prog_name=name
            )
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def ctrl_c():
    """Presses it. A suite that runs in the background would otherwise ignore the signal."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, earlier)
