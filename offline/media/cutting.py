"""A quadrature rule for the voxels that interfaces cut, which moves continuously with the interfaces.

Interfaces normal to an axis split a voxel into boxes. Through each box run a few parallel lines, across
the other interfaces, and the points where they meet those split the lines into segments. The rule has
one point in the middle of each segment, so it is exact for layers and of second order otherwise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from offline.media.surfaces import NUDGE, Surface
from offline.media.window import Window
from schemas.arrays import Bools, Floats, Ints

# Lines along each side of a box, by dimension. With these the rule's error is far below the solver's.
LINES = {2: 8, 3: 3}
# A piece thinner than this part of a voxel is rounding. Kept as a void, it would cut the voxel in two.
SLIVER = 1e-6
# Voxels handled at once, so that the work stays in the cache.
CHUNK = 4096


@dataclass(frozen=True)
class Rule:
    """Point q at `positions[:, q]` has the share `weights[q]` of the voxel `voxels[owners[q]]`.

    `voxels` (m,) are indices into the flattened grid, `centres` (d, m) their positions, and
    `sides` (d, 1) their size.
    """

    voxels: Ints
    centres: Floats
    sides: Floats
    owners: Ints
    positions: Floats
    weights: Floats

    def restricted(self, kept: Ints) -> tuple["Rule", Ints]:
        """The rule of the voxels `kept`, and which of this one's points it has."""
        renumbered = np.full(len(self.voxels), -1)
        renumbered[kept] = np.arange(len(kept))
        points = np.flatnonzero(renumbered[self.owners] >= 0)
        voxels = self.voxels[kept], self.centres[:, kept], self.sides
        return Rule(
            *voxels, renumbered[self.owners[points]], self.positions[:, points], self.weights[points]
        ), points

    def mean(self, values: Floats | Bools) -> Floats:
        """(m, ...) from `values` (q, ...)."""
        columns = values.reshape(len(values), -1).T
        means = [np.bincount(self.owners, self.weights * each, len(self.voxels)) for each in columns]
        return np.stack(means, axis=-1).reshape(-1, *values.shape[1:])

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the largest of `values` (q,) in each voxel."""
        low, high = np.full((2, len(self.voxels)), [[np.inf], [-np.inf]])
        np.minimum.at(low, self.owners, values)
        np.maximum.at(high, self.owners, values)
        return low, high


def cut_voxels(surfaces: Sequence[Surface], window: Window, grid: tuple[int, ...]) -> Iterator[Rule]:
    """Rules for all the voxels that `surfaces` may cut, a chunk of them at a time."""
    counts = np.array(grid[::-1])
    curved = [surface for surface in surfaces if surface.axis is None]
    edges = [_edges(surfaces, window, axis, count) for axis, count in enumerate(counts)]
    suspects = np.zeros(grid, dtype=bool)
    for surface in curved:
        suspects |= surface.suspects(grid)
    for axis, count in enumerate(counts):
        split = np.bincount(edges[axis][:-1].astype(int)) > 1
        if curved:
            # The values at the corners of a voxel beside a seam may belong to the other side.
            beside = (window.seams(axis)[:, None] * count + [-SLIVER, SLIVER]).astype(int)
            split[np.minimum(beside, count - 1)] = True
        suspects |= split.reshape(-1, *[1] * axis)
    found = np.flatnonzero(suspects)
    for start in range(0, len(found), CHUNK):
        voxels = found[start : start + CHUNK]
        indices = np.array(np.unravel_index(voxels, grid)[::-1])
        owners, lower, upper = _boxes(indices, edges)
        boxes, positions, shares = _segments(curved, lower / counts[:, None], upper / counts[:, None])
        weights = shares * (upper - lower).prod(axis=0)[boxes]
        owners = owners[boxes]
        weights /= np.bincount(owners, weights)[owners]
        yield Rule(voxels, (indices + 0.5) / counts[:, None], 1 / counts[:, None], owners, positions, weights)


def _edges(surfaces: Sequence[Surface], window: Window, axis: int, count: int) -> Floats:
    """The faces of the voxels along `axis` and the planes between them, counted in voxels."""
    edges = _with_planes(np.arange(count + 1.0), window.seams(axis) * count)
    starts = [edges[:-1] / count if each == axis else np.array(0.5) for each in range(window.dimension)]
    lengths = np.diff(edges)
    planes = [
        (edges[:-1, None] + lengths[:, None] * surface.crossings(starts, axis, lengths / count)).ravel()
        for surface in surfaces
        if surface.axis == axis
    ]
    return _with_planes(edges, np.concatenate([np.empty(0), *planes]))


def _with_planes(edges: Floats, planes: Floats) -> Floats:
    edges = np.sort(np.concatenate([edges, planes[np.abs(planes - np.round(planes)) > SLIVER]]))
    return edges[np.diff(edges, prepend=-1) > SLIVER]


def _boxes(indices: Ints, edges: Sequence[Floats]) -> tuple[Ints, Floats, Floats]:
    """The voxel (b,) and the corners (d, b) of each box, from the voxels' `indices` (d, m)."""
    owners = np.arange(indices.shape[1])
    chosen: list[Ints] = []
    for along, lines in zip(indices, edges, strict=True):
        first = np.searchsorted(lines, along[owners])
        counts = np.searchsorted(lines, along[owners] + 1) - first
        parents = np.repeat(np.arange(len(owners)), counts)
        rank = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        owners, chosen = owners[parents], [*(each[parents] for each in chosen), first[parents] + rank]
    lower, upper = ([lines[at + side] for lines, at in zip(edges, chosen, strict=True)] for side in (0, 1))
    return owners, np.array(lower), np.array(upper)


def _segments(curved: Sequence[Surface], lower: Floats, upper: Floats) -> tuple[Ints, Floats, Floats]:
    """For each point: its box (q,), its position (d, q) and its share of the box (q,)."""
    d, sides, middles = len(lower), upper - lower, (lower + upper) / 2
    if not curved:
        return np.arange(lower.shape[1]), middles, np.ones(lower.shape[1])
    steepest = _steepest_axes(curved, middles, sides)
    across = np.array(list(product((np.arange(LINES[d]) + 0.5) / LINES[d], repeat=d - 1))).T
    parts = []
    for axis in np.unique(steepest):
        boxes = np.flatnonzero(steepest == axis)
        offsets = np.insert(across, axis, 0, axis=0)
        starts = lower[:, boxes, None] + sides[:, boxes, None] * offsets[:, None, :]
        lengths = sides[axis, boxes, None]
        # All lines of a box start at the same height, so what depends on it alone is computed once.
        shared = [each[:, :1] if index == axis else each for index, each in enumerate(starts)]
        lines, begin, end = _split([each.crossings(shared, axis, lengths) for each in curved])
        positions = starts.reshape(d, -1)[:, lines]
        members = lines // across.shape[1]
        positions[axis] += (begin + end) / 2 * lengths[members, 0]
        parts.append((boxes[members], positions, (end - begin) / across.shape[1]))
    boxes, positions, shares = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return boxes, positions, shares


def _steepest_axes(curved: Sequence[Surface], middles: Floats, sides: Floats) -> Ints:
    """The axis along which lines cross the nearest surface of each box most squarely."""
    axes, nearest = np.zeros(middles.shape[1], dtype=int), np.full(middles.shape[1], np.inf)
    for surface in curved:
        normals, distances = surface.normals(middles, sides)
        closer = distances < nearest
        # The bias keeps rounding from choosing between axes that are equally good.
        slopes = np.abs(normals) * sides * (1 + NUDGE**0.5 * np.arange(len(sides)))[:, None]
        axes, nearest = np.where(closer, slopes.argmax(axis=0), axes), np.where(closer, distances, nearest)
    return axes


def _split(crossings: Sequence[Floats]) -> tuple[Ints, Floats, Floats]:
    """The line, beginning and end of each segment, from crossings (boxes, lines, k) in (0, 1) or NaN."""
    table = np.concatenate([each.reshape(-1, each.shape[-1]) for each in crossings], axis=1)
    table = np.sort(np.where(np.isnan(table), 1, table), axis=1)
    ends = np.pad(table, ((0, 0), (1, 1)), constant_values=(0, 1))
    lines, rank = np.nonzero(np.diff(ends, axis=1) > SLIVER)
    return lines, ends[lines, rank], ends[lines, rank + 1]
