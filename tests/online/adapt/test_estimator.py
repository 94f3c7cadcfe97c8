import numpy as np
import pytest
from pytest import approx

from online.adapt import residuals
from online.adapt.bisection import count_unknowns
from online.adapt.estimator import estimate_error
from schemas.meshes.box_mesh import box_mesh
from tests.online.adapt.known import EXACT, solve_once, true_error
from tests.online.problems import ZERO, store_of, write_mesh, zones_of

SKEW = [["2 + 3*x1", "x2"], ["-0.5*x1", "1 + 2*x2"]]


def effectivity(state):
    return estimate_error(state).relative_error / true_error(state)


@pytest.mark.parametrize("manufactured", [False, True])
def test_a_solution_in_the_space_has_no_residual_under_any_condition(manufactured):
    # With u = x1·x2 the flux is (2·x2 + 4·x1·x2, x1 + 1.5·x1·x2), and only div A_H gives it a divergence.
    loads = {"exact": {"solution": "x1*x2", "coefficient": SKEW}}
    if not manufactured:
        loads = {"source": "-4*x2 - 1.5*x1 + 3*(x1*x2 - x1)"}
    boundary = [
        {"on": "x1min", "value": 0},
        {"on": "x2min", "flux": "-x1"},
        {"on": "x1max", "transfer": 2, "ambient": "4*x2"},
        {"on": "x2max", "flux": "x1", "transfer": 3, "ambient": "1.5*x1"},
    ]
    exchange = {"transfer": 3, "ambient": "x1"}
    state = solve_once(store_of(SKEW), 3, degree=2, boundary=boundary, exchange=exchange, **loads)
    assert state.summary["integral"] == approx(0.25)
    assert estimate_error(state).relative_error < 1e-7


def test_a_kink_that_balances_the_flux_between_two_materials_is_no_error():
    boundary = [{"on": "x1min", "value": 0}, {"on": "x1max", "value": 1}]
    region = [{"where": "x1 > 0.75", "coefficient": 1e-3}]
    state = solve_once(zones_of(1, 1000), 4, degree=1, boundary=boundary, region=region)
    assert estimate_error(state).relative_error < 1e-7


@pytest.mark.parametrize(
    ("dimension", "degree", "divisions"),
    [(2, 1, 12), (2, 2, 8), (2, 3, 5), (2, 4, 4), (3, 1, 6), (3, 2, 3), (3, 3, 2), (3, 4, 2)],
)
def test_the_estimate_is_near_the_true_error_for_every_degree(dimension, degree, divisions):
    coefficient = SKEW if dimension == 2 else ["1 + x3", 2, "1 + 2*x1"]
    solution = "cos(3*x1 + x2) * exp(x2)" + " + sin(2*x3 - x1)" * (dimension == 3)
    exact = {"solution": solution, "coefficient": coefficient}
    state = solve_once(
        store_of(coefficient, dimension), divisions, degree=degree, exact=exact, boundary=[EXACT]
    )
    assert 0.75 < effectivity(state) < 1.5
    assert count_unknowns(state.layout.mesh, degree) == (degree * divisions + 1) ** dimension


# The data go through a whole period on each facet, so that u_h is nearly 0 and only one term sees them.
WAVE = "sin(16*pi*x1)"
UNSEEN = {
    "value": {"boundary": [ZERO, {"on": "x2min", "value": WAVE}]},
    "flux": {"boundary": [ZERO, {"on": "x2min", "flux": f"16*pi * {WAVE}"}]},
    "ambient": {"boundary": [ZERO, {"on": "x2min", "transfer": "16*pi", "ambient": f"2 * {WAVE}"}]},
}


@pytest.mark.parametrize("tables", UNSEEN.values(), ids=UNSEEN)
def test_boundary_data_that_the_mesh_misses_are_counted(tables):
    # u = sin(k·x1)·exp(−k·x2) has the energy k/2.
    estimate = estimate_error(solve_once(store_of(), 8, degree=1, **tables))
    assert 0.4 < np.sqrt(estimate.indicators.sum() / (8 * np.pi)) < 2.5


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("rate", [3, 20, 60])
def test_the_estimate_holds_for_a_weak_or_strong_exchange(degree, rate):
    tables = {
        "exchange": {"transfer": rate**2, "ambient": 293},
        "exact": {"solution": f"293 + exp(-{rate}*x1)"},
        "boundary": [{"on": ["x1min", "x1max"], "value": "exact"}],
    }
    assert 0.5 < effectivity(solve_once(store_of(), 12, degree=degree, **tables)) < 2


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("solution", ["sin(3*x1)", "sin(3*x2)", "sin(3*x1) * sin(2*x2)"])
def test_the_estimate_holds_in_a_medium_with_a_strong_direction(degree, solution):
    exact = {"solution": solution, "coefficient": [100, 1]}
    state = solve_once(store_of([100, 1]), 8, degree=degree, exact=exact, boundary=[EXACT])
    assert 0.5 < effectivity(state) < 3


@pytest.mark.parametrize("divisions", [5, 15])
def test_a_jump_of_the_coefficient_inside_elements_is_counted(tmp_path, divisions):
    # From a file, since `divisions` would get a grid line on the jump.
    box = box_mesh([0, 0], [1, 1], divisions, element="simplex")
    tables = {
        "mesh": write_mesh(tmp_path / "a.msh", box.vertices, box.elements),
        "exact": {"solution": "min(4*x1, 1.5 + x1)"},
        "boundary": [{"where": "abs(x1 - 0.5) > 0.5 - 1e-9", "value": "exact"}],
    }
    assert 0.5 < effectivity(solve_once(zones_of(1, 4), divisions, degree=1, **tables)) < 2


def test_the_estimate_does_not_depend_on_units():
    def estimate(length, conductivity, level):
        store = store_of(conductivity, domain={"lower": [0, 0], "upper": [length, length]})
        tables = {
            "source": level * conductivity / length**2,
            "exchange": {"transfer": 50 * conductivity / length**2},
            "well": [{"at": [0.3 * length, 0.6 * length], "rate": 0.1 * level * conductivity}],
            "boundary": [ZERO, {"on": "x1max", "transfer": conductivity / length, "ambient": level}],
        }
        return estimate_error(solve_once(store, 4, degree=2, **tables)).relative_error

    assert [estimate(1e-6, 1e-15, 1e3), estimate(1e4, 1e12, 1e-9)] == approx(
        [estimate(1, 1, 1)] * 2, rel=1e-6
    )


def test_rounding_in_a_residual_that_is_constant_on_each_element_does_not_count(monkeypatch):
    state = solve_once(store_of(SKEW), 12, degree=1, source=1, boundary=[ZERO])
    indicators = estimate_error(state).indicators
    monkeypatch.setattr(residuals, "DIRECTION_WEIGHT", 0)
    assert indicators == approx(estimate_error(state).indicators, rel=1e-10)
