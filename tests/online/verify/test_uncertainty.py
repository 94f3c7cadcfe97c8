import json
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import online
from online.fem.linear import LinearSystem
from online.fem.methods import MOST_DIRECT_UNKNOWNS
from online.verify import budget
from pipelines.studies.known_parts import laminated_bar, wave
from pipelines.studies.known_problems import FAMILIES, write_strip
from pipelines.studies.uncertainty import EVERY, ratios
from schemas import Problem
from tests.online.problems import ZERO, problem_of, store_of

WALLS = [{"on": "x1min", "value": 1}, {"on": "x1max", "value": 0}]
BY_TOLERANCE = {"sampling": {}, "cell": {}, "reconstruction": {}}
LAMINATE = "1 + 0.9*sin(2*pi*y1)"


def verified(store, divisions=4, **tables):
    return online.solve(store, problem_of(divisions, **tables), verify=True).summary


def with_errors(store, fit=0.0, cells=0.0):
    fit, cells = (np.broadcast_to(each, store.errors.fit.shape) for each in (fit, cells))
    return replace(store, errors=replace(store.errors, fit=fit, fit_rms=fit, cells=cells))


@pytest.mark.parametrize("family", EVERY)
def test_the_truth_is_covered_in_problems_of_the_study(family):
    found = [
        ratio
        for index in range(2 if family in FAMILIES else 1)
        for ratio in ratios(family, 0, index).values()
    ]
    assert found
    assert np.min(found) >= 1


def test_a_largest_displacement_on_a_support_may_move_off_it():
    assert ratios(laminated_bar, 4, 18)["elasticity", "max_displacement"] >= 1


@pytest.mark.parametrize("index", [3, 17])
def test_the_degree_below_covers_the_overshoot_of_a_peak_stress(index, monkeypatch):
    monkeypatch.setattr(budget, "LARGEST_COMPARISON", 0)
    assert 1 <= ratios(wave, 4, index)["elasticity", "max_stress"] < 3


@pytest.mark.parametrize("family", FAMILIES[:6])
def test_rough_iterations_give_the_uncertainty_that_factors_give(family, monkeypatch):
    direct = ratios(family, 0, 2)
    monkeypatch.setitem(MOST_DIRECT_UNKNOWNS, 2, 0)
    monkeypatch.setitem(MOST_DIRECT_UNKNOWNS, 3, 0)
    iterative = ratios(family, 0, 2)
    assert {key: iterative[key] for key in direct} == approx(direct, rel=0.1)


def test_an_error_of_unknown_sign_counts_where_a_uniform_one_would_not_show():
    # Between two walls, A·(1 + ε) to the left of x and A·(1 − ε) to its right move u(x) by 2εx(1 − x).
    store = with_errors(store_of(), cells=0.01)
    found = verified(store, [16, 16], boundary=WALLS, output={"probes": [[0.5, 0.5]]})["uncertainty"]
    assert 0.005 < found["probes"][0] < 0.015
    assert 0.01 < found["boundary_flux"]["x1min"] < 0.015
    assert found["boundary_flux"]["x2min"] == 0
    assert found["max"] < 1e-12


def test_many_probes_are_covered_by_no_more_solves(monkeypatch):
    solves, apply_inverse = [], LinearSystem._apply_inverse
    monkeypatch.setattr(
        LinearSystem, "_apply_inverse", lambda *a, **k: solves.append(1) or apply_inverse(*a, **k)
    )
    x = np.linspace(0.005, 0.995, 200)
    probes = {"probes": [[each, 0.3] for each in x]}
    found = verified(with_errors(store_of(), fit=0.01), 8, boundary=WALLS, output=probes)["uncertainty"]
    assert (found["probes"] >= 0.02 * x * (1 - x)).all()
    assert len(solves) < 20


def test_an_error_in_a_thin_element_between_the_quadrature_points_counts():
    # A layer of 1/400 that conducts a tenth as well lowers the flux by 2.2 %.
    store = with_errors(store_of(sampling={"divisions": [400, 1]}), fit=0.9 * (np.arange(400) == 133))
    assert 0.022 < verified(store, 2, boundary=WALLS)["uncertainty"]["boundary_flux"]["x1min"] < 0.05


@pytest.mark.parametrize(("step", "is_seen"), [(0.5, False), (0.02, True)])
def test_a_pulse_between_the_steps_leaves_no_plus_minus(step, is_seen):
    time = {"end": 1, "step": step, "capacity": 1}
    found = verified(store_of(), 2, source="where(abs(t - 0.52) < 0.01, 100, 0)", time=time)
    if is_seen:
        assert abs(found["integral"] - 2) <= found["uncertainty"]["integral"] < 2
    else:
        assert (found["integral"], found["uncertainty"]["integral"]) == (0, None)
        assert "lower time.step" in found["advice"]


def test_a_quick_start_is_no_pulse():
    tables = {
        "boundary": [{"on": "x1min", "value": "min(t/0.005, 1)"}],
        "well": [{"at": [0, 0.5], "to": [1, 0.5], "rate": "min(t/0.005, 1)"}],
    }
    found = verified(store_of(), 2, time={"end": 1, "step": 0.25, "capacity": 1}, **tables)
    assert 0 < found["uncertainty"]["integral"] < 0.1


def test_a_maximum_on_a_wall_may_move_inside():
    # u = 1 − x1² for A = 1, but A = 0.9 lifts the maximum to 1 + 1/360.
    found = verified(with_errors(store_of(), cells=0.1), 4, source=2, boundary=WALLS)
    assert found["max"] == 1
    assert 1 / 360 < found["uncertainty"]["max"] < 0.05


def test_an_error_near_1_allows_for_a_truth_many_times_the_store():
    found = verified(with_errors(store_of(), cells=0.9), boundary=WALLS)
    assert found["uncertainty"]["boundary_flux"]["x1min"] >= 9
    assert "rough" in found["advice"]


def test_an_unknown_error_leaves_no_plus_minus_on_what_depends_on_it():
    found = verified(with_errors(store_of(), cells=np.nan), boundary=[WALLS[1], {"on": "x1min", "flux": 1}])
    assert (found["uncertainty"]["max"], found["uncertainty"]["integral"]) == (None, None)
    assert found["uncertainty"]["boundary_flux"]["x1min"] < 1e-12
    assert "does not know its cell error" in found["advice"]


def test_numbers_that_are_infinite_have_no_plus_minus():
    found = verified(store_of(), boundary=[ZERO], well=[{"name": "in", "at": [0.4, 0.5], "rate": 1}])
    assert [found["uncertainty"][key] for key in ("max", "h1_seminorm", "wells")] == [
        None,
        None,
        {"in": None},
    ]
    assert found["uncertainty"]["integral"] > 0
    assert "wells.in" in found["advice"]

    fluxes = verified(store_of(), boundary=[ZERO, WALLS[0]])["uncertainty"]["boundary_flux"]
    assert fluxes["x1min"] is None
    assert fluxes["x1max"] > 0


def test_a_problem_with_only_fluxes():
    # u = (1/2 − x1) / A, and A may be 0.99.
    boundary = [{"on": "x1min", "flux": 1}, {"on": "x1max", "flux": -1}]
    found = verified(with_errors(store_of(), cells=0.01), boundary=boundary)["uncertainty"]
    assert 0.005 < found["max"] < 0.015
    assert found["integral"] < 1e-12


def test_a_tensor_that_is_not_symmetric_takes_the_transposed_adjoint():
    from online.model.plan import plan
    from online.solving import solve_layouts

    def check(state, shared):
        # The adjoint of a sum of u gives that sum from the load.
        ones, nowhere = np.arange(state.space.dofs, dtype=float), np.zeros(len(shared.fixed.unknowns))
        z = shared.solver.solve_adjoint(ones, nowhere)
        sums.extend([shared.monitor.observe(z)["integral"], ones @ state.function.dat.data_ro])

    sums, region = [], [{"where": "x1 < 2", "coefficient": [[1, 0.8], [-0.8, 1]]}]
    solve_layouts(plan(store_of(), problem_of(source=1, boundary=[WALLS[1]], region=region)), inspect=check)
    assert sums[0] == approx(sums[1])


@pytest.mark.parametrize(("inner", "axis", "flux"), [(1e-5, 1, 1 / (0.998 + 200)), (1e4, 2, 0.998 + 20)])
def test_a_mesh_file_that_misses_a_seal_or_a_fracture(tmp_path, inner, axis, flux):
    store = store_of(f"where(abs(x1 - 0.4271) < 0.001, {inner}, 1)", **BY_TOLERANCE)
    walls = [{"name": "in", "where": f"x{axis} <= 0", "value": 1}, {"where": f"x{axis} >= 1", "value": 0}]
    problem = Problem(mesh={"file": write_strip(tmp_path / "strip.vtu", 10)}, boundary=walls)
    found = online.solve(store, problem, verify=True).summary
    miss = abs(found["boundary_flux"]["in"] - flux)
    assert 0.9 < miss <= found["uncertainty"]["boundary_flux"]["in"] < 3 * miss
    assert found["errors"]["mesh"] > 0.9
    assert "mesh.file" in found["advice"]


def test_each_load_case_has_its_own():
    cases = [{"name": name, "parameters": {"f": f}} for name, f in (("low", 1), ("high", 10))]
    found = verified(with_errors(store_of(), fit=0.01), source="f", boundary=[ZERO], case=cases)["cases"]
    assert found["high"]["uncertainty"]["max"] == approx(10 * found["low"]["uncertainty"]["max"])


COOLING = {"end": 0.1, "step": 0.05, "capacity": 1, "initial": "sin(pi*x1)"}
HEATED = {"source": 1, "boundary": [{"on": ["x1min", "x1max"], "value": 0}]}
ADVICE = {
    "mesh.divisions": (1, {}, {"divisions": 3, "degree": 1}, {}, {"divisions": 6}),
    "time.step": (1, {}, {"divisions": 8, "time": COOLING}, {}, {"time": COOLING | {"step": 0.02}}),
    "sampling.divisions": ("exp(2*x1)", {}, {"divisions": 16}, {"sampling": {"divisions": 8}}, {}),
    "sampling.tolerance": (
        "2 + sin(5*x1)",
        {"sampling": {"tolerance": 0.05}},
        {"divisions": [48, 1]},
        {"sampling": {"tolerance": 0.005}},
        {},
    ),
    "cell.resolution": (LAMINATE, {}, {}, {"cell": {"method": "spectral", "resolution": 9}}, {}),
    "cell.size": (
        LAMINATE,
        {"cell": {"boundary": "dirichlet", "resolution": 16}},
        {},
        {"cell": {"boundary": "dirichlet", "resolution": 16, "size": 4}},
        {},
    ),
    "solver.tolerance": (
        1,
        {},
        {"divisions": 12, "solver": {"method": "iterative", "tolerance": 1e-2}},
        {},
        {"solver": {"method": "iterative", "tolerance": 1e-4}},
    ),
}


@pytest.mark.parametrize("key", ADVICE)
def test_following_the_advice_lowers_the_plus_minus(key):
    coefficient, medium, problem, better_medium, better_problem = ADVICE[key]
    before = verified(store_of(coefficient, **medium), **HEATED | problem)
    after = verified(store_of(coefficient, **medium | better_medium), **HEATED | problem | better_problem)
    assert re.search(r"(?:raise|lower) ([a-z]+\.[a-z_]+)", before["advice"])[1] == key
    assert after["uncertainty"]["integral"] < before["uncertainty"]["integral"] / 2


def test_a_large_energy_error_that_moves_no_number_does_not_lead_the_advice():
    # The ripple along the wall dies out within an element, far from the maximum.
    boundary = [{"on": "x1min", "value": "0.01*cos(8*pi*x2)"}]
    found = verified(with_errors(store_of(), cells=0.02), 16, source=1, boundary=boundary, degree=1)
    assert found["errors"]["mesh"] > 2 * found["errors"]["cells"]
    assert found["advice"].startswith("Reduce the cell error first")


def test_two_ranks_state_what_one_does(command, tmp_path):
    cells = {"kind": "formula", "coefficient": "(1 + x1)*(1 + 0.5*sin(2*pi*y2))", "period": 0.1}
    store, path = with_errors(store_of(microstructure=cells), fit=0.01), tmp_path / "problem.toml"
    store.write(tmp_path / "store.h5")
    path.write_text(
        """
        mesh.divisions = 8
        region = [{ where = "abs(x1 - 0.5) < 0.25", coefficient = 1e-12 }]
        boundary = [
            { on = "x1min", value = 301 },
            { on = "x1max", value = 300 },
            { on = "x2min", where = "x1 < 0.25", transfer = 3, ambient = 320 },
        ]
        output.probes = [[0.1, 0.2]]
        """
    )
    serial = online.solve(tmp_path / "store.h5", path, verify=True).summary
    arguments = [tmp_path / "store.h5", path, "-o", tmp_path / "out", "--json", "--verify"]
    found = json.loads(command("online", "run", *arguments, ranks=2).stdout)
    assert found["boundary_flux"]["x1max"] == approx(serial["boundary_flux"]["x1max"], rel=1e-6, abs=0)
    for key in ("integral", "max", "probes", "boundary_flux", "h1_seminorm"):
        assert found["uncertainty"][key] == approx(serial["uncertainty"][key], rel=1e-5)
    for key in ("integral", "max", "probes", "boundary_flux"):
        assert found["model_error"][key] == approx(serial["model_error"][key], rel=1e-5)
    assert found["model_error"]["probes"][0] > 0
