"""VTK's XML files: the frame, groups of arrays in base64, and voxel data as an image."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from schemas.files import replacing

_TYPE_NAMES = {"f": "Float", "i": "Int", "u": "UInt", "b": "UInt"}
# Bytes encoded at once. A multiple of 3, so that the pieces join without padding.
_PIECE = 3 << 20


@contextmanager
def vtk_file(path: Path, kind: str, attributes: str = "") -> Iterator[BinaryIO]:
    """The inside of the dataset `kind`, written atomically."""
    # For a version below 2.1, VTK renumbers Lagrange hexahedra only. meshio reads no later one.
    header = f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(f'<?xml version="1.0"?>\n{header}\n<{kind}{attributes}>\n'.encode())
        yield file
        file.write(f"</{kind}>\n</VTKFile>\n".encode())


def in_space(values: NDArray[Any]) -> NDArray[Any]:
    """Scalars as they are, vectors as (n, 3), and matrices row by row as (n, 9), with zeros in 2D."""
    if values.ndim == 1:
        return values
    if values.shape[1] == 2:
        values = np.pad(values, [(0, 0), *[(0, 1)] * (values.ndim - 1)])
    return values.reshape(len(values), -1)


def write_group(file: BinaryIO, tag: str, arrays: Mapping[str, NDArray[Any]], attributes: str = "") -> None:
    """`arrays` are (n,) or (n, components)."""
    file.write(f"<{tag}{attributes}>\n".encode())
    for name, array in arrays.items():
        # XML has no way to spell a control character.
        quoted = quoteattr("".join(char if char.isprintable() else "_" for char in name))
        shape = f'NumberOfTuples="{len(array)}"' + "".join(
            f' NumberOfComponents="{n}"' for n in array.shape[1:]
        )
        kind = f"{_TYPE_NAMES[array.dtype.kind]}{8 * array.itemsize}"
        file.write(f'<DataArray type="{kind}" Name={quoted} {shape} format="binary">'.encode())
        content = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data
        # The length and the data form one base64 text, so the first byte fills the length's last triple.
        file.write(b64encode(len(content).to_bytes(8, "little") + content[:1]))
        for start in range(1, len(content), _PIECE):
            file.write(b64encode(content[start : start + _PIECE]))
        file.write(b"</DataArray>\n")
    file.write(f"</{tag}>\n".encode())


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
