"""VTK's XML files. Cells have the degree of the solution, so ParaView sees the very polynomials."""

from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from online.result import Snapshot
from online.simplex.lattice import lattice
from schemas.arrays import Floats, Ints
from schemas.files import replacing

# By dimension: linear, quadratic and Lagrange cells. More programs know the first two than the last.
_CELL_TYPES = {2: (5, 22, 69), 3: (10, 24, 71)}
_EDGES = ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3))
_FACES = ((0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))
_TYPE_NAMES = {"f": "Float", "i": "Int", "u": "UInt"}
# Bytes encoded at once. A multiple of 3, so that the pieces join without padding.
_PIECE = 3 << 20


def node_order(dimension: int, degree: int) -> Ints:
    """(N, d + 1): the lattice indices of a cell's nodes in VTK's order: vertices, edges, faces, inside."""
    if degree <= 0:
        return np.zeros((int(degree == 0), dimension + 1), dtype=np.int64)
    corners, steps = np.eye(dimension + 1, dtype=np.int64), np.arange(1, degree)[:, None]
    edges = [(degree - steps) * corners[a] + steps * corners[b] for a, b in _EDGES if max(a, b) <= dimension]
    faces = [(node_order(2, degree - 3) + 1) @ corners[list(face)] for face in _FACES if dimension == 3]
    inside = node_order(dimension, degree - dimension - 1) + 1
    return np.concatenate([degree * corners, *edges, *faces, inside])


def write_vtu(path: Path, snapshot: Snapshot) -> None:
    """The point data are `u`, `flux` and `A_H` (3×3, row by row), with zeros for a third axis in 2D."""
    d, degree = snapshot.mesh.dimension, snapshot.degree
    count, size = snapshot.nodes.shape
    index = np.int32 if count * size < 2**31 else np.int64
    cells = np.take(snapshot.nodes.astype(index), lattice(d, degree).find(node_order(d, degree)), axis=1)
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(_header("UnstructuredGrid").encode())
        if snapshot.time is not None:
            _write_group(file, "FieldData", {"TimeValue": np.array([snapshot.time], dtype=float)})
        file.write(f'<Piece NumberOfPoints="{len(snapshot.points)}" NumberOfCells="{count}">\n'.encode())
        _write_group(file, "Points", {"Points": _in_space(snapshot.points)})
        topology = {
            "connectivity": cells.ravel(),
            "offsets": size * np.arange(1, count + 1, dtype=index),
            "types": np.full(count, _CELL_TYPES[d][min(degree, 3) - 1], dtype=np.uint8),
        }
        _write_group(file, "Cells", topology)
        fields = {"u": snapshot.u, "flux": _in_space(snapshot.flux), "A_H": _in_space(snapshot.coefficient)}
        _write_group(file, "PointData", fields, ' Scalars="u" Vectors="flux" Tensors="A_H"')
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def write_collection(path: Path, times: Mapping[str, float]) -> None:
    """A .pvd file, which gives each file, named relative to it, its time."""
    entries = [
        f'<DataSet timestep="{float(time)!r}" file={quoteattr(name)}/>\n' for name, time in times.items()
    ]
    with replacing(path) as draft:
        draft.write_text(_header("Collection") + "".join(entries) + "</Collection>\n</VTKFile>\n", "utf-8")


def _header(kind: str) -> str:
    attributes = f'type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64"'
    return f'<?xml version="1.0"?>\n<VTKFile {attributes}>\n<{kind}>\n'


def _in_space(values: Floats) -> Floats:
    """Vectors as (P, 3) and matrices as (P, 9)."""
    if values.shape[1] == 2:
        values = np.pad(values, [(0, 0), *[(0, 1)] * (values.ndim - 1)])
    return values.reshape(len(values), -1)


def _write_group(file: BinaryIO, tag: str, arrays: Mapping[str, np.ndarray], attributes: str = "") -> None:
    file.write(f"<{tag}{attributes}>\n".encode())
    for name, array in arrays.items():
        shape = f'NumberOfTuples="{len(array)}"' + "".join(
            f' NumberOfComponents="{n}"' for n in array.shape[1:]
        )
        kind = f"{_TYPE_NAMES[array.dtype.kind]}{8 * array.itemsize}"
        file.write(f'<DataArray type="{kind}" Name="{name}" {shape} format="binary">'.encode())
        content = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data.cast("B")
        # The length and the data form one base64 text, so the first data byte fills the length's last triple.
        file.write(b64encode(len(content).to_bytes(8, "little") + content[:1]))
        for start in range(1, len(content), _PIECE):
            file.write(b64encode(content[start : start + _PIECE]))
        file.write(b"</DataArray>\n")
    file.write(f"</{tag}>\n".encode())
