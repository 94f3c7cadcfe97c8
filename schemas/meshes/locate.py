"""Finding the element that holds a point."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, format_point
from schemas.meshes.grid import recognise_grid
from schemas.meshes.mesh import Mesh

if TYPE_CHECKING:
    from schemas.meshes.search_tree import SearchTree

# A grid's sides are exact, so only rounding can leave it: that of coordinates saved with six digits.
GRID_REACH = 1e-5
# Across a thin plate, even that may be many elements.
THIN_REACH = 1e-2
# Another mesh may stand for a curved part. An arc of 100° bulges by a quarter of its chord.
CURVED_REACH = 0.25
# So many points keep the work arrays in the processor's cache.
POINTS_AT_ONCE = 2**15


def require_finite(points: Floats) -> None:
    if not np.isfinite(points).all():
        point = format_point(points[np.isfinite(points).all(axis=1).argmin()])
        raise InputError(f"the point {point} is not finite", "Give finite coordinates")


class Locator:
    """A grid answers by its lines. Other meshes, and a grid's holes, are searched in a tree."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._grid = recognise_grid(mesh)

    @cached_property
    def _tree(self) -> "SearchTree":
        from schemas.meshes.search_tree import SearchTree

        return SearchTree(self.mesh)

    @cached_property
    def reach(self) -> float:
        """How far outside the mesh a point may lie, and still take the nearest element's polynomial."""
        if self._grid is not None:
            sides = self.mesh.bounds[1] - self.mesh.bounds[0]
            return float(min(GRID_REACH * sides.max(), THIN_REACH * sides.min()))
        lower, upper = self.mesh.element_bounds
        return CURVED_REACH * float(np.median((upper - lower).max(axis=1)))

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """The nearest element to each of `points` (n, d), and the distance to it, which is 0 inside.

        On a border, the element with the lowest index wins.
        """
        points = np.asarray(points, dtype=float)
        elements, distances = np.empty(len(points), dtype=np.int64), np.empty(len(points))
        for start in range(0, len(points), POINTS_AT_ONCE):
            rows = slice(start, start + POINTS_AT_ONCE)
            elements[rows], distances[rows] = self._nearest(points[rows])
        return elements, distances

    def find(self, points: Floats) -> Ints:
        """The elements of `points` (n, d). A point beyond `reach` is an `InputError`."""
        elements, distances = self.nearest(points)
        if distances.any() and (outside := np.count_nonzero(distances > self.reach)):
            worst = distances.argmax()
            others = f", as do {outside - 1:,} more" if outside > 1 else ""
            cause = (
                f"the point {format_point(points[worst])} lies outside the store's domain{others}; "
                f"its distance is {distances[worst]:.3g}"
            )
            lower, upper = map(format_point, self.mesh.bounds)
            raise InputError(cause, f"Check the units and the origin: the domain spans {lower} to {upper}")
        return elements

    def _nearest(self, points: Floats) -> tuple[Ints, Floats]:
        require_finite(points)
        if self._grid is None:
            return self._tree.nearest(points)
        elements, distances = self._grid.nearest(points)
        if (lost := elements < 0).any():
            elements[lost], distances[lost] = self._tree.nearest(points[lost])
        return elements, distances
