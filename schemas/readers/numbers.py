"""Numbers as spreadsheets spell them. One that can be read in two ways is never guessed."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError

_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "D": "e", "d": "e", "E": "e"} | dict.fromkeys("\xa0\u202f\u2009'’", " ")
)


def _spelling(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} ][0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
# 1.234 and 1,234: a fraction in one country, and over a thousand in the next.
_TWO_WAYS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks with which `cell` is a number: none, one or both."""
    plain = cell.translate(_PLAIN)
    marks = {mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(plain)}
    # Nobody groups the digits before an exponent.
    return marks & set(plain) if len(marks) == 2 and "e" in plain and set(plain) & marks else marks


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of `cells` cannot do without."""
    return {mark for cell in set(cells) if len(marks := decimal_marks(cell)) == 1 for mark in marks}


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """The quick way for the usual column: finite numbers with one decimal mark, which some cell proves."""
    text = "".join(cells)
    marks = [mark for mark in ".," if mark in text]
    is_proven = (marks[0] in cell and not _TWO_WAYS.fullmatch(cell) for cell in cells)
    if "_" in text or not text.isascii() or len(marks) > 1 or (marks and not any(is_proven)):
        return None
    try:
        numbers = np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def read_numbers(cells: Sequence[str], lines: Sequence[int], column: str, usual: set[str]) -> Floats:
    """One column. `usual` are the decimal marks of the whole table, for a column that proves none."""
    proven = proven_marks(cells)
    # A mark groups thousands only in a column that shows it, as 1,234.5 does.
    is_grouped = any("." in cell and "," in cell for cell in cells)
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        place = f"line {lines[row]}, column '{column}'"
        marks, plain = decimal_marks(cell), cell.translate(_PLAIN)
        if not marks:
            cause = f"{place}: '{cell[:40]}' is not a number" if cell else f"{place} is empty"
            raise InputError(cause, "Put a plain number there, without a unit, or remove the row")
        if _TWO_WAYS.fullmatch(plain):
            marks = proven or usual
            if len(marks) != 1 or not (is_grouped or marks & set(plain)):
                digits = re.sub("[.,]", "", plain)
                cause = f"{place}: '{cell}' is ambiguous, since its mark may be decimal or group thousands"
                raise InputError(cause, f"Write {digits}, or {cell}0 if it is a fraction")
        mark = min(marks)
        numbers[row] = float(re.sub(rf"[^-+0-9e{mark}]", "", plain).replace(",", "."))
        if np.isinf(numbers[row]):
            raise InputError(f"{place}: '{cell[:40]}' is too large", "Keep numbers below 1e308")
    return numbers
