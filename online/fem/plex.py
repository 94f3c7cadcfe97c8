"""Firedrake's mesh, from ours.

Given only the vertices of the cells, PETSc finds the faces and edges one by one in hash tables, and Firedrake
walks them all to order them. If each cell lists its vertices in rising order, a few sorts do both.
"""

import ctypes
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from firedrake import COMM_SELF, PETSc
from firedrake.mesh import DEFAULT_MESH_NAME, MeshTopology, make_mesh_from_mesh_topology

from schemas.arrays import Floats, Ints

# By dimension: the sides of a simplex in PETSc's order, and the code for how it turns each of them.
_SIDES = {1: [[0], [1]], 2: [[0, 1], [1, 2], [0, 2]], 3: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]}
_TURNS = {1: [0, 0], 2: [0, 0, -1], 3: [0, -2, 0, -3]}
_SHAPES = ("POINT", "SEGMENT", "TRIANGLE", "TETRAHEDRON")
# By the corners that span it in a cell, the number (C,) of a vertex, edge or face of each, or of the cell.
Entities = dict[tuple[int, ...], Ints]


def firedrake_mesh(cells: Ints, vertices: Floats, comm: Any) -> Any:
    """Each row of `cells` must rise, and so must their first column.

    Collective. Rank 0 hands PETSc its cells as the first points, and then its vertices. On one rank, the
    unknowns follow the order of the `vertices`.
    """
    share = slice(0 if comm.rank else None)
    topology, closure = _create_topology(cells[share], vertices[share], comm)
    if comm.size == 1 and (row := _proved_orientations(vertices.shape[1])) is not None:
        # Firedrake computes these two when they are first asked for, and keeps them here.
        vars(topology).update(cell_closure=closure, entity_orientations=np.tile(row, (len(cells), 1)))
    return make_mesh_from_mesh_topology(topology, DEFAULT_MESH_NAME)


@cache
def _proved_orientations(d: int) -> Ints | None:
    """The row that all cells share, if this Firedrake agrees with us on a simplex split at an inner point."""
    cells = np.array([each for each in combinations(range(d + 2), d + 1) if 2 in each])
    vertices = np.insert(np.eye(d + 1, d), 2, 1 / (d + 1), axis=0)
    topology, closure = _create_topology(cells, vertices, COMM_SELF)
    rows = topology.entity_orientations
    return rows[0] if np.array_equal(topology.cell_closure, closure) and (rows == rows[0]).all() else None


def _create_topology(cells: Ints, vertices: Floats, comm: Any) -> tuple[Any, Ints]:
    """With what its `cell_closure` will be on one rank."""
    d, (points, least) = vertices.shape[1], _number_entities(cells, len(vertices))
    # PETSc numbers the cells first, then the vertices, and then the rest by falling dimension.
    strata, end = dict[int, range](), 0
    for k in (d, 0, *range(d - 1, 0, -1)):
        strata[k] = range(end, end := end + len(least[k]))
    for span in points:
        points[span] += strata[len(span) - 1].start
    plex, order = _create_plex(points, strata, vertices, comm), None
    if comm.size == 1:
        ranked = np.argsort(np.concatenate([least[k] for k in strata]), kind="stable")
        order = PETSc.IS().createGeneral(ranked.astype(PETSc.IntType), comm=comm)
        # Without other ranks every point is `core`, which Firedrake would say of each in turn.
        for kind, count in (("core", end), ("owned", 0), ("ghost", 0)):
            _label(plex, f"pyop2_{kind}", 1, range(count))
    # FIAT lists the vertices in order, and the edges and faces in reverse.
    spans = [*points][: d + 1] + sorted([*points][:d:-1], key=len)
    closure = np.column_stack([points.pop(span) for span in spans])
    return MeshTopology(plex, plex.getName(), False, None, perm_is=order, comm=comm), closure


def _number_entities(cells: Ints, vertex_count: int) -> tuple[Entities, list[Ints]]:
    """Their numbers within each dimension, and by dimension the least vertex of each."""
    corners, least = range(cells.shape[1]), [np.arange(vertex_count)]
    numbers: Entities = {(j,): cells[:, j].astype(PETSc.IntType) for j in corners}
    for size in corners[2:]:
        spans = list(combinations(corners, size))
        keys = (numbers[span[:-1]].astype(np.int64) * vertex_count + cells[:, span[-1]] for span in spans)
        distinct, found = np.unique(np.column_stack([*keys]), return_inverse=True)
        numbers |= zip(spans, found.T.astype(PETSc.IntType, order="C"), strict=True)
        least.append(least[-1][distinct // vertex_count])
    return numbers | {tuple(corners): np.arange(len(cells), dtype=PETSc.IntType)}, [*least, cells[:, 0]]


def _create_plex(points: Entities, strata: dict[int, range], vertices: Floats, comm: Any) -> Any:
    d, index = vertices.shape[1], PETSc.IntType
    cones = {k: np.empty((len(strata[k]), k + 1), index) for k in strata if k}
    for span, own in points.items():
        if k := len(span) - 1:
            sides = [points[tuple(span[j] for j in side)] for side in _SIDES[k]]
            cones[k][own - strata[k].start] = np.column_stack(sides)
    arrays = (
        np.array([len(strata[k]) for k in range(d + 1)], index),
        np.concatenate([np.full(len(strata[k]), k + 1 if k else 0, index) for k in strata]),
        np.concatenate([each.ravel() for each in cones.values()]),
        np.concatenate([np.tile(index(_TURNS[k]), len(strata[k])) for k in cones]),
        np.ascontiguousarray(vertices, PETSc.ScalarType),
    )
    plex, depth = PETSc.DMPlex().create(comm), np.ctypeslib.as_ctypes_type(index)(d)
    plex.setDimension(d)
    # petsc4py does not wrap this function of PETSc.
    create = ctypes.CDLL(PETSc.__file__).DMPlexCreateFromDAG
    if code := create(ctypes.c_void_p(plex.handle), depth, *(each.ctypes for each in arrays)):
        raise PETSc.Error(code)
    for k, stratum in strata.items():
        _label(plex, "celltype", getattr(PETSc.DM.PolytopeType, _SHAPES[k]), stratum)
    return plex


def _label(plex: Any, name: str, value: int, points: range) -> None:
    plex.createLabel(name)
    plex.getLabel(name).setStratumIS(value, PETSc.IS().createStride(len(points), points.start, 1, COMM_SELF))
