"""A quadrature rule for the voxels that interfaces cut, which moves continuously with the interfaces.

Interfaces normal to an axis split a voxel into boxes. Through each box run a few parallel lines, across
the other interfaces, and the points where they meet those split the lines into segments. The rule has
one point in the middle of each segment, so it is exact for layers and of second order otherwise.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from offline.geometry.surfaces import STEP, PhaseBoundary
from offline.geometry.window import Window, spread
from schemas.arrays import Bools, Floats, Ints

# Where lines cross each side of a box, by dimension. The rule's error is then far below the solver's.
LINES = {2: (np.arange(8) + 0.5) / 8, 3: 0.5 + np.array([-1, 1]) / np.sqrt(12)}
# Planes are sought in this many pieces of an axis, whatever the grid. Primes share no period with layers.
PIECES = {2: 2039, 3: 509}
# A piece thinner than this part of a voxel is rounding. Kept as a void, it would cut the voxel in two.
SLIVER = 1e-6
# Voxels handled at once, so that the work stays in the cache.
CHUNK = 4096
# A bias that keeps rounding from choosing between axes that are equally good.
TIE = 1e-3
# A contrast below this part of the mean is rounding in the sums, and the voxel counts as whole.
NO_CONTRAST = 1e-13


@dataclass(frozen=True)
class VoxelQuadrature:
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

    def restricted(self, kept: Ints) -> tuple["VoxelQuadrature", Ints]:
        """That of the voxels `kept`, and which of this one's points it has."""
        renumbered = np.full(len(self.voxels), -1)
        renumbered[kept] = np.arange(len(kept))
        points = np.flatnonzero(renumbered[self.owners] >= 0)
        of_points = renumbered[self.owners[points]], self.positions[:, points], self.weights[points]
        return VoxelQuadrature(self.voxels[kept], self.centres[:, kept], self.sides, *of_points), points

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


class Jump(NamedTuple):
    """The voxels `rows` in which a quantity jumps across one surface, by `sizes`, and the normals there."""

    rows: Ints
    sizes: Floats
    normals: Floats


@dataclass(frozen=True)
class CutVoxels:
    """The m voxels of `quadrature`. `surfaces` pairs each with those (m,) that it may cut."""

    quadrature: VoxelQuadrature
    surfaces: Sequence[tuple[PhaseBoundary, Bools]]
    phases_at: Callable[[Sequence[Floats]], Floats]

    def fractions(self, phase: int) -> Floats:
        """(m,): the share of each voxel that `phase` fills."""
        return self.quadrature.mean(self._inside(phase))

    def normals(self, phase: int) -> Floats:
        """(m, d): unit normals to the border of `phase`, of either sign, and 0 in a voxel without it."""
        deviations = self._inside(phase) - self.fractions(phase)[self.quadrature.owners]
        return self.main_normals(self.jumps(deviations[:, None]))

    def jumps(self, deviations: Floats) -> list[Jump]:
        """Of any quantity, from its relative `deviations` (q, c) from each voxel's mean at the points."""
        found = []
        for surface, near in (each for each in self.surfaces if each[1].any()):
            part, points = self.quadrature.restricted(rows := np.flatnonzero(near))
            above = surface.heights(part.positions, part.centres, part.owners) > 0
            sizes = np.abs(part.mean(deviations[points] * above[:, None])).sum(axis=1)
            if (cut := sizes > NO_CONTRAST).any():
                found.append(
                    Jump(rows[cut], sizes[cut], surface.normals(part.centres[:, cut], part.sides)[0].T)
                )
        return found

    def main_normals(self, jumps: Sequence[Jump]) -> Floats:
        """(m, d): in each voxel, the normal of the largest of `jumps`."""
        normals = np.zeros(self.quadrature.centres.shape[::-1])
        largest = np.zeros(len(normals))
        for rows, sizes, own in jumps:
            normals[rows] = np.where((sizes > largest[rows])[:, None], own, normals[rows])
            largest[rows] = np.maximum(largest[rows], sizes)
        return normals

    def segments_along(self, axis: int, offsets: Floats) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """The pieces into which the surfaces split lines along `axis`, at `offsets` (d, l) in each voxel.

        For each piece: its voxel and its line, where it begins and ends from 0 to 1, and its middle (d, q).
        """
        sides, count = self.quadrature.sides, offsets.shape[1]
        offsets = np.where(np.arange(len(sides))[:, None] == axis, 0, offsets)
        starts = self.quadrature.centres[:, :, None] + (sides * (offsets - 0.5))[:, None]
        lengths = np.full((starts.shape[1], 1), sides[axis, 0])
        lines, begin, end, middles = _split_lines(self.surfaces, starts, axis, lengths)
        return lines // count, lines % count, begin, end, middles

    def _inside(self, phase: int) -> Bools:
        inside = self.phases_at(list(self.quadrature.positions)) == phase
        return np.broadcast_to(inside, self.quadrature.owners.shape)


def cut_voxels(
    surfaces: Sequence[PhaseBoundary], window: Window, grid: tuple[int, ...]
) -> Iterator[tuple[VoxelQuadrature, list[Bools]]]:
    """Rules for chunks of the voxels that `surfaces` may cut, and which of them (m,) each one may cut."""
    counts = np.array(grid[::-1])
    edges = [_edges(surfaces, window, axis, count) for axis, count in enumerate(counts)]
    split = [np.bincount(each[:-1].astype(int)) > 1 for each in edges]
    suspects = reduce(np.logical_or, spread(split))
    # The values at the corners of a voxel beside a seam may belong to the other side.
    touched = [np.add.outer(window.seams(axis) * n, [-STEP, STEP]) for axis, n in enumerate(counts)]
    beside = spread([np.isin(np.arange(n), at.astype(int)) for n, at in zip(counts, touched, strict=True)])
    seams = [each for each in beside if each.any()]
    curved = [surface for surface in surfaces if surface.axis is None]
    reached = {}
    for surface in curved:
        mask = np.broadcast_to(reduce(np.logical_or, seams, surface.suspects(grid)), grid)
        suspects, reached[id(surface)] = suspects | mask, np.flatnonzero(mask)
    found = np.flatnonzero(suspects)
    for start in range(0, len(found), CHUNK):
        voxels = found[start : start + CHUNK]
        indices = np.array(np.unravel_index(voxels, grid)[::-1])
        near = [
            _among(voxels, reached[id(each)]) if each.axis is None else split[each.axis][indices[each.axis]]
            for each in surfaces
        ]
        owners, lower, upper = _boxes(indices, edges)
        crossing = [
            (each, mask[owners]) for each, mask in zip(surfaces, near, strict=True) if each.axis is None
        ]
        boxes, positions, shares = _segments(crossing, lower / counts[:, None], upper / counts[:, None])
        weights = shares * (upper - lower).prod(axis=0)[boxes]
        owners, sides = owners[boxes], 1 / counts[:, None]
        weights /= np.bincount(owners, weights)[owners]
        yield VoxelQuadrature(voxels, (indices + 0.5) * sides, sides, owners, positions, weights), near


def _among(wanted: Ints, ordered: Ints) -> Bools:
    return np.searchsorted(ordered, wanted, "right") > np.searchsorted(ordered, wanted)


def _edges(surfaces: Sequence[PhaseBoundary], window: Window, axis: int, count: int) -> Floats:
    """The faces of the voxels along `axis` and the planes between them, counted in voxels."""
    faces, normal = np.arange(count + 1.0), [surface for surface in surfaces if surface.axis == axis]
    if not normal:
        return faces
    pieces = np.union1d(np.linspace(0, 1, max(PIECES[window.dimension], count) + 1), window.seams(axis))
    starts = [pieces[:-1] if each == axis else np.array(0.5) for each in range(window.dimension)]
    lengths = np.diff(pieces)
    found = [pieces[:-1, None] + lengths[:, None] * each.crossings(starts, axis, lengths) for each in normal]
    planes = count * np.concatenate([window.seams(axis), *found], axis=None)
    edges = np.sort(np.concatenate([faces, planes[np.abs(planes - np.round(planes)) > SLIVER]]))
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


def _segments(
    curved: Sequence[tuple[PhaseBoundary, Bools]], lower: Floats, upper: Floats
) -> tuple[Ints, Floats, Floats]:
    """For each point: its box (q,), its position (d, q) and its share of the box (q,).

    `curved` pairs each surface with the boxes that it may cut.
    """
    d, sides, middles = len(lower), upper - lower, (lower + upper) / 2
    if not (curved := [(surface, near) for surface, near in curved if near.any()]):
        return np.arange(lower.shape[1]), middles, np.ones(lower.shape[1])
    steepest = _steepest_axes(curved, middles, sides)
    across = np.array(list(product(LINES[d], repeat=d - 1))).T
    parts = []
    for axis in np.unique(steepest):
        boxes = np.flatnonzero(steepest == axis)
        offsets = np.insert(across, axis, 0, axis=0)
        starts = lower[:, boxes, None] + sides[:, boxes, None] * offsets[:, None, :]
        among = [(surface, near[boxes]) for surface, near in curved]
        lines, begin, end, positions = _split_lines(among, starts, axis, sides[axis, boxes, None])
        members = lines // across.shape[1]
        parts.append((boxes[members], positions, (end - begin) / across.shape[1]))
    boxes, positions, shares = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return boxes, positions, shares


def _split_lines(
    surfaces: Sequence[tuple[PhaseBoundary, Bools]], starts: Floats, axis: int, lengths: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """`_split` and the segments' middles (d, q), for lines from `starts` (d, b, l) of `lengths` (b, 1)."""
    crossings = np.full((*starts.shape[1:], len(surfaces), 2), np.nan)
    for column, (surface, near) in enumerate(surfaces):
        rows = np.flatnonzero(near)
        # All lines of a box start at the same height, so what depends on it alone is computed once.
        own = [each[rows, : 1 if index == axis else None] for index, each in enumerate(starts)]
        crossings[rows, :, column] = surface.crossings(own, axis, lengths[rows])
    lines, begin, end = _split(crossings.reshape(-1, 2 * len(surfaces)))
    middles = starts.reshape(len(starts), -1)[:, lines]
    middles[axis] += (begin + end) / 2 * lengths[lines // starts.shape[2], 0]
    return lines, begin, end, middles


def _steepest_axes(curved: Sequence[tuple[PhaseBoundary, Bools]], middles: Floats, sides: Floats) -> Ints:
    """The axis along which lines cross the nearest surface of each box most squarely."""
    axes, nearest = np.zeros(middles.shape[1], dtype=np.int64), np.full(middles.shape[1], np.inf)
    bias = 1 + TIE * np.arange(len(sides))[:, None]
    for surface, near in curved:
        boxes = np.flatnonzero(near)
        normals, distances = surface.normals(middles[:, boxes], sides[:, boxes])
        closer = distances < nearest[boxes]
        axes[boxes[closer]] = (np.abs(normals) * sides[:, boxes] * bias).argmax(axis=0)[closer]
        nearest[boxes[closer]] = distances[closer]
    return axes


def _split(crossings: Floats) -> tuple[Ints, Floats, Floats]:
    """The line, beginning and end of each segment, from `crossings` (lines, k) in (0, 1) or NaN."""
    table = np.sort(np.where(np.isnan(crossings), 1, crossings), axis=1)
    ends = np.pad(table, ((0, 0), (1, 1)), constant_values=(0, 1))
    lines, rank = np.nonzero(np.diff(ends, axis=1) > SLIVER)
    return lines, ends[lines, rank], ends[lines, rank + 1]
