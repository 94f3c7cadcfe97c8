"""Where a grid of parallel rays meets triangles, and which parts of the rays lie inside them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.arrays import Bools, Floats, Ints

# Pairs of a triangle and a row of rays that are handled at once.
CHUNK = 2**18
# Depths are clipped to [-1, 2], so this far apart the rays' keys do not mix.
_KEY_SPACING = 4.0


@dataclass(frozen=True)
class Crossings:
    """Of count² rays along `axis` through the unit cube, sorted by ray and then by depth.

    Ray i·count + j runs through (i + ½, j + ½)/count on the next two axes in cyclic order. `signs` are 1
    where it enters through one of the `triangles`, and −1 where it leaves.
    """

    axis: int
    count: int
    rays: Ints
    depths: Floats
    triangles: Ints
    signs: Ints

    @cached_property
    def keys(self) -> Floats:
        return self.rays * _KEY_SPACING + self.depths

    def windings(self, rays: Ints, depths: Floats | float) -> Ints:
        """How many bodies hold the points at `depths` on `rays`."""
        totals, starts = np.concatenate([[0], np.cumsum(self.signs)]), rays * _KEY_SPACING
        here, before = (np.searchsorted(self.keys, starts + each) for each in (depths, -1.5))
        return totals[here] - totals[before]

    def inside(self, rays: Ints, depths: Floats | float) -> Bools:
        return self.windings(rays, depths) != 0

    def points(self, rays: Ints, depths: Floats | float) -> Floats:
        across = [(each + 0.5) / self.count for each in np.divmod(rays, self.count)]
        return np.roll(np.stack(np.broadcast_arrays(depths, *across), axis=-1), self.axis, axis=-1)


def cast_rays(triangles: Floats, axis: int, count: int) -> Crossings:
    """A ray through an edge or a corner meets exactly one of the triangles that lie side by side there."""
    corners = np.roll(triangles, -axis, axis=2) * [1, count, count] - [0, 0.5, 0.5]
    first, second = (corners[:, each, 1:] - corners[:, 0, 1:] for each in (1, 2))
    signs = np.where(first[:, 0] * second[:, 1] > first[:, 1] * second[:, 0], -1, 1)
    corners = np.take_along_axis(corners, np.argsort(corners[:, :, 1:2], axis=1), axis=1)
    rows = np.ptp(np.clip(corners[:, :, 1], 0, count), axis=1).sum()
    found = []
    for chunk in np.array_split(np.arange(len(corners)), 1 + int(rows) // CHUNK):
        rays, depths, members = _scan(corners[chunk], count)
        found.append((rays, np.clip(depths, -1, 2), chunk[members]))
    rays, depths, met = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(rays * _KEY_SPACING + depths)
    return Crossings(axis, count, rays[order], depths[order], met[order], signs[met[order]])


def _scan(corners: Floats, count: int) -> tuple[Ints, Floats, Ints]:
    """`corners` (T, 3, 3) hold a depth, a row and a column each, and are sorted by their rows."""
    met, rows = _whole_numbers(corners[:, 0, 1], corners[:, 2, 1], count)
    low, middle, high = corners[met].swapaxes(0, 1)

    def on_edge(start: Floats, end: Floats) -> Floats:
        return start + ((rows - start[:, 1]) / (end[:, 1] - start[:, 1]))[:, None] * (end - start)

    is_early = (rows < middle[:, 1])[:, None]
    one, other = (
        on_edge(low, high),
        on_edge(np.where(is_early, low, middle), np.where(is_early, middle, high)),
    )
    left, right = np.minimum(one[:, 2], other[:, 2]), np.maximum(one[:, 2], other[:, 2])
    spans, columns = _whole_numbers(left, right, count)
    one, other = one[spans], other[spans]
    depths = one[:, 0] + (columns - one[:, 2]) / (other[:, 2] - one[:, 2]) * (other[:, 0] - one[:, 0])
    return rows[spans] * count + columns, depths, met[spans]


def _whole_numbers(low: Floats, high: Floats, count: int) -> tuple[Ints, Ints]:
    """The interval and the value of each whole number from 0 to `count` − 1 in [low, high)."""
    first, end = (np.clip(np.ceil(each), 0, count).astype(np.int64) for each in (low, high))
    owners = np.repeat(np.arange(len(first)), end - first)
    return owners, np.arange(len(owners)) + (end - np.cumsum(end - first))[owners]
