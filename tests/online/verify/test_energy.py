from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from online.coupling import SolvedCase
from online.model.plan import plan
from online.model.scalar import ScalarLayout
from online.solving import solve_layout
from online.verify import budget
from tests.online.adapt.known import at_quadrature_points, energy, example_problem, example_store, solve_once
from tests.online.problems import ZERO, store_of


def verify(state):
    return budget.verify([SolvedCase(state.layout, state)])[0]


def solve_example(number, store, degree, divisions):
    problem = example_problem(number, f"degree={degree}", f"mesh.divisions={divisions}")
    return solve_layout(plan(store, problem)[0])


def with_factor(state, factor):
    """The same problem with the coefficient factor · s, in closed form."""

    def coefficient(points, _rows, _time=0.0):
        x1, x2 = np.moveaxis(2 * np.pi * points, -1, 0)
        return (factor * (2.5 + 1.5 * np.sin(x1)) * (2.5 + 1.5 * np.cos(x2)))[..., None, None] * np.eye(2)

    coefficient.names = {"x1", "x2"}
    field = replace(state.layout.coefficient, pieces=[coefficient])
    return solve_layout(replace(state.layout, coefficient=field))


def distance(state, truth):
    points, measure, _, gradients = at_quadrature_points(truth)
    tensors = truth.layout.coefficient(points, truth.space.mesh.elements)
    return np.sqrt(
        energy(measure, tensors, at_quadrature_points(state)[3] - gradients)
        / energy(measure, tensors, gradients)
    )


def within_factor_3(figure, truth):
    return truth / 3 < figure < 3 * truth


@pytest.mark.parametrize("by_residual", [False, True])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_mesh_error_of_example_1(monkeypatch, degree, by_residual):
    if by_residual:
        monkeypatch.setattr(budget, "LARGEST_COMPARISON", 0)
    state = solve_example(1, example_store(1), degree, 12)
    result = verify(state)
    # With f = 1, the squared energy error is what ∫u lacks of its exact value.
    assert result["errors"]["mesh"] == approx(
        np.sqrt(1 - state.summary["integral"] / 0.03087471511), rel=0.25
    )
    assert "raise mesh.divisions" in result["advice"]
    assert 1 < result["uncertainty"]["integral"] / (0.03087471511 - state.summary["integral"]) < 100


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_the_mesh_error_of_example_2(degree):
    state = solve_example(2, example_store(2), degree, 8)
    assert within_factor_3(verify(state)["errors"]["mesh"], state.summary["h1_error"])


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize(("fit_degree", "divisions"), [(1, 12), (2, 12), (3, 18)])
def test_the_fit_error(number, fit_degree, divisions):
    divisions *= number
    store = example_store(number, f"reconstruction.degree={fit_degree}", f"sampling.divisions={divisions}")
    state = solve_example(number, store, 3, divisions)
    result = verify(state)
    assert within_factor_3(result["errors"]["fit"], distance(state, with_factor(state, 1 / 5)))
    assert result["errors"]["cells"] < 1e-7
    if (number, fit_degree) == (1, 1):
        assert result["advice"].startswith(
            "Reduce the fit error first: in the medium file, raise sampling.divisions"
        )


# The two examples have the same cell.
@pytest.mark.parametrize(
    ("number", "method", "resolution"), [(1, "spectral", 3), (1, "q1", 4), (1, "q1", 8), (2, "spectral", 3)]
)
def test_the_cell_error_of_coarse_cells(number, method, resolution):
    store = example_store(number, f"cell.method={method}", f"cell.resolution={resolution}")
    state = solve_example(number, store, 3, 24)
    result = verify(state)
    # Only the cells differ between the two stores.
    exact_cells = solve_layout(
        ScalarLayout.of(replace(state.layout.model, store=example_store(number)), state.layout.mesh)
    )
    assert within_factor_3(result["errors"]["cells"], distance(state, exact_cells))
    if number == 1 and resolution < 8:
        assert (
            f"cell error first: in the medium file, raise cell.resolution above {resolution}."
            in result["advice"]
        )


def test_an_error_that_the_store_does_not_know_is_null_unless_a_region_replaces_that_part():
    store = store_of("1 + x1")
    left = store.mesh.barycentres[:, 0] < 0.5
    errors = replace(store.errors, fit_rms=np.full(len(left), 0.01), cells=np.where(left, np.nan, 0.02))
    store, tables = replace(store, errors=errors), {"boundary": [ZERO], "source": 1}

    result = verify(solve_once(store, 4, **tables))
    assert (result["errors"]["fit"], result["errors"]["cells"]) == (approx(0.01 / 2**0.5), None)
    assert "does not know its cell error" in result["advice"]

    # The region mirrors the right half, which thus holds half of the energy.
    result = verify(solve_once(store, 8, region=[{"where": "x1 < 0.5", "coefficient": "2 - x1"}], **tables))
    assert [result["errors"]["fit"], result["errors"]["cells"]] == approx([0.005, 0.01], rel=1e-3)


def test_the_mesh_error_in_time_is_that_of_the_final_state():
    exact = {"solution": "exp(-2*pi^2*t) * sin(pi*x1) * sin(pi*x2)"}
    time = {"end": 0.02, "step": 0.002, "capacity": 1, "initial": "exact"}
    state = solve_once(store_of(), 8, degree=1, exact=exact, time=time, boundary=[ZERO])
    assert verify(state)["errors"]["mesh"] == approx(state.summary["h1_error"], rel=0.1)


def test_a_constant_solution_has_no_errors_to_reduce():
    result = verify(solve_once(store_of(), 4, boundary=[{"on": "all", "value": 293.15}]))
    assert result["errors"]["mesh"] == 0
    assert "Reduce" not in result["advice"]
