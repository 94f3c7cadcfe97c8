"""The symmetries of a cell that save work, found from its voxels.

Mirrors shrink the cell, so they must hold to the tolerance. An exchange of axes only turns a solved field
into the first guess for another, which the iteration then checks. So a resemblance is enough for it.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from offline.cells.solver import CellSolver
from offline.geometry.base import label_type
from offline.media.microstructure import Voxels
from schemas.arrays import Floats, Labels

#: From entries (n, c), those of their mirror images, and the axis of y: how far each pair (n,) is from that.
Mismatch = Callable[[Floats, Floats, int], Floats]
#: New axis i of y is the old axis `order[i]`.
Order = tuple[int, ...]

# A smaller cell costs the same however few voxels it has.
FEWEST_VOXELS = 2**11
# However loose the tolerance, mirror images differ by no more than this, since only it enters the error.
LARGEST_MISMATCH = 1e-8
# Voxels that are compared at once. Most cells fail in the first lot.
VOXELS_AT_ONCE = 2**14
# Exchanges are judged on about this many voxels along a side, which may differ by this share of their spread.
SAMPLES, RESEMBLANCE = 24, 0.02
# A field that others are guessed from is solved this many times more closely, so that they need no step.
SOURCE_MARGIN = 4


class VoxelBox(NamedTuple):
    """Voxels with the `lengths` of their box, and what holds on its faces."""

    voxels: Voxels
    lengths: tuple[float, ...]
    boundary: str


def least_grid(solver: CellSolver, state: Floats, resolution: int) -> tuple[int, ...]:
    """The solver's, with one layer along each axis on which a periodic cell in space does not depend."""
    grid, flat = solver.grid(state, resolution), solver.microstructure.flat_axes
    if solver.options.boundary != "periodic" or len(grid) < 3:
        return grid
    return tuple(1 if 2 - axis in flat else side for axis, side in enumerate(grid))


def box_of(solver: CellSolver, state: Floats, voxels: Voxels) -> VoxelBox:
    medium = solver.microstructure
    # The length along a flat axis does not matter, and cubes are best for the iteration.
    lengths = voxels.labels.shape[::-1] if medium.flat_axes else medium.lengths(state)
    return VoxelBox(voxels, lengths, str(solver.options.boundary))


def between_mirrors(box: VoxelBox, mismatch: Mismatch, tolerance: float) -> VoxelBox:
    """The least corner of `box` that gives all of it by reflection, and so has the same effective value.

    The faces of a mixed cell are mirrors, so that is the corner's boundary.
    """
    labels, palette = box.voxels.labels, box.voxels.palette
    if box.boundary == "dirichlet" or labels.size < FEWEST_VOXELS:
        return box
    if any(side % 2 and side > 1 for side in labels.shape):
        return box
    for axis, side in enumerate(labels.shape):
        half = (slice(None),) * axis + (slice(-(-side // 2)),)
        labels, images = labels[half], np.flip(labels, axis)[half]
        step = max(1, VOXELS_AT_ONCE * len(labels) // labels.size)
        for start in range(0, len(labels), step):
            pairs = _distinct(labels[start : start + step], images[start : start + step], len(palette))
            found = mismatch(palette[pairs[0]], palette[pairs[1]], labels.ndim - 1 - axis)
            if not found.max() <= min(tolerance, LARGEST_MISMATCH):
                return box
    is_used = np.zeros(len(palette), bool)
    is_used[labels] = True
    renumbered = (np.cumsum(is_used) - is_used).astype(label_type(int(is_used.sum())))
    shares = np.divide(labels.shape, box.voxels.labels.shape)[::-1]
    corner = replace(box.voxels, labels=renumbered[labels], palette=palette[is_used])
    return between_mirrors(VoxelBox(corner, tuple(box.lengths * shares), "mixed"), mismatch, tolerance)


def _distinct(labels: Labels, images: Labels, count: int) -> tuple[Labels, Labels]:
    """Their pairs, without most of the repeats."""
    codes = (labels.astype(np.int64) * count + images).ravel()
    return np.divmod(np.unique(codes[np.diff(codes, prepend=-1) != 0]), count)


def exchanges(labels: Labels, strengths: Floats, spacing: Floats) -> list[Order]:
    """Those that map the voxels, which have `strengths[labels]`, nearly onto themselves, best first."""
    if labels.size < FEWEST_VOXELS:
        return []
    sample = strengths[labels[(slice(None, None, max(1, min(labels.shape) // SAMPLES)),) * labels.ndim]]
    sides, allowed = (
        np.array([labels.shape[::-1], spacing]),
        RESEMBLANCE * np.abs(sample - sample.mean()).sum(),
    )
    _, *orders = permutations(range(labels.ndim))
    misses = {
        order: np.abs(exchanged(sample, order) - sample).sum()
        for order in orders
        if (sides[:, order] == sides).all()
    }
    return sorted((order for order, miss in misses.items() if miss < allowed), key=misses.__getitem__)


def exchanged(values: Floats, order: Order) -> Floats:
    """A view of `values` (*grid)."""
    return values.T.transpose(order).T
