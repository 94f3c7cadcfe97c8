"""`offline` under an imitation of Windows: see windows/sitecustomize.py."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from schemas import Store

MEDIUM = """
domain = { lower = [0, 0], upper = [1, 1] }
microstructure = { kind = "formula", coefficient = "2 + x1 + sin(2*pi*y1)" }
sampling = { divisions = 3 }
"""
SESSION = """
import sys
from pipelines.offline_cli import main
from pipelines.running import pool

pool.STARTUP_SECONDS = 0
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as stop:
        print("status", stop.code or 0)
"""
COMMANDS = {
    "init start": 0,
    "check medium.toml --workers 1": 0,
    "run medium.toml -o Λ.h5 --workers 1 --max-seconds 0": 75,
    "run medium.toml -o Λ.h5 --workers 2": 0,
    "run medium.toml -o Λ.h5 --reuse Λ.h5 --workers 1": 0,
    "refit Λ.h5 -o refit.h5": 0,
    "inspect Λ.h5 --plot store.png": 0,
    "cell medium.toml --fields cell.vti --workers 1": 0,
    "export Λ.h5 -o a.csv": 0,
    "export Λ.h5 -o a.vtu": 0,
}


@pytest.fixture
def windows(environment, root):
    folders = os.pathsep.join([str(Path(__file__).parent / "windows"), str(root)])
    return environment | {"PYTHONPATH": folders, "PYTHONIOENCODING": "cp1252"}


def test_every_command_of_offline_works_and_leaves_nothing_behind(tmp_path, windows):
    (tmp_path / "medium.toml").write_text(MEDIUM)
    command = [sys.executable, "-c", SESSION, *COMMANDS]
    result = subprocess.run(command, cwd=tmp_path, env=windows, capture_output=True, encoding="cp1252")
    statuses = [int(line.split()[1]) for line in result.stdout.splitlines() if line.startswith("status")]
    assert statuses == list(COMMANDS.values()), result.stderr
    assert r"\u039b.h5" in result.stdout and "Traceback" not in result.stderr
    names = {"medium.toml", "start", "Λ.h5", "refit.h5", "store.png", "cell.vti", "a.csv", "a.vtu"}
    assert {each.name for each in tmp_path.iterdir()} == names
    tensor = Store.read(tmp_path / "Λ.h5")([[0.5, 0.5]])[0]
    np.testing.assert_allclose(tensor, np.diag([np.sqrt(2.5**2 - 1), 2.5]), atol=2e-3)


ORPHAN = """
import os, signal
from pipelines.running.pool import LocalPool

pool = LocalPool(1)
worker = pool.submit(os.getpid).result()
os.kill(worker, signal.SIGINT)
print(pool.submit(os.getpid).result() == worker, flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_worker_leaves_ctrl_c_to_the_command_and_ends_with_it(windows):
    # The worker holds the pipes too, so this returns only when it has gone.
    result = subprocess.run([sys.executable, "-c", ORPHAN], env=windows, capture_output=True, timeout=120)
    assert (result.returncode, result.stdout) == (-signal.SIGKILL, b"True\n")
