"""VTK's XML files. Cells have the degree of the solution, so ParaView sees the very polynomials."""

from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from online.model.topology import find_surface
from online.result import Snapshot
from online.simplex.lagrange import lagrange
from pipelines.export.vtk_xml import in_space, vtk_file, write_group
from schemas.arrays import Ints
from schemas.errors import InputError, error_context, printable
from schemas.inputs.problem import MAX_DEGREE
from schemas.meshes import Mesh
from schemas.readers.mesh import parsing
from schemas.readers.vtu import USES_STORE, VtuGrid

# By dimension: linear, quadratic and Lagrange cells. More programs know the first two than the last.
_CELL_TYPES = {2: (5, 22, 69), 3: (10, 24, 71)}
# What ParaView colours, warps and draws by at first: the first of these that there is.
_SHOWN = {"Scalars": ("u", "solid_stress"), "Vectors": ("displacement", "flux"), "Tensors": ("stress", "A_H")}
_QUANTITY = "Quantity"
_EDGES = ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3))
_FACES = ((0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))


def node_order(dimension: int, degree: int) -> Ints:
    """(N, d + 1): the barycentric indices of nodes in VTK's order: vertices, edges, faces, inside."""
    if degree <= 0:
        return np.zeros((int(degree == 0), dimension + 1), dtype=np.int64)
    corners, steps = np.eye(dimension + 1, dtype=np.int64), np.arange(1, degree)[:, None]
    edges = [(degree - steps) * corners[a] + steps * corners[b] for a, b in _EDGES if max(a, b) <= dimension]
    faces = [(node_order(2, degree - 3) + 1) @ corners[list(face)] for face in _FACES if dimension == 3]
    inside = node_order(dimension, degree - dimension - 1) + 1
    return np.concatenate([degree * corners, *edges, *faces, inside])


def write_vtu(path: Path, snapshot: Snapshot) -> None:
    """The point data are the snapshot's fields. Matrices are 3×3, row by row, and 2D is padded with zeros."""
    d, degree = snapshot.mesh.dimension, snapshot.degree
    count, size = snapshot.nodes.shape
    index = np.int32 if count * size < 2**31 else np.int64
    cells = np.take(snapshot.nodes.astype(index), lagrange(d, degree).find(node_order(d, degree)), axis=1)
    with vtk_file(path, "UnstructuredGrid") as file:
        if snapshot.time is not None:
            write_group(file, "FieldData", {"TimeValue": np.array([snapshot.time], dtype=float)})
        file.write(f'<Piece NumberOfPoints="{len(snapshot.points)}" NumberOfCells="{count}">\n'.encode())
        write_group(file, "Points", {"Points": in_space(snapshot.points)})
        topology = {
            "connectivity": cells.ravel(),
            "offsets": size * np.arange(1, count + 1, dtype=index),
            "types": np.full(count, _CELL_TYPES[d][min(degree, 3) - 1], dtype=np.uint8),
        }
        write_group(file, "Cells", topology)
        fields = {name: in_space(values) for name, values in snapshot.fields.items()}
        shown = {
            role: next((name for name in names if name in fields), None) for role, names in _SHOWN.items()
        }
        shown[_QUANTITY] = snapshot.quantity and printable(snapshot.quantity)
        attributes = "".join(f" {role}={quoteattr(name)}" for role, name in shown.items() if name)
        write_group(file, "PointData", fields, attributes)
        if snapshot.uses_store is not None and not snapshot.uses_store.all():
            write_group(file, "CellData", {USES_STORE: snapshot.uses_store})
        file.write(b"</Piece>\n")


def read_solution(path: Path) -> Snapshot:
    """What `write_vtu` wrote of a part in 3D. Matrices stay rows of 9."""
    with error_context(file=path), parsing(path):
        grid = VtuGrid(path)
        listing, names, cells = grid.listing(), grid.names("PointData"), grid.connectivity()
        if listing.dimensions().max(initial=0) != 3:
            raise InputError("this part does not have 3 dimensions", "Look at solution.png beside it")
        degrees = (
            p for p in range(1, MAX_DEGREE + 1) if len(cells) == len(listing.shapes) * len(lagrange(3, p))
        )
        if not (degree := next(degrees, 0)) or not names or (listing.corners[:, 4:] >= 0).any():
            raise InputError("this is not a solution on tetrahedra", "Give a file that `online` wrote")
        fields = {name: grid.array("PointData", name) for name in names}
        if (uses_store := grid.uses_store()) is None:
            uses_store = np.ones(len(listing.shapes), dtype=bool)
    cells = cells.reshape(len(uses_store), -1)
    used, corners = np.unique(cells[:, :4], return_inverse=True)
    mesh = Mesh(listing.points[used], corners.reshape(-1, 4))
    surface = find_surface(mesh)
    return Snapshot(
        mesh,
        degree,
        listing.points,
        cells[:, np.argsort(lagrange(3, degree).find(node_order(3, degree)))],
        {name: each[:, 0] if each.shape[1] == 1 else each for name, each in fields.items()},
        np.column_stack([surface.elements, surface.sides]),
        grid.time(),
        grid.attribute("PointData", _QUANTITY),
        uses_store,
    )


def write_collection(path: Path, times: Mapping[str, float]) -> None:
    """A .pvd file, which gives each file, named relative to it, its time."""
    with vtk_file(path, "Collection") as file:
        for name, time in times.items():
            file.write(f'<DataSet timestep="{float(time)!r}" file={quoteattr(name)}/>\n'.encode())
