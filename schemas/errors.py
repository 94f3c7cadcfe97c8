"""The errors that users see. Each says where (file and key), why, and what to do."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike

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
