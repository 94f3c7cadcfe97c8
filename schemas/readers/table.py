"""CSV tables as people save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice, pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from schemas import limits
from schemas.arrays import Floats
from schemas.errors import InputError, error_context, suggest
from schemas.files import decode_text, read_bytes
from schemas.readers.numbers import decimal_marks, plain_numbers, proven_marks, read_numbers

# A comma comes late, since it may be the decimal mark.
_DELIMITERS = (";", "\t", "|", ",", " ")
# Titles and notes above the header are looked through for this many rows.
_MOST_LEADING_ROWS = 200
# The last are ParaView's.
_COORDINATES = (("x1", "x2", "x3"), ("x", "y", "z"), ("points0", "points1", "points2"))
_MISSING = re.compile(r"n/?a|nan|null|none|#\S+", re.IGNORECASE)
# numpy.savetxt and COMSOL put these before comments, and before the header.
_COMMENT_MARKS = ("#", "%")
# The gap before a cell, and the cell.
_SPACED_CELL = re.compile(r'(\s*)("[^"]*"|\S+)')
_CHUNK_BYTES = 2**20
# Turns each line that holds anything into x's, whatever its encoding and line end.
_TO_OUTLINE = bytes(ord("\n" if byte in b"\r\n" else "x") for byte in range(256)), b"\0 \t,;|"


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """A row that starts with a label such as #2, or with a spreadsheet's #N/A, is data."""
        first = self.cells[0]
        return first.startswith(_COMMENT_MARKS) and (len(self.cells) == 1 or first[1:2] in ("", " ", "#"))

    @property
    def may_be_units(self) -> bool:
        return not any(decimal_marks(cell) or _MISSING.fullmatch(cell) for cell in self.cells)


class _Header(NamedTuple):
    """`score` says how well `delimiter` fits, from 0 to 3. The data begin at the line `start`."""

    score: int
    delimiter: str
    written: list[str]
    names: list[str]
    start: int

    def has_data_in(self, row: _Row) -> bool:
        """A full row may have a label such as "% fibre", unless the header shows that % marks comments."""
        if row.line < self.start or row.cells == self.written:
            return False
        return not row.is_comment or (
            row.cells[0].startswith("% ")
            and len(row.cells) == len(self.names)
            and not "".join(self.written).startswith("%")
        )


def normalise(name: str) -> str:
    """A column's name without case, spaces, punctuation or a unit in brackets: "A_11 [W/mK]" is a11."""
    name = unicodedata.normalize("NFKC", name).casefold()
    name = re.sub(r"(?<=[\w\s])(\[[^\]]*[^\]\d,\s][^\]]*\]|\(.*[^\d,\s].*\))\s*$", "", name[:200])
    return re.sub(r"[\W_]", "", name)


class CsvTable:
    """Columns by normalised name. Only one that is asked for has to hold numbers.

    `headers` are the names as written, and `lines` the rows' line numbers in the file. `doubts` says why
    the columns from some index on cannot be told apart.
    """

    def __init__(
        self, path: Path, headers: Sequence[str], rows: Sequence[_Row], delimiter: str, doubts: dict[int, str]
    ) -> None:
        self._doubts = doubts
        self.path, self.headers, self._delimiter = path, list(headers), delimiter
        self.lines = [row.line for row in rows]
        self._cells = list(zip(*(row.cells for row in rows), strict=True))
        self._names = [normalise(header) for header in headers]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(filter(None, self._names)))

    def __contains__(self, name: object) -> bool:
        return bool(name) and bool(self._indices(str(name)))

    def _indices(self, name: str) -> list[int]:
        wanted = normalise(name)
        # COMSOL's unit (1) looks like an index, so it is dropped only where no name fits as it stands.
        bare = [normalise(header.removesuffix(" (1)")) for header in self.headers]
        return [i for i, each in enumerate(self._names if wanted in self._names else bare) if each == wanted]

    def column(self, name: str) -> Floats:
        found = self._indices(name)
        if not found:
            remedy = suggest(name, filter(None, self.headers)) if any(self._names) else "Add a header row"
            raise InputError(f"there is no column '{name}'", remedy, file=self.path)
        if len(found) > 1:
            twins = " and ".join(f"'{self.headers[index]}'" for index in found)
            raise InputError(f"the columns {twins} have the same name", "Rename one", file=self.path)
        return self.column_at(found[0])

    def coordinate_names(self) -> Sequence[str]:
        """How this table spells x1, x2, x3."""
        return next((names for names in _COORDINATES if names[1] in self), _COORDINATES[0])

    def points(self, dimension: int) -> Floats:
        """(n, d) from the columns x1, x2, x3 or x, y, z, or from a bare table of d columns."""
        if not any(self._names) and len(self._cells) == dimension:
            return np.column_stack([self.column_at(index) for index in range(dimension)])
        names = self.coordinate_names()
        if dimension == 2 and names[2] in self and np.ptp(self.column(names[2])) > 0:
            cause = f"the column '{names[2]}' varies, but the domain has 2 dimensions"
            raise InputError(cause, "Keep the rows of one plane", file=self.path)
        return np.column_stack([self.column(name) for name in names[:dimension]])

    @cached_property
    def _usual_marks(self) -> set[str]:
        # Semicolons are what spreadsheets use where the comma is decimal, so they give no default.
        return proven_marks(chain(*self._cells)) or (set() if self._delimiter == ";" else {"."})

    def column_at(self, index: int) -> Floats:
        if causes := [cause for first, cause in self._doubts.items() if first <= index]:
            remedy = "Fill every cell and put names with spaces in quotes, or separate the cells by commas"
            raise InputError(causes[0], remedy, file=self.path)
        cells = self._cells[index]
        if (numbers := plain_numbers(cells)) is not None:
            return numbers
        with error_context(file=self.path):
            return read_numbers(cells, self.lines, self.headers[index] or str(index + 1), self._usual_marks)


def read_table(path: Path) -> CsvTable:
    with error_context(file=path):
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise InputError("this is a spreadsheet's own file", "Save the sheet as CSV")
        content = read_bytes(path)
        # No row is shorter than a byte, so only a long file needs counting.
        if len(content) > limits.SAMPLES:
            limits.require_within(_count_rows(content), limits.SAMPLES, "rows", "Thin the table out")
        text = decode_text(content)
        header = _best_header(text)
        if not header.score:
            remedy = "Give a header such as x1,x2,a and below it one row of numbers for each point"
            raise InputError("there are no rows of numbers in two or more columns", remedy)
        rows = [row for row in _rows(text, header.delimiter) if header.has_data_in(row)]
        width = len(header.names)
        uneven = [row for row in rows if len(row.cells) != width]
        doubts = _doubts(uneven, rows, header.names, text) if uneven and header.delimiter == " " else {}
        for row in uneven:
            if len(row.cells) > width:
                remedy = "Name every column; with decimal commas, separate the cells by semicolons"
                raise InputError(_misfit(row, width), remedy)
            row.cells.extend([""] * (width - len(row.cells)))
        return CsvTable(path, header.names, rows, header.delimiter, doubts)


def _misfit(row: _Row, width: int) -> str:
    return f"line {row.line} has {len(row.cells)} cells, but the table has {width} columns"


def _doubts(short: Sequence[_Row], rows: Sequence[_Row], names: Sequence[str], text: str) -> dict[int, str]:
    """Between spaces, the first column that each short row may have shifted, with the cause."""
    full = next((row for row in rows if len(row.cells) == len(names)), None)
    if full is None:
        # The header may have names of several words, such as "Point ID" or "x mm".
        leading = list(takewhile(set(chain(*_COORDINATES)).__contains__, map(normalise, names)))
        return {len(leading) + 1: _misfit(short[0], len(names))}
    lines, doubts = text.split("\n"), dict[int, str]()
    is_aligned, columns = "  " in lines[full.line - 1], list(_SPACED_CELL.finditer(lines[full.line - 1]))
    for row in short:
        cells = _SPACED_CELL.finditer(lines[row.line - 1])
        for index, (cell, column) in enumerate(zip(cells, columns, strict=False)):
            is_below = cell.start(2) < column.end(2) and column.start(2) < cell.end(2)
            if len(cell[1]) > min(index, 1) and not (is_aligned and is_below):
                doubts.setdefault(index, _misfit(row, len(names)))
    return doubts


def _count_rows(content: bytes) -> int:
    """The lines below the header that are not blank, without decoding or splitting them."""
    head = content[:_CHUNK_BYTES].replace(b"\0", b"").decode("ascii", errors="ignore")
    head = re.sub("\r\n?", "\n", head)
    above = head.split("\n")[: max(_best_header(head).start - 1, 0)]
    return _count_lines(content) - _count_lines("\n".join(above).encode())


def _count_lines(content: bytes) -> int:
    file, count = io.BytesIO(content), 0
    while chunk := file.read(_CHUNK_BYTES) + file.readline():
        count += (chunk + b"\n").translate(*_TO_OUTLINE).count(b"x\n")
    return count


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


def _best_header(text: str) -> _Header:
    return max((_find_header(text, delimiter) for delimiter in _DELIMITERS), key=lambda each: each.score)


def _find_header(text: str, delimiter: str) -> _Header:
    rows = list(islice(_rows(text, delimiter), _MOST_LEADING_ROWS))
    # Between spaces, "1," is a number and its separator, and so shows that spaces are not the delimiter.
    counts = [sum(bool(decimal_marks(cell)) and cell[-1] != "," for cell in row.cells) for row in rows]

    def header(score: int, row: _Row, below: Sequence[_Row]) -> _Header:
        is_marked = row.cells[0] == "#" or (row.cells[0] == "%" and delimiter in " \t")
        names = row.cells[1:] if is_marked else row.cells
        if delimiter == " ":
            width = next((len(each.cells) for each in below if not each.is_comment), 0)
            names = _spaced_names(names, text.split("\n", row.line)[row.line - 1], width)
        return _Header(score, delimiter, row.cells, names, below[0].line)

    found = [
        index
        for index, row in enumerate(rows)
        if any(set(names[:2]) <= set(map(normalise, row.cells)) for names in _COORDINATES)
    ]
    for index, following in pairwise([*found, 0]):
        # Between spaces, a title such as "Porosity over x and y" looks like a header too.
        if delimiter == " " and following and all(_is_prose(row) for row in rows[index:following]):
            continue
        below = index + 1 + (index + 1 < len(rows) and rows[index + 1].may_be_units)
        if any(counts[below:]):
            return header(3, rows[index], rows[below:])
    for index, row in enumerate(rows):
        if counts[index] >= 2 and not row.is_comment:
            if index and len(rows[index - 1].cells) >= len(row.cells):
                return header(2, rows[index - 1], rows[index:])
            return _Header(1, delimiter, [], [""] * len(row.cells), row.line)
    return _Header(0, delimiter, [], [], 0)


def _is_prose(row: _Row) -> bool:
    return row.is_comment or 2 * sum(bool(decimal_marks(cell)) for cell in row.cells) < len(row.cells)


def _spaced_names(words: Sequence[str], line: str, width: int) -> list[str]:
    """The names in a header whose `words` may be units, or the "@ t=1, p=2" of COMSOL's solutions."""
    names: list[str] = []
    for word in words:
        last = names[-1] if names else ""
        is_open = sum(map(last.count, "([{")) > sum(map(last.count, ")]}"))
        is_setting = "@" in last and (last[-1] in "@,:" or "=" in word)
        if names and (is_open or is_setting or word.startswith(("(", "[", "{", "@"))):
            names[-1] += f" {word}"
        else:
            names.append(word)
    # Names of several words can be told apart if wider gaps lie between them.
    aligned = re.split(r"\s{2,}|\t", line.strip().lstrip("#%").strip())
    return aligned if len(names) > width == len(aligned) else names
