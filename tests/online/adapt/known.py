"""The paper's examples, and the true energy error of a solve."""

from functools import cache

import numpy as np

import offline
from online.model.plan import plan
from online.simplex.geometry import gradients, volumes
from online.simplex.quadrature import rule
from online.solving import solve_layout
from schemas import Medium, Problem
from tests.conftest import ROOT
from tests.online.problems import problem_of

EXACT = {"on": "all", "value": "exact"}


@cache
def example_store(number, *overrides):
    return offline.build(Medium.read(ROOT / f"data/example{number}/medium.toml", overrides=overrides))


def example_problem(number, *overrides):
    return Problem.read(ROOT / f"data/example{number}/problem.toml", overrides=overrides)


def solve_once(store, divisions, **tables):
    return solve_layout(plan(store, problem_of(divisions, **tables))[0])


def at_quadrature_points(state):
    """Points (E, q, d), their shares of the volume, u_h and ∇u_h."""
    space, values = state.space, state.values
    coordinates, weights = rule(space.mesh.dimension, 2 * space.degree + 6)
    corners = space.mesh.corners(slice(None))
    derivatives = gradients(values, corners, space.element.gradients(coordinates))
    measure = np.outer(volumes(corners), weights)
    return coordinates @ corners, measure, values @ space.element.basis(coordinates).T, derivatives


def energy(measure, tensors, gradients):
    return np.einsum("cq,cqi,cqij,cqj->", measure, gradients, tensors, gradients)


def true_error(state):
    """The energy error against `[exact]`, the exchange's share included, over the conduction energy."""
    layout, rows = state.layout, state.space.mesh.elements
    points, measure, values, gradients = at_quadrature_points(state)
    truth, tensors = layout.exact.gradient(points), layout.coefficient(points, rows)
    exchanged = np.sum(measure * layout.exchange(points, rows) * (values - layout.exact.value(points)) ** 2)
    return np.sqrt(
        (energy(measure, tensors, gradients - truth) + exchanged) / energy(measure, tensors, truth)
    )
