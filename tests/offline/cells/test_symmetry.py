"""A symmetric cell has the values of the same cell shifted off its symmetry, for a part of the work."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft

from offline.cells.batch import create_solver
from offline.cells.voxels import descent
from offline.cells.voxels.butterflies import fourier_butterflies
from schemas.inputs.medium import Cell
from schemas.physics import solids
from schemas.physics.elasticity import Response
from tests.offline.cells.cell_cases import Picture, state_of
from tests.offline.cells.elasticity.elastic_cases import VOID, hooke, picture, solid
from tests.offline.media.media_cases import formula

SOLIDS = [(1, 0.3, 3), (10, 0.2, 1), (4, 0.4, 2)]
SKEWED = [[2, 1, 0, 1, 2, 0, 0, 0, 1], 3 * np.eye(3).ravel(), np.eye(3).ravel()]


def skewed_solids():
    entries, stiffness = solids.widened(np.array(SOLIDS, float), 3), hooke(2, 0.3)
    stiffness[0, 5] = stiffness[5, 0] = 0.4
    entries[0, :38] = [0, 0, *stiffness.ravel()]
    return entries


def cell(*, mirrored, cyclic, shape=(14, 14, 14)):
    labels = np.random.default_rng(0).integers(8, size=shape)
    if cyclic:
        labels = (labels + labels.transpose(1, 2, 0) + labels.transpose(2, 0, 1)) % 8
    if mirrored:
        halves = [side // 2 for side in shape]
        labels = np.pad(labels[tuple(map(slice, halves))], [(0, each) for each in halves], mode="symmetric")
    return np.array([0, 1, 1, 1, 2, 2, 2, 2])[labels]


@pytest.fixture
def solve(monkeypatch):
    """It gives the values on one grid, and the number of steps times the unknowns that each changed."""
    work, descend = [], descent.descend
    monkeypatch.setattr(descent, "descend", lambda *each: work.append(len(each[1])) or descend(*each))

    def solve(medium, resolution=1, **options):
        work.clear()
        solver = create_solver(medium, Cell(tolerance=1e-10, **options))
        return solver.solve(state_of(medium)[None], resolution).tensors[0], sum(work)

    return solve


def assert_same(medium, found, expected):
    changes = medium.physics.split(found - expected)
    for block, values in medium.physics.split(expected).items():
        # Energies are of second order in the fields' error, and other means of first.
        allowed = 3e-5 if block.name.startswith(("solid", "normal")) else 1e-8
        assert np.abs(changes[block]).max() <= allowed * np.abs(values).max(), block.name


@pytest.mark.parametrize(
    ("kind", "phases"),
    [
        (Picture, [1, 10, 4]),
        (Picture, [0, 10, 4]),
        (picture, SOLIDS),
        (picture, [VOID, *SOLIDS[1:]]),
    ],
)
@pytest.mark.parametrize(("mirrored", "cyclic", "gain"), [(True, False, 3), (False, True, 1)])
def test_symmetry_changes_no_value(solve, kind, phases, mirrored, cyclic, gain):
    labels = cell(mirrored=mirrored, cyclic=cyclic)
    medium = kind(labels, phases)
    found, work = solve(medium)
    expected, whole = solve(kind(np.roll(labels, (1, 2, 4), (0, 1, 2)), phases))
    assert_same(medium, found, expected)
    assert gain * work < whole * (0.55 if cyclic and np.all(phases) else 1.1)


@pytest.mark.parametrize(
    ("kind", "phases", "spacing", "flawed"),
    [
        (Picture, [1, 10, 4], 1, True),
        (Picture, [1, 10, 4], [1, 2, 3], False),
        (Picture, SKEWED, 1, False),
        (picture, SOLIDS, 1, True),
        (picture, skewed_solids(), 1, False),
    ],
)
def test_what_breaks_the_symmetry_of_the_labels_is_noticed(solve, kind, phases, spacing, flawed):
    labels = cell(mirrored=True, cyclic=True)
    labels[9, 12, 2] = (labels[9, 12, 2] + flawed) % 3
    medium = kind(labels, phases, spacing)
    assert_same(
        medium, solve(medium)[0], solve(kind(np.roll(labels, (1, 2, 4), (0, 1, 2)), phases, spacing))[0]
    )


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_a_mixed_cell_is_the_periodic_one_of_its_mirror_images(solve, plane):
    # At this contrast the preconditioner works in double precision, and fills all of its workspace.
    labels, phases = cell(mirrored=True, cyclic=False, shape=(40, 36)), [(2e4, 0.3, 1), *SOLIDS[1:]]
    corner = picture(labels[:20, :18], phases, plane=plane)
    found = solve(corner, boundary="mixed")[0]
    expected = solve(picture(np.roll(labels, 1, 0), phases, plane=plane))[0]
    assert_same(corner, found, expected)


@pytest.mark.parametrize("kind", [lambda text: formula(text), lambda text: solid(text, d=2)])
def test_cut_voxels_have_the_symmetry_of_their_formula(solve, kind):
    centred, shifted = (kind(f"where((y1 - {at})^2 + (y2 - 0.5)^2 < 0.1, 10, 1)") for at in (0.5, 0.5625))
    (found, work), (expected, whole) = solve(centred, 48), solve(shifted, 48)
    assert_same(centred, found, expected)
    assert 2 * work < whole


@pytest.mark.parametrize("kind", [lambda text: formula(text, 3), solid])
def test_fibres_need_one_layer_of_voxels(solve, kind):
    text = "where((y1 - 0.4)^2 + 2*(y3 - 0.5)^2 < 0.1, 10, 1)"
    (found, work), (expected, whole) = solve(kind(text), 12), solve(kind(text + " + 1e-30*y2"), 12)
    assert_same(kind(text), found, expected)
    assert 2 * work < whole


@pytest.mark.parametrize("shape", [(32, 257), (32, 1, 1), (36, 3, 32)])
def test_long_grids_give_the_values_of_the_same_cell_turned(solve, shape):
    labels, last = np.random.default_rng(0).integers(2, size=shape), len(shape) - 1
    medium = picture(labels, [(1, 0.3, 0), (2, 0.2, 0)])
    turned = picture(labels.T, medium.palette)
    found, expected = (Response.of(medium.physics, solve(each)[0]).stiffness for each in (medium, turned))
    assert found[last, last] == pytest.approx(expected[0, 0], rel=1e-9)


@pytest.mark.parametrize("length", [8, 9, 14, 32, 48, 100, 105])
def test_butterflies_are_the_fourier_transform(length):
    values, forward = (
        np.random.default_rng(0).normal(size=(3, length, length)),
        fourier_butterflies(length, float),
    )
    for axis in (1, 2):
        waves = np.moveaxis(fft.rfft(values, axis=axis, norm="ortho"), axis, 0)
        pairs = np.sqrt(2) * np.stack([waves[1:].real, waves[1:].imag], axis=1).reshape(-1, *waves.shape[1:])
        expected = np.concatenate([waves[:1].real, pairs[: length - 1]])
        expected[-1] /= np.sqrt(2 - length % 2)
        assert_allclose(np.moveaxis(forward(values, axis), axis, 0), expected, atol=1e-13)
        assert_allclose(forward.transposed(forward(values, axis), axis), values, atol=1e-13)
