"""Steady problems in u, against closed forms."""

import firedrake as fd
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import online
from online.model.plan import plan
from online.solving import solve_layouts
from schemas import InputError, SolverError
from tests.online.problems import card_of, everywhere, held, problem_of, rate, solve, store_of, unit_square

SIGMA = 5.67e-8
MIDDLE = {"probes": [[0.5, 0.5]]}


def kirchhoff(divisions):
    card = card_of("1 + 0.02*T", {"T": [0, 100]})
    return solve(card, mesh=unit_square(divisions), medium={"T": "u"}, boundary=held(0, 100), output=MIDDLE)


def test_a_law_in_u_gives_the_values_of_kirchhoffs_transform():
    coarse, fine = kirchhoff(8), kirchhoff(16)
    exact = 50 * (5**0.5 - 1)
    assert fine["boundary_flux"]["x1max"] == approx(200, rel=1e-9)
    assert fine["probes"] == approx([61.803399], abs=2e-5)
    assert rate(coarse["probes"][0] - exact, fine["probes"][0] - exact) == approx(4, abs=0.3)
    assert fine["warnings"] == []


def every_term():
    card = card_of(["(1 + T)*rho", "2 + T"], {"T": [0, 9], "rho": [1, 2]}, averages={"wet": "rho*(1 + T)"})
    return card, {
        "mesh": unit_square(3),
        "medium": {"T": "u^2/4", "rho": "1 + x2"},
        "source": "where(x1 < 0.4, 9, 3)*exp(-u/3)",
        "exchange": {"transfer": "wet", "ambient": "u/4"},
        "region": [
            {"where": "x1 > 2/3", "coefficient": [["2 + u", "u/4"], [0, "where(x2 < 0.5, 3, 1) + u^2"]]}
        ],
        "boundary": [
            {"on": "x1min", "value": "3*x2"},
            {"on": "x1max", "flux": "where(x2 < 0.4, 9, 1)*(2 - u^4/9)"},
            {"on": "x2max", "transfer": "1 + u^2", "ambient": 1},
        ],
    }


def test_newton_converges_quadratically_with_u_in_every_term():
    card, tables = every_term()
    summary = solve(card, **tables, solver={"tolerance": 1e-13})
    changes = np.array(summary["newton"]["changes"])
    changes = changes[changes < 0.3]
    assert len(changes) >= 3
    assert (changes[1:] < 2 * changes[:-1] ** 2).all()
    assert sum(summary["balance"].values()) == approx(0, abs=1e-11)


def test_the_adjoint_of_the_jacobian_gives_the_derivative_by_a_load():
    card, tables = every_term()
    found = []

    def inspect(state, solver):
        tangent, weights = solver.linearise(state), fd.assemble(state.space.v * fd.dx).dat.data_ro
        z = tangent.system.solve_adjoint(weights, np.zeros(len(solver.fixed.unknowns)))
        found.append(weights @ z.dat.data_ro)

    solve_layouts(plan(card, problem_of(**tables)), inspect=inspect)
    above, below = (
        solve(card, **tables | {"source": f"{tables['source']} + {step}"}) for step in (1e-3, -1e-3)
    )
    assert found == approx([(above["integral"] - below["integral"]) / 2e-3], rel=1e-6)


@pytest.mark.parametrize(
    ("conductivity", "potential"),
    [
        ("0.05 + 1e-10*u^3", lambda u: 0.05 * u + 1e-10 * u**4 / 4),
        ("300/u", lambda u: 300 * np.log(u)),
        # An early iterate is so hot that this one is negative.
        ("2.1 - u/1000", lambda u: 2.1 * u - u**2 / 2000),
        ("exp(u/400)", lambda u: 400 * np.exp(u / 400)),
    ],
)
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_a_radiating_heat_shield_converges_from_a_cold_start(conductivity, potential, method):
    hot_face = {"on": "x1max", "flux": f"8e5 - 0.85*{SIGMA}*(u^4 - 300^4)"}
    summary = solve(
        store_of(),
        [32, 1],
        region=everywhere(conductivity),
        boundary=[{"on": "x1min", "value": 300}, hot_face],
        solver={"method": method},
    )
    hot = brentq(lambda u: 8e5 - 0.85 * SIGMA * (u**4 - 300**4) - potential(u) + potential(300), 300, 2090)
    assert hot > 1950
    assert summary["max"] == approx(hot, rel=1e-4)
    assert summary["boundary_flux"]["x1max"] == approx(potential(hot) - potential(300), rel=5e-3)
    assert summary["newton"]["iterations"] <= 12


def test_iterates_that_leave_the_range_do_no_harm():
    # The first iterate, with the conductivity at 300, reaches 4,050.
    card = card_of("T/750", {"T": [300, 2000]})
    boundary = [{"on": "x1min", "value": 300}, {"on": "x1max", "flux": 1500}]
    summary = solve(card, mesh=unit_square([16, 1]), medium={"T": "u"}, boundary=boundary)
    assert summary["max"] == approx((300**2 + 1500**2) ** 0.5, rel=1e-4)
    assert summary["warnings"] == []


@pytest.mark.parametrize("zero", [0, 273.15])
def test_radiation_alone_sets_the_level(zero):
    boundary = [{"on": "x1min", "flux": 100}, {"on": "x1max", "flux": f"-{SIGMA}*(u + {zero})^4"}]
    summary = solve(store_of(5), 2, boundary=boundary)
    cold = (100 / SIGMA) ** 0.25 - zero
    assert [summary["min"], summary["max"]] == approx([cold, cold + 20], rel=1e-9)


def test_natural_convection_has_no_slope_at_the_ambient():
    boundary = [{"on": "x1min", "transfer": "1.3*abs(u - 300)^0.25", "ambient": 300}]
    assert solve(store_of(), 2, source=100, boundary=boundary)["min"] == approx(300 + (100 / 1.3) ** 0.8)


def test_a_source_in_u_finds_the_stable_solution_of_bratus_problem():
    theta = brentq(lambda each: each - 6**0.5 * np.cosh(each / 4), 0, 4.7)
    summary = solve(store_of(), [16, 1], source="3*exp(u)", boundary=held(0, 0), output=MIDDLE)
    assert summary["probes"] == approx([2 * np.log(np.cosh(theta / 4))], rel=1e-4)


def test_a_manufactured_solution_converges_at_the_full_rate():
    tables = {
        "region": everywhere("1 + u^2"),
        "exchange": {"transfer": "2 + u", "ambient": 1},
        "exact": {"solution": "sin(2*x1 + x2)", "coefficient": "1 + u^2"},
        "boundary": [{"on": "all", "value": "exact"}],
    }
    coarse, fine = (solve(store_of(), count, **tables) for count in (4, 8))
    assert rate(coarse["l2_error"], fine["l2_error"]) == approx(3, abs=0.15)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"source": "4*exp(u)"}, "did not converge"),
        ({"source": 1000, "region": everywhere("1 - u/100")}, "region.0.coefficient: this is not positive"),
    ],
)
def test_a_problem_without_a_solution_fails_with_a_remedy(tables, words):
    with pytest.raises(SolverError, match=words) as caught:
        solve(store_of(), [4, 1], boundary=held(0, 0), solver={"newton_iterations": 20}, **tables)
    assert "solver.guess" in caught.value.remedy


def test_only_fluxes_leave_a_conductivity_in_u_undetermined():
    with pytest.raises(InputError, match="level of u is not determined"):
        solve(store_of(), source="x1 - 0.5", region=everywhere("1 + u^2"))


def test_a_parameter_or_an_average_named_u_is_no_solution():
    own = solve(store_of(), parameters={"u": 8}, source="u", boundary=held(0, 0))
    stored = solve(store_of(averages={"u": 8}), source="u", boundary=held(0, 0))
    assert [own["max"], stored["max"]] == approx([1, 1])
    assert "newton" not in own | stored


def test_the_fields_of_the_result_have_the_conductivity_at_the_solution():
    problem = problem_of([16, 1], region=everywhere("1 + 0.02*u"), boundary=held(0, 100))
    (snapshot,) = online.solve(store_of(), problem)._snapshots()
    assert snapshot.fields["A_H"][:, 0, 0] == approx(1 + 0.02 * snapshot.fields["u"], rel=1e-5)
    assert snapshot.fields["flux"][:, 0] == approx(-200, rel=2e-2)
