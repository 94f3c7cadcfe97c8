"""The coefficients of the voxels that interfaces cut.

At a moderate contrast each is a laminate. At a high one that fails: a sliver of the better phase stiffens
its whole voxel, so particles grow by a voxel. But then the field in that phase is simple. It follows the
directions in which the phase percolates, and vanishes in the others. So a voxel takes the arithmetic mean
along the first and the harmonic mean along the rest. Beside a void, that is the arithmetic mean alone.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from offline.media.coefficients import Labels
from offline.media.cutting import cut_voxels
from offline.media.laminate import laminate
from offline.media.rule import Rule
from offline.media.surfaces import Surface
from offline.media.window import Window
from schemas.arrays import Bools, Floats, Ints
from schemas.formulas.program import Program
from schemas.formulas.scope import as_matrices

# A contrast below this part of the mean is rounding in the sums, and the voxel counts as whole.
NO_CONTRAST = 1e-13
# Between these contrasts the laminate gives way to the means.
MODERATE, HIGH = 50.0, 100.0
# Distances in voxels at which to look on both sides. A layer wider than the last holds whole voxels.
PROBES = (0.9, 1.6, 2.3)
# A phase with no whole voxel this near is finer than the grid, whatever those few probes found.
REACH = 2


class _Cuts(NamedTuple):
    """m cut voxels. `laminates` and `means` are (m, d, d), `normals` (m, d), and the others (m,).

    `high` goes from 0 to 1 with the contrast, and `divide` lies between the two phases. `sides` counts on
    how many sides the better phase goes on: 0 in a thin wall, 2 in a crack.
    """

    voxels: Ints
    laminates: Floats
    means: Floats
    harmonic: Floats
    normals: Floats
    high: Floats
    divide: Floats
    sides: Ints
    mostly_better: Bools


def average_cut_voxels(
    coefficient: Program,
    checked: Callable[[Floats], Floats],
    surfaces: Sequence[Surface],
    window: Window,
    centred: tuple[Labels, Floats],
) -> tuple[Ints, Floats]:
    """The cut voxels (m,), in the flattened grid, and their coefficients (m, d, d).

    `checked` is `coefficient` at positions (d, q), and `centred` its labels and palette at the centres.
    """
    d, grid = window.dimension, centred[0].shape
    parts = [
        _examine(rule, checked(rule.positions), list(zip(surfaces, near, strict=True)), coefficient, window)
        for rule, near in cut_voxels(surfaces, window, grid)
    ]
    if not parts:
        return np.empty(0, dtype=np.int64), np.empty((0, d, d))
    cuts = _Cuts(*map(np.concatenate, zip(*parts, strict=True)))
    del parts
    if cuts.high.any():
        _mend_high_contrast(cuts, *centred, window)
    return cuts.voxels, cuts.laminates


def _mend_high_contrast(cuts: _Cuts, labels: Labels, palette: Floats, window: Window) -> None:
    """Put means in the place of `cuts.laminates`, except in cracks and walls that the means would miss."""
    d, sizes = window.dimension, np.abs(palette).sum(axis=1)
    for chosen in (np.flatnonzero((cuts.high > 0) & ((cuts.divide == 0) == void)) for void in (True, False)):
        if not len(chosen):
            continue
        voxels, normals, divide = cuts.voxels[chosen], cuts.normals[chosen], cuts.divide[chosen].min()
        better = (sizes > divide)[labels]
        crack = (cuts.sides[chosen] == 2) | ~_beside_whole(~better, cuts.voxels, voxels)
        if divide == 0:
            cuts.laminates[chosen[~crack]] = cuts.means[chosen[~crack]]
            continue
        from offline.cells.voxels.percolation import open_directions

        wall = (cuts.sides[chosen] == 0) | ~_beside_whole(better, cuts.voxels, voxels)
        better.reshape(-1)[voxels] = cuts.mostly_better[chosen] | wall
        paths = open_directions(better, "periodic" if window.wrap else "mixed", corners=True)
        crack &= np.vecdot(normals @ paths, normals) > 0.5
        wall &= np.trace(paths) < d - 0.5
        at = chosen[~(crack | wall)]
        means = cuts.means[at, :1, :1] * paths + cuts.harmonic[at, None, None] * (np.eye(d) - paths)
        cuts.laminates[at] = means + (1 - cuts.high[at, None, None]) * (cuts.laminates[at] - means)


def _beside_whole(phase: Bools, cut: Ints, asked: Ints) -> Bools:
    """Whether a voxel of `phase` that is not `cut` lies within REACH of each of the voxels `asked`."""
    near = phase.copy()
    near.reshape(-1)[cut] = False
    for axis in list(range(near.ndim)) * REACH:
        near |= np.roll(near, 1, axis) | np.roll(near, -1, axis)
    return near.reshape(-1)[asked]


def _examine(
    rule: Rule, entries: Floats, nearby: Sequence[tuple[Surface, Bools]], coefficient: Program, window: Window
) -> _Cuts:
    """Where several surfaces meet in a voxel, each one's laminate counts by its share of the contrast."""
    (d, count), means, sizes = rule.centres.shape, rule.mean(entries), np.abs(entries).sum(axis=1)
    (least, most), size = rule.extremes(sizes), np.maximum(rule.mean(sizes), np.finfo(float).tiny)
    deviations = (entries - means[rule.owners]) / size[rule.owners, None]
    faces = [_face(rule, deviations, surface, np.flatnonzero(near)) for surface, near in nearby if near.any()]
    totals, largest, normals = np.zeros(count), np.zeros(count), np.zeros((count, d))
    for cut, shares, own in faces:
        normals[cut] = np.where((shares > largest[cut])[:, None], own, normals[cut])
        totals[cut], largest[cut] = totals[cut] + shares, np.maximum(largest[cut], shares)

    with np.errstate(all="ignore"):
        ramp = np.clip(np.log(most / least / MODERATE) / np.log(HIGH / MODERATE), 0, 1)
        harmonic = 1 / rule.mean(1 / sizes)
    high = np.where((totals > 0) & ((least == 0) | (entries.shape[1] == 1)), ramp, 0)
    divide, sides, probed = np.sqrt(least) * np.sqrt(most), np.ones(count, dtype=np.int64), high > 0
    steps = (normals[probed].T * rule.sides)[:, :, None, None] * np.outer([-1, 1], PROBES)
    beside = np.abs(window.evaluate(coefficient, list(rule.centres[:, probed, None, None] + steps))).sum(-1)
    sides[probed] = (beside > divide[probed, None, None]).any(axis=2).sum(axis=1)

    laminates = np.zeros((count, d, d))
    for cut, shares, own in (face for face in faces if len(face[0])):
        part, points = rule.restricted(cut)
        laminates[cut] += (shares / totals[cut])[:, None, None] * laminate(part, entries[points], own)
    found: tuple[Any, ...] = (
        laminates,
        as_matrices(means, d),
        harmonic,
        normals,
        high,
        divide,
        sides,
        2 * size > least + most,
    )
    return _Cuts._make(each[totals > 0] for each in (rule.voxels, *found))


def _face(rule: Rule, deviations: Floats, surface: Surface, near: Ints) -> tuple[Ints, Floats, Floats]:
    """Those of the voxels `near` that `surface` cuts, the contrast across it, and its normals (m, d)."""
    part, points = rule.restricted(near)
    above = surface.heights(part.positions, part.centres, part.owners) > 0
    shares = np.abs(part.mean(deviations[points] * above[:, None])).sum(axis=1)
    cut = shares > NO_CONTRAST
    return near[cut], shares[cut], surface.normals(part.centres[:, cut], rule.sides)[0].T
