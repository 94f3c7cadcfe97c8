"""Warnings. The library prints nothing: they go to the `effmat` logger and into results."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("effmat")
logger.addHandler(logging.NullHandler())

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_silent: ContextVar[bool] = ContextVar("silent", default=False)


def warn(message: str) -> None:
    """Log `message`, unless a surrounding `collecting` block already has it."""
    if _silent.get():
        return
    collectors = _collectors.get()
    if not any(message in notes for notes in collectors):
        logger.warning("%s", message)
    for notes in collectors:
        if message not in notes:
            notes.append(message)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather the distinct warnings of the block, to keep them with its result."""
    notes: list[str] = []
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the warnings of the block, whose work is only a trial."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)
