"""A_H as a CSV table, with the column names of a medium of kind "table"."""

import csv
from pathlib import Path

import numpy as np

from pipelines.export.sites import SiteValues, distinct_name
from schemas.files import replacing

_ROWS_AT_ONCE = 10_000


def write_table(path: Path, sites: SiteValues) -> None:
    d = sites.points.shape[1]
    columns: dict[str, np.ndarray] = {}
    if sites.elements:
        columns["element"] = sites.elements.listing.numbers[sites.elements.rows]
    columns |= {f"x{i + 1}": sites.points[:, i] for i in range(d)}
    for block, tensors in sites.tensors.items():
        columns |= zip(map(str.lower, block.components), tensors.reshape(-1, block.size).T, strict=True)
    taken = set(map(str.upper, columns))
    columns |= {distinct_name(_as_text(name), taken): values for name, values in sites.averages.items()}
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for start in range(0, len(sites.points), _ROWS_AT_ONCE):
            chunks = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns.values())
            writer.writerows(zip(*chunks, strict=True))


def _as_text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula. Where it splits at ; so may a part of one."""
    name = "".join(char if char.isprintable() and char != ";" else "_" for char in name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
