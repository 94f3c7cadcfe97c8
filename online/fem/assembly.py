"""Assembled terms, which cases and time steps combine.

Firedrake's own solvers assemble the whole residual for each solve. They would keep the coefficient in memory,
which takes a 3D solve from 1.17 to 1.36 times that of a bare script, and compile anew for each combination of
terms. Here a term keeps its `form`, and with it its data, only while `firedrake.adjoint` records. Otherwise
the form is 0.
"""

import gc
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, cast

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from mpi4py.MPI import LAND
from pyadjoint import annotate_tape, stop_annotating

from online.fem.data import QuadratureData
from online.fem.space import LagrangeSpace
from schemas.arrays import Floats
from schemas.errors import InputError

# From this many unknowns, the data of the forms are worth the tenth of a second that freeing them takes.
MANY_UNKNOWNS = 100_000


@dataclass(frozen=True)
class Vector:
    """A linear form, with the flat `values` of this rank's unknowns, and the `integrals` of its data."""

    values: Floats
    form: Any = 0
    integrals: Any = 0.0

    def __rmul__(self, factor: float) -> "Vector":
        return Vector(factor * self.values, self.form and fd.Constant(factor) * self.form)


# The terms of a right side, in groups under the names that a balance reports.
Loads = Mapping[str, Sequence[Vector]]


def refuse_recording(subject: str) -> None:
    """For a step that the tape would miss, so that its gradients would be wrong."""
    if annotate_tape():
        remedy = "Pause the annotation, or use online.optimize, which has adjoints of its own"
        raise InputError(f"firedrake.adjoint cannot record {subject}", remedy)


def load_term(
    integrand: Callable[[Any], Any], sample: Callable[[float], QuadratureData], variables: Set[str]
) -> Callable[[float], Vector]:
    """∫ integrand(data) at any time. It is assembled only once, unless t is among the `variables`."""
    term = varying_load(integrand)
    if "t" in variables:
        return lambda time: term(sample(time))
    constant = term(sample(0.0))
    return lambda _time: constant


def varying_load(integrand: Callable[[Any], Any]) -> Callable[[QuadratureData], Vector]:
    """∫ integrand(data), for any data of one shape and measure."""
    # Those of the last call. Equal data, as during a pulse, are not assembled again.
    data = form = assembler = result = cast(Any, None)

    def assemble(given: QuadratureData) -> Vector:
        nonlocal data, form, assembler, result
        new, measure, integrals = given
        if data is None or annotate_tape():
            data, form = new, integrand(new) * measure
            with stop_annotating():
                result = (assembler := get_assembler(form)).assemble()
        # A new form would cost 2 ms, which is more than a whole time step on a small mesh.
        elif not data.comm.allreduce(np.array_equal(new.dat.data_ro, data.dat.data_ro), LAND):
            data.dat.data_wo[:] = new.dat.data_ro
            assembler.assemble(tensor=result)
        return Vector(result.dat.data_ro.flatten(), form if annotate_tape() else 0, integrals)

    return assemble


class VaryingMatrix:
    """A sum of bilinear terms with data that change. Each term is still a form of its own.

    The first that is added must be an integral over the cells, since it sets the matrix's pattern.
    """

    def __init__(self, **integrands: Callable[[Any], Any]) -> None:
        self._integrands, self._terms = integrands, dict[str, tuple[Any, Any]]()
        self._tensor: Any = None

    def assemble(self, data: Mapping[str, QuadratureData]) -> "Matrix":
        """The sum of the terms that `data` names."""
        if self._tensor is not None:
            self._tensor.M.zero()
        for name, (function, measure, _) in data.items():
            if name in self._terms:
                self._terms[name][0].dat.data_wo[:] = function.dat.data_ro
            else:
                form = self._integrands[name](function) * measure
                self._terms[name] = function, get_assembler(form, mat_type="aij", needs_zeroing=False)
            assembler = self._terms[name][1]
            self._tensor = assembler.allocate() if self._tensor is None else self._tensor
            assembler.assemble(tensor=self._tensor)
        petsc = self._tensor.petscmat.copy()
        return Matrix(petsc, apply(petsc, np.ones(petsc.getLocalSize()[1])))


@dataclass
class Matrix:
    """A bilinear form. `row_sums` is its product with 1, without the rounding of terms that cancel."""

    petsc: Any
    row_sums: Floats
    form: Any = 0

    @classmethod
    def assemble(cls, form: Any) -> "Matrix":
        petsc = fd.assemble(form, mat_type="aij", annotate=False).petscmat
        return cls(petsc, apply(petsc, np.ones(petsc.getLocalSize()[1])), form if annotate_tape() else 0)

    @classmethod
    def of_gradients(
        cls, space: LagrangeSpace, integrand: Callable[[Any], Any], sample: Callable[[], QuadratureData]
    ) -> "Matrix":
        """∫ integrand(data) over the cells, which is 0 for a constant.

        Its data are the largest array of a run, so they live only after the pattern is found, and not long.
        """
        pattern = fd.inner(space.u, space.v) * fd.dx
        tensor = get_assembler(pattern, mat_type="aij", allocation_integral_types=("cell",)).allocate()
        data = sample()
        form = integrand(data.function) * data.measure
        petsc = fd.assemble(form, tensor=tensor, annotate=False).petscmat
        matrix = cls(petsc, np.zeros(petsc.getLocalSize()[1]), form if annotate_tape() else 0)
        del data, form, tensor
        free_data(space)
        return matrix

    def add(self, other: "Matrix", factor: float = 1.0) -> None:
        self.petsc.axpy(factor, other.petsc, fd.PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self.row_sums = self.row_sums + factor * other.row_sums
        self.form += other.form and fd.Constant(factor) * other.form

    def __matmul__(self, u: Any) -> Vector:
        return Vector(apply(self.petsc, u.dat.data_ro.ravel()), self.form and fd.action(self.form, u))


def free_data(space: LagrangeSpace) -> None:
    """Those of the forms that were dropped, which Firedrake holds in cycles."""
    if space.dofs > MANY_UNKNOWNS:
        gc.collect()


def apply(matrix: Any, values: Floats, operation: Any = None, *, transposed: bool = False) -> Floats:
    """The product with a PETSc `matrix`, or another `operation(given, result)` on vectors that fit it."""
    given, result = matrix.createVecs()[:: -1 if transposed else 1]
    given.array_w[:] = values
    (operation or (matrix.multTranspose if transposed else matrix.mult))(given, result)
    values = result.array_r.copy()
    # In parallel, PETSc would put off freeing them.
    given.destroy()
    result.destroy()
    return values
