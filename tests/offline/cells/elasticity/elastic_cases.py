"""Elastic media, and a plain solver with dense matrices that shares no code with the one under test."""

from itertools import product

import numpy as np

from offline.cells.batch import create_solver
from offline.media.material import material_of
from schemas.inputs.medium import Cell
from schemas.physics import ELASTICITY, voigt
from schemas.physics.elasticity import Response
from tests.offline.cells.cell_cases import Picture, batch_of, state_of
from tests.offline.laminates import PAIRS, isotropic
from tests.offline.media.media_cases import make

VOID = (0, 0, 0)


def picture(labels, phases, spacing=1.0, plane="strain"):
    medium = Picture(labels, phases, spacing)
    medium.material = material_of(ELASTICITY, medium.labels.ndim, plane)
    return medium


def solid(young, poisson=0.3, expansion=0, d=3, **keys):
    return make("formula", d, elasticity={"young": young, "poisson": poisson, "expansion": expansion}, **keys)


def response_of(medium, threads=1, **options):
    """On the grid that is asked for, without the other grids that judge it."""
    solver, state = create_solver(medium, Cell(**options), threads), state_of(medium)
    values = solver.solve(state[None], options.get("resolution") or solver.first(state)).tensors[0]
    return Response.of(medium.physics, values)


def stiffness_of(medium, **options):
    return voigt.stiffness_to_voigt(response_of(medium, **options).stiffness)


def judged(medium, **options):
    """The response, and its stated error."""
    values = batch_of(medium, **options).values
    return Response.of(medium.physics, values.tensors[0]), values.errors[0]


def hooke(young, poisson):
    """(6, 6), in Voigt's notation."""
    return isotropic(young, poisson, 3)


def strain_matrix(gradients):
    """(6, a·d): engineering strains in space, from the `gradients` (a, d) of shape functions."""
    count, d = gradients.shape
    matrix = np.zeros((6, count, d))
    for row, (i, j) in enumerate(PAIRS[3]):
        if j < d:
            matrix[row, :, i], matrix[row, :, j] = gradients[:, j], gradients[:, i]
    return matrix.reshape(6, -1)


def element_strains(stiffness, spacing, enhanced):
    """(points, 6, dofs) at the Gauss points. Incompatible modes are condensed out."""
    d = len(spacing)
    signs, found, extra = np.array(list(product((-1, 1), repeat=d))), [], []
    for point in signs / np.sqrt(3):
        factors = (1 + signs * point) / 2
        found.append(strain_matrix(factors.prod(axis=1, keepdims=True) / factors * signs / spacing))
        monomials = [(axis, point[list(own)].prod()) for own in _subsets(d) for axis in own]
        extra.append(strain_matrix(np.array([np.eye(d)[axis] * value for axis, value in monomials])))
    found, extra = np.array(found), np.array(extra)
    if not enhanced:
        return found
    inner, outer = ((extra.mT @ stiffness @ each).sum(axis=0) for each in (extra, found))
    return found - extra @ np.linalg.pinv(inner, 1e-11) @ outer


def _subsets(d):
    return [np.flatnonzero(bits) for bits in product((0, 1), repeat=d) if any(bits)]


def dense_stresses(labels, phases, spacing, boundary, enhanced, strain, heating=0.0, sheared=()):
    """(voxels, points, 6) under a Voigt `strain` (6,). `phases` pair a stiffness with an expansion."""
    d, sides = labels.ndim, np.array(labels.shape[::-1])
    nodes = sides + (boundary != "periodic")
    operators = [element_strains(each, np.array(spacing), enhanced) for each, _ in phases]
    matrix, load, voxels = np.zeros((d * nodes.prod(),) * 2), np.zeros(d * nodes.prod()), []
    for index in np.ndindex(*labels.shape):
        corners = np.ravel_multi_index(
            ((index[::-1] + np.array(list(np.ndindex(*[2] * d)))) % nodes).T, nodes
        )
        dofs = (d * corners[:, None] + np.arange(d)).ravel()
        (stiffness, expansion), own = phases[labels[index]], operators[labels[index]]
        clamped = stiffness @ (strain - heating * expansion)
        np.add.at(matrix, np.ix_(dofs, dofs), (own.mT @ stiffness @ own).sum(axis=0))
        np.add.at(load, dofs, (clamped @ own).sum(axis=0))
        voxels.append((dofs, stiffness @ own, clamped))
    on_face = np.indices(nodes).reshape(d, -1).T % sides == 0
    holds = {
        "periodic": np.zeros((d, d), bool),
        "dirichlet": np.ones((d, d), bool),
        "mixed": np.eye(d, dtype=bool) != np.isin(np.arange(d), sheared)[:, None],
    }[boundary]
    free, values = ~(on_face @ holds).ravel(), np.zeros(len(load))
    values[free] = -np.linalg.pinv(matrix[np.ix_(free, free)], 1e-12, hermitian=True) @ load[free]
    return np.array([each @ values[dofs] + clamped for dofs, each, clamped in voxels])


def mises_squared(stresses):
    normal = stresses[..., :3]
    return ((normal - np.roll(normal, 1, -1)) ** 2).sum(-1) / 2 + 3 * (stresses[..., 3:] ** 2).sum(-1)
