"""What follows from the strain in every voxel: the stress in the solid, and the fields of a picture."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from offline.cells.elasticity.medium import ROWS_AT_ONCE, energy_form, stress_forms
from offline.cells.elasticity.operator import ElasticOperator
from offline.cells.voxels.team import Team
from schemas.arrays import Floats, Ints

# Points of the lattice that are searched for voxels at once.
POINTS_AT_ONCE = 2**15
# A label with this many voxels among those is worked on by itself, with one matrix for all.
MANY_VOXELS = 256


class Integrals(NamedTuple):
    """Sums over the voxels, for n fields.

    `squares` (n, n) is the form of the squared von Mises stress, and `stresses` (6, n) the stress in space.
    `roughness` (n, n) is the form of the energy that lies in the change of strain within voxels.
    `expansion` is the square of the solids' own expansion.
    """

    squares: Floats
    stresses: Floats
    roughness: Floats
    expansion: float


class _Material(NamedTuple):
    """For each mode, its forms of energy and squared stress. The last axis has the voxels, or one."""

    moduli: list[Floats]
    squares: list[Floats]
    stress: Floats
    expansion: Floats


def integrate(
    operator: ElasticOperator, states: Floats, correctors: Sequence[Floats], team: Team
) -> Integrals:
    """Field j has the mean state `states[j]` and the corrector `correctors[j]`."""
    starts = range(0, len(operator.labels), POINTS_AT_ONCE)
    parts: list[list[Integrals]] = [[] for _ in starts]
    known: dict[int, _Material] = {}

    def work(first: int, last: int) -> None:
        for index in range(first, last):
            for points, labels in _groups(operator, starts[index]):
                if len(labels) > 1:
                    material = _material(operator, labels)
                elif (material := known.get(int(labels[0]))) is None:  # type: ignore[assignment]
                    material = known[int(labels[0])] = _material(operator, labels)
                parts[index].append(
                    _integrate(operator, material, _strains(operator, states, correctors, points))
                )

    team(work, len(starts))
    return Integrals(
        *(np.sum(each, axis=0) for each in zip(*(each for part in parts for each in part), strict=True))
    )


def at_centres(operator: ElasticOperator, state: Floats, corrector: Floats) -> tuple[Floats, Floats]:
    """The corrector (*grid, d) and the stress in space (*grid, 6). Both are 0 in a void."""
    lattice, d = operator.lattice, operator.medium.dimension
    displacement, stress = np.zeros((lattice.size, d)), np.zeros((lattice.size, 6))
    for start in range(0, len(operator.labels), POINTS_AT_ONCE):
        for points, labels in _groups(operator, start):
            maps = stress_forms(operator.medium.layers(operator.rows[labels - 1]))[0]
            stress[points] = np.matvec(maps, _strains(operator, state[None], [corrector], points)[0][:, 0].T)
            displacement[points] = _at_corners(operator, [corrector], points)[:, :, 0].mean(axis=1).T
    voxels = (slice(-1),) * d
    return displacement.reshape(*lattice.shape, d)[voxels], stress.reshape(*lattice.shape, 6)[voxels]


def _groups(operator: ElasticOperator, start: int) -> Iterator[tuple[Ints, Ints]]:
    """The points from `start` on at which solid voxels begin, with their labels, or the one label of all."""
    labels = operator.labels[start : start + POINTS_AT_ONCE]
    points = np.flatnonzero(labels)
    points = points[np.argsort(labels[points], kind="stable")]
    ends = np.flatnonzero(np.diff(labels[points], prepend=0, append=0))
    is_common = np.diff(ends) >= MANY_VOXELS
    common = [points[ends[each] : ends[each + 1]] for each in np.flatnonzero(is_common)]
    for group in [*common, points[~np.repeat(is_common, np.diff(ends))]]:
        for begin in range(0, len(group), ROWS_AT_ONCE):
            own = group[begin : begin + ROWS_AT_ONCE]
            yield start + own, labels[own[:1] if labels[own[0]] == labels[own[-1]] else own]


def _material(operator: ElasticOperator, labels: Ints) -> _Material:
    labels, places = np.unique(labels, return_inverse=True)
    k, layers = operator.medium.size, operator.medium.layers(operator.rows[labels - 1])
    stress, squares, energy = (
        np.ascontiguousarray(np.moveaxis(each, 0, -1))
        for each in (*stress_forms(layers), energy_form(layers))
    )
    forms = [squares, *operator.element.restricted(squares[:k, :k], energy[:k, :k])[1:]]
    expansion = np.sum([each.share * np.abs(each.expansion).max(axis=1) ** 2 for each in layers], axis=0)
    moduli = [each[..., places] for each in operator.element.moduli(energy[:k, :k])]
    return _Material(moduli, [each[..., places] for each in forms], stress[..., places], expansion[places])


def _at_corners(operator: ElasticOperator, correctors: Sequence[Floats], points: Ints) -> Floats:
    """(d, 2^d, n, m): the n `correctors` at the corners of the m voxels."""
    severed, lattice, d = operator.severed, operator.lattice, operator.medium.dimension
    corners = lattice.length * np.arange(d)[:, None, None] + severed.offsets[:, None] + points
    values = np.empty((d, 2**d, len(correctors), len(points)))
    for field, corrector in enumerate(correctors):
        values[:, :, field] = corrector.take(corners)
    if severed.count:
        places = np.searchsorted(severed.starts, points).clip(max=len(severed.starts) - 1)
        voxels, corner = np.nonzero(
            (severed.starts[places] == points)[:, None] & (severed.jumps[places] >= 0)
        )
        jumps = lattice.jumps.start + severed.jumps[places[voxels], corner]
        for field, corrector in enumerate(correctors):
            values[:, corner, field, voxels] += operator.components(corrector)[:, jumps]
    return values


def _strains(
    operator: ElasticOperator, states: Floats, correctors: Sequence[Floats], points: Ints
) -> list[Floats]:
    """For each mode, its components (c, n, m). The first is the voxels' state v, so it ends with ΔT."""
    element, k = operator.element, operator.medium.size
    mean, *others = (mode.operator @ element.monomials for mode in element.modes)
    matrix = np.concatenate([mean, np.zeros_like(mean[:1]), *others])
    strains = np.tensordot(
        matrix, _at_corners(operator, correctors, points).reshape(matrix.shape[1], len(states), -1), 1
    )
    strains[: k + 1] += states.T[:, :, None]
    return np.split(strains, np.cumsum([k + 1, *map(len, others[:-1])]))


def _integrate(operator: ElasticOperator, material: _Material, strains: list[Floats]) -> Integrals:
    def times(matrices: Floats, vectors: Floats) -> Floats:
        if matrices.shape[-1] == 1:
            return np.tensordot(matrices[..., 0], vectors, 1)
        return np.einsum("abm,bnm->anm", matrices, vectors)

    def total(forms: list[Floats], first: int) -> Floats:
        parts = list(zip(operator.element.modes, forms, strains, strict=True))[first:]
        return np.sum(
            [mode.weight * (times(form, own) @ own.mT).sum(axis=0) for mode, form, own in parts], axis=0
        )

    count = strains[0].shape[-1]
    stresses = times(material.stress, strains[0]).sum(axis=-1)
    return Integrals(
        total(material.squares, 0), stresses, total(material.moduli, 1), count * material.expansion.mean()
    )
