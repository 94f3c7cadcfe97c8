"""Keeping MPI ranks in step."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from schemas.errors import EffmatError, SolverError
from schemas.resources import launched_ranks


def launched_world() -> Any:
    """MPI's world, or None if this process runs alone, and then need not wait for MPI.

    Unlike the commands, a script may run as many tasks that MPI does not connect, each with its own problem.
    """
    launched = launched_ranks() != 1 and find_spec("mpi4py")
    if not launched and "mpi4py.MPI" not in sys.modules:
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Raise on every rank if the block fails on any. The block itself must not communicate."""
    if comm is None or comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except EffmatError as error:
        failure = (type(error), error.cause, error.remedy, error.key, error.file)
    except Exception as error:
        failure = (SolverError, f"rank {comm.rank} failed with {type(error).__name__}: {error}", "", "", "")
    if first := next(filter(None, comm.allgather(failure)), None):
        kind, cause, remedy, key, file = first
        raise kind(cause, remedy, key=key, file=file)
