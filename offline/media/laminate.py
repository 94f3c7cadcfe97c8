"""The coefficient of a voxel that interfaces cut: that of layers parallel to them."""

from collections.abc import Iterable

import numpy as np

from offline.media.rule import Rule
from offline.media.staircase import corrections
from offline.media.surfaces import Surface
from offline.media.window import Window
from schemas.arrays import Bools, Floats
from schemas.formulas.program import Program
from schemas.formulas.scope import as_matrices

# A contrast below this part of the mean is rounding in the sums, and the voxel counts as whole.
NO_CONTRAST = 1e-13
# Distances in voxels. A void wider than the last holds whole voxels, which keep its two faces apart.
CRACK_PROBES = (0.9, 1.6, 2.3)


def laminates(
    rule: Rule, entries: Floats, nearby: Iterable[tuple[Surface, Bools]], coefficient: Program, window: Window
) -> tuple[Bools, Floats]:
    """Whether each voxel of `rule` is cut (m,), and its coefficient (m, d, d) if so.

    `entries` (q, c) is `coefficient` at the rule's points, and `nearby` pairs each surface with the voxels
    that it may cut. Where several meet, each one's laminate counts by its share of the contrast.
    """
    d, count = rule.centres.shape
    means = rule.mean(entries)
    scale = np.maximum(np.abs(means).sum(axis=1), np.finfo(float).tiny)
    deviations = (entries - means[rule.owners]) / scale[rule.owners, None]
    has_void = rule.mean(~entries.any(axis=1)) > 0
    total, shares = np.zeros((count, d, d)), np.zeros(count)
    for surface, near in ((surface, np.flatnonzero(mask)) for surface, mask in nearby if mask.any()):
        part, points = rule.restricted(near)
        above = surface.heights(part.positions, part.centres, part.owners) > 0
        share = np.abs(part.mean(deviations[points] * above[:, None])).sum(axis=1)
        cut, share = near[share > NO_CONTRAST], share[share > NO_CONTRAST]
        centres, tensors = rule.centres[:, cut], as_matrices(means[cut], d)
        normals = surface.normals(centres, rule.sides)[0]
        # No flux crosses the face of a wide void anyway. There the plain mean is the more accurate, and
        # leaves the solver no loose nodes.
        layered, porous = ~has_void[cut], has_void[cut]
        layered[porous] = _is_crack(coefficient, window, centres[:, porous], normals[:, porous] * rule.sides)
        if layered.any():
            part, points = rule.restricted(cut[layered])
            tensors[layered] = _layers(part, entries[points], normals.T[layered])
        total[cut] += tensors * share[:, None, None]
        shares[cut] += share
    return shares > 0, _divide(total, shares[:, None, None])


def _is_crack(coefficient: Program, window: Window, centres: Floats, steps: Floats) -> Bools:
    """Whether there is solid close by on both sides of a voxel. `steps` (d, m) are one voxel across."""
    probes = centres[:, :, None, None] + steps[:, :, None, None] * np.outer([-1, 1], CRACK_PROBES)
    return window.evaluate(coefficient, list(probes)).any(axis=(2, 3)).all(axis=1)


def _layers(rule: Rule, entries: Floats, normals: Floats) -> Floats:
    """A = ⟨a − a n nᵀa / α⟩ + ⟨a n / α⟩⟨nᵀa / α⟩ / ⟨1 / α⟩, with α = nᵀa n and unit `normals` n (m, d).

    The first term, the last factor and n itself are corrected for the staircase.
    """
    d = normals.shape[1]
    if entries.shape[1] == 1:
        normals, gain, resistance = _corrected(rule, entries[:, 0], normals)
        along = rule.mean(entries[:, 0]) * gain
        change = _harmonic(rule, entries[:, 0], resistance) - along
        return along[:, None, None] * np.eye(d) + change[:, None, None] * _outer(normals, normals)
    matrices = as_matrices(entries, d)
    normals, gain, resistance = _corrected(rule, _across(matrices, normals[rule.owners])[0], normals)
    normal, column, row = _across(matrices, normals[rule.owners])
    along = rule.mean(matrices - _outer(column, row) * normal[:, None, None]) * gain[:, None, None]
    across = _harmonic(rule, normal, resistance)
    return along + _outer(rule.mean(column), rule.mean(row)) * across[:, None, None]


def _across(matrices: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """α, a n / α and nᵀa / α at each point. A void gives zeros."""
    column, row = (matrices * normals[:, None, :]).sum(axis=2), (matrices * normals[:, :, None]).sum(axis=1)
    normal = np.maximum((column * normals).sum(axis=1), 0)
    return normal, _divide(column, normal[:, None]), _divide(row, normal[:, None])


def _corrected(rule: Rule, values: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """The tilted normals, the factor along the layers, and the resistance to add across them, given α."""
    mean, (low, high) = rule.mean(values), rule.extremes(values)
    mixed = (low > 0) & (low < high)
    beta, gamma, tilted = np.zeros(len(mean)), np.zeros(len(mean)), normals.copy()
    beta[mixed], gamma[mixed], tilts = corrections(normals[mixed], high[mixed] / low[mixed])
    tilted[mixed] += tilts
    # f(1 − f)(high − low) for two phases.
    spread = np.clip(_divide(high - mean, high - low), 0, 1) * np.maximum(mean - low, 0)
    tilted = _divide(tilted, np.linalg.norm(tilted, axis=1, keepdims=True))
    return tilted, 1 + beta * _divide(spread, mean), gamma * _divide(_divide(spread, high), low)


def _harmonic(rule: Rule, values: Floats, resistance: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (rule.mean(1 / np.abs(values)) + resistance)


def _divide(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]
