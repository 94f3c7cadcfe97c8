"""Finds the simplex under each pixel, so that a picture costs little more for a million elements.

Coordinates are in pixels here: pixel (row, column) has its centre at x = column, y = row.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from schemas.arrays import Floats, Ints

# A pixel centre on a face that two simplices share must not fall between them by rounding.
ON_FACE = 1e-9
# Pairs of a simplex and a pixel that are tested at once. Slivers across the picture each bring many.
PAIRS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Hits:
    """Pixel `pixels[i]`, counted along rows, lies in `simplices[i]` at `barycentric[i]`."""

    pixels: Ints
    simplices: Ints
    barycentric: Floats

    def take(self, rows: Ints) -> "Hits":
        return Hits(self.pixels[rows], self.simplices[rows], self.barycentric[rows])

    def paint(self, values: np.ndarray, shape: tuple[int, int]) -> Floats:
        """An image of `values`, one for each hit, with NaN where nothing was hit."""
        image = np.full((shape[0] * shape[1], *values.shape[1:]), np.nan)
        image[self.pixels] = values
        return image.reshape(*shape, *values.shape[1:])


def cover(points: Floats, simplices: Ints, shape: tuple[int, int]) -> Hits:
    """Every pixel centre in each triangle, or in each tetrahedron's section with the plane z = 0."""
    chosen = np.arange(len(simplices))
    if points.shape[1] == 3:
        sides = ((points[:, 2] >= 0) + 2 * (points[:, 2] <= 0)).astype(np.int8)
        chosen = np.flatnonzero(reduce(np.bitwise_or, (sides[column] for column in simplices.T)) == 3)
    flat = [points[column, :2] for column in simplices[chosen].T]
    low = np.maximum(np.ceil(reduce(np.minimum, flat) - ON_FACE), 0).astype(int)
    high = np.minimum(np.floor(reduce(np.maximum, flat) + ON_FACE) + 1, shape[::-1]).astype(int)
    seen = (high > low).all(axis=1)
    chosen, low, sizes = chosen[seen], low[seen], (high - low)[seen]
    counts = sizes.prod(axis=1)
    batches = np.split(np.arange(len(chosen)), np.flatnonzero(np.diff(counts.cumsum() // PAIRS_AT_ONCE)) + 1)

    parts = []
    for batch in batches:
        planes = _barycentric_planes(points[simplices[chosen[batch]]], low[batch])
        owner = np.repeat(np.arange(len(batch)), counts[batch])
        within = np.arange(len(owner)) - (counts[batch].cumsum() - counts[batch])[owner]
        up, along = np.divmod(within, sizes[batch, 0][owner])
        with np.errstate(invalid="ignore"):
            weights = [base[owner] + x[owner] * along + y[owner] * up for base, x, y in planes]
        inside = np.flatnonzero(reduce(np.minimum, weights) >= -ON_FACE)
        owner = batch[owner[inside]]
        pixels = (low[owner, 1] + up[inside]) * shape[1] + low[owner, 0] + along[inside]
        parts.append((pixels, chosen[owner], np.stack([each[inside] for each in weights], axis=1)))
    return Hits(*map(np.concatenate, zip(*parts, strict=True)))


def nearest(hits: Hits, heights: Floats) -> Ints:
    """On each pixel, the number of the hit with the greatest of `heights`."""
    top = np.full(hits.pixels.max(initial=0) + 1, -np.inf)
    np.maximum.at(top, hits.pixels, heights)
    return np.flatnonzero(heights == top[hits.pixels])


def _barycentric_planes(corners: Floats, origins: Ints) -> list[tuple[Floats, Floats, Floats]]:
    """For each corner, its coordinate at the pixels `origins`, and its gradient. Not finite if edge on."""
    corners = corners.copy()
    corners[..., :2] -= origins[:, None]
    planes = []
    count = corners.shape[1]
    for own, others in zip(reversed(range(count)), combinations(range(count), count - 1), strict=True):
        base = corners[:, others[0]]
        u, *v = (corners[:, other] - base for other in others[1:])
        normal = np.cross(u, v[0]) if v else u[:, ::-1] * (1, -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            gradients = normal / np.einsum("ei,ei->e", normal, corners[:, own] - base)[:, None]
            planes.append((-np.einsum("ei,ei->e", gradients, base), gradients[:, 0], gradients[:, 1]))
    return planes[::-1]
