"""Jumps and thin layers in `[medium]` are followed by the mesh, or else reported."""

import numpy as np
import pytest
from pytest import approx

from online.model.grading import sample_features
from online.model.plan import plan
from online.model.structure import missed_structure
from schemas.errors import collecting
from tests.online.problems import card_of, held, problem_of, solve, store_of, unit_square


def card():
    return card_of("k", {"k": [1e-4, 1]})


def planned(grading, divisions=8):
    with collecting() as notes:
        (layout,) = plan(
            card(), problem_of(mesh=unit_square(divisions), medium={"k": grading}, boundary=held(0, 1))
        )
    return layout, notes


def test_grid_lines_follow_a_thin_seal():
    medium = {"k": "where(abs(x1 - 0.4321) < 5e-5, 1e-4, 1)"}
    summary = solve(card(), mesh=unit_square(4), medium=medium, boundary=held(0, 1))
    assert summary["boundary_flux"]["x1max"] == approx(1 / (2 - 1e-4), rel=1e-6)
    assert summary["warnings"] == [
        "mesh.divisions: grid lines were added on the jumps of [medium] and the store, 2 in all."
    ]


@pytest.mark.parametrize(
    "grading",
    [
        "where(abs(x1 - 0.2*x2 - 0.4321) < 5e-5, 1e-4, 1)",
        "1/(1 + 9999*exp(-((x1 - 0.4321)/5e-5)^2/(4/pi)))",
        "where(abs(sqrt(x1^2 + x2^2) - 0.7) < 5e-5, 1e-4, 1)",
    ],
)
def test_a_seal_that_no_grid_line_follows_is_measured(grading):
    layout, notes = planned(grading)
    missed = missed_structure(layout)
    assert "straddle a jump or a thin layer of [medium]" in notes[0]
    # Each seal is about 1 long, and resists as much as the rest of the square.
    assert (1 / missed.lower[:, 0, 0] - 1).sum() / len(layout.mesh.elements) == approx(1, rel=0.4)


def test_a_seal_in_a_data_file_is_reported(tmp_path):
    values = np.ones((64, 4000))
    values[:, 1729] = 1e-4
    np.save(tmp_path / "k.npy", values)
    assert "straddle a jump" in planned({"file": str(tmp_path / "k.npy")})[1][0]


@pytest.mark.parametrize(
    "grading",
    [
        "0.1 + 0.8*x1*x2",
        "0.5 + 0.3*sin(5*x1)",
        "10^(-4*x1)",
        "where(x1 < 0.5, 0.1, 1)",
        "0.2 + abs(x1 - 0.3)",
    ],
)
def test_a_grading_that_the_mesh_follows_gets_no_warning(grading):
    assert planned(grading)[1] == []


@pytest.mark.parametrize("formula", ["u", "u + 1e-4"])
def test_a_solved_u_is_not_searched_for_features(formula):
    layout, _ = planned(formula, 2)
    medium = layout.model.with_solution(lambda points: points[:, 0] ** 8).medium
    assert not list(sample_features(layout.store, medium, layout.mesh, layout.uses_store))


SEAL = {"k": {"range": [1e-3, 1], "default": 1}}
SEALED = {
    "name": "seal",
    "where": "abs(x1 - 0.4) < 0.002",
    "microstructure": {"kind": "formula", "coefficient": "k"},
}


@pytest.mark.parametrize(
    ("coefficient", "tables", "medium"),
    [
        ("where(abs(x1 - 0.4) < 0.002 or x2 <= 0, k, 1)", {"parameters": SEAL}, {"k": 1e-3}),
        (1, {"parameters": SEAL, "region": [SEALED]}, {"k": 1e-3}),
        ("where(abs(x1 - at) < 0.002, 1e-3, 1)", {"parameters": {"at": {"range": [0.1, 0.9]}}}, {"at": 0.4}),
    ],
)
def test_grid_lines_follow_a_seal_that_the_default_parameters_hide(coefficient, tables, medium):
    summary = solve(store_of(coefficient, sampling={}, **tables), medium=medium, boundary=held(0, 1))
    assert summary["boundary_flux"]["x1max"] == approx(1 / (0.996 + 4), rel=1e-6)
    assert not any("jumps inside" in note for note in summary["warnings"])


@pytest.mark.parametrize(("k", "warns"), [(1e-3, True), (1, False), ("1/(1 + u)", True)])
def test_a_curved_seal_that_they_hide_gets_a_warning(k, warns):
    store = store_of("where(abs(x1^2 + x2^2 - 0.4) < 0.002, k, 1)", parameters=SEAL, sampling={})
    with collecting() as notes:
        plan(store, problem_of(medium={"k": k}, boundary=held(0, 1)))
    assert any("jumps inside an element, by a factor of 1e+03" in note for note in notes) == warns


BUMP = "exp(-pi*((x1 - 0.4321)/0.002)^2)"


@pytest.mark.parametrize(
    ("coefficient", "parameters", "medium"),
    [
        pytest.param(f"1/(1 + (1/k - 1)*{BUMP})", SEAL, {"k": 1e-3}, id="factor"),
        pytest.param([f"1/(1 + (1/k - 1)*{BUMP})", 1], SEAL, {"k": 1e-3}, id="variable"),
        pytest.param("k", {"k": {"range": [1e-3, 1], "default": f"1/(1 + 999*{BUMP})"}}, {}, id="card"),
    ],
)
def test_a_smooth_seal_that_no_polynomials_show_is_found(coefficient, parameters, medium):
    domain = {} if medium else {"domain": {"dimension": 2}}
    store = store_of(coefficient, parameters=parameters, sampling={}, **domain)
    with collecting() as notes:
        (layout,) = plan(store, problem_of(mesh=unit_square(8), medium=medium, boundary=held(0, 1)))
    assert any("straddle a jump or a thin layer" in note for note in notes)
    lower, upper = (each[:, 0] for each in layout.mesh.element_bounds)
    crossed = np.flatnonzero((lower < 0.4321) & (upper > 0.4321))
    np.testing.assert_array_equal(missed_structure(layout).elements, crossed)
