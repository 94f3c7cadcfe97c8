"""The coefficient of a voxel that interfaces cut: that of layers parallel to them."""

from collections.abc import Iterator, Sequence

import numpy as np

from offline.media.cutting import Rule
from offline.media.surfaces import Surface
from schemas.arrays import Bools, Floats
from schemas.formulas.scope import as_matrices

# A contrast below this part of the mean is rounding in the sums, and the voxel counts as whole.
NO_CONTRAST = 1e-13


def laminates(
    rule: Rule, entries: Floats, surfaces: Sequence[Surface], seams: Sequence[Floats], sides: Floats
) -> tuple[Bools, Floats]:
    """Whether each voxel of `rule` is cut (m,), and its coefficient (m, d, d) if so.

    `entries` (q, c) is the coefficient at the rule's points, and `sides` (d,) are those of a voxel. Where
    several surfaces meet, each one's laminate counts by how much of the contrast it accounts for.
    """
    d, count = rule.centres.shape
    means = rule.mean(entries)
    scale = np.maximum(np.abs(means).sum(axis=1), np.finfo(float).tiny)
    deviations = (entries - means[rule.owners]) / scale[rule.owners, None]
    total, shares = np.zeros((count, d, d)), np.zeros(count)
    for above, normals in _sides(rule, surfaces, seams, sides):
        share = np.abs(rule.mean(deviations * above[:, None])).sum(axis=1)
        share *= share > NO_CONTRAST
        if share.any():
            total += _layers(rule, entries, means, normals.T) * share[:, None, None]
            shares += share
    return shares > 0, _divide(total, shares[:, None, None])


def _sides(
    rule: Rule, surfaces: Sequence[Surface], seams: Sequence[Floats], sides: Floats
) -> Iterator[tuple[Bools, Floats]]:
    """For each surface and seam: on which side of it each point lies (q,), and its normals (d, m)."""
    for surface in surfaces:
        above = surface.heights(rule.positions, rule.centres, rule.owners) > 0
        if above.any() and not above.all():
            yield above, surface.normals(rule.centres, sides[:, None])[0]
    for axis, planes in enumerate(seams):
        if len(planes):
            normals = np.broadcast_to(np.eye(len(seams))[:, axis, None], rule.centres.shape)
            yield np.searchsorted(planes, rule.positions[axis]) % 2 == 1, normals


def _layers(rule: Rule, entries: Floats, means: Floats, normals: Floats) -> Floats:
    """A = ⟨a − a n nᵀa / α⟩ + ⟨a n / α⟩⟨nᵀa / α⟩ / ⟨1 / α⟩, with α = nᵀa n and unit `normals` n (m, d)."""
    d = normals.shape[1]
    if entries.shape[1] == 1:
        across = _outer(normals, normals)
        harmonic = _harmonic(rule, entries[:, 0])
        return means[:, :, None] * (np.eye(d) - across) + harmonic[:, None, None] * across
    matrices, n = as_matrices(entries, d), normals[rule.owners]
    column, row = (matrices * n[:, None, :]).sum(axis=2), (matrices * n[:, :, None]).sum(axis=1)
    normal = np.maximum((column * n).sum(axis=1), 0)
    column, row = (_divide(each, normal[:, None]) for each in (column, row))
    along = rule.mean(matrices - _outer(column, row) * normal[:, None, None])
    return along + _outer(rule.mean(column), rule.mean(row)) * _harmonic(rule, normal)[:, None, None]


def _harmonic(rule: Rule, values: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / rule.mean(1 / np.abs(values))


def _divide(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]
