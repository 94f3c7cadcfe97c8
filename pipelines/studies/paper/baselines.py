"""HMM and HMM-LS: effective matrices from cells that are tied to the online mesh.

`cells` maps points (n, d) to their cells' tensors (n, d, d). Each result has one polynomial for each element
of `mesh`.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from offline.fit.basis import fewest_samples, graded_exponents
from online.simplex.quadrature import rule
from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.meshes import Mesh
from schemas.polynomials import Polynomials, monomials

Cells = Callable[[Floats], Floats]


def hmm(mesh: Mesh, degree: int, cells: Cells) -> Polynomials:
    """A cell at each point of a rule that is exact to degree 2l − 2: for P1, at the barycentre.

    The polynomial has that rule's moments, so that its exact stiffness matrix is the rule's own.
    """
    d, order = mesh.dimension, 2 * degree - 2
    exponents, (centres, scales) = graded_exponents(d, order), _frames(mesh)

    def weighted(accuracy: int) -> tuple[Floats, Floats, Floats]:
        coordinates, weights = rule(d, accuracy)
        points = coordinates @ mesh.vertices[mesh.elements]
        basis = monomials((points - centres[:, None]) / scales[:, None], exponents)
        return points, basis, basis.mT * weights

    (points, _, quadrature), (_, basis, integral) = weighted(order), weighted(2 * order)
    tensors = cells(points.reshape(-1, d)).reshape(*points.shape[:2], -1)
    coefficients = np.linalg.solve(integral @ basis, quadrature @ tensors)
    return Polynomials(exponents, centres, scales, coefficients.reshape(len(centres), -1, d, d))


def hmm_ls(mesh: Mesh, degree: int, cells: Cells) -> Polynomials:
    """A cell at each vertex, and on each element an unweighted least-squares fit of `degree`.

    A patch gains rings of elements until it has N_lowest vertices, and they determine the fit.
    """
    d, count = mesh.dimension, len(mesh.elements)
    exponents, (centres, scales) = graded_exponents(d, degree), _frames(mesh)
    tensors = cells(mesh.vertices).reshape(len(mesh.vertices), -1)
    owners = np.repeat(np.arange(count), d + 1)
    incidence = csr_array((np.ones(len(owners), dtype=bool), (owners, mesh.elements.ravel())))
    coefficients = np.empty((count, len(exponents), d * d))
    waiting, patches = np.arange(count), incidence
    while len(waiting):
        sizes, done = np.diff(patches.indptr), np.zeros(len(waiting), dtype=bool)
        for size in np.unique(sizes[sizes >= fewest_samples(exponents)]):
            rows = np.flatnonzero(sizes == size)
            own, vertices = waiting[rows], patches.indices[patches.indptr[rows, None] + np.arange(size)]
            basis = monomials((mesh.vertices[vertices] - centres[own, None]) / scales[own, None], exponents)
            coefficients[own] = np.linalg.pinv(basis) @ tensors[vertices]
            done[rows] = np.linalg.matrix_rank(basis) == len(exponents)
        waiting, patches = waiting[~done], patches[~done] @ incidence.T @ incidence
        if len(waiting) and patches.nnz == sizes[~done].sum():
            raise InputError(
                f"the mesh has too few vertices for a fit of degree {degree}", "Use a finer mesh"
            )
    return Polynomials(exponents, centres, scales, coefficients.reshape(count, -1, d, d))


def _frames(mesh: Mesh) -> tuple[Floats, Floats]:
    lower, upper = mesh.element_bounds
    return mesh.barycentres, (upper - lower) / 2
