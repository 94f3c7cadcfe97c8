"""The shapes of elements, by their VTK numbers, and how to cut any of them into simplices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from schemas.arrays import Floats, Ints

VERTEX, LINE, TRIANGLE, QUAD, TETRA, HEXAHEDRON, WEDGE, PYRAMID = 1, 3, 5, 9, 10, 12, 13, 14
MOST_CORNERS = 8


class Shape(NamedTuple):
    """`facets` run anticlockwise as seen from outside, and are in the order of Abaqus's S1, S2, …"""

    dimension: int
    corners: int
    facets: tuple[tuple[int, ...], ...] = ()


SHAPES = {
    VERTEX: Shape(0, 1),
    LINE: Shape(1, 2),
    TRIANGLE: Shape(2, 3, ((0, 1), (1, 2), (2, 0))),
    QUAD: Shape(2, 4, ((0, 1), (1, 2), (2, 3), (3, 0))),
    TETRA: Shape(3, 4, ((0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3))),
    HEXAHEDRON: Shape(
        3, 8, ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7))
    ),
    WEDGE: Shape(3, 6, ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5))),
    PYRAMID: Shape(3, 5, ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4))),
}
# The order of corners that turns an element inside out.
MIRRORS = {
    TRIANGLE: [0, 2, 1],
    QUAD: [0, 3, 2, 1],
    TETRA: [0, 2, 1, 3],
    HEXAHEDRON: [0, 3, 2, 1, 4, 7, 6, 5],
    WEDGE: [0, 2, 1, 3, 5, 4],
    PYRAMID: [0, 3, 2, 1, 4],
}
# A corner, then its neighbours in right-handed order.
_FRAMES: dict[int, Sequence[Sequence[int]]] = {
    TRIANGLE: [(0, 1, 2)],
    QUAD: [(0, 1, 3), (1, 2, 0), (2, 3, 1), (3, 0, 2)],
    TETRA: [(0, 1, 2, 3)],
    HEXAHEDRON: [(i, (i + 1) % 4, (i + 3) % 4, i + 4) for i in range(4)]
    + [(i + 4, (i + 3) % 4 + 4, (i + 1) % 4 + 4, i) for i in range(4)],
}
_BY_CORNERS = {(shape.dimension, shape.corners): code for code, shape in SHAPES.items()}


def shape_of(dimension: int, corners: int) -> int:
    return _BY_CORNERS[dimension, corners]


def padded(corners: Ints) -> Ints:
    """Rows of corners filled up with -1, so that elements of all shapes fit in one array."""
    return np.pad(corners, ((0, 0), (0, MOST_CORNERS - corners.shape[1])), constant_values=-1)


def corner_volumes(vertices: Floats, elements: Ints, shape: int) -> Floats:
    """(E, corners): the signed volume that the edges at a corner span, if they had unit length."""
    volumes = []
    for frame in _FRAMES[shape]:
        corner, neighbours = frame[0], list(frame[1:])
        edges = vertices[elements[:, neighbours]] - vertices[elements[:, corner], None]
        lengths = np.linalg.norm(edges, axis=2, keepdims=True)
        volumes.append(np.linalg.det(edges / np.where(lengths > 0, lengths, 1)))
    return np.column_stack(volumes)


def split(shapes: Ints, corners: Ints) -> tuple[Ints, Ints]:
    """Simplices, and the row that each comes from, for elements of one dimension.

    Every quadrilateral and solid is cut from its lowest vertex, so neighbours cut a shared face alike.
    """
    pieces, parents = [], []
    for code in np.unique(shapes):
        rows = np.flatnonzero(shapes == code)
        simplices, sources = _split_alike(SHAPES[code], corners[rows, : SHAPES[code].corners])
        pieces.append(simplices)
        parents.append(rows[sources])
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(pieces)[order], np.concatenate(parents)[order]


def _split_alike(shape: Shape, corners: Ints) -> tuple[Ints, Ints]:
    if shape.corners == shape.dimension + 1:
        return corners, np.arange(len(corners))
    apex = corners.min(axis=1)
    pieces, parents = [], []
    for facet in shape.facets:
        rows = np.flatnonzero((corners[:, facet] != apex[:, None]).all(axis=1))
        facet_shape = SHAPES[shape_of(shape.dimension - 1, len(facet))]
        bases, sources = _split_alike(facet_shape, corners[rows][:, facet])
        pieces.append(np.column_stack([apex[rows[sources]], bases]))
        parents.append(rows[sources])
    return np.concatenate(pieces), np.concatenate(parents)


def label_rows(rows: Ints) -> Ints:
    """A number for each row, equal exactly for rows with the same vertices in any order."""
    labels = np.zeros(len(rows), dtype=np.int64)
    base = int(rows.max(initial=0)) + 2
    for column in np.sort(rows, axis=1).T:
        if (int(labels.max(initial=0)) + 1) * base > np.iinfo(np.int64).max:
            labels = np.unique(labels, return_inverse=True)[1]
        labels = labels * base + column + 1
    return labels
