"""One matrix, factorised or preconditioned once, for any number of loads and fixed values."""

import gc
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import petsctools
from firedrake import PETSc
from firedrake.adjoint_utils.blocks import SolveVarFormBlock
from pyadjoint import annotate_tape, get_working_tape

from online.fem.assembly import Loads, Matrix, apply
from online.fem.space import LagrangeSpace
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
# What a user sets under this prefix, in PETSC_OPTIONS, goes before our choices.
PREFIX = "effmat_"
# A skew part below this, relative to the diagonal, is the rounding of a symmetric matrix.
SYMMETRY_TOLERANCE = 1e-11
# From this many unknowns, the data of the forms are worth the tenth of a second that freeing them takes.
MANY_UNKNOWNS = 100_000


def solver_options(
    solver: Solver, dimension: int, dofs: int, *, symmetric: bool, ranks: int
) -> dict[str, Any]:
    if solver.method == "iterative" or (solver.method == "auto" and dofs > MOST_DIRECT_UNKNOWNS[dimension]):
        krylov = {"ksp_type": "cg"} if symmetric else {"ksp_type": "gmres", "ksp_gmres_restart": 60}
        limits = {"ksp_rtol": solver.tolerance, "ksp_atol": 0.0, "ksp_max_it": solver.max_iterations}
        return {**krylov, **limits, **MULTIGRID}
    direct = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    if symmetric and ranks == 1:
        return {**direct, "pc_factor_mat_solver_type": "cholmod"}
    # MUMPS underestimates its workspace when pivots are delayed.
    return {**direct, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}


class LinearSystem:
    """Takes over `matrix`. `fixed` are the global numbers of the unknowns whose values are given."""

    def __init__(self, space: LagrangeSpace, matrix: Matrix, fixed: Ints, solver: Solver) -> None:
        if space.dofs > MANY_UNKNOWNS:
            gc.collect()
        self.space, self.matrix, petsc, comm = space, matrix, matrix.petsc, space.mesh.comm
        first, end = petsc.getOwnershipRange()
        self._mine = (first <= fixed) & (fixed < end)
        self._fixed = fixed[self._mine] - first
        chosen = PETSc.IS().createGeneral(fixed[self._mine].astype(PETSc.IntType), comm=comm)
        every = PETSc.IS().createStride(end - first, first, 1, comm=comm)
        self._rows, self._columns = petsc.createSubMatrix(chosen, every), petsc.createSubMatrix(every, chosen)
        diagonal, probe = petsc.getDiagonal(), np.random.default_rng(0).uniform(-1, 1, end - first)
        skew = apply(petsc, probe) - apply(petsc, probe, petsc.multTranspose)
        symmetric = not space.mesh.total(np.sum(np.abs(skew) > SYMMETRY_TOLERANCE * diagonal.array_r))
        self._diagonal = diagonal.sum() / space.dofs
        petsc.zeroRowsColumns(chosen, self._diagonal)
        petsc.setOption(PETSc.Mat.Option.SPD, symmetric)

        d = space.mesh.dimension
        self.options = solver_options(solver, d, space.dofs, symmetric=symmetric, ranks=comm.size)
        self.krylov = PETSc.KSP().create(comm=comm)
        self.krylov.setOperators(petsc)
        try:
            petsctools.set_from_options(self.krylov, self.options, PREFIX)
            with petsctools.inserted_options(self.krylov):
                self.krylov.setUp()
        except PETSc.Error as error:
            cause = f"the matrix could not be factorised or preconditioned (PETSc error {error.ierr})"
            remedy = "Try the other method, or a coarser mesh"
            raise SolverError(cause, remedy, key="solver.method") from error

    def solve(self, loads: Loads, values: Floats, guess: Floats | None = None) -> tuple[Any, Floats]:
        """u with `values` at the fixed unknowns, and on every rank the reactions there: matrix · u − load."""
        petsc, row_sums, fixed = self.matrix.petsc, self.matrix.row_sums, self._fixed
        terms, values = [term for group in loads.values() for term in group], values[self._mine]
        load, rise = sum((term.values for term in terms), 0 * row_sums), 0 * row_sums
        # Solving for the rise above a typical level makes rounding and tolerance apply to 0.1 K, not 300 K.
        pull = [load.sum() + self._diagonal * values.sum(), row_sums.sum() + self._diagonal * len(values)]
        level = np.divide(*self.space.mesh.total(pull))
        load -= level * row_sums
        rest = load - apply(self._columns, values - level)
        # Factors need no guess, and its product with a nearly singular matrix would only add rounding.
        if guess is not None and self.krylov.getType() != "preonly":
            rise = guess - level
            rest -= apply(petsc, rise)
        rest[fixed] = 0
        rise += self._apply_inverse(rest)
        rise[fixed] = values - level
        reactions = np.zeros(len(self._mine))
        reactions[self._mine] = apply(self._rows, rise) - load[fixed]
        u = fd.Function(self.space.functions, name="u")
        entries = u.dat.data_wo.reshape(-1)
        entries[:], entries[fixed] = rise + level, values
        if annotate_tape():
            self._record(sum(term.form for term in terms), u)
        return u, self.space.mesh.total(reactions)

    def _apply_inverse(self, load: Floats) -> Floats:
        result = apply(self.matrix.petsc, load, self.krylov.solve)
        reason, iterations = self.krylov.getConvergedReason(), self.krylov.getIterationNumber()
        if reason < 0 or self.space.mesh.total(int(not np.isfinite(result).all())):
            if self.krylov.getType() == "preonly":
                cause = "the factorisation failed: the matrix is singular to rounding, or overflows"
                raise SolverError(cause, "Look for extreme coefficients, loads or transfers")
            cause = f"the linear solver did not converge in {iterations} iterations (PETSc reason {reason})"
            remedy = 'Raise solver.max_iterations, or set solver.method = "direct"'
            raise SolverError(cause, remedy, key="solver")
        return result

    def _record(self, load: Any, u: Any) -> None:
        """Put on the tape what `firedrake.solve` would, which derives the adjoint from the forms."""
        functions = self.space.functions
        is_fixed, given = fd.Function(functions), fd.Function(functions)
        is_fixed.dat.data_wo.reshape(-1)[self._fixed] = 1
        given.dat.data_wo[:] = u.dat.data_ro
        columns = is_fixed.dat.data_ro_with_halos.reshape(-1, functions.value_size).T
        bcs = [
            _AtNodes(functions.sub(i), given.sub(i), np.flatnonzero(each)) for i, each in enumerate(columns)
        ]
        form = load or fd.inner(fd.Function(functions), self.space.v) * fd.dx
        block = SolveVarFormBlock(self.matrix.form == form, u, bcs, solver_parameters=self.options)
        get_working_tape().add_block(block)
        block.add_output(u.create_block_variable())

    def release(self) -> None:
        """Free the memory now. In parallel, PETSc would put that off."""
        for each in (self.krylov, self.matrix.petsc, self._rows, self._columns):
            each.destroy()


class _AtNodes(fd.DirichletBC):
    """A condition whose `sub_domain` lists nodes, since our meshes have no markers."""

    @cached_property
    def nodes(self) -> Ints:
        return np.array(self.sub_domain, dtype=PETSc.IntType)
