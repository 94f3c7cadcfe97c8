import subprocess
import sys
from importlib.metadata import version

import pytest

import effmat
import offline
import online
import schemas


def test_every_public_name_of_the_packages_is_in_effmat():
    for package in (offline, online, schemas):
        assert getattr(effmat, package.__name__) is package
        for name in package.__all__:
            assert name in dir(effmat) and getattr(effmat, name) is getattr(package, name)
    assert effmat.__version__ == version("effmat")
    with pytest.raises(AttributeError, match="'effmat' has no attribute 'bulid'"):
        effmat.bulid  # noqa: B018


def test_firedrake_is_loaded_only_by_a_solve(root, environment):
    script = """
import sys
import effmat
assert "numpy" not in sys.modules
store = effmat.build(effmat.Medium.read("tests/release/media/table.toml"))
problem = effmat.Problem.read("tests/release/problems/insulated.toml")
assert isinstance(store, effmat.Store) and "firedrake" not in sys.modules
assert isinstance(effmat.solve(store, problem), effmat.Solution) and "firedrake" in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=root, env=environment, check=True)


def test_files_are_read_with_overrides_by_position(root):
    folder = root / "data/example1"
    assert effmat.Medium.read(folder / "medium.toml", ["cell.size=3"]).cell.size == 3
    assert effmat.Problem.read(folder / "problem.toml", ["degree=4"]).degree == 4
