"""One matrix, factorised or preconditioned once, for any number of loads and fixed values."""

from typing import Any

import numpy as np
from firedrake import PETSc

from online.fem.space import Space
from schemas.arrays import Floats, Ints
from schemas.errors import SolverError
from schemas.inputs.problem import Solver

# Up to these unknowns, by dimension, a factorisation is about as quick as multigrid, and further loads are free.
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
    """Takes over `matrix`. `fixed` are the entries of this rank's vectors whose values are given."""

    def __init__(self, space: Space, matrix: Any, symmetric: bool, fixed: Ints, solver: Solver) -> None:
        self.space, self.matrix, self.fixed, self.iterations = space, matrix, fixed, 0
        held = PETSc.IS().createGeneral((fixed + space.first).astype(PETSc.IntType), comm=space.comm)
        every = PETSc.IS().createStride(space.size, space.first, 1, comm=space.comm)
        self._rows, self._columns = matrix.createSubMatrix(held, every), matrix.createSubMatrix(every, held)
        matrix.zeroRowsColumns(held, matrix.getDiagonal().sum() / space.dofs)
        matrix.setOption(PETSc.Mat.Option.SPD, symmetric)
        self._free = np.ones(space.size)
        self._free[fixed] = 0
        self._level_load = multiply(matrix, self._free)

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
        """u with `values` at the fixed entries, and the residual matrix·u − load, which is 0 at the others."""
        u = np.zeros(self.space.size) if guess is None else guess * self._free
        rest = (load - multiply(self._columns, values) - multiply(self.matrix, u)) * self._free
        # The best constant first, so that the tolerance applies to a change of 0.1 K and not to 300 K.
        imbalance, resistance = self.space.total([rest.sum(), self._level_load.sum()])
        level = imbalance / resistance if resistance > 0 else 0.0
        u += level * self._free + self._apply_inverse(rest - level * self._level_load)
        u[self.fixed] = values
        reactions = np.zeros(self.space.size)
        reactions[self.fixed] = multiply(self._rows, u) - load[self.fixed]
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
