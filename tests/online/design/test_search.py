"""Whole optimisations, against optima in closed form."""

import signal

import numpy as np
import pytest
from pytest import approx
from scipy.spatial import KDTree

import online
from online.design.evaluation import Evaluator
from online.design.space import DesignSpace
from online.design.start import find_start
from online.model.plan import plan
from schemas import InputError
from schemas.errors import collecting
from schemas.meshes.box_mesh import grid_mesh, remesh
from tests.online.design.parts import COOLEST, ROD, rod_card
from tests.online.problems import card_of, problem_of, unit_square

MASS = "integrals.mass"
# A source of 1 needs the flux 1 − x1. The least peak has rho ∝ √(1 − x1).
LEAST_PEAK = (2 / 3) ** 2 / 0.3


def optimum(card=None, tables=ROD, **keys):
    table = {key: value for key, value in (COOLEST | keys).items() if value is not None}
    return online.optimize(card or rod_card(), problem_of(**tables, optimize=table))


def along_x1(solution):
    function = solution.design["rho"]
    return function.function_space().mesh().coordinates.dat.data_ro[:, 0], function.dat.data_ro


def test_the_coolest_rod_of_a_given_mass_is_that_of_the_closed_form():
    solution = optimum()
    found, (x1, rho) = solution.summary["optimize"], along_x1(solution)
    assert found["converged"]
    assert found["initial"] == approx(10 / 9, rel=1e-9)
    assert found["final"] == solution.summary["integral"] == approx(5 / 6, rel=1e-3)
    assert 0.2999 < solution.summary["integrals"]["mass"] <= 0.3
    assert np.linalg.norm(rho - 0.6 * (1 - x1)) < 0.01 * np.linalg.norm(rho)


def test_a_peak_is_reported_exactly_and_its_limit_holds_in_every_case():
    cases = [{"name": "idle", "parameters": {"load": 0.5}}, {"name": "full", "parameters": {"load": 1}}]
    tables = ROD | {"source": "load", "case": cases, "mesh": unit_square([8, 1])}
    solution = optimum(tables=tables, minimize=MASS, limits={"max": LEAST_PEAK})
    found, full = solution.summary["optimize"], solution.cases["full"]
    assert found["converged"]
    assert found["final"] == approx(0.3, rel=0.01)
    assert found["limits"]["max"]["final"] == full.function.dat.data_ro.max() <= LEAST_PEAK


def test_the_most_heat_is_drawn_through_a_uniform_rod_of_exactly_the_given_mass():
    boundary = [{"on": "x1min", "value": 1}, {"on": "x1max", "value": 0}]
    tables = ROD | {"source": 0, "boundary": boundary, "medium": {"rho": "0.1 + 0.1*x1"}}
    keys = {"minimize": None, "maximize": "boundary_flux.x1min", "limits": {MASS: [0.3, 0.3]}}
    found = optimum(tables=tables, **keys).summary["optimize"]
    assert found["converged"]
    assert (found["final"], found["limits"][MASS]["final"]) == approx((0.3, 0.3), rel=2e-4)


def test_the_lightest_bar_of_a_given_stiffness_is_stressed_evenly():
    # Its own pull leaves the force 1 − x1 in the bar, so this is the rod again.
    solid = {"young": "rho", "poisson": 0}
    card = card_of("rho", {"rho": [0.001, 1]}, microstructure={"kind": "formula", "elasticity": solid})
    table = {"force": [1, 0], "boundary": [{"on": "x1min", "displacement": [0, 0]}]}
    tables = {key: ROD[key] for key in ("mesh", "medium", "output")} | {"elasticity": table}
    found = optimum(card, tables, minimize=MASS, limits={"elasticity.compliance": 5 / 6}).summary["optimize"]
    assert found["converged"]
    assert found["final"] == approx(0.3, rel=2e-3)


def test_an_optimum_that_no_limit_holds_back_is_recognised_also_when_it_is_the_start():
    card, tables = card_of("1 - 3*(rho - 0.6)^2", {"rho": [0.1, 1]}), ROD | {"mesh": unit_square([4, 1])}
    for start in (0.3, 0.6001):
        found = optimum(card, tables | {"medium": {"rho": start}}, limits={}).summary["optimize"]
        assert found["converged"]
        assert found["iterations"] < 60
        assert found["final"] == approx(1 / 3, rel=1e-3)


def test_a_smoothed_optimum_does_not_depend_on_the_mesh():
    # With rho³, the best design without smoothing is ever finer stripes along the rod.
    card, found = card_of("rho^3", {"rho": [0.1, 1]}), []
    for count in (6, 12):
        tables = ROD | {"mesh": unit_square(count), "medium": {"rho": "0.25 + 0.1*x2"}}
        found.append(optimum(card, tables, smoothing=0.6))
    coarse, fine = (each.design["rho"] for each in found)
    ours, theirs = (each.function_space().mesh().coordinates.dat.data_ro for each in (coarse, fine))
    assert found[0].summary["integral"] == approx(found[1].summary["integral"], rel=0.01)
    assert coarse.dat.data_ro == approx(fine.dat.data_ro[KDTree(theirs).query(ours)[1]], abs=0.02)
    assert np.ptp(coarse.dat.data_ro) > 0.2


def test_a_design_needs_the_smoothing_length_to_cross_its_range_and_spares_other_materials():
    mesh = remesh(grid_mesh([np.array([0.0, 1.0])] * 2), [400, 1])
    x1, graded = mesh.vertices[:, 0], mesh.barycentres[:, 0] < 0.9
    designs = DesignSpace(mesh, graded, {"a": np.full(len(x1), 3.0)}, {"a": (2, 4)}, 0.1)
    values = designs.design(1.0 * (x1[x1 < 0.901] > 0.451))["a"]
    along = values[mesh.vertices[:, 1] == 0][np.argsort(x1[mesh.vertices[:, 1] == 0])]
    assert np.diff(along[:360]).max() * 400 == approx(2 / 0.1, rel=0.03)
    assert (values[x1 > 0.901] == 3).all()
    again = DesignSpace(mesh, graded, {"a": values}, {"a": (2, 4)}, 0.1)
    assert again.design(again.initial())["a"] == approx(values, abs=1e-5)


def test_the_smoothing_is_one_and_a_half_periods_by_default():
    cell = {"kind": "formula", "coefficient": "rho", "period": "2*half"}
    card = card_of(1, {}, parameters={"rho": {"range": [0.1, 1]}, "half": 0.05}, microstructure=cell)
    assert optimum(card, smoothing=None, max_iterations=1).summary["optimize"]["smoothing"] == approx(0.15)
    assert "has no period" in optimum(smoothing=None, max_iterations=1).summary["warnings"][0]


def test_limits_that_cannot_be_met_together_are_named_with_what_was_reached():
    summary = optimum(tables=ROD | {"mesh": unit_square([4, 1])}, limits={MASS: 0.3, "integral": 0.5}).summary
    found, note = summary["optimize"], summary["warnings"][-1]
    assert (found["converged"], found["stopped"]) == (False, "infeasible")
    assert "cannot be met together" in note
    assert f"integral = {summary['integral']:.6g} should be at most 0.5" in note
    # What was reached is a best compromise, since the product of the two is least at the optimum.
    assert summary["integral"] * summary["integrals"]["mass"] == approx(0.25, rel=0.01)


def test_a_search_that_is_cut_short_says_so_and_gives_its_best_design():
    summary = optimum(max_iterations=3).summary
    found = summary["optimize"]
    assert (found["converged"], found["iterations"]) == (False, 3)
    assert found["final"] == approx(min(each["objective"] for each in found["history"]), rel=1e-9)
    assert "did not converge in 3 iterations" in summary["warnings"][-1]


def test_a_design_that_cannot_be_solved_is_stepped_back_from():
    # The lightest rod would pass the range of T, where the store ends.
    card = card_of("rho*(1 + T/100)", {"rho": [0.05, 1], "T": [0, 3]})
    tables = ROD | {"mesh": unit_square([4, 1]), "medium": {"rho": 0.6, "T": "u"}}
    found = optimum(card, tables, minimize=MASS, limits={"integral": 1}).summary["optimize"]
    assert found["converged"]
    assert found["final"] == approx(0.25, rel=0.02)
    summary = optimum(card, tables, minimize=MASS, limits={}).summary
    assert summary["optimize"]["stopped"] == "failure"
    assert "outside its range, 0 to 3" in summary["warnings"][-1]
    assert 2.5 < summary["max"] <= 3


def test_a_peak_on_a_fixed_value_and_a_smoothing_in_the_wrong_unit_are_pointed_out():
    summary = optimum(tables=ROD | {"source": -1}, minimize="max", smoothing=3).summary
    assert (summary["optimize"]["stopped"], summary["optimize"]["converged"]) == ("flat", False)
    assert "smoothing = 3 is longer than the lattice, 1," in summary["warnings"][0]
    assert "max = 0 does not change with the design" in summary["warnings"][-1]


@pytest.mark.parametrize(("start", "closed"), [("where(x2 > 0.75, 0, 0.5)", 8), (0.5, 0)])
def test_pores_that_start_closed_are_pointed_out(start, closed):
    pores = {"kind": "formula", "fluid": "y2 < h", "period": 0.01}
    card = card_of(
        1, {"h": [0, 0.5]}, microstructure=pores, cell={"resolution": 8}, sampling={"tolerance": 0.3}
    )
    problem = problem_of(
        mesh=unit_square(4),
        medium={"h": start},
        flow={"viscosity": 1, "boundary": [{"on": "x1min", "inflow": 1}, {"on": "x1max", "pressure": 0}]},
        optimize={"vary": ["h"], "minimize": "flow.pressure_drop"},
    )
    layouts = plan(card, problem)
    with collecting() as notes:
        find_start(layouts)
    assert [note.split(",")[0] for note in notes] == (
        [f"{closed} elements do not let fluid through at the start"] if closed else []
    )


def test_ctrl_c_gives_the_best_design_so_far(monkeypatch, ctrl_c):
    evaluate, calls = Evaluator.__call__, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 3:
            ctrl_c()
        return evaluate(*arguments)

    monkeypatch.setattr(Evaluator, "__call__", interrupted)
    found = optimum().summary["optimize"]
    assert (found["stopped"], found["converged"], found["iterations"]) == ("interrupt", False, 2)
    assert found["final"] < 0.9 * found["initial"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("tables", "keys", "key", "text"),
    [
        ({}, {"vary": ["roh"]}, "optimize.vary", "Did you mean 'rho'"),
        ({}, {"minimize": "maxx"}, "optimize.minimize", "Did you mean 'max'"),
        ({}, {"minimize": "probes.0"}, "optimize.minimize", "not a number of this problem"),
        ({}, {"maximize": "max"}, "optimize", "two objectives"),
        ({}, {"limits": {"integrals": {"mas": 1}}}, "optimize.limits.integrals.mas", "'integrals.mass'"),
        ({}, {"limits": {"elasticity.compliance": 1}}, "optimize.limits.elasticity.compliance", "Valid"),
        ({}, {"limits": {"max": [2, 1]}}, "optimize.limits.max", "no range"),
        ({}, {"limits": {"max": "1"}}, "optimize.limits.max", "not a limit"),
        ({"time": {"end": 1, "step": 1, "capacity": 1}}, {}, "time", "steady"),
        ({"case": [{"name": "a", "medium": {"rho": 0.2}}]}, {}, "case.0.medium.rho", "all cases"),
        ({"region": [{"where": 1, "coefficient": 1}]}, {}, "optimize.vary", "nothing to vary"),
        ({"boundary": [{"on": "x1min", "value": "rho"}]}, {}, "boundary", "fixed value"),
        (
            {"output": {"integrals": {"mass": 1}}},
            {"minimize": MASS, "limits": {}},
            "optimize.minimize",
            "change",
        ),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(tables, keys, key, text):
    with pytest.raises(InputError) as caught:
        optimum(tables=ROD | tables, **keys)
    assert caught.value.key == key
    assert text in str(caught.value)
