"""The voxels that interfaces cut, as laminates of the solids on either side.

At a moderate contrast the layers strain freely, which is exact for layers along the axes. At the surface of a
void that fails: the least sliver of void would take all stiffness across it from a voxel. There both layers
have one strain, so a voxel's stiffness is its share of the solid's. Only a crack stays a free laminate.

Those shares blur an oblique surface, which makes a thin wall too stiff in bending. So solid is moved from
emptier cut voxels to their fuller neighbours. That keeps its volume, and is smooth in the shares.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from offline.cells.elasticity.entries import Laminates, modulus
from offline.cells.voxels.thin_layers import beside_whole, contrast_ramp, probes
from offline.geometry.cutting import CutVoxels, VoxelQuadrature
from offline.media.material import CutCell
from schemas.arrays import Bools, Floats, Ints
from schemas.tensors import TINY, ratio

# How often solid is moved. Fewer passes leave walls too stiff, and more leave a staircase that is too soft.
SHARPENING_PASSES = 5


class _Cuts(NamedTuple):
    """m voxels with their laminates' `entries`. In a crack, the stiffer solid goes on at both sides."""

    voxels: Ints
    entries: Floats
    is_crack: Bools


def laminate_cut_voxels(cell: CutCell) -> tuple[Ints, Floats]:
    """The cut voxels (m,), in the flattened grid, and their entries (m, c)."""
    parts = [_examine(chunk, cell) for chunk in cell.cuts]
    if not parts:
        return np.empty(0, np.int64), np.empty((0, cell.palette.shape[1]))
    cuts = _Cuts(*map(np.concatenate, zip(*parts, strict=True)))
    del parts
    layers = Laminates.of(cuts.entries, cell.labels.ndim)
    stiff, soft = modulus(layers.first), modulus(layers.second)
    is_level = np.abs(layers.normals).max(axis=1) == 1
    ramp = np.where(cuts.is_crack | (is_level & (soft > 0)), 0, contrast_ramp(soft, stiff))
    if ramp.any():
        is_soft = (modulus(cell.palette) <= (np.sqrt(stiff) * np.sqrt(soft))[ramp > 0].max())[cell.labels]
        ramp *= beside_whole(is_soft, cuts.voxels, cuts.voxels)
        layers.relaxation[:] = 1 - ramp
        _sharpen(layers.share, ramp, cuts.voxels, cell)
    return cuts.voxels, cuts.entries


def _sharpen(shares: Floats, weights: Floats, voxels: Ints, cell: CutCell) -> None:
    """Change the `shares` (m,) of the sorted `voxels` in place, as far as their `weights` say."""
    grid, pairs = cell.labels.shape, []
    indices = np.array(np.unravel_index(voxels, grid))
    for axis, step in enumerate(np.eye(len(grid), dtype=np.int64)):
        beside = np.ravel_multi_index(tuple(indices + step[:, None]), grid, mode="wrap")
        places = np.searchsorted(voxels, beside) % len(voxels)
        own = np.flatnonzero((voxels[places] == beside) & (cell.wraps | (indices[axis] + 1 < grid[axis])))
        pairs.append((own, places[own]))
    left, right = np.concatenate(pairs, axis=1)
    # At this rate six faces together can neither empty a voxel nor overfill it.
    rates = 2 / 3 * np.minimum(weights[left], weights[right])
    for _ in range(SHARPENING_PASSES):
        a, b = shares[left], shares[right]
        moved = rates * (b - a) * np.minimum(a, b) * (1 - np.maximum(a, b))
        shares += np.bincount(right, moved, len(shares)) - np.bincount(left, moved, len(shares))


def _examine(chunk: CutVoxels, cell: CutCell) -> _Cuts:
    quadrature = chunk.quadrature
    entries, owners = cell.entries_at(quadrature.positions), quadrature.owners
    sizes = np.maximum(quadrature.mean(np.abs(entries)), TINY)
    deviations = (entries - quadrature.mean(entries)[owners]) / sizes[owners]
    normals = chunk.main_normals(chunk.jumps(deviations))

    # The layers are told apart by their stiffness, or else by the entry that varies most.
    moduli = modulus(entries)
    least, most = quadrature.extremes(moduli)
    widest = quadrature.mean(np.abs(deviations)).argmax(axis=1)
    is_above = deviations[np.arange(len(owners)), widest[owners]] > 0
    threshold = np.sqrt(least) * np.sqrt(most)
    is_first = np.where((most > 2 * least)[owners], moduli > threshold[owners], is_above)
    share = quadrature.mean(is_first)
    first, second = (_mean_of(quadrature, entries, side) for side in (is_first, ~is_first))
    is_cut = normals.any(axis=1) & (share > 0) & (quadrature.mean(~is_first) > 0)

    is_crack, probed = np.zeros(len(share), bool), is_cut & (contrast_ramp(least, most) > 0)
    if probed.any():
        # From the middle of the softer part: that of the voxel may lie in a wall that meets this surface.
        middles = _mean_of(quadrature, quadrature.positions.T, ~is_first).T
        beside = modulus(cell.unchecked_at(probes(replace(quadrature, centres=middles), normals, probed)))
        is_crack[probed] = (beside > threshold[probed, None, None]).any(axis=2).all(axis=1)
    laminates = Laminates(first, second, share, normals, np.ones(len(share)))
    return _Cuts(quadrature.voxels[is_cut], laminates.entries[is_cut], is_crack[is_cut])


def _mean_of(quadrature: VoxelQuadrature, entries: Floats, chosen: Bools) -> Floats:
    """(m, c): the mean over the `chosen` points, which is exact where those are all alike."""
    typical = np.zeros((len(quadrature.voxels), entries.shape[1]))
    typical[quadrature.owners[chosen]] = entries[chosen]
    change = quadrature.mean((entries - typical[quadrature.owners]) * chosen[:, None])
    return typical + ratio(change, quadrature.mean(chosen)[:, None])
