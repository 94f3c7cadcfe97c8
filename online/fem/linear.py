"""One matrix, factorised or preconditioned once, for any number of loads and fixed values."""

from typing import Any

import numpy as np
from firedrake import PETSc

from online.fem.space import Space
from schemas.arrays import Floats, Ints
from schemas.errors import SolverError
from schemas.inputs.problem import Solver

# Up to these unknowns, by dimension, factors cost about what multigrid does, and further loads far less.
MOST_DIRECT_UNKNOWNS = {2: 1_500_000, 3: 20_000}
# Sparse coarse levels, which hold set-up time and memory down, above all in 3D.
MULTIGRID = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_strong_threshold": 0.5,
}
PREFIX = "effmat_"


def solver_options(space: Space, symmetric: bool, solver: Solver) -> dict[str, Any]:
    small = space.dofs <= MOST_DIRECT_UNKNOWNS[space.mesh.dimension]
    if solver.method == "direct" or (solver.method == "auto" and small):
        package = "cholmod" if symmetric and space.comm.size == 1 else "mumps"
        factor = {"pc_type": "cholesky" if symmetric else "lu", "pc_factor_mat_solver_type": package}
        # MUMPS underestimates its workspace when pivots are delayed.
        return {
            "ksp_type": "preonly",
            **factor,
            **({"mat_mumps_icntl_14": 200} if package == "mumps" else {}),
        }
    krylov = {"ksp_type": "cg"} if symmetric else {"ksp_type": "gmres", "ksp_gmres_restart": 60}
    limits = {"ksp_rtol": solver.tolerance, "ksp_atol": 0.0, "ksp_max_it": solver.max_iterations}
    return krylov | limits | MULTIGRID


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
        database = PETSc.Options(PREFIX)
        ours = {
            key: value
            for key, value in solver_options(space, symmetric, solver).items()
            if key not in database
        }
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
        if guess is not None:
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
