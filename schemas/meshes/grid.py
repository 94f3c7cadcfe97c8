"""Meshes whose elements are the boxes between grid lines, or Kuhn's simplices of those boxes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.meshes.mesh import Mesh

# A mesh that fills less of its grid than one part in this many is not worth a table of the grid.
SPARSEST = 64

_SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
# (k, d): the unit box, in VTK's order.
CORNERS = {
    1: np.array([[0], [1]]),
    2: np.array(_SQUARE),
    3: np.array([[*corner, height] for height in (0, 1) for corner in _SQUARE]),
}


def _kuhn_simplices(dimension: int) -> Ints:
    simplices = []
    for axes in permutations(range(dimension)):
        path = np.cumsum(np.eye(dimension + 1, dimension, -1, dtype=np.int64)[:, np.argsort(axes)], axis=0)
        if sum(first > second for first, second in combinations(axes, 2)) % 2:
            path[[-2, -1]] = path[[-1, -2]]
        simplices.append(path)
    return np.array(simplices)


# (d!, d + 1, d), all of positive volume. Simplex p holds the points whose coordinates fall in the order of
# the p-th permutation of the axes.
SIMPLICES = {dimension: _kuhn_simplices(dimension) for dimension in (1, 2, 3)}


@dataclass(frozen=True, eq=False)
class Grid:
    """`first_elements` has an axis for each of `lines`, and is −1 for a box that the mesh leaves out."""

    lines: Sequence[Floats]
    first_elements: Ints
    is_simplicial: bool

    @property
    def cutout(self) -> tuple[Floats, Floats] | None:
        """The lower and upper corner around the boxes that are left out."""
        missing = np.argwhere(self.first_elements < 0)
        if not len(missing):
            return None
        ends = zip(self.lines, missing.min(axis=0), missing.max(axis=0) + 1, strict=True)
        lower, upper = np.transpose([lines[[start, stop]] for lines, start, stop in ends])
        return lower, upper

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """As `Locator.nearest`, but with a negative element for a point at a box that is left out."""
        boxes, fractions, distances = [], [], np.zeros(len(points))
        for lines, coordinates in zip(self.lines, points.T, strict=True):
            inside = np.clip(coordinates, lines[0], lines[-1])
            if (inside != coordinates).any():
                distances = np.hypot(distances, coordinates - inside)
            box = np.searchsorted(lines[1:-1], inside)
            boxes.append(box)
            if self.is_simplicial:
                start = lines[box]
                fractions.append((inside - start) / (lines[box + 1] - start))
        elements = self.first_elements[tuple(boxes)]
        if self.is_simplicial:
            # The rank of the permutation that sorts the fractions, by its Lehmer code.
            if len(fractions) == 2:
                piece = fractions[1] > fractions[0]
            else:
                a, b, c = fractions
                piece = np.where((a >= b) & (a >= c), c > b, np.where(b >= c, 2 + (c > a), 4 + (b > a)))
            elements = np.where(elements < 0, -1, elements + piece)
        return elements, distances


def recognise_grid(mesh: Mesh) -> Grid | None:
    """The grid of a mesh that is numbered as `grid_mesh` numbers its own; None for any other."""
    d = mesh.dimension
    pieces = SIMPLICES[d] if mesh.is_simplicial else CORNERS[d][None]
    lines = [np.unique(coordinates) for coordinates in mesh.vertices.T]
    shape = [len(each) - 1 for each in lines]
    if len(mesh.elements) % len(pieces) or not 0 < math.prod(shape) <= SPARSEST * len(mesh.elements):
        return None
    boxes = []
    for axis, each in enumerate(lines):
        indices = np.searchsorted(each, mesh.vertices[:, axis]).astype(np.int32)[mesh.elements]
        indices = indices.reshape(-1, *pieces.shape[:2])
        if (indices - indices[:, :1, :1] != pieces[..., axis]).any():
            return None
        boxes.append(indices[:, 0, 0].copy())
    if (np.diff(np.ravel_multi_index(boxes[::-1], shape[::-1])) <= 0).any():
        return None
    first_elements = np.full(shape, -1)
    first_elements[tuple(boxes)] = np.arange(0, len(mesh.elements), len(pieces))
    return Grid(lines, first_elements, mesh.is_simplicial)
