"""The distribution, as users install it outside the checkout."""

import errno
import fcntl
import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from pipelines import bootstrap


@pytest.fixture(scope="module")
def installed(root, tmp_path_factory, environment):
    """Runs the executables of a wheel, in an environment with the dependencies and without the checkout."""
    folder = tmp_path_factory.mktemp("wheel")

    environment = environment | {"PYTHONPATH": ""}

    def run(*words, status=0):
        result = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
        assert result.returncode == status, result.stdout + result.stderr
        return result

    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", root)
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    python = folder / "env/bin/python"
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
        *folder.glob("*.whl"),
    )
    # Links to all but Firedrake and the editable install stand for a download of the dependencies.
    packages = next(folder.glob("env/lib/python*/site-packages"))
    for each in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(
            word in each.name for word in ("effmat", "firedrake", "petsc", "mpi4py", ".pth", "pycache")
        ):
            (packages / each.name).symlink_to(each)
    return lambda name, *words, status=0: run(folder / "env/bin" / name, *words, status=status)


def test_a_wheel_runs_offline_without_firedrake_and_online_says_how_to_get_it(installed, root):
    assert "/env/" in installed("python", "-c", "import offline; print(offline.__file__)").stdout
    installed("offline", "run", root / "data/example1/medium.toml", "-o", "store.h5")
    values = json.loads(installed("offline", "inspect", "store.h5", "--at", "0.25,0.25", "--json").stdout)[
        "values"
    ]
    assert values[0][0][0] == pytest.approx(4 * 2.5 / 5, rel=2e-3)

    installed("offline", "init", "start")
    message = installed("online", "run", "store.h5", "start/problem.toml", "-o", "out", status=1).stderr
    assert "make online" in message
    assert "pipelines.bootstrap" in message


def test_a_wheel_has_the_effmat_module_and_no_studies(installed):
    script = "import effmat; from importlib.metadata import files; print(effmat.__file__, *files('effmat'))"
    module, *names = installed("python", "-c", script).stdout.split()
    assert "/env/" in module and "pipelines/offline_cli.py" in names
    assert [name for name in names if "studies" in name] == []


def test_an_interrupted_set_up_goes_on_from_the_step_that_did_not_finish(tmp_path, monkeypatch):
    calls = []

    def install(prefix, arguments):
        calls.append(arguments[-1])
        if calls == ["ninja", "wheel", "libsupermesh"]:
            raise KeyboardInterrupt

    monkeypatch.setattr(bootstrap, "install_conda_packages", install)
    monkeypatch.setattr(bootstrap, "install_with_pip", install)
    monkeypatch.setattr(sys, "argv", ["bootstrap", str(tmp_path), "effmat.whl"])
    assert [bootstrap.main() for _ in range(3)] == [1, 0, 0]
    assert calls[3:] == ["libsupermesh", bootstrap.FIREDRAKE, "effmat.whl", "effmat.whl"]


def test_a_second_set_up_does_not_reuse_what_was_compiled_against_the_first(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(bootstrap, "install_conda_packages", lambda *_: None)
    monkeypatch.setattr(bootstrap, "install_with_pip", lambda _, arguments: calls.append(arguments))
    (tmp_path / ".setup").mkdir()
    bootstrap.build(tmp_path, ["effmat.whl"])
    uncached = [each[-1] for each in calls if "--no-cache-dir" in each]
    assert uncached == ["libsupermesh", bootstrap.FIREDRAKE]


def test_a_set_up_replaces_the_effmat_of_an_earlier_one(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(bootstrap, "install_conda_packages", lambda *_: None)
    monkeypatch.setattr(bootstrap, "install_with_pip", lambda _, arguments: calls.append(arguments))
    for folder in (".setup", "lib/python3.12/site-packages/effmat-0.1.0.dist-info"):
        (tmp_path / folder).mkdir(parents=True)
    bootstrap.build(tmp_path, ["newer.whl"])
    assert calls[-2:] == [["--force-reinstall", "--no-deps", "newer.whl"], ["newer.whl"]]


@pytest.mark.parametrize(("failures", "status"), [(2, 0), (3, 1)])
def test_a_step_of_the_set_up_gets_three_attempts(failures, status, tmp_path, monkeypatch):
    errors = [subprocess.CalledProcessError(1, "pip")] * failures

    def install(prefix, arguments):
        if errors:
            raise errors.pop()

    monkeypatch.setattr(bootstrap, "install_conda_packages", install)
    monkeypatch.setattr(bootstrap, "install_with_pip", install)
    monkeypatch.setattr(sys, "argv", ["bootstrap", str(tmp_path), "effmat.whl"])
    assert bootstrap.main() == status


def test_the_set_up_needs_the_standard_library_alone(root):
    command = [sys.executable, "-S", "-E", "-m", "pipelines.bootstrap"]
    result = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert result.returncode == 2 and result.stderr.startswith("Build an environment")


@pytest.fixture
def set_up(tmp_path, monkeypatch):
    """Runs the set-up without its commands, and gives the environment that each would have had."""
    environments = []

    def run(command, env=None, **_):
        (tmp_path / ".setup/rattler").mkdir(exist_ok=True)
        environments.extend([env] if env else [])

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(subprocess, "run", run)
    monkeypatch.setattr(sys, "argv", ["bootstrap", str(tmp_path), "effmat.whl"])
    return lambda: (bootstrap.main(), environments)


@pytest.mark.parametrize("failure", [None, errno.ENOSYS, errno.ENOLCK])
def test_without_locks_the_set_up_goes_on_with_a_cache_elsewhere(
    set_up, failure, tmp_path, monkeypatch, capsys
):
    def flock(*_):
        if failure:
            raise OSError(failure, "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    status, (conda, *_) = set_up()
    assert status == 0 and ("no locks" in capsys.readouterr().err) == bool(failure)
    assert (conda["XDG_CACHE_HOME"] != str(tmp_path / "cache")) == bool(failure)


@pytest.mark.parametrize(("platform", "c", "cxx"), [("linux", "gcc", "g++"), ("darwin", "clang", "clang++")])
def test_the_set_up_compiles_with_what_conda_forge_has_for_the_platform(
    set_up, platform, c, cxx, monkeypatch
):
    monkeypatch.setenv("SDKROOT", "/Library/MacOSX.sdk")
    monkeypatch.setattr(sys, "platform", platform)
    pip = set_up()[1][-1]
    assert [pip[name] for name in ("CC", "OMPI_CC", "CXX", "OMPI_CXX")] == [c, c, cxx, cxx]


@pytest.mark.parametrize(
    ("target", "version", "message"),
    [
        ("offline", "2.7", "is Python 2.7, which is too old"),
        ("offline", "3.10", "is Python 3.10, which is too old"),
        ("online", "3.9", "is Python 3.9, which is too old"),
        ("offline", "3.15", "is Python 3.15, which is too new"),
        ("offline", "", "cannot be run"),
        ("offline", "3.11", None),
        ("offline", "3.14", None),
        ("online", "3.15", None),
    ],
)
def test_make_names_a_python_that_will_not_do(target, version, message, root, tmp_path):
    for name in ("Makefile", "pyproject.toml", "pipelines/bootstrap.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(root / name, tmp_path / name)
    (tmp_path / "python").write_text(
        f'#!/bin/sh\n[ "$1" = -c ] && echo {version} || {{ touch began; false; }}\n'
    )
    (tmp_path / "python").chmod(0o755)
    log = subprocess.run(
        ["make", target, "PYTHON=./python"], cwd=tmp_path, capture_output=True, text=True
    ).stderr
    assert (tmp_path / "began").exists() == (message is None)
    assert message is None or (message in log and f"make {target} PYTHON=python3.14" in log)
