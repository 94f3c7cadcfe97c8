"""The H¹ seminorm of a vector with its halo, and its errors against `[exact]`."""

import math

import numpy as np

from online.fem.space import Space
from online.model.layout import Exact
from online.parallel import together
from online.simplex.geometry import chunks, inverse_edges
from online.simplex.quadrature import levels, restrictions, rule
from online.simplex.refinement import SINGULAR
from schemas.arrays import Floats


def gradients(values: Floats, corners: Floats, slopes: Floats) -> Floats:
    """(n, q, d), from nodal `values` (n, N) and the lattice's `slopes` (q, N, d) at q points."""
    along_edges = values @ slopes.swapaxes(0, 1).reshape(values.shape[1], -1)
    return along_edges.reshape(len(values), len(slopes), -1) @ inverse_edges(corners)


def h1_seminorm(space: Space, u: Floats) -> float:
    coordinates, weights = rule(space.mesh.dimension, 2 * space.degree - 2)
    slopes, square = space.lattice.slopes(coordinates), 0.0
    for cells in chunks(len(space.elements), len(weights)):
        gradient = gradients(u[space.nodes[cells]], space.corners(cells), slopes)
        square += space.volumes[cells] @ np.einsum("nqi,nqi->nq", gradient, gradient) @ weights
    return math.sqrt(space.total(square))


def relative_errors(space: Space, u: Floats, exact: Exact, time: float) -> dict[str, float | None]:
    """In the H¹ seminorm and in L². The quadrature is graded towards vertices where ∇u is singular."""
    d, nodes = space.mesh.dimension, space.lattice
    # The square of the error's leading term has degree 2·degree + 2.
    order = 2 * space.degree + 3
    coordinates, weights = rule(d, order)
    basis, slopes = nodes.basis(coordinates), nodes.slopes(nodes.nodes)
    squares = np.zeros((2, d + 1))
    with together(space.comm):
        for cells in chunks(len(space.elements), len(weights)):
            corners, volumes = space.corners(cells), space.volumes[cells]
            ours = np.dstack([u[space.nodes[cells]], gradients(u[space.nodes[cells]], corners, slopes)])
            for level in levels(exact.gradient, corners, space.elements[cells], order, SINGULAR, time):
                truth = np.dstack([exact.value(level.points, None, time), level.values])
                measure = np.outer(volumes[level.origins] * ~level.rough, weights).ravel()
                squares += [measure @ each.reshape(-1, d + 1) ** 2 for each in (basis @ ours - truth, truth)]
                ours = (restrictions(nodes) @ ours[level.rough, None]).reshape(-1, *ours.shape[1:])
                volumes = volumes / 2**d
    squares = space.total(squares)
    norms = {"h1_error": squares[:, 1:].sum(axis=1), "l2_error": squares[:, 0]}
    return {name: math.sqrt(error / size) if size > 0 else None for name, (error, size) in norms.items()}
