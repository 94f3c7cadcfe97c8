"""Voxel data as a VTK image."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pipelines.export.vtk_xml import in_space, vtk_file, write_group


def write_vti(path: Path, spacing: Sequence[float], arrays: Mapping[str, NDArray[Any]]) -> None:
    """`spacing` is in the order 1, 2, 3. `arrays` are (*grid), (*grid, c) or (*grid, d, d), with y1 last.

    That is VTK's own order. The values become cell data, and d² entries a matrix.
    """
    d = len(spacing)
    grid = next(iter(arrays.values())).shape[:d]
    extent = " ".join(f"0 {count}" for count in [*reversed(grid), 0][:3])
    steps = " ".join(repr(float(step)) for step in [*spacing, min(spacing)][:3])
    shapes = {(1,): (), (d * d,): (d, d)}
    values = {
        name: in_space(array.reshape(-1, *shapes.get(array.shape[d:], array.shape[d:])))
        for name, array in arrays.items()
    }
    with vtk_file(path, "ImageData", f' WholeExtent="{extent}" Origin="0 0 0" Spacing="{steps}"') as file:
        file.write(f'<Piece Extent="{extent}">\n'.encode())
        write_group(file, "CellData", values)
        file.write(b"</Piece>\n")
