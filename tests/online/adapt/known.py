"""Problems with known solutions, and the true energy error of a solve."""

from functools import cache

import numpy as np

import offline
from online.fem.state import solve_layout
from online.model.plan import plan
from online.simplex.geometry import inverse_edges, volumes
from online.simplex.quadrature import rule
from schemas import Medium
from schemas.inputs.problem import Problem

FIXED = [{"on": "all", "value": "exact"}]


@cache
def plain_store(upper=(1, 1), cutout=False, coefficient=1):
    """A store that holds `coefficient` exactly, if that is a cubic, on a box without its lowest block."""
    domain = {"lower": [0] * len(upper), "upper": list(upper)}
    if cutout:
        domain["cutout"] = {"lower": domain["lower"], "upper": [side / 2 for side in upper]}
    microstructure = {"kind": "formula", "coefficient": coefficient}
    return offline.build(Medium(domain=domain, microstructure=microstructure, sampling={"divisions": 6}))


def solve_once(store, divisions, **keys):
    return solve_layout(plan(store, Problem(mesh={"divisions": divisions}, **keys))[0])


def relative_energy_error(state, extra=4):
    """Against `[exact]`, by one high-order rule, with the exchange's share, over the conduction energy."""
    layout, space = state.layout, state.space
    coordinates, weights = rule(space.mesh.dimension, 2 * space.degree + extra)
    corners, rows, values = space.corners(slice(None)), space.elements, state.values
    points, measure = coordinates @ corners, np.outer(volumes(corners), weights)
    ours = np.einsum("cn,qnk->cqk", values, space.lattice.slopes(coordinates)) @ inverse_edges(corners)
    truth, tensors = layout.exact.gradient(points), layout.coefficient(points, rows)
    error, size = (np.einsum("cq,cqi,cqij,cqj->", measure, g, tensors, g) for g in (ours - truth, truth))
    missed = values @ space.lattice.basis(coordinates).T - layout.exact.value(points)
    return np.sqrt((error + np.sum(measure * layout.exchange(points, rows) * missed**2)) / size)
