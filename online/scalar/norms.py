"""The H¹ seminorm of a solution, and its errors against `[exact]`. Each takes the nodal `values` (C, N)."""

import math

import numpy as np

from online.fem.space import LagrangeSpace
from online.model.layout import ExactSolution
from online.parallel import together
from online.simplex.geometry import chunks, gradients
from online.simplex.quadrature import SINGULAR, levels, restrictions, rule
from schemas.arrays import Floats


def h1_seminorm(space: LagrangeSpace, values: Floats) -> float:
    # As a form, this would cost every first run half a second of compiling.
    mesh, (coordinates, weights) = space.mesh, rule(space.mesh.dimension, 2 * space.degree - 2)
    reference, square = space.element.gradients(coordinates), 0.0
    for cells in chunks(len(values), len(weights)):
        gradient = gradients(values[cells], mesh.corners(cells), reference)
        square += mesh.volumes[cells] @ np.einsum("nqi,nqi->nq", gradient, gradient) @ weights
    return math.sqrt(mesh.total(square))


def relative_errors(
    space: LagrangeSpace, values: Floats, exact: ExactSolution, time: float
) -> dict[str, float | None]:
    """In the H¹ seminorm and in L². The quadrature is graded towards vertices where ∇u is singular."""
    mesh, d, element = space.mesh, space.mesh.dimension, space.element
    # The square of the error's leading term has degree 2·degree + 2.
    order = 2 * space.degree + 3
    coordinates, weights = rule(d, order)
    basis, reference = element.basis(coordinates), element.gradients(element.nodes)
    squares = np.zeros((2, d + 1))
    with together(mesh.comm):
        for cells in chunks(len(mesh.elements), len(weights)):
            corners, volumes = mesh.corners(cells), mesh.volumes[cells]
            ours = np.dstack([values[cells], gradients(values[cells], corners, reference)])
            for level in levels(exact.gradient, corners, mesh.elements[cells], order, SINGULAR, time):
                truth = np.dstack([exact.value(level.points, None, time), level.values])
                measure = np.outer(volumes[level.origins] * ~level.rough, weights).ravel()
                squares += [measure @ each.reshape(-1, d + 1) ** 2 for each in (basis @ ours - truth, truth)]
                ours = (restrictions(element) @ ours[level.rough, None]).reshape(-1, *ours.shape[1:])
                volumes = volumes / 2**d
    squares = mesh.total(squares)
    norms = {"h1_error": squares[:, 1:].sum(axis=1), "l2_error": squares[:, 0]}
    return {name: math.sqrt(error / size) if size > 0 else None for name, (error, size) in norms.items()}
