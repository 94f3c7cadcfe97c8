"""CSV tables as people save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from schemas import limits
from schemas.arrays import Floats
from schemas.errors import InputError, error_context, suggest
from schemas.files import read_text
from schemas.readers.numbers import decimal_marks, plain_numbers, proven_marks, read_numbers

# A comma comes late, since it may be the decimal mark.
_DELIMITERS = (";", "\t", "|", ",", " ")
# Titles and notes above the header are looked through for this many rows.
_MOST_LEADING_ROWS = 200
# The last are ParaView's.
_COORDINATES = (("x1", "x2", "x3"), ("x", "y", "z"), ("points0", "points1", "points2"))
_MISSING = re.compile(r"n/?a|nan|null|none|#\S+", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """A row that starts with a label such as #2, or with a spreadsheet's #N/A, is data."""
        first = self.cells[0]
        return first.startswith("#") and (len(self.cells) == 1 or first[1:2] in ("", " ", "#"))

    @property
    def may_be_units(self) -> bool:
        return not any(decimal_marks(cell) or _MISSING.fullmatch(cell) for cell in self.cells)


def normalise(name: str) -> str:
    """A column's name without case, spaces, punctuation or a unit in brackets: "A_11 [W/mK]" is a11."""
    name = unicodedata.normalize("NFKC", name).casefold()
    name = re.sub(r"(?<=[\w\s])(\[[^\]]*[^\]\d,\s][^\]]*\]|\(.*[^\d,\s].*\))\s*$", "", name[:200])
    return re.sub(r"[\W_]", "", name)


class CsvTable:
    """Columns by normalised name. Only one that is asked for has to hold numbers.

    `headers` are the names as written, and `lines` the rows' line numbers in the file.
    """

    def __init__(self, path: Path, headers: Sequence[str], rows: Sequence[_Row], delimiter: str) -> None:
        self.path, self.headers, self._delimiter = path, list(headers), delimiter
        self.lines = [row.line for row in rows]
        self._cells = list(zip(*(row.cells for row in rows), strict=True))
        self._names = [normalise(header) for header in headers]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(filter(None, self._names)))

    def __contains__(self, name: object) -> bool:
        return bool(name) and normalise(str(name)) in self._names

    def column(self, name: str) -> Floats:
        found = [index for index, each in enumerate(self._names) if each == normalise(name)]
        if not found:
            remedy = suggest(name, filter(None, self.headers)) if any(self._names) else "Add a header row"
            raise InputError(f"there is no column '{name}'", remedy, file=self.path)
        if len(found) > 1:
            twins = " and ".join(f"'{self.headers[index]}'" for index in found)
            raise InputError(f"the columns {twins} have the same name", "Rename one", file=self.path)
        return self._numbers(found[0])

    def coordinate_names(self) -> Sequence[str]:
        """How this table spells x1, x2, x3."""
        return next((names for names in _COORDINATES if names[1] in self), _COORDINATES[0])

    def points(self, dimension: int) -> Floats:
        """(n, d) from the columns x1, x2, x3 or x, y, z, or from a bare table of d columns."""
        if not any(self._names) and len(self._cells) == dimension:
            return np.column_stack([self._numbers(index) for index in range(dimension)])
        names = self.coordinate_names()
        if dimension == 2 and names[2] in self and np.ptp(self.column(names[2])) > 0:
            cause = f"the column '{names[2]}' varies, but the domain has 2 dimensions"
            raise InputError(cause, "Keep the rows of one plane", file=self.path)
        return np.column_stack([self.column(name) for name in names[:dimension]])

    @cached_property
    def _usual_marks(self) -> set[str]:
        # Semicolons are what spreadsheets use where the comma is decimal, so they give no default.
        return proven_marks(chain(*self._cells)) or (set() if self._delimiter == ";" else {"."})

    def _numbers(self, index: int) -> Floats:
        cells = self._cells[index]
        if (numbers := plain_numbers(cells)) is not None:
            return numbers
        with error_context(file=self.path):
            return read_numbers(cells, self.lines, self.headers[index] or str(index + 1), self._usual_marks)


def read_table(path: Path) -> CsvTable:
    with error_context(file=path):
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise InputError("this is a spreadsheet's own file", "Save the sheet as CSV")
        text = read_text(path)
        layouts = [(_find_header(text, delimiter), delimiter) for delimiter in _DELIMITERS]
        (score, headers, start), delimiter = max(layouts, key=lambda each: each[0][0])
        if not score:
            remedy = "Give a header such as x1,x2,a and below it one row of numbers for each point"
            raise InputError("there are no rows of numbers in two or more columns", remedy)
        rows, width = [], len(headers)
        for row in _rows(text, delimiter):
            if row.line >= start and row.cells != headers and not row.is_comment:
                if len(row.cells) > width:
                    cause = f"line {row.line} has {len(row.cells)} cells, but the table has {width} columns"
                    remedy = "Name every column; with decimal commas, separate the cells by semicolons"
                    raise InputError(cause, remedy)
                row.cells.extend([""] * (width - len(row.cells)))
                rows.append(row)
                limits.require_within(len(rows), limits.SAMPLES, "rows", "Thin the table out")
        return CsvTable(path, headers, rows, delimiter)


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    """The rows that are not blank, without the empty cells at their ends."""
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read ({error})", "Check its quotes") from None


def _find_header(text: str, delimiter: str) -> tuple[int, list[str], int]:
    """How well `delimiter` fits, from 0 to 3, the header, and the line at which the data start."""
    rows = list(islice(_rows(text, delimiter), _MOST_LEADING_ROWS))
    counts = [sum(bool(decimal_marks(cell)) for cell in row.cells) for row in rows]
    for index, row in enumerate(rows):
        # numpy.savetxt puts # before the header.
        cells = row.cells[1:] if row.cells[0] == "#" else row.cells
        if any(set(names[:2]) <= set(map(normalise, cells)) for names in _COORDINATES):
            below = index + 1 + (index + 1 < len(rows) and rows[index + 1].may_be_units)
            if any(counts[below:]):
                return 3, cells, rows[below].line
    for index, row in enumerate(rows):
        if counts[index] >= 2 and not row.is_comment:
            if index and len(rows[index - 1].cells) >= len(row.cells):
                return 2, rows[index - 1].cells, row.line
            return 1, [""] * len(row.cells), row.line
    return 0, [], 0
