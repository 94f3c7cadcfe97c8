"""The errors and warnings that users see. An error says where (file and key), why, and what to do.

The library prints nothing: warnings go to the `effmat` logger and into results.
"""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike

logger = logging.getLogger("effmat")
# More names than this in one message hide the one that matters.
MOST_NAMES_LISTED = 30


class EffmatError(Exception):
    """`cause` and `remedy` are clauses without a final full stop."""

    def __init__(
        self, cause: str, remedy: str = "", *, key: str = "", file: str | PathLike[str] | None = None
    ) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy
        self.key = key
        self.file = str(file or "")

    def __str__(self) -> str:
        sentences = (": ".join(filter(None, (self.file, self.key, self.cause))), self.remedy)
        return " ".join(text if text[-1] in ".?" else f"{text}." for text in sentences if text)


class InputError(EffmatError, ValueError):
    """Something that the user gave is wrong. The commands exit with status 2."""


class SolverError(EffmatError, RuntimeError):
    """The input is valid but the work failed. The commands exit with status 1."""


@contextmanager
def error_context(*, file: str | PathLike[str] | None = None, key: str = "") -> Iterator[None]:
    """Give errors from the block the file and key that they lack."""
    try:
        yield
    except EffmatError as error:
        error.file = error.file or str(file or "")
        error.key = error.key or key
        raise


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, and the list."""
    names = list(dict.fromkeys(valid))
    if not names:
        return "No name is valid here"
    by_lower_case = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    listed = ", ".join(names[:MOST_NAMES_LISTED]) + (", …" if len(names) > MOST_NAMES_LISTED else "")
    guess = f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    return f"{guess}Valid here: {listed}"


def printable(text: str) -> str:
    """`text` with control characters spelt out, since names from files must not steer the terminal."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def format_point(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"


logger.addHandler(logging.NullHandler())

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_silent: ContextVar[bool] = ContextVar("silent", default=False)
_subject: ContextVar[str] = ContextVar("subject", default="")


def with_subject(message: str) -> str:
    """`message`, as a warning in the surrounding `concerning` block reads."""
    return _subject.get() + message


def warn(message: str) -> None:
    """Log `message`, unless a surrounding `collecting` block already has it."""
    if _silent.get():
        return
    collectors, message = _collectors.get(), with_subject(message)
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


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Make the warnings and errors of the block name `subject`, if there is one."""
    token = _subject.set(subject and f"For {subject}: ")
    try:
        yield
    except EffmatError as error:
        error.cause = (subject and f"for {subject}, ") + error.cause
        raise
    finally:
        _subject.reset(token)
