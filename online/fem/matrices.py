"""The stiffness and mass matrices: the only two forms that are ever compiled.

Each coefficient is projected onto the polynomials that the rest of its integrand spans. The matrix is then
that of our own quadrature, with its positive weights, and the form holds no number or formula.
"""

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

    coefficient = _project(space, layout.coefficient, (d, d), degree, at_jumps(), examine)
    u, v = fd.TrialFunction(space.functions), fd.TestFunction(space.functions)
    matrix = _assemble(fd.inner(fd.dot(coefficient, fd.grad(u)), fd.grad(v)), 2 * degree)
    return matrix, not space.total(int(skewed))


def mass_matrix(space: Space, field: Field, refinement: Refinement | None = None) -> Any:
    """The PETSc matrix of ∫ field · u v."""
    weight = _project(space, field, (), 2 * space.degree, refinement)
    u, v = fd.TrialFunction(space.functions), fd.TestFunction(space.functions)
    return _assemble(weight * fd.inner(u, v), 4 * space.degree)


def _project(
    space: Space,
    field: Field,
    shape: tuple[int, ...],
    degree: int,
    refinement: Refinement | None,
    examine: Callable[[Ints, Floats], None] | None = None,
) -> Any:
    element = fd.FiniteElement("DG", space.domain.ufl_cell(), degree, variant="equispaced")
    functions = fd.FunctionSpace(space.domain, fd.TensorElement(element, shape) if shape else element)
    polynomials = lattice(space.mesh.dimension, degree)
    nodes, function = space.nodes_of(functions, polynomials), fd.Function(functions)
    data, order = function.dat.data_wo.reshape(-1, functions.value_size), accuracy(space.degree)
    with together(space.comm):
        for cells in chunks(len(nodes), len(rule(space.mesh.dimension, order)[1])):
            elements = space.elements[cells]
            means = moments(field, space.corners(cells), elements, degree, order, refinement)
            if examine:
                examine(elements, means)
            data[nodes[cells]] = inverse_mass(polynomials) @ means
    return function


def _assemble(integrand: Any, degree: int) -> Any:
    form = integrand * fd.dx(degree=degree)
    matrix = fd.assemble(form, mat_type="aij").petscmat
    # The form keeps its assembler and the assembler the form, which would keep the coefficient's memory.
    form._cache.clear()
    return matrix
