"""The distance to the nearest strut of a periodic lattice."""

from itertools import product

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.compiled import kernel
from schemas.shapes.level import LevelFunction

# Along each side of the cell. A bucket lists the few struts that can be the nearest anywhere in it.
BUCKETS = 16
# Ends that agree to so many decimals are one.
DECIMALS = 9


class SquaredStrutDistance(LevelFunction):
    """To the axes with `ends` (m, 2, 3) in the unit cube, and to their periodic images.

    The square is a parabola along any line, which the rule for cut voxels solves exactly.
    """

    def __init__(self, ends: Floats) -> None:
        shifts = np.array(list(product((-1.0, 0.0, 1.0), repeat=3)))
        images = (ends[:, None] + shifts[:, None]).reshape(-1, 2, 3).round(DECIMALS) + 0.0
        # In one direction and one order, so that the digest depends on the lattice and not on the table.
        steps = images[:, 1] - images[:, 0]
        backwards = steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)] < 0
        images[backwards] = images[backwards, ::-1]
        images = np.unique(images, axis=0)
        starts, steps = images[:, 0], images[:, 1] - images[:, 0]
        self.struts = np.column_stack([starts, steps, 1 / (steps**2).sum(axis=1)])
        nearby = [self._nearby((np.array(each) + 0.5) / BUCKETS) for each in np.ndindex((BUCKETS,) * 3)]
        self.offsets, self.members = np.cumsum([0, *map(len, nearby)]), np.concatenate(nearby)
        super().__init__(images[np.unique(self.members)])

    def _nearby(self, centre: Floats) -> Ints:
        distances = np.sqrt(_to_each(centre, self.struts))
        return np.flatnonzero(distances <= distances.min() + np.sqrt(3) / BUCKETS)

    def count_near(self, point: Floats, radius: float) -> int:
        return int(np.count_nonzero(_to_each(point, self.struts) <= radius**2))

    def at(self, points: Floats) -> Floats:
        return _to_nearest(points, self.struts, self.offsets, self.members)


@kernel
def _to_strut(x: float, y: float, z: float, struts: Floats, row: int) -> float:
    x, y, z = x - struts[row, 0], y - struts[row, 1], z - struts[row, 2]
    u, v, w = struts[row, 3], struts[row, 4], struts[row, 5]
    along = min(max((x * u + y * v + z * w) * struts[row, 6], 0.0), 1.0)
    x, y, z = x - along * u, y - along * v, z - along * w
    return x * x + y * y + z * z


@kernel
def _to_each(point: Floats, struts: Floats) -> Floats:
    squares = np.empty(len(struts))
    for row in range(len(struts)):
        squares[row] = _to_strut(point[0], point[1], point[2], struts, row)
    return squares


@kernel
def _to_nearest(points: Floats, struts: Floats, offsets: Ints, members: Ints) -> Floats:
    squares = np.empty(len(points))
    for index in range(len(points)):
        bucket = 0
        for axis in range(3):
            bucket = bucket * BUCKETS + min(int(points[index, axis] * BUCKETS), BUCKETS - 1)
        x, y, z, least = points[index, 0], points[index, 1], points[index, 2], np.inf
        for member in range(offsets[bucket], offsets[bucket + 1]):
            least = min(least, _to_strut(x, y, z, struts, members[member]))
        squares[index] = least
    return squares
