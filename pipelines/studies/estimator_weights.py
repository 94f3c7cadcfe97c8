"""Fit the weights of the residual error estimate: `python -m pipelines.studies.estimator_weights`."""

from collections.abc import Iterator
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import least_squares

import offline
from online.adapt import residuals
from online.adapt.bisection import Bisection
from online.adapt.estimator import estimate_error
from online.model.plan import plan
from online.model.scalar import ScalarLayout
from online.scalar.state import ScalarState
from online.simplex.geometry import gradients
from online.simplex.quadrature import rule
from online.solving import solve_layout
from pipelines.studies.known_problems import unit_medium
from schemas import Medium, Problem
from schemas.arrays import Floats

# By dimension: an isotropic, a graded and an anisotropic medium.
COEFFICIENTS: dict[int, list[Any]] = {
    2: [1, "1 + x1 + 2*x2", [100, 1]],
    3: [1, "1 + x1 + 2*x3", [10, 1, 3]],
}
SOLUTIONS = ("sin(3*x1) * sin(2*x2)", "exp(2*x1) * sin(2*x2)", "exp(x1 - x2)", "sin(3*x2)")
# By dimension and degree, before the bisections.
DIVISIONS = {2: (8, 6, 4, 4), 3: (4, 2, 2, 2)}
# An estimate that is too low ends a run too early, so its miss counts this many times.
TOO_LOW = 2


def solve_smooth_problems() -> Iterator[ScalarState]:
    for d, coefficients in COEFFICIENTS.items():
        for coefficient in coefficients:
            tables = {
                "cell": {"method": "spectral", "resolution": 3},
                "sampling": {"divisions": 4},
                "reconstruction": {"degree": 1},
            }
            store = offline.build(Medium(**unit_medium(coefficient, d, **tables)))
            for (degree, divisions), solution in product(enumerate(DIVISIONS[d], start=1), SOLUTIONS):
                problem = {
                    "degree": degree,
                    "mesh": {"divisions": divisions},
                    "exact": {
                        "solution": solution if d == 2 else f"{solution} * cos(x3)",
                        "coefficient": coefficient,
                    },
                    "boundary": [{"on": "all", "value": "exact"}],
                }
                (layout,) = plan(store, Problem.model_validate(problem))
                yield solve_layout(layout)
                # The later meshes of an adaptive run have elements of several shapes, sizes and directions.
                times = np.random.default_rng(0).integers(1, 3, len(layout.mesh.elements))
                yield solve_layout(
                    ScalarLayout.of(layout.model, Bisection.start(layout.mesh).refine(times).mesh)
                )


def squared_energy_error(state: ScalarState) -> float:
    mesh, layout = state.space.mesh, state.layout
    assert layout.exact
    coordinates, weights = rule(mesh.dimension, 2 * state.space.degree + 6)
    corners = mesh.corners(slice(None))
    points, ours = (
        coordinates @ corners,
        gradients(state.values, corners, state.space.element.gradients(coordinates)),
    )
    miss, tensors = ours - layout.exact.gradient(points), layout.coefficient(points, mesh.elements)
    return float(np.einsum("c,q,cqi,cqij,cqj->", mesh.volumes, weights, miss, tensors, miss))


def fit_weights() -> tuple[dict[str, Any], Floats]:
    """The weights that bring the logarithms of the effectivities closest to 0, and those effectivities."""
    states = list(solve_smooth_problems())
    errors = np.array([squared_energy_error(state) for state in states])

    def named(logarithms: Floats) -> dict[str, Any]:
        *pairs, direction = np.exp(logarithms).tolist()
        element, facet = ({2: pairs[first], 3: pairs[first + 1]} for first in (0, 2))
        return {"ELEMENT_WEIGHTS": element, "FACET_WEIGHTS": facet, "DIRECTION_WEIGHT": direction}

    def misses(logarithms: Floats) -> Floats:
        with patch.multiple(residuals, **named(logarithms)):
            return np.log([estimate_error(state).indicators.sum() for state in states] / errors) / 2

    def penalties(logarithms: Floats) -> Floats:
        found = misses(logarithms)
        return np.where(found < 0, TOO_LOW * found, found)

    best = least_squares(penalties, np.full(5, -1.0), ftol=1e-5).x
    return named(best), np.exp(misses(best))


if __name__ == "__main__":
    weights, effectivities = fit_weights()
    for name, value in weights.items():
        print(name, "=", value)
    print(f"Effectivities: {effectivities.min():.2f} to {effectivities.max():.2f}")
