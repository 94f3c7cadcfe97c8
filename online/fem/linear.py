"""One matrix, factorised or preconditioned once, for any number of loads and fixed values."""

from typing import Any

import numpy as np
from firedrake import PETSc

from online.fem.space import Space
from online.model.solver import solver_options
from schemas.arrays import Floats, Ints
from schemas.errors import SolverError
from schemas.inputs.problem import Solver

# What a user sets under this prefix, in PETSC_OPTIONS, goes before our choices.
PREFIX = "effmat_"


class LinearSystem:
    """Takes over `matrix`. `fixed` are the entries of this rank's vectors whose values are given.

    `row_sums` is matrix · 1 without the rounding of the stiffness, whose rows sum to 0.
    """

    def __init__(
        self, space: Space, matrix: Any, row_sums: Floats, symmetric: bool, fixed: Ints, solver: Solver
    ) -> None:
        self.space, self.matrix, self.fixed, self.iterations = space, matrix, fixed, 0
        held = PETSc.IS().createGeneral((fixed + space.first).astype(PETSc.IntType), comm=space.comm)
        every = PETSc.IS().createStride(space.size, space.first, 1, comm=space.comm)
        self._rows, self._columns = matrix.createSubMatrix(held, every), matrix.createSubMatrix(every, held)
        self._row_sums, self._diagonal = row_sums, matrix.getDiagonal().sum() / space.dofs
        matrix.zeroRowsColumns(held, self._diagonal)
        matrix.setOption(PETSc.Mat.Option.SPD, symmetric)
        self._free = np.ones(space.size)
        self._free[fixed] = 0

        self.krylov = PETSc.KSP().create(comm=space.comm)
        self.krylov.setOperators(matrix)
        self.krylov.setOptionsPrefix(PREFIX)
        d, ranks = space.mesh.dimension, space.comm.size
        options = solver_options(solver, d, space.dofs, symmetric=symmetric, ranks=ranks)
        database = PETSc.Options(PREFIX)
        ours = {key: value for key, value in options.items() if key not in database}
        try:
            for key, value in ours.items():
                database[key] = value
            self.krylov.setFromOptions()
            self.krylov.setUp()
        except PETSc.Error as error:
            cause = f"the matrix could not be factorised or preconditioned (PETSc error {error.ierr})"
            raise SolverError(
                cause, "Try the other method, or a coarser mesh", key="solver.method"
            ) from error
        finally:
            for key in ours:
                del database[key]

    def solve(self, load: Floats, values: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        """u with `values` at the fixed entries, and matrix · u − load at those entries."""
        # Solving for the rise above a typical level makes rounding and tolerance apply to 0.1 K, not 300 K.
        pull = [
            load.sum() + self._diagonal * values.sum(),
            self._row_sums.sum() + self._diagonal * len(values),
        ]
        level = np.divide(*self.space.total(pull))
        load = load - level * self._row_sums
        rest, rise = load - multiply(self._columns, values - level), np.zeros(self.space.size)
        # Factors need no guess, and its product with a nearly singular matrix would only add rounding.
        if guess is not None and self.krylov.getType() != "preonly":
            rise = (guess - level) * self._free
            rest -= multiply(self.matrix, rise)
        rise += self._apply_inverse(rest * self._free)
        rise[self.fixed] = values - level
        u, reactions = rise + level, np.zeros(self.space.size)
        u[self.fixed], reactions[self.fixed] = values, multiply(self._rows, rise) - load[self.fixed]
        return u, reactions

    def _apply_inverse(self, load: Floats) -> Floats:
        answer, right = self.matrix.createVecs()
        right.array_w[:] = load
        self.krylov.solve(right, answer)
        self.iterations = self.krylov.getIterationNumber()
        reason, result = self.krylov.getConvergedReason(), _take(answer)
        right.destroy()
        if reason < 0 or self.space.total(int(not np.isfinite(result).all())):
            if self.krylov.getType() == "preonly":
                cause = "the factorisation failed: the matrix is singular to rounding, or overflows"
                raise SolverError(cause, "Look for extreme coefficients, loads or transfers")
            cause = (
                f"the linear solver did not converge in {self.iterations} iterations (PETSc reason {reason})"
            )
            raise SolverError(
                cause, 'Raise solver.max_iterations, or set solver.method = "direct"', key="solver"
            )
        return result

    def release(self) -> None:
        """Free the memory now. In parallel, PETSc would put that off."""
        for each in (self.krylov, self.matrix, self._rows, self._columns):
            each.destroy()


def multiply(matrix: Any, vector: Floats) -> Floats:
    right, left = matrix.createVecs()
    right.array_w[:] = vector
    matrix.mult(right, left)
    right.destroy()
    return _take(left)


def _take(vector: Any) -> Floats:
    values = vector.array_r.copy()
    vector.destroy()
    return values
