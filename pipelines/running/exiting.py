"""Ending the program promptly, also while cells that nobody wants any more are still being solved."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_abrupt_ends: list[Callable[[int], object]] = []


def end_abruptly(end: Callable[[int], object]) -> None:
    """Have `end(status)` called in place of Python's orderly exit, which would wait for those cells."""
    _abrupt_ends.append(end)


@contextmanager
def prompt_exit() -> Iterator[None]:
    """Surrounds the whole program, so that its last messages are out first."""
    try:
        yield
    except SystemExit as stop:
        for end in _abrupt_ends:
            with suppress(OSError):
                sys.stdout.flush()
                sys.stderr.flush()
            end(int(stop.code or 0))
        # Spares Python's last garbage collections, which take a fifth of a short run.
        gc.freeze()
        raise
