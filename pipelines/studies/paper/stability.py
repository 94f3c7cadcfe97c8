"""The paper's Λ on a whole patch. A run measures it at the vertices only."""

import numpy as np

from offline.fit.basis import graded_exponents
from offline.fit.least_squares import largest_ratio
from schemas.arrays import Floats
from schemas.meshes import Mesh, place, tensor_points
from schemas.polynomials import monomials


def exact_lambda(points: Floats, patch: Mesh, degree: int, *, resolution: int = 5) -> float:
    """Λ(m, I) of the sample `points` (c, d) on all of `patch`; infinite if they do not determine degree m.

    The maximum is taken over `resolution` points along each side of each element.
    """
    reference = tensor_points(np.linspace(0, 1, resolution), patch.dimension)
    places = place(patch, np.arange(len(patch.elements)), reference).reshape(-1, patch.dimension)
    lower, upper = patch.bounds
    points, places = ((2 * each - lower - upper) / (upper - lower) for each in (points, places))
    exponents = graded_exponents(patch.dimension, degree)
    if np.linalg.matrix_rank(monomials(points, exponents)) < len(exponents):
        return np.inf
    return largest_ratio(points, places, exponents)
