"""The coefficients of the voxels that interfaces cut.

At a moderate contrast each is a laminate. At a high one that fails: a sliver of the better phase stiffens
its whole voxel, so particles grow by a voxel. But then the field in that phase is simple. It follows the
directions in which the phase percolates, and vanishes in the others. So a voxel takes the arithmetic mean
along the first and the harmonic mean along the rest. Beside a void, that is the arithmetic mean alone.
"""

from typing import Any, NamedTuple

import numpy as np

from offline.cells.diffusion.staircase import corrections
from offline.cells.voxels.percolation import open_directions
from offline.cells.voxels.thin_layers import beside_whole, contrast_ramp, probes
from offline.geometry.cutting import CutVoxels, VoxelQuadrature
from offline.media.material import CutCell
from schemas.arrays import Bools, Floats, Ints
from schemas.formulas import as_matrices
from schemas.tensors import TINY, ratio


class _CutAverages(NamedTuple):
    """m cut voxels. `laminates` and `means` are (m, d, d), `normals` (m, d), and the others (m,).

    `high` goes from 0 to 1 with the contrast, and `threshold` lies between the two phases. `sides` counts on
    how many sides the better phase goes on: 0 in a thin wall, 2 in a crack.
    """

    voxels: Ints
    laminates: Floats
    means: Floats
    harmonic: Floats
    normals: Floats
    high: Floats
    threshold: Floats
    sides: Ints
    mostly_better: Bools


def average_cut_voxels(cell: CutCell) -> tuple[Ints, Floats]:
    """The cut voxels (m,), in the flattened grid, and their coefficients (m, d, d)."""
    d, parts = cell.labels.ndim, [_examine(chunk, cell) for chunk in cell.cuts]
    if not parts:
        return np.empty(0, dtype=np.int64), np.empty((0, d, d))
    cuts = _CutAverages(*map(np.concatenate, zip(*parts, strict=True)))
    del parts
    if cuts.high.any():
        _mend_high_contrast(cuts, cell)
    return cuts.voxels, cuts.laminates


def _mend_high_contrast(cuts: _CutAverages, cell: CutCell) -> None:
    """Put means in the place of `cuts.laminates`, except in cracks and walls that the means would miss."""
    d, sizes = cell.labels.ndim, np.abs(cell.palette).sum(axis=1)
    for void in (True, False):
        chosen = np.flatnonzero((cuts.high > 0) & ((cuts.threshold == 0) == void))
        if not len(chosen):
            continue
        voxels, normals, threshold = cuts.voxels[chosen], cuts.normals[chosen], cuts.threshold[chosen].min()
        better = (sizes > threshold)[cell.labels]
        crack = (cuts.sides[chosen] == 2) | ~beside_whole(~better, cuts.voxels, voxels)
        if threshold == 0:
            cuts.laminates[chosen[~crack]] = cuts.means[chosen[~crack]]
            continue
        wall = (cuts.sides[chosen] == 0) | ~beside_whole(better, cuts.voxels, voxels)
        better.reshape(-1)[voxels] = cuts.mostly_better[chosen] | wall
        paths = open_directions(better, "periodic" if cell.wraps else "mixed", corners=True)
        crack &= np.vecdot(normals @ paths, normals) > 0.5
        wall &= np.trace(paths) < d - 0.5
        at = chosen[~(crack | wall)]
        means = cuts.means[at, :1, :1] * paths + cuts.harmonic[at, None, None] * (np.eye(d) - paths)
        cuts.laminates[at] = means + (1 - cuts.high[at, None, None]) * (cuts.laminates[at] - means)


def _examine(chunk: CutVoxels, cell: CutCell) -> _CutAverages:
    """Where several surfaces meet in a voxel, each one's laminate counts by its share of the contrast."""
    quadrature, entries = chunk.quadrature, cell.entries_at(chunk.quadrature.positions)
    (d, count), means, sizes = quadrature.centres.shape, quadrature.mean(entries), np.abs(entries).sum(axis=1)
    (least, most), size = quadrature.extremes(sizes), np.maximum(quadrature.mean(sizes), TINY)
    jumps = chunk.jumps((entries - means[quadrature.owners]) / size[quadrature.owners, None])
    totals, normals = np.zeros(count), chunk.main_normals(jumps)
    for jump in jumps:
        totals[jump.rows] += jump.sizes

    ramp = contrast_ramp(least, most)
    with np.errstate(all="ignore"):
        harmonic = 1 / quadrature.mean(1 / sizes)
    high = np.where((totals > 0) & ((least == 0) | (entries.shape[1] == 1)), ramp, 0)
    threshold, sides, probed = np.sqrt(least) * np.sqrt(most), np.ones(count, dtype=np.int64), high > 0
    if probed.any():
        beside = np.abs(cell.unchecked_at(probes(quadrature, normals, probed))).sum(-1)
        sides[probed] = (beside > threshold[probed, None, None]).any(axis=2).sum(axis=1)

    laminates = np.zeros((count, d, d))
    for cut, shares, own in jumps:
        part, points = quadrature.restricted(cut)
        laminates[cut] += (shares / totals[cut])[:, None, None] * _laminate(part, entries[points], own)
    matrices, mostly_better = as_matrices(means, d), 2 * size > least + most
    found: list[Any] = [laminates, matrices, harmonic, normals, high, threshold, sides, mostly_better]
    return _CutAverages._make(each[totals > 0] for each in (quadrature.voxels, *found))


def _laminate(quadrature: VoxelQuadrature, entries: Floats, normals: Floats) -> Floats:
    """A = ⟨a − a n nᵀa / α⟩ + ⟨a n / α⟩⟨nᵀa / α⟩ / ⟨1 / α⟩, with α = nᵀa n and unit `normals` n (m, d).

    `entries` (q, c) is a at the quadrature's points. The first term, the last factor and n itself are
    corrected for the staircase.
    """
    d = normals.shape[1]
    if entries.shape[1] == 1:
        normals, gain, resistance = _corrected(quadrature, entries[:, 0], normals)
        along = quadrature.mean(entries[:, 0]) * gain
        change = _harmonic(quadrature, entries[:, 0], resistance) - along
        return along[:, None, None] * np.eye(d) + change[:, None, None] * _outer(normals, normals)
    matrices = as_matrices(entries, d)
    normals, gain, resistance = _corrected(
        quadrature, _across(matrices, normals[quadrature.owners])[0], normals
    )
    normal, column, row = _across(matrices, normals[quadrature.owners])
    along = quadrature.mean(matrices - _outer(column, row) * normal[:, None, None]) * gain[:, None, None]
    across = _harmonic(quadrature, normal, resistance)
    return along + _outer(quadrature.mean(column), quadrature.mean(row)) * across[:, None, None]


def _across(matrices: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """α, a n / α and nᵀa / α at each point. A void gives zeros."""
    column, row = (matrices * normals[:, None, :]).sum(axis=2), (matrices * normals[:, :, None]).sum(axis=1)
    normal = np.maximum((column * normals).sum(axis=1), 0)
    return normal, ratio(column, normal[:, None]), ratio(row, normal[:, None])


def _corrected(quadrature: VoxelQuadrature, values: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """The tilted normals, the factor along the layers, and the resistance to add across them, given α."""
    mean, (low, high) = quadrature.mean(values), quadrature.extremes(values)
    mixed = (low > 0) & (low < high)
    beta, gamma, tilted = np.zeros(len(mean)), np.zeros(len(mean)), normals.copy()
    beta[mixed], gamma[mixed], tilts = corrections(normals[mixed], high[mixed] / low[mixed])
    tilted[mixed] += tilts
    # f(1 − f)(high − low) for two phases.
    spread = np.clip(ratio(high - mean, high - low), 0, 1) * np.maximum(mean - low, 0)
    tilted = ratio(tilted, np.linalg.norm(tilted, axis=1, keepdims=True))
    return tilted, 1 + beta * ratio(spread, mean), gamma * ratio(ratio(spread, high), low)


def _harmonic(quadrature: VoxelQuadrature, values: Floats, resistance: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (quadrature.mean(1 / np.abs(values)) + resistance)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]
