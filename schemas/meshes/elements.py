"""Points in the unit square or cube, and their images inside the elements of a mesh."""

from itertools import product

import numpy as np

from schemas.arrays import Floats, Ints, spaced_rows
from schemas.meshes.mesh import Mesh

# The positive roots of g^(d+1) = g + 1, which generate Roberts' sequence in d dimensions.
_GOLDEN = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.2207440846057596}
# The vertex at each corner of the unit square or cube, in binary order with the first axis fastest.
# A simplex is a box with some corners merged.
_CORNERS = {
    (2, 3): [0, 1, 2, 2],
    (2, 4): [0, 1, 3, 2],
    (3, 4): [0, 1, 2, 2, 3, 3, 3, 3],
    (3, 8): [0, 1, 3, 2, 4, 5, 7, 6],
}


def scatter(count: int, dimension: int) -> Floats:
    """(count, d), evenly spread in any run of them. Unlike a grid, they have no symmetry."""
    points = 0.5 + np.outer(np.arange(1, count + 1), _GOLDEN[dimension] ** -np.arange(1.0, dimension + 1))
    return points - np.floor(points)


def place(mesh: Mesh, elements: Ints, reference: Floats) -> Floats:
    """(n, p, d): the images in `elements` (n,) of `reference` points, (p, d) for all or (n, p, d)."""
    weights = np.ones((*reference.shape[:-1], 1))
    for along in np.moveaxis(reference[..., None], -2, 0):
        weights = np.concatenate([weights * (1 - along), weights * along], axis=-1)
    corners = mesh.vertices[mesh.elements[elements][:, _CORNERS[mesh.dimension, mesh.elements.shape[1]]]]
    return corners[:, :1] + weights @ (corners - corners[:, :1])


def volume_shares(mesh: Mesh, elements: Ints, reference: Floats) -> Floats:
    """(n, p): the volume that each of the evenly spread `reference` points (p, d) stands for."""
    # The map is linear along each axis, so a whole step gives its exact derivative.
    origin = place(mesh, elements, reference)
    jacobian = np.stack(
        [place(mesh, elements, reference + step) - origin for step in np.eye(mesh.dimension)], -1
    )
    return np.abs(np.linalg.det(jacobian)) / len(reference)


def tensor_points(along: Floats, dimension: int) -> Floats:
    """(len(along)^d, d): every combination, with the last axis fastest."""
    return np.array(list(product(along, repeat=dimension)))


def spread_over(mesh: Mesh, elements: Ints, count: int) -> Floats:
    """(count, d): points spread over `elements`, on no grid and at no symmetric place."""
    chosen = elements[spaced_rows(len(elements), count)]
    return place(mesh, chosen, scatter(count, mesh.dimension)[:, None])[:, 0]
