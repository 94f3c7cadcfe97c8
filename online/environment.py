"""Finding Firedrake, without anything having been activated."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from schemas.errors import SolverError
from schemas.toolchain import compiler_settings


def prepare_environment() -> None:
    """In a prefix that our own set-up built, point Firedrake at its compilers. Leave any other alone."""
    if not _is_our_prefix():
        return
    prefix = Path(sys.prefix)
    folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
    if folders[0] != str(prefix / "bin"):
        os.environ["PATH"] = os.pathsep.join([str(prefix / "bin"), *folders])
    for name, value in (compiler_settings() | {"OMP_NUM_THREADS": "1"}).items():
        os.environ.setdefault(name, value)


def skip_network_search() -> None:
    """For a process without other ranks, where Open MPI would spend a second looking for networks."""
    if _is_our_prefix():
        os.environ.setdefault("OMPI_MCA_pml", "ob1")
        os.environ.setdefault("OMPI_MCA_btl", "self,sm")


def _is_our_prefix() -> bool:
    return (Path(sys.prefix) / ".setup").is_dir()


def require_firedrake() -> None:
    if find_spec("firedrake") is None:
        remedy = (
            "Run `make online` in a checkout, or build an environment with "
            "`python -m pipelines.bootstrap PREFIX WHEEL-OR-CHECKOUT` and use PREFIX/bin/online. "
            "If you have Firedrake already, install effmat beside it"
        )
        if sys.platform == "win32":
            remedy = (
                "Firedrake does not run on Windows itself. Run `make online` under WSL, on the same store"
            )
        raise SolverError("solving needs Firedrake, which this Python environment does not have", remedy)
