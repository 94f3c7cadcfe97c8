import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from schemas.errors import InputError, collecting
from tests.offline.media.media_cases import build, make, plan_at

PHASES = [{"probability": 0.5, "coefficient": "x1 + 2"}, {"probability": 0.5, "coefficient": "x1 + 8"}]
POINTS = np.array([[0.25, 0.25], [0.75, 0.25], [0.25, 0.75]])
BOXES = POINTS[:, None] + [[-0.25], [0.25]]


def board(size=8, phases=PHASES, **keys):
    return make("checkerboard", size=size, phases=phases, **keys)


def draws(medium, points=POINTS, boxes=BOXES):
    states = plan_at(medium, points, boxes).states
    return np.array([[medium.voxels(each, medium.own_grid(each)).labels for each in row] for row in states])


def test_draws_depend_on_seed_place_and_realisation_but_not_on_the_batch_or_the_units():
    first = draws(board(seed=1, realizations=2))
    assert_array_equal(draws(board(seed=1, realizations=2), POINTS[:0:-1], BOXES[:0:-1]), first[:0:-1])
    assert_array_equal(
        draws(board(seed=1, realizations=2, upper=[3e-6] * 2), 3e-6 * POINTS, 3e-6 * BOXES), first
    )
    both = np.concatenate([first, draws(board(seed=2, realizations=2))]).reshape(12, -1)
    assert len(np.unique(both, axis=0)) == 12
    assert board(seed=1).fingerprint != board(seed=2).fingerprint


def test_samples_without_a_place_share_their_draws():
    first, second, _ = draws(board(realizations=2), boxes=None)
    assert_array_equal(first, second)


def test_phases_are_as_frequent_as_their_probabilities_say():
    odds = ["x1", 0, "1 - x1"]
    phases = [{"probability": p, "coefficient": 1, "averages": {"c": c}} for c, p in enumerate(odds)]
    medium = board(200, phases)
    shares = [np.bincount(each.ravel()) / 200**2 for each in draws(medium)[:2]]
    assert_allclose(shares, [[0.25, 0, 0.75], [0.75, 0, 0.25]], atol=0.01)
    assert_allclose(medium.averages(plan_at(medium, POINTS).states[:2, 0]), [[1.5], [0.5]])


@pytest.mark.parametrize("odds", [(0.5, 0.4), (1.5, -0.5)])
def test_probabilities_that_are_no_distribution_are_refused(odds):
    with pytest.raises(InputError, match="add up to 1"):
        board(phases=[{"probability": each, "coefficient": 1} for each in odds])


def test_a_cell_of_one_square_gets_a_warning():
    with collecting() as notes:
        board(1)
    assert "cell.size" in notes[0]


def test_the_mean_of_realisations_is_the_geometric_mean_within_its_error():
    table = {"kind": "checkerboard", "phases": PHASES, "realizations": 12, "seed": 3}
    store = build(table, cell={"size": 16, "resolution": 4}, sampling={"divisions": 1})
    values, exact = store.samples.values, np.sqrt(2.5 * 8.5)
    assert 0 < values.standard_errors[0, 0, 0] < 0.02 * exact
    assert abs(values.tensors[0, 0, 0] - exact) < 3 * values.standard_errors[0, 0, 0] + 0.02 * exact


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_single_draws_state_their_error_once_there_are_enough_to_show_it(degree):
    phases = [{"probability": 0.5, "coefficient": each} for each in (2, 8)]
    tables = {"cell": {"size": 8, "resolution": 4}, "reconstruction": {"degree": degree}}
    few, many = (
        build({"kind": "checkerboard", "phases": phases}, sampling={"divisions": count}, **tables)
        for count in (2, 6)
    )
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, 31)] * 2), axis=-1).reshape(-1, 2)
    # Keller and Dykhne: √(2·8).
    error = np.linalg.norm(many(points) - 4 * np.eye(2), axis=(1, 2)).max() / (4 * np.sqrt(2))
    assert few.estimated_error is None
    assert error / 3 < many.estimated_error < 3 * error
