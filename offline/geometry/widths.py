"""The thinnest wall and the narrowest pore of a periodic cell, in periods."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from schemas.arrays import Bools, Floats, Ints, find_components
from schemas.formulas import Program, coordinates
from schemas.formulas.area import Surface
from schemas.formulas.levels import level_of

# Rays that measure walls, and the depths at which each looks for the other side.
RAYS, DEPTHS = 3000, np.geomspace(1e-5, 1, 72)
# The two sides of a wall face away from each other to within 25°. A ray that ends otherwise cut a corner.
OPPOSITE = -0.9
# A ball around the middle of a ray must nearly fit, or the ray is a chord between two creases.
ROOM = 0.95
BISECTIONS, STEP = 16, 2e-6
# Nodes along a side, by dimension. Halves, thirds and eighths of the period lie on them.
NODES = {2: 384, 3: 48}
# Points on the walls to which the nodes' distance is measured, and how much longer it may come out.
WALL_POINTS, SLACK = 16_000, 0.005
# A pocket counts as a pore of its own if its radius exceeds that of its mouth by this many nodes.
POCKET = 1.5


class Widths:
    """Of the solid in which `test`, a program of y alone, is true."""

    def __init__(self, test: Program, dimension: int) -> None:
        self.dimension, self.level = dimension, level_of(test)
        points, areas = Surface(test, dimension).border()
        #: Points (m, d) on the walls, in no order.
        self.border, self.area = np.random.default_rng(0).permutation(points.T), float(areas.sum())

    @property
    def least_pore(self) -> float:
        """A narrower opening cannot be told from a closed one."""
        return float(np.sqrt(self.dimension)) / NODES[self.dimension]

    def _at(self, points: Floats) -> Floats:
        return self.level(coordinates("y", points % 1))[..., 0]

    @np.errstate(all="ignore")
    def _normals(self, points: Floats) -> Floats:
        steps = STEP * np.eye(self.dimension)[:, None]
        rises = (self._at(points + steps) - self._at(points - steps)).T
        return np.nan_to_num(rises / np.linalg.norm(rises, axis=1, keepdims=True))

    def thinnest(self, *, of_void: bool = False) -> float:
        """The least distance between opposite sides of the solid: a sheet's thickness, or a strut's diameter.

        NaN if no two sides are opposite.
        """
        sign, starts = -1 if of_void else 1, self.border[:RAYS]
        normals = sign * self._normals(starts)
        has_left = sign * self._at(starts - DEPTHS[:, None, None] * normals) > 0
        kept = (first := has_left.argmax(axis=0)) > 0
        starts, normals, low, high = starts[kept], normals[kept], DEPTHS[first[kept] - 1], DEPTHS[first[kept]]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_beyond = sign * self._at(starts - middle[:, None] * normals) > 0
            low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
        widths = (low + high) / 2
        cosines = (sign * self._normals(starts - widths[:, None] * normals) * normals).sum(axis=1)
        room = KDTree(self.border, boxsize=1).query(starts - widths[:, None] / 2 * normals)[0]
        is_across = (cosines < OPPOSITE) & (room > ROOM * widths / 2)
        return float(np.fmin.reduce(widths[is_across], initial=np.nan))

    def narrowest_pore(self) -> float:
        """The diameter of the largest ball that can leave every pore and pass on through the lattice.

        It is 0 if some pore is closed, or open by less than `least_pore`, and NaN without a wall.
        """
        if not len(self.border):
            return np.nan
        n, d = NODES[self.dimension], self.dimension
        nodes = np.moveaxis(np.indices((n,) * d), 0, -1) / n
        is_void, radii = self._at(nodes) > 0, np.zeros((n,) * d)
        tree = KDTree(self.border[:WALL_POINTS], leafsize=64, boxsize=1)
        radii[is_void] = tree.query(nodes[is_void], eps=SLACK)[0]
        # Balls of this radius around neighbouring nodes overlap, so no wall can lie between them.
        low = self.least_pore / 2
        pores, is_open, is_trapped = _pores(radii, low)
        if is_trapped or not is_open.any():
            return 0.0
        channels = np.where(is_open, pores, 0)
        count, step = len(np.unique(channels[is_open])), 1 / n
        # Pockets close and then vanish as the ball grows, so it grows in small steps.
        while step > 0.01 / n:
            _, is_open, is_trapped = _pores(radii, low + step)
            if is_trapped or len(np.unique(channels[is_open])) < count:
                step /= 2
            else:
                low += step
        return 2 * (low + step)


def _pores(radii: Floats, ball: float) -> tuple[Ints, Bools, bool]:
    """Of the nodes at which the ball fits: their pore, whether that is endless, and whether any traps it."""
    d, n = radii.ndim, len(radii)
    pieces, count = ndimage.label(np.pad(radii > ball, [(0, 1)] * d, mode="wrap"), np.ones((3,) * d))
    # In a block of 2^d cells, an endless pore joins its own copy.
    copies, links = np.arange(2**d)[:, None], []
    for axis in range(d):
        low, high = (pieces.take(end, axis).ravel() for end in (0, -1))
        low, high = np.divmod(np.unique(low.astype(np.int64) * (count + 1) + high), count + 1)
        links.append([(low * 2**d + copies).ravel(), (high * 2**d + (copies ^ 2**axis)).ravel()])
    first, second = np.concatenate(links, axis=1)
    labels = find_components(first, second, (count + 1) * 2**d).reshape(count + 1, 2**d)
    pieces = pieces[(slice(n),) * d]
    pores, is_open = labels.min(axis=1)[pieces], (labels[:, 1:] == labels[:, :1]).any(axis=1)[pieces]
    is_open &= pieces > 0
    return pores, is_open, bool((radii[~is_open] > ball + POCKET / n).any())
