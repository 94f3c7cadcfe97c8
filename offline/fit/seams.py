"""How far the polynomials of neighbouring elements disagree, which needs no cell and no second fit."""

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.mesh import Mesh
from schemas.physics import Physics
from schemas.polynomials import Polynomials


def seams(physics: Physics, mesh: Mesh, elements: Ints, polynomials: Polynomials) -> Floats:
    """(V,): the relative jump among `elements` at each vertex.

    Where A is continuous, one of those elements is off by about half of that, or more.
    """
    size = physics.size
    highest, lowest = (
        np.full((size, len(mesh.vertices)), -np.inf),
        np.full((size, len(mesh.vertices)), np.inf),
    )
    for corners in mesh.elements[elements].T:
        values = polynomials.evaluate(mesh.vertices[corners], elements).reshape(-1, size)
        for entry, high, low in zip(np.ascontiguousarray(values.T), highest, lowest, strict=True):
            np.maximum.at(high, corners, entry)
            np.minimum.at(low, corners, entry)
    unused = np.isinf(highest[0])
    highest[:, unused] = lowest[:, unused] = 0
    jumps, sizes = (
        each.T.reshape(-1, *physics.shape) for each in (highest - lowest, np.maximum(highest, -lowest))
    )
    return physics.error(jumps, sizes)
