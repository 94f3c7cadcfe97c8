"""A_H for programs that take plain numbers: a VTK unstructured grid, or the CSV table of a kind "table"."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.export.sites import SiteValues, distinct_name
from pipelines.export.vtk_xml import in_space, vtk_file, write_group
from schemas.files import replacing
from schemas.meshes.shapes import VERTEX, WEDGE

_ROWS_AT_ONCE = 10_000


def write_sites(path: Path, sites: SiteValues) -> None:
    """Cell data on the elements, or point data on lone vertices."""
    count = len(sites.points)
    arrays: dict[str, Any] = {}
    for block, tensors in sites.tensors.items():
        is_spatial = not any(index.rotation for index in block.indices)
        flat = in_space(tensors) if is_spatial else tensors.reshape(count, -1)
        arrays[block.field("A_H", is_value=True)] = flat
    active = ' Tensors="A_H"' if "A_H" in arrays else ""
    if sites.elements:
        listing, rows = sites.elements.listing, sites.elements.rows[sites.covered]
        points, shapes = listing.points, listing.shapes[rows]
        corners = sites.elements.right_handed(sites.points.shape[1])[sites.covered]
        if sites.elements.is_from(".vtu"):
            # Versions of VTK differ on which way a wedge turns, and the user's own file suits theirs.
            corners[shapes == WEDGE] = listing.corners[rows[shapes == WEDGE]]
        arrays["element"] = sites.numbers
    else:
        points, shapes, corners = in_space(sites.points), np.full(count, VERTEX), np.arange(count)[:, None]
    taken = set(map(str.upper, arrays))
    arrays |= {distinct_name(name, taken): values for name, values in sites.averages.items()}
    topology: dict[str, Any] = {
        "connectivity": corners[corners >= 0],
        "offsets": np.cumsum((corners >= 0).sum(axis=1)),
        "types": shapes.astype(np.uint8),
    }
    with vtk_file(path, "UnstructuredGrid") as file:
        file.write(f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">\n'.encode())
        write_group(file, "Points", {"Points": points})
        write_group(file, "Cells", topology)
        write_group(file, "CellData" if sites.elements else "PointData", arrays, active)
        file.write(b"</Piece>\n")


def write_table(path: Path, sites: SiteValues) -> None:
    d = sites.points.shape[1]
    columns: dict[str, np.ndarray] = {}
    if sites.elements:
        columns["element"] = sites.numbers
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
