"""Adaptivity for displacements, alone and beside a temperature."""

import numpy as np
import pytest
from pytest import approx

from online.adapt.estimator import estimate_error
from online.model.plan import plan
from online.solving import solve_layout
from tests.online.elastic.parts import STEEL, box, problem, rollers, solve
from tests.online.problems import store_of

CLAMP = {"on": "x1min", "displacement": [0, 0]}


@pytest.fixture(scope="module")
def l_shape():
    cutout = {"lower": [0.5, 0.5], "upper": [1, 1]}
    return store_of(domain={"lower": [0, 0], "upper": [1, 1], "cutout": cutout}, sampling={"divisions": 2})


@pytest.mark.parametrize(("degree", "tolerance"), [(1, 0.025), (2, 0.004)])
def test_a_reentrant_corner_is_refined_at_the_optimal_rate(l_shape, degree, tolerance):
    supports = [*rollers(2), {"on": "x1max", "traction": [1e6, 0]}]

    def run(degree, tolerance):
        tables = {"degree": degree, "adapt": {"tolerance": tolerance}}
        return solve(l_shape, supports, divisions=4, scalar=tables).summary

    # By Galerkin's orthogonality, the compliance falls short by the energy of the error.
    exact = run(3, 0.001)["elasticity"]["compliance"]
    coarse, fine = run(degree, 3 * tolerance), run(degree, tolerance)
    errors = [(1 - each["elasticity"]["compliance"] / exact) ** 0.5 for each in (coarse, fine)]
    assert np.log(errors[0] / errors[1]) / np.log(fine["dofs"] / coarse["dofs"]) == approx(
        degree / 2, rel=0.2
    )
    assert fine["converged"]
    assert 0.7 < fine["steps"][-1]["estimate"] / errors[1] < 2


@pytest.mark.parametrize("poisson", [0.3, 0.499])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_estimate_does_not_understate_the_error_of_a_bent_beam(dimension, poisson):
    zeros = [0] * (dimension - 1)
    supports = [{"on": "x1min", "displacement": [0, *zeros]}, {"on": "x1max", "force": [*zeros, 1]}]
    store, solid = box(3, *[1] * (dimension - 1)), STEEL | {"poisson": poisson}
    own, better = (
        solve_layout(
            *plan(store, problem(supports, solid, [count * 3, *[count] * (dimension - 1)], {"degree": 2}))
        )
        for count in (2, 24 if dimension == 2 else 4)
    )
    error = (1 - own.summary["compliance"] / better.summary["compliance"]) ** 0.5
    assert 0.7 < estimate_error(own).relative_error / error < (2.5 if poisson == 0.3 else 15)


def test_a_part_that_expands_without_stress_converges():
    # A linear temperature bends a free body, which degree 1 cannot do without stress.
    held = [
        {"on": "x1min", "displacement": [0, "free"]},
        {"on": "x2min", "displacement": ["free", "-6e-4*x1^2"]},
    ]
    tables = {"degree": 1, "adapt": {"tolerance": 0.3}, "output": {"probes": [[1, 1]]}}
    summary = solve(box(1, 1), held, temperature="100*x2", plane="stress", scalar=tables).summary
    assert summary["converged"]
    assert summary["elasticity"]["probes"][0] == approx([1.2e-3, 0], abs=1e-5)


def test_one_mesh_serves_the_temperature_and_the_stress_that_it_causes():
    tables = {
        "source": "1e4*exp(-((x1 - 0.7)^2 + (x2 - 0.6)^2)/0.003)",
        "boundary": [{"on": "x1min", "value": 0}],
        "adapt": {"tolerance": 0.02},
    }
    summary = solve(box(1, 1), [CLAMP], divisions=4, temperature="u", scalar=tables).summary
    elastic = summary["elasticity"]
    assert summary["converged"]
    assert elastic["dofs"] == 2 * summary["dofs"]
    assert max(summary["steps"][-1]["estimate"], elastic["steps"][-1]["estimate"]) <= 0.02
    assert summary["boundary_flux"]["x1min"] == approx(-1e4 * np.pi * 0.003, rel=1e-4)
