"""Taylor tests: what a gradient leaves of a change must fall as the square of the step."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import online
from online.design.evaluation import Evaluator
from online.design.goals import find_goals
from online.design.space import DesignSpace
from online.design.start import find_start, with_design
from online.model.plan import plan
from tests.online.design.parts import COUPLED, coupled_card
from tests.online.problems import card_of, held, problem_of, unit_square

STEPS = (0.004, 0.002, 0.001)
HEAT = ["integral", "max", "min", "probes.spot", "wells.pin", "integrals.mass", "integrals.heat"]
FLUXES = ["boundary_flux.x1min", "boundary_flux.x1max", "boundary_flux.floor"]
STRESS = ["compliance", "probes.spot.1", "max_displacement", "max_stress", "max_solid_stress"]
FLOW = ["pressure.in", "pressure_drop", "probes.spot", "boundary_flux.drain"]
GOALS = [*HEAT, *FLUXES, *(f"elasticity.{name}" for name in STRESS), *(f"flow.{name}" for name in FLOW)]


def taylor(store, tables, paths, vary):
    """The rates (steps − 1, numbers), and the numbers of the evaluator and of a plain solve."""
    table = {"vary": vary, "minimize": paths[0], "limits": dict.fromkeys(paths[1:], 0), "smoothing": 0.3}
    problem = problem_of(**tables, optimize=table)
    layouts = plan(store, problem)
    start = find_start(layouts)
    designs = DesignSpace(start.mesh, start.graded, start.values, store.free, start.smoothing)
    random = np.random.default_rng(1)
    x = random.uniform(0.3, 0.7, len(designs.initial()))
    direction = random.uniform(-0.5, 1, len(x))
    summary = online.solve(store, with_design(problem, start.mesh, designs.design(x))[0]).summary
    cases = list(summary.get("cases", {"": summary}).values())
    goals = find_goals(start.table, list(dict.fromkeys(each.equation for each in layouts)), cases[0])
    evaluate = Evaluator(layouts, designs, goals)
    point = evaluate(x, 0.05)
    left = [
        evaluate(x + h * direction).smooth - point.smooth - h * point.gradients @ direction for h in STEPS
    ]
    plain = np.array([[goal.read(case) for case in cases] for goal in goals])
    return -np.diff(np.log2(np.abs(left)), axis=0), point.exact, np.append(plain[0].mean(), plain[1:])


@cache
def coupled():
    return taylor(coupled_card(), COUPLED, ["integral", *GOALS], ["rho", "skew"])


@pytest.mark.parametrize("goal", GOALS)
def test_each_number_of_a_heated_and_loaded_part_has_a_gradient_of_rate_two(goal):
    rates, found, plain = coupled()
    rows = slice(1 + 2 * GOALS.index(goal), 3 + 2 * GOALS.index(goal))
    assert rates[:, rows] == approx(2, abs=0.05)
    assert found[rows] == approx(plain[rows], rel=1e-8)


def test_the_objective_is_the_mean_over_the_cases():
    rates, found, _ = coupled()
    assert rates[:, 0] == approx(2, abs=0.05)
    assert found[0] == approx(found[1:3].mean(), rel=1e-12)
    assert abs(found[1] / found[2] - 1) > 0.01


def test_a_flow_alone_has_gradients_of_rate_two_and_counts_its_solids_in_an_integral():
    pores = {"kind": "formula", "fluid": "(y1 - 0.5)^2 + (y2 - 0.5)^2 > rho/pi", "period": 1}
    card = card_of(
        1, {"rho": [0.2, 0.6]}, microstructure=pores, cell={"resolution": 32}, sampling={"tolerance": 0.1}
    )
    ends = [{"on": "x1min", "inflow": 1}, {"on": "x1max", "pressure": 0}]
    tables = {
        "mesh": unit_square(4),
        "region": [{"where": "x2 > 0.75", "permeability": 0}],
        "flow": {"viscosity": 1, "boundary": ends},
        "output": {"integrals": {"square": "rho^2"}},
    }
    rates, found, plain = taylor(card, tables, ["flow.pressure.x1min", "integrals.square"], ["rho"])
    assert rates == approx(2, abs=0.05)
    assert found == approx(plain, rel=1e-8)


@pytest.mark.parametrize(
    "tables",
    [
        {"boundary": held(0, 1), "source": "rho", "exchange": {"transfer": "rho^2", "ambient": "rho"}},
        {"boundary": [{"on": "x1min", "flux": 1}, {"on": "x1max", "flux": -1}]},
    ],
    ids=["linear", "only fluxes"],
)
def test_linear_problems_have_gradients_of_rate_two(tables):
    card = card_of(["rho", "rho^2"], {"rho": [0.3, 1]})
    tables = tables | {"mesh": unit_square(3), "output": {"probes": {"edge": [0.9, 0.1], "core": [0.3, 0.6]}}}
    assert taylor(card, tables, ["probes.core", "max"], ["rho"])[0] == approx(2, abs=0.05)
