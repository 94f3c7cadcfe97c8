"""Media of voxels, against a dense solver and against the values of other programs."""

import numpy as np
import pytest

from offline.cells import cell_fields
from schemas.inputs.medium import Cell
from schemas.physics import solids, voigt
from tests.offline.cells.cell_cases import BOUNDARIES
from tests.offline.cells.elasticity.elastic_cases import (
    PAIRS,
    VOID,
    dense_stresses,
    hooke,
    mises_squared,
    picture,
    response_of,
    stiffness_of,
)

PHASES = [(1, 0.3, 3), (10, 0.2, 1), (4, 0.4, 2)]
ISOTROPIC = np.array([1.0, 1, 1, 0, 0, 0])


def anisotropic(d):
    """The entries of a solid without symmetry, its stiffness, and its expansion as a Voigt strain."""
    factor = np.random.default_rng(3).normal(size=(6, 6))
    stiffness = factor @ factor.T + 2 * np.eye(6)
    expansion = np.array([[1, 0.2, 0.3], [0.2, 2, -0.4], [0.3, -0.4, 1.5]])
    if d == 2:
        stiffness[np.ix_([3, 4], [0, 1, 2, 5])] = stiffness[np.ix_([0, 1, 2, 5], [3, 4])] = 0
        expansion[2, :2] = expansion[:2, 2] = 0
    entries = np.concatenate([[0, 0], stiffness.ravel(), expansion[:d, :d].ravel()])
    return entries, stiffness, np.array([expansion[i, j] * (1 + (i != j)) for i, j in PAIRS[3]])


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("method", ["q1", "enhanced"])
@pytest.mark.parametrize(("shape", "is_anisotropic"), [((5, 4), False), ((4, 5), True), ((3, 2, 4), True)])
def test_all_blocks_and_fields_are_those_of_a_dense_solver(shape, is_anisotropic, method, boundary):
    d, labels = len(shape), np.random.default_rng(1).integers(0, 3, shape)
    labels[(1,) * d], spacing = 3, [1.0, 1.7, 0.6][:d]
    entries = np.array([*PHASES, VOID], dtype=float)
    phases = [(hooke(young, poisson), alpha * ISOTROPIC) for young, poisson, alpha in entries]
    if is_anisotropic:
        entries = solids.widened(entries, d)
        entries[0], *phases[0] = anisotropic(d)
    medium, options = picture(labels, entries, spacing), {"method": method, "boundary": boundary}
    found = response_of(medium, tolerance=1e-13, **options)
    places, root = [PAIRS[3].index(each) for each in PAIRS[d]], voigt.weights(6)
    normal = np.array([0.3, -1, 0.5 * (d == 3), 0, 0, 0])
    shear = np.array([0, 0, 0, 0, 0, 0.7])
    loads = [(normal + shear + [0, 0, 0, d - 2, 2 - d, 0], 0.4, ())]
    if boundary == "mixed":
        loads = [(normal, 0.4, ()), (shear, 0, (0, 1))]
    for strain, heating, sheared in loads:
        cell = labels, phases, spacing, boundary, method == "enhanced"
        true, own = dense_stresses(*cell, strain, heating, sheared), (strain / root)[places]
        kept = strain != 0 if boundary == "mixed" else np.ones(6, bool)
        assert (found.stress(own, heating) / root)[kept] == pytest.approx(
            true.mean(axis=(0, 1))[kept], abs=1e-6
        )
        square = mises_squared(true[labels.ravel() != 3]).mean()
        assert found.solid_stress(own, heating) ** 2 == pytest.approx(square, rel=1e-5)
        fields = cell_fields(medium, np.empty(0), Cell(**options), own)
        true = dense_stresses(*cell, strain, 0, sheared).mean(axis=1)
        assert fields.flux.reshape(-1, 6) / root == pytest.approx(true, abs=1e-4)


def test_a_cell_without_symmetry():
    k, j, i = np.indices((6, 7, 8))
    medium = picture((2 * i * j + 3 * j * k + 5 * i + k * k + 2 * i * k) % 11 // 4, PHASES)
    found = response_of(medium, method="q1", tolerance=1e-11)
    # From FANS 0.6.2 and an assembled direct solve.
    upper = [
        *(5.722855536, 2.253745266, 2.274826957, -0.012078149, 0.018536565, 0.004631627),
        *(5.650225089, 2.232625570, -0.004273926, 0.008018672, 0.010641419),
        *(5.661223566, 0.002069430, 0.007363528, -0.005280148),
        *(1.584408388, 0.000685725, 0.021389070, 1.607580506, -0.001027594, 1.605555178),
    ]
    assert voigt.stiffness_to_voigt(found.stiffness)[np.triu_indices(6)] == pytest.approx(upper, abs=2e-9)
    expansion = [1.669031389, 1.664301835, 1.679944988, -0.003268727, -0.038170834, -0.007875679]
    assert found.expansion * voigt.weights(6) == pytest.approx(expansion, abs=2e-9)


def centres(n):
    return (np.indices((n, n, n))[::-1] + 0.5) / n


def gyroid(n):
    x, y, z = 2 * np.pi * centres(n)
    return np.abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)) < 0.46


@pytest.mark.parametrize(
    ("labels", "phases", "count", "moduli"),
    [
        (((centres(32) - 0.5) ** 2).sum(axis=0) < 0.16, PHASES[:2], 8744, [2.1542757, 0.7285961, 0.5957130]),
        (gyroid(32), [VOID, PHASES[0]], 9728, [0.1543523, 0.0672997, 0.0484096]),
    ],
    ids=["sphere", "gyroid"],
)
def test_q1_has_the_moduli_that_fans_finds(labels, phases, count, moduli):
    assert labels.sum() == count
    found = stiffness_of(picture(labels, phases), method="q1")
    assert [found[0, 0], found[0, 1], found[3, 3]] == pytest.approx(moduli, abs=1e-7)
