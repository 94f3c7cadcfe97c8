"""A table with the two ends of one strut in each row."""

import re
from pathlib import Path

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, format_point, warn
from schemas.readers.table import CsvTable, normalise, read_table

# As parts of the cell's side: how far rounding may put an end outside, and the shortest strut.
OVERHANG, SHORTEST = 1e-3, 1e-6


def read_struts(path: Path, lower: Floats, upper: Floats) -> Floats:
    """(m, 2, 3): the ends in the unit cube, which stands for the box from `lower` to `upper`."""
    table = read_table(path)
    written = np.column_stack([table.column_at(index) for index in _columns(table)]).reshape(-1, 2, 3)
    ends = (written - lower) / (upper - lower)
    for row, end in np.argwhere(~(np.abs(ends - 0.5) <= 0.5 + OVERHANG).all(axis=2))[:1]:
        cause = (
            f"line {table.lines[row]} has the end {format_point(written[row, end])}, "
            f"outside the cell from {format_point(lower)} to {format_point(upper)}"
        )
        raise InputError(cause, "Give the cell's corners as lower and upper beside shape")
    for row in np.flatnonzero(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) < SHORTEST)[:1]:
        cause = f"line {table.lines[row]} has both ends at {format_point(written[row, 0])}"
        raise InputError(cause, "Remove or correct it")
    return ends


def _columns(table: CsvTable) -> list[int]:
    """Headers that name x, y and z twice each may come in any order, and beside other columns."""
    names = [normalise(header).replace("index", "") for header in table.headers]
    letters = [set(name) & set("xyz") for name in names]
    named = [[index for index, each in enumerate(letters) if each == {axis}] for axis in "xyz"]
    if all(len(each) == 2 for each in named):
        # The rest of a name says which end it is.
        pairs = [sorted(pair, key=lambda index: re.sub("[xyz]", "", names[index])) for pair in named]
        columns = [index for end in zip(*pairs, strict=True) for index in end]
        if others := [each for index, each in enumerate(table.headers) if each and index not in columns]:
            warn(
                f"{table.path.name}: only the struts' ends are read, and not {', '.join(others)}. "
                "The formula gives all struts one thickness."
            )
        return columns
    if len(table.headers) != 6:
        remedy = "Give six numbers in each row, the two ends of one strut, as x1,y1,z1,x2,y2,z2"
        raise InputError(f"the table has {len(table.headers)} columns", remedy)
    return list(range(6))
