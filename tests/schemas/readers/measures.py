import math

import numpy as np


def volumes(mesh):
    """Signed, for simplices."""
    corners = mesh.vertices[mesh.elements]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(mesh.dimension)


def area(mesh, name):
    """Of a boundary of simplices or parallelograms."""
    corners = mesh.vertices[mesh.boundaries[name]]
    if mesh.dimension == 2:
        return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1).sum()
    spans = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, -1] - corners[:, 0]), axis=1)
    return spans.sum() / (2 if mesh.is_simplicial else 1)


def values_on(mesh, name, axis):
    return set(np.round(mesh.vertices[mesh.boundaries[name], axis].ravel(), 9))
