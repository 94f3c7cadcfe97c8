"""The cells' estimated error against exact matrices."""

import numpy as np
import pytest

import offline
from offline.cells import CheckResult, recent, settle
from offline.cells.extrapolation import extrapolate, extrapolate_coarser
from offline.cells.reference import GAINS
from offline.cells.voxels.grids import FineGrids
from offline.checks.cells import _true_error
from offline.dispatch import Dispatcher, Workers
from offline.job.preparation import prepare
from offline.refit import refit
from offline.run import run_job
from pipelines.studies import known_cells as known
from pipelines.studies.cell_errors import judge
from pipelines.studies.multipoles import spheres
from schemas import Medium
from schemas.physics import conduction
from schemas.resources import InsufficientMemory
from schemas.values import Values

DISC = known.ball(0.3, 10)


def kind_of(store):
    return store.provenance.report.zones[0].error_kind


def test_the_multipoles_of_spheres_give_the_value_of_sangani_and_acrivos():
    assert spheres(0.2, 10) == pytest.approx(1.5317, abs=1e-4)


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        pytest.param(DISC, {"resolution": 32}, id="disc"),
        pytest.param(known.ball(0.5, 0), {"resolution": 50}, id="hole"),
        pytest.param(known.ball(0.5, 1000), {}, id="disc at the chosen resolution"),
        pytest.param(DISC, {"resolution": 33, "method": "spectral"}, id="spectral on a jump"),
        pytest.param(known.ramp(200), {}, id="steep ramp"),
        pytest.param(known.wall(0.01, 1000, (1, 1)), {"resolution": 32}, id="wall thinner than a voxel"),
        pytest.param(known.checkerboard(1e4), {"resolution": 64, "method": "q1"}, id="corner contacts"),
        pytest.param(known.square(10, 0.18), {"resolution": 20}, id="square off the grid"),
        pytest.param(known.waves(0.95), {"resolution": 11}, id="smooth"),
        pytest.param(known.fibre(0.5, 10), {"resolution": 24}, id="fibre"),
        pytest.param(known.ball(0.35, 0, 3), {"resolution": 16}, id="spherical pore"),
    ],
)
def test_the_estimate_of_one_cell_is_within_a_factor_3(cell, options):
    ratio, kind = judge(cell, options, None)
    assert 1 / 3 < ratio < 3 and kind != "rough"


@pytest.mark.parametrize("sampling", [{"divisions": [40, 1]}, {"tolerance": 1e-3}])
def test_the_estimate_along_a_grading_is_within_a_factor_3(sampling):
    ratio, kind = judge(known.ball((0.1, 0.6), 10), {"resolution": 32}, sampling)
    assert 1 / 3 < ratio < 3 and kind == "estimate"


def test_a_check_in_steps_of_a_half_is_within_a_factor_3(monkeypatch):
    monkeypatch.setattr(FineGrids, "short_steps_from", 32)
    ratio, kind = judge(known.ball(0.2, 0, 3), {"resolution": 32}, None)
    assert 1 / 3 < ratio < 3 and kind != "rough"


def test_a_check_in_3d_that_ends_early_states_a_true_bound():
    ratio, kind = judge(known.ball(4 / 3 * np.pi * 0.1**1.5, 10, 3), {}, None)
    assert kind == "bound" and 1 < ratio < 10


def strut_store(shape, density, material, **cell):
    parameters = {"wall": {"shape": shape}, "solid": f"wall < quantile(wall, {density})"}
    microstructure = {"kind": "formula", **material}
    domain, sampling = {"lower": [0] * 3, "upper": [1] * 3}, {"divisions": [2, 1, 1]}
    return offline.build(
        Medium(
            domain=domain, parameters=parameters, microstructure=microstructure, cell=cell, sampling=sampling
        )
    )


def test_a_slow_start_of_the_grids_is_not_taken_for_a_huge_error():
    store = strut_store("octet", "0.15 + 1e-6*x1", {"coefficient": "where(solid, 6.7, 0)"}, resolution=32)
    # From 64³ and 128³, which give 0.4524 and 0.4461, at the first order.
    true = store([[0.5] * 3])[0, 0, 0] / 0.4398 - 1
    assert 1 / 2 < store.estimated_error / true < 2


def test_the_bound_of_an_erratic_strut_lattice_holds():
    solid = {"elasticity": {"young": "where(solid, 1, 0)", "poisson": 0.33}}
    coarse, fine = (
        strut_store("bcc", 0.25, solid, resolution=each, tolerance=1e-4, check_error=each == 32)
        for each in (32, 96)
    )
    values = [each.values_at([[0.5] * 3]) for each in (coarse, fine)]
    # The fine cell is still too stiff, so the true error is larger.
    assert coarse.estimated_error > coarse.physics.error(values[0] - values[1], values[1])[0] > 0.08


def stated_error(values, step):
    """Of the middle one of three grids with these conductivities."""
    physics, tensors = conduction(2), np.multiply.outer(values, np.eye(2))
    remainder, uncertainty, _ = extrapolate(physics, tensors, GAINS[3], step)
    found = CheckResult("found", tensors[2] + remainder, uncertainty * tensors[2])
    return _true_error(physics, tensors[1], found)


@pytest.mark.parametrize("step", [1, np.log2(1.5)])
@pytest.mark.parametrize("luck", np.linspace(-3, 3, 13))
def test_a_bound_holds_if_the_coarsest_grid_is_off_by_chance(step, luck):
    errors = 0.01 / (2**step) ** np.arange(3)
    error, kind = stated_error(1 + errors * [luck, 1, 1], step)
    assert error >= errors[1] * (1 if kind == "bound" else 0.45)


@pytest.mark.parametrize(("order", "ratio"), [(1, 1), (1.5, 1), (2, 1.5), (0.5, 0.45)])
def test_coarser_grids_in_unequal_steps_show_the_error(order, ratio):
    errors = 0.01 * (np.array([48, 64, 96]) / 96) ** -order
    values = np.multiply.outer(1 + errors, np.eye(2))
    found, converges = extrapolate_coarser(conduction(2), values, [48, 64, 96])
    assert converges and found == pytest.approx(0.01 * ratio, rel=0.03)
    assert not extrapolate_coarser(conduction(2), values[[1, 0, 2]], [48, 64, 96])[1]


def test_coarser_grids_are_not_trusted_where_the_error_is_about_to_change_sign():
    resolutions = np.array([48, 64, 96])
    values = np.multiply.outer(1 + 1 / resolutions**2 - 0.01 / resolutions, np.eye(2))
    assert not extrapolate_coarser(conduction(2), values, [48, 64, 96])[1]


def test_a_cell_too_large_for_finer_grids_is_checked_on_coarser_ones(monkeypatch):
    monkeypatch.setattr(FineGrids, "most_voxels", {1: 2**15, 2: 256**2})
    ratio, kind = judge(known.ball(0.5, 1000), {"resolution": 256}, None)
    assert 1 / 3 < ratio < 3 and kind == "estimate"


@pytest.mark.parametrize(("at_96", "chosen"), [(0.0095, 96), (0.0109, 112), (0.0125, 128)])
def test_a_large_grid_is_chosen_by_the_trend_of_those_before_it(at_96, chosen):
    """The error is of first order, and from 96³ on each cell states only half of it."""
    zone = prepare(known.ball((0.1, 0.3), 10, 3).medium({})).zones[0]

    def solve(cell):
        error = at_96 * 96 / cell.resolution
        stated = error / 2 if cell.resolution >= 96 else error
        return Values.of((1 - error) * np.eye(3)[None], errors=np.array([stated]))

    assert settle(zone.microstructure, np.array([[0.1]]), zone.cell, solve).resolution == chosen


def test_a_check_finds_the_same_whether_or_not_it_recalls_grids(monkeypatch):
    medium = known.ball((0.1, 0.3), 10).medium({"resolution": 32}, {"divisions": [2, 1]})
    recalled = offline.build(medium).errors.cells
    monkeypatch.setattr(recent, "MOST_KEPT", 0)
    np.testing.assert_array_equal(offline.build(medium).errors.cells, recalled)


def test_an_error_too_small_to_measure_is_called_a_bound_and_is_not_zero():
    store = offline.build(known.wall(0.5, 10, (1, 0)).medium({"resolution": 8}))
    np.testing.assert_allclose(store([[0.5, 0.5]])[0], np.diag([20 / 11, 5.5]), atol=1e-9)
    assert kind_of(store) == "bound" and 0 < store.estimated_error < 1e-7


def test_a_check_changes_no_tensor_and_without_it_the_estimate_is_called_rough():
    checked, plain = (
        offline.build(DISC.medium({"resolution": 32, "check_error": on})) for on in (True, False)
    )
    np.testing.assert_array_equal(checked.polynomials.coefficients, plain.polynomials.coefficients)
    assert (kind_of(checked), kind_of(plain)) == ("estimate", "rough")
    assert [each.provenance.report.checks for each in (checked, plain, refit(checked))] == [1, 0, 1]


def test_a_check_that_does_not_fit_in_memory_is_left_out():
    def choose_workers(zone, states):
        if hasattr(zone.cell, "check"):
            raise InsufficientMemory("too large", "Use another machine")
        return Workers.of(None)

    store = run_job(prepare(DISC.medium({"resolution": 32})), Dispatcher(choose_workers=choose_workers))
    assert kind_of(store) == "rough" and store.estimated_error > 0


def test_a_resolution_tolerance_that_only_seemed_met_gets_a_warning():
    cell = known.ramp(200)
    store = offline.build(cell.medium({"resolution_tolerance": 1e-5}))
    assert cell.true_error(store) > 1e-5
    assert any("resolution_tolerance = 1e-05 is not met" in note for note in store.provenance.notes)


def test_a_grid_that_makes_the_cells_rough_in_x_is_named_as_the_cause():
    store = offline.build(known.ball((0.1, 0.3), 30).medium({"resolution": 64}, {"tolerance": 1e-3}))
    (advice,) = store.provenance.report.tolerance.advice
    assert "raise cell.resolution above 64" in advice
