"""The stiffness and mass matrices: the only two forms that are ever compiled.

Each coefficient is projected onto the polynomials that the rest of its integrand spans. The matrix is then
that of our own quadrature, with its positive weights, and the form holds no number or formula.
"""

import gc
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np

from online.fem.space import Space
from online.model.checks import refuse_singular
from online.model.fields import is_definite
from online.model.layout import Layout
from online.parallel import together
from online.simplex.geometry import chunks
from online.simplex.lattice import lattice
from online.simplex.quadrature import Field, inverse_mass, moments, rule
from online.simplex.refinement import Refinement, at_jumps
from schemas.arrays import Floats, Ints

# A skew part below this, relative to the tensor, is the rounding of a symmetric one.
SKEW_ROUNDING = 1e-11
# Coefficients with more entries than this are worth the tenth of a second that it takes to free them at once.
MANY_ENTRIES = 4_000_000


def accuracy(degree: int) -> int:
    """The degree of the quadrature for data: two more than the best rate in H¹ needs."""
    return 2 * degree


def stiffness_matrix(space: Space, layout: Layout) -> tuple[Any, bool]:
    """The PETSc matrix of ∫ A∇u · ∇v, and whether it is symmetric."""
    d, degree, skewed = space.mesh.dimension, 2 * space.degree - 2, False

    def examine(elements: Ints, means: Floats) -> None:
        nonlocal skewed
        entries = means.reshape(len(means), -1, d, d)
        tensors = np.einsum("cnij->cij", entries)
        if not (definite := is_definite(tensors)).all():
            refuse_singular(layout, elements[~definite])
        least = SKEW_ROUNDING * np.einsum("cii->c", tensors)[:, None]
        skews = (entries[..., i, j] - entries[..., j, i] for i in range(d) for j in range(i))
        skewed = skewed or any((np.abs(skew) > least).any() for skew in skews)

    def integrand(entries: list[Any], u: Any, v: Any) -> Any:
        coefficient = fd.as_matrix([entries[row * d : (row + 1) * d] for row in range(d)])
        return fd.inner(fd.dot(coefficient, fd.grad(u)), fd.grad(v))

    matrix = _assemble(
        space, integrand, _project(space, layout.coefficient, d * d, degree, at_jumps(), examine)
    )
    return matrix, not space.total(int(skewed))


def mass_matrix(space: Space, field: Field, refinement: Refinement | None = None) -> Any:
    """The PETSc matrix of ∫ field · u v."""
    weights = _project(space, field, 1, 2 * space.degree, refinement)
    return _assemble(space, lambda weight, u, v: weight[0] * fd.inner(u, v), weights)


def _project(
    space: Space,
    field: Field,
    count: int,
    degree: int,
    refinement: Refinement | None,
    examine: Callable[[Ints, Floats], None] | None = None,
) -> list[Any]:
    """A scalar function for each of the field's `count` entries. A tensor space would keep a copy's worth."""
    functions = fd.FunctionSpace(space.domain, "DG", degree, variant="equispaced")
    polynomials, order = lattice(space.mesh.dimension, degree), accuracy(space.degree)
    nodes, entries = space.nodes_of(functions, polynomials), [fd.Function(functions) for _ in range(count)]
    arrays = [entry.dat.data_wo for entry in entries]
    with together(space.comm):
        for cells in chunks(len(nodes), len(rule(space.mesh.dimension, order)[1])):
            elements, places = space.elements[cells], nodes[cells].astype(np.intp)
            means = moments(field, space.corners(cells), elements, degree, order, refinement)
            if examine:
                examine(elements, means)
            for array, each in zip(arrays, np.moveaxis(means, 2, 0).copy(), strict=True):
                array[places] = each @ inverse_mass(polynomials)
    return entries


def _assemble(space: Space, integrand: Callable[[list[Any], Any, Any], Any], entries: list[Any]) -> Any:
    """Empties `entries`, so that their memory is free before the solver needs it."""
    u, v = fd.TrialFunction(space.functions), fd.TestFunction(space.functions)
    functions, count = entries[0].function_space(), len(entries)
    measure = fd.dx(degree=2 * functions.ufl_element().degree())
    matrix = fd.assemble(integrand(entries, u, v) * measure, mat_type="aij").petscmat
    entries.clear()
    if functions.dim() * count > MANY_ENTRIES:
        gc.collect()
    return matrix
