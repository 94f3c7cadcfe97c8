"""The ± and adaptivity of problems in u, with free parameters, averages and loads inside the part."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import online
from online.verify.numbers import find
from tests.online.elastic.parts import STEEL
from tests.online.problems import card_of, everywhere, held, problem_of, store_of, unit_square

SIGMA = 5.67e-8


def verified(store, **tables):
    return online.solve(store, problem_of(**tables), verify=True).summary


def assert_covers(summary, truth, most=30):
    for path, value in truth.items():
        found, stated = summary, summary["uncertainty"]
        for key in path:
            found, stated = found[key], stated[key]
        assert abs(found - value) <= stated <= most * abs(found - value), path


def test_the_error_of_a_law_in_u_reaches_each_number():
    # A coarse law of A = exp(T), for which exp(u) is linear in x1. The walls are at the ends of its range.
    card = card_of("exp(T)*(2 + sin(2*pi*y1)*T/3)", {"T": [0, 3]}, sampling={"tolerance": 0.05})
    T = np.linspace(0, 3, 100_001)
    conductivity = np.exp(T) * np.sqrt(4 - T**2 / 9)
    potential = np.append(0, np.cumsum((conductivity[1:] + conductivity[:-1]) / 2 * np.diff(T)))
    output = {"probes": [[0.3, 0.5]], "integrals": {"square": "u^2"}}
    mesh = unit_square([40, 1])
    summary = verified(card, mesh=mesh, medium={"T": "u"}, boundary=held(0, 3), output=output)
    truth = {
        ("boundary_flux", "x1max"): potential[-1],
        ("probes", 0): np.interp(0.3 * potential[-1], potential, T),
        ("integrals", "square"): np.trapezoid(T**2, potential) / potential[-1],
    }
    assert_covers(summary, truth, most=300)


def test_an_error_of_the_conductivity_moves_a_radiated_flux():
    def flux(k):
        return k * (1000 - brentq(lambda wall: k * (1000 - wall) - SIGMA * wall**4, 0, 1000))

    store = store_of(20)
    store = replace(store, errors=replace(store.errors, cells=np.full(store.errors.cells.shape, 0.01)))
    boundary = [{"on": "x1min", "value": 1000}, {"on": "x1max", "flux": f"-{SIGMA}*u^4"}]
    assert_covers(verified(store, boundary=boundary), {("boundary_flux", "x1max"): -flux(20.2)}, most=1.5)


def test_an_error_of_the_averages_reaches_the_loads_and_integrals_that_use_them():
    store = store_of(averages={"wet": 2})
    fit = np.full(store.errors.fit.shape, 0.01)
    store = replace(store, errors=replace(store.errors, fit=fit, fit_rms=fit))
    tables = {
        "source": 1,
        "exchange": {"transfer": "wet", "ambient": 0},
        "output": {"integrals": {"area": "wet"}},
    }
    assert_covers(verified(store, **tables), {("max",): 1 / 2.02, ("integrals", "area"): 2.02}, most=1.5)


def wavy(power=1):
    """The integral of a power of the average in the test below."""
    return quad(lambda x: np.exp(2 * power * np.sin(5 * x)), 0, 1)[0]


PORTS = [{"on": "x1min", "inflow": 1}, {"on": "x1max", "pressure": 0}]
PULLED = [{"on": "x2min", "displacement": [0, 0]}, {"on": "x2max", "traction": [0, "rho"]}]


@pytest.mark.parametrize("sampling", [{"divisions": [8, 1]}, {"tolerance": 0.03}])
@pytest.mark.parametrize(
    ("tables", "key", "truth"),
    [
        (
            {"boundary": held(0, 1), "output": {"integrals": {"cube": "rho^3"}}},
            ("integrals", "cube"),
            wavy(3),
        ),
        ({"boundary": held(0, 1), "region": everywhere("rho")}, ("boundary_flux", "x1max"), 1 / wavy(-1)),
        (
            {"region": [{"where": 1, "permeability": 1}], "flow": {"viscosity": "rho", "boundary": PORTS}},
            ("flow", "pressure_drop"),
            wavy(),
        ),
        (
            {"region": [{"where": 1, "elasticity": STEEL}], "elasticity": {"boundary": PULLED}},
            ("elasticity", "reactions", "x2min", 1),
            -wavy(),
        ),
    ],
)
def test_an_average_that_is_fitted_worse_than_the_tensor_has_its_own_error_in_any_formula(
    sampling, tables, key, truth
):
    store = store_of(averages={"rho": "exp(2*sin(5*x1))"}, sampling=sampling)
    summary = online.solve(store, problem_of([32, 1], **tables), verify=True).summary
    assert abs(find(summary, key) - truth) < find(summary["uncertainty"], key) < abs(truth) / 2


@pytest.mark.parametrize("steps", [{"step": 0.25}, {"tolerance": 1e-2}])
def test_the_time_error_of_a_body_that_cools_by_a_power_of_u(steps, monkeypatch):
    monkeypatch.setattr("online.fem.stepping.DEFAULT_SAVES", 4)
    time = {"end": 2, "capacity": 1, "initial": 1, **steps}
    summary = verified(store_of(), divisions=1, source="-3*u^2", time=time)
    assert_covers(summary, {("max",): 1 / 7}, most=5)
    assert f"time.{next(iter(steps))}" in summary["advice"]


def test_adaptivity_finds_the_layer_that_a_conductivity_in_u_makes():
    # u² − 0.01² is linear in x1.
    tables = {"region": everywhere("2*u"), "boundary": held(0.01, 1), "adapt": {"tolerance": 0.01}}
    strip = store_of(domain={"lower": [0, 0], "upper": [1, 0.125]})
    summary = verified(strip, divisions=[8, 1], output={"probes": [[0.01, 0.05]]}, **tables)
    assert summary["converged"]
    assert summary["probes"][0] == approx((1e-4 + 0.01 * (1 - 1e-4)) ** 0.5, rel=2e-3)
    # Each mesh starts from the solution on the one before.
    assert summary["newton"]["iterations"] <= 5
    assert 0.5 < summary["steps"][-1]["estimate"] / summary["errors"]["mesh"] < 3


def test_a_flux_inside_the_part_is_no_error():
    regions = [{"name": "left", "where": "x1 < 0.5"}]
    boundary = [*held(0, 0), {"name": "heater", "between": "left", "flux": 4}]
    tables = {"region": regions, "boundary": boundary, "adapt": {"tolerance": 1e-6}}
    summary = verified(store_of(), divisions=2, **tables)
    assert (summary["max"], len(summary["steps"])) == (approx(1), 1)
