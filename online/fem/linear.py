"""One matrix, factorised or preconditioned once, for any number of loads and fixed values."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import PETSc
from firedrake.adjoint_utils.blocks import SolveVarFormBlock
from pyadjoint import annotate_tape, get_working_tape

from online.fem.assembly import Loads, Matrix, apply, free_data
from online.fem.methods import create_solver
from online.fem.space import LagrangeSpace
from schemas.arrays import Floats, Ints
from schemas.errors import SolverError, warn
from schemas.inputs.problem import Solver

# A skew part below this, relative to the diagonal, is the rounding of a symmetric matrix.
SYMMETRY_TOLERANCE = 1e-11
# The sum of the residuals bounds the error of a flux. By factors, and by iteration, it may be this many times
# solver.tolerance of the least flux before the solution is refined. The bound is far from sharp.
DIRECT_SLACK, ITERATIVE_SLACK = 1e4, 1e7
MOST_REFINEMENTS = 10
# A flux is lost if that bound exceeds this share of it.
LOST_SHARE = 0.1
# A flux below this share of all others is as good as zero.
NO_FLUX = 1e-20
# The share of its error that an iteration leaves, if it corrects a close solution, or only serves a bound.
CORRECTION_REDUCTION, ROUGH_REDUCTION = 1e-4, 1e-3
EPSILON = np.finfo(float).eps


class LinearSystem:
    """Takes over `matrix`. `fixed` are the global numbers of the unknowns whose values are given.

    `supports` numbers the boundary of each of those, so that a small flux is kept accurate beside large ones.
    """

    def __init__(
        self, space: LagrangeSpace, matrix: Matrix, fixed: Ints, solver: Solver, supports: Ints | None = None
    ) -> None:
        free_data(space)
        self.space, self.matrix, petsc, comm = space, matrix, matrix.petsc, space.mesh.comm
        first, end = petsc.getOwnershipRange()
        self._mine = (first <= fixed) & (fixed < end)
        self._fixed = fixed[self._mine] - first
        chosen = PETSc.IS().createGeneral(fixed[self._mine].astype(PETSc.IntType), comm=comm)
        every = PETSc.IS().createStride(end - first, first, 1, comm=comm)
        self._rows, self._columns = petsc.createSubMatrix(chosen, every), petsc.createSubMatrix(every, chosen)
        diagonal, probe = petsc.getDiagonal(), np.random.default_rng(0).uniform(-1, 1, end - first)
        skew = apply(petsc, probe) - apply(petsc, probe, transposed=True)
        symmetric = not space.mesh.total(np.sum(np.abs(skew) > SYMMETRY_TOLERANCE * diagonal.array_r))
        self._diagonal, self._sizes = diagonal.sum() / space.dofs, np.abs(diagonal.array_r)
        self._is_symmetric = symmetric
        self._supports = None if supports is None else np.unique(supports, return_inverse=True)[1]
        petsc.zeroRowsColumns(chosen, self._diagonal)
        petsc.setOption(PETSc.Mat.Option.SPD, symmetric)

        self.krylov, self.options = create_solver(petsc, space, solver, symmetric=symmetric)
        self.is_direct, self._tolerance = self.krylov.getType() == "preonly", self.krylov.getTolerances()[0]
        self._set_accuracy(solver)

    def tighten(self, solver: Solver) -> None:
        """From now on, solve to the tolerance of another `solver`."""
        self._tolerance = solver.tolerance
        self.krylov.setTolerances(max_it=solver.max_iterations)
        self._set_accuracy(solver)

    def _set_accuracy(self, solver: Solver) -> None:
        self._accuracy = min(ITERATIVE_SLACK * solver.tolerance, LOST_SHARE)
        # A tolerance below the default asks for digits that only refinement can give at a high contrast.
        if self.is_direct or solver.tolerance < Solver().tolerance:
            self._accuracy = DIRECT_SLACK * min(solver.tolerance, Solver().tolerance)

    def solve(
        self, loads: Loads, values: Floats, guess: Floats | None = None, *, near: Any = None
    ) -> tuple[Any, Floats]:
        """u with `values` at the fixed unknowns, and on every rank the reactions there: matrix · u − load.

        A time step has a `guess`. With a function `near` u, only their difference needs a few digits.
        """
        petsc, row_sums, fixed = self.matrix.petsc, self.matrix.row_sums, self._fixed
        terms, is_driven = [term for group in loads.values() for term in group], np.any(values != values[:1])
        values = values[self._mine]
        load, rise = sum((term.values for term in terms), 0 * row_sums), 0 * row_sums
        # Solving for the rise above a typical level makes rounding and tolerance apply to 0.1 K, not 300 K.
        pull = [load.sum() + self._diagonal * values.sum(), row_sums.sum() + self._diagonal * len(values)]
        level = np.divide(*self.space.mesh.total(pull))
        load -= level * row_sums
        rest = load - apply(self._columns, values - level)
        # Factors need no guess, and its product with a nearly singular matrix would only add rounding.
        start, reduction = (guess, None) if near is None else (near.dat.data_ro.ravel(), CORRECTION_REDUCTION)
        if start is not None and not self.is_direct:
            rise = start - level
            rest -= apply(petsc, rise)
        rest[fixed] = 0
        rise += (step := self._apply_inverse(rest, reduction))
        noise = EPSILON * self._sizes @ np.abs(rise)
        if not self.is_direct:
            noise += np.abs(rest - apply(petsc, step)).sum()
        rise[fixed] = values - level
        reactions = np.zeros(len(self._mine))
        reactions[self._mine] = apply(self._rows, rise) - load[fixed]
        reactions = self.space.mesh.total(reactions)
        if guess is None:
            rise, reactions = self._refine(load, rise, reactions, self.space.mesh.total(noise))
        elif is_driven:
            # A time step starts from a rounded state, which no refinement can mend.
            noise = self.space.mesh.total(noise + EPSILON * abs(level) * np.abs(row_sums).sum())
            _check_flux(self.space, noise, np.abs(reactions).sum())
        u = fd.Function(self.space.functions, name="u")
        entries = u.dat.data_wo.reshape(-1)
        entries[:], entries[fixed] = rise + level, values
        if annotate_tape():
            self._record(sum(term.form for term in terms), u)
        return u, reactions

    def solve_adjoint(self, load: Floats, values: Floats, *, rough: bool = False) -> Any:
        """z for the transposed matrix, with `values` at the fixed unknowns.

        A `rough` one has about three digits of its energy, also where the coefficient is weakest.
        """
        reduction = ROUGH_REDUCTION / np.sqrt(self._contrast) if rough else None
        rest = load - apply(self._rows, values[self._mine], transposed=True)
        rest[self._fixed] = 0
        z = fd.Function(self.space.functions, name="z")
        entries = z.dat.data_wo.reshape(-1)
        entries[:] = self._apply_inverse(rest, reduction, transposed=not self._is_symmetric)
        entries[self._fixed] = values[self._mine]
        return z

    @cached_property
    def _contrast(self) -> float:
        ends = self.space.mesh.comm.allgather((self._sizes.min(initial=np.inf), self._sizes.max(initial=0)))
        return float(np.max(ends, axis=0)[1] / np.min(ends))

    def _refine(self, load: Floats, rise: Floats, reactions: Floats, noise: float) -> tuple[Floats, Floats]:
        """Iterative refinement, if the `noise` of the solve could show in a flux, as behind a barrier.

        The reactions gather each correction by itself, since it may be below the rounding of `rise`.
        """
        total = self.space.mesh.total
        if noise <= self._accuracy * self._least_flux(load, rise, reactions):
            return rise, reactions
        rest = load - self._product_of_differences(rise)
        for remaining in range(MOST_REFINEMENTS, -1, -1):
            free, reactions = rest.copy(), np.zeros(len(self._mine))
            free[self._fixed], reactions[self._mine] = 0, -rest[self._fixed]
            noise, reactions = total(np.abs(free).sum()), total(reactions)
            flux = self._least_flux(load, rise, reactions)
            if noise <= self._accuracy * flux or not remaining:
                break
            step = self._apply_inverse(free)
            step[self._fixed] = 0
            rise, rest = rise + step, rest - self._product_of_differences(step)
        _check_flux(self.space, noise, flux)
        return rise, reactions

    def _least_flux(self, load: Floats, rise: Floats, reactions: Floats) -> float:
        """The gross flux through the support that has the least, or of the whole problem."""
        supplied = np.abs(load - self.matrix.row_sums * rise).sum()
        gross = self.space.mesh.total(supplied) + np.abs(reactions).sum()
        parts = np.empty(0) if self._supports is None else np.bincount(self._supports, np.abs(reactions))
        return max(np.min(parts, initial=gross), NO_FLUX * gross)

    def _product_of_differences(self, values: Floats) -> Floats:
        """matrix · u as Σ aᵢⱼ (uⱼ − uᵢ) + row_sums · u. Its rounding scales with the flux, not u.

        Of a vector, uᵢ is the component that uⱼ is, at the node of row i.
        """
        comm, rows, size = self.space.mesh.comm, np.arange(len(values)), self.space.functions.value_size
        components = np.concatenate(comm.allgather(self._fixed % size))
        everywhere, at_fixed = (
            np.concatenate(comm.allgather(each)) for each in (values, values[self._fixed])
        )

        def product(matrix: Any, own: Ints, others: Floats, axes: Ints | None = None) -> Floats:
            starts, columns, entries = matrix.getValuesCSR()
            owners = np.repeat(np.arange(len(own)), np.diff(starts))
            alike = (own - own % size)[owners] + (columns % size if axes is None else axes[columns])
            entries *= others[columns] - values[alike]
            return np.bincount(owners, entries, len(own)).astype(float)

        result = product(self.matrix.petsc, rows, everywhere) + product(
            self._columns, rows, at_fixed, components
        )
        result[self._fixed] = product(self._rows, self._fixed, everywhere)
        return result + self.matrix.row_sums * values

    def _apply_inverse(
        self, load: Floats, reduction: float | None = None, *, transposed: bool = False
    ) -> Floats:
        self.krylov.setTolerances(rtol=max(self._tolerance, reduction or 0))
        result = apply(
            self.matrix.petsc, load, self.krylov.solveTranspose if transposed else self.krylov.solve
        )
        reason, iterations = self.krylov.getConvergedReason(), self.krylov.getIterationNumber()
        if reason < 0 or self.space.mesh.total(int(not np.isfinite(result).all())):
            if self.is_direct:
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


def _check_flux(space: LagrangeSpace, noise: float, flux: float) -> None:
    if noise > LOST_SHARE * flux:
        warn(
            f"A {'reaction' if space.functions.shape else 'boundary flux'} is so small that it is lost in "
            "the linear solver's error or rounding. Lower solver.tolerance, or the contrast of the "
            "coefficients. --verify says how far off it may be."
        )


class _AtNodes(fd.DirichletBC):
    """A condition whose `sub_domain` lists nodes, since our meshes have no markers."""

    @cached_property
    def nodes(self) -> Ints:
        return np.array(self.sub_domain, dtype=PETSc.IntType)
