"""Newton's method with a line search, for any equation that gives its residual and its Jacobian.

A step is accepted if the correction that the same Jacobian asks for afterwards is smaller than the step was.
This test, Deuflhard's natural monotonicity, does not depend on how the equations are scaled, so a hot skin
and a cold insulator count alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from online.fem.assembly import Loads, Vector
from online.fem.linear import EPSILON, LinearSystem
from online.fem.space import LagrangeSpace
from schemas.arrays import Floats, Ints
from schemas.errors import EffmatError, InputError, SolverError, silenced

# The line search gives up below this share of Newton's step.
LEAST_DAMPING = 1e-9
# After a step that had to be shorter than this share, the next one leaves out the terms that can mislead.
POOR_DAMPING = 0.2
# A correction that stops shrinking below this share of the range of u is rounding, or a kink in a formula.
STALLED = 1e-7
ROUNDINGS = 100
# A short step changes u by this share of its range.
SHORT_STEP = 0.2


class Residual(NamedTuple):
    """What the `loads` and the `stored` heat leave unbalanced at each of this rank's unknowns."""

    values: Floats
    loads: Loads
    stored: Floats | None = None


class NonlinearEquation(Protocol):
    def residual(self, u: Any) -> Residual:
        """An `InputError`, on every rank, says that a formula has no valid value at this u."""

    def jacobian(self, u: Any, *, exact: bool) -> LinearSystem:
        """Unless `exact`, it keeps only the terms that make the matrix definite, as Picard's method does."""


class NoConvergence(SolverError):
    """A shorter time step may still succeed."""


class Root(NamedTuple):
    """`changes` has the largest change of u in each iteration."""

    u: Any
    reactions: Floats
    residual: Residual
    changes: list[float]


class _Iterate(NamedTuple):
    u: Any
    residual: Residual
    correction: Floats
    reactions: Floats


@dataclass(frozen=True, eq=False)
class Newton:
    """`fixed` are the global numbers of the unknowns whose values are given.

    A Jacobian is used again while it makes each correction less than the share `reuse` of the last.
    """

    space: LagrangeSpace
    fixed: Ints
    tolerance: float
    most_iterations: int
    reuse: float = 0.0

    def solve(self, equation: NonlinearEquation, u: Any, values: Floats) -> Root:
        """The root near `u`. That need not have the fixed `values`: damped steps bring them in."""
        residual, changes, exact, obstacle = equation.residual(u), list[float](), True, ""
        faults: list[InputError] = []
        kept: _Iterate | None = None
        for _ in range(self.most_iterations):
            try:
                if (start := kept) is None:
                    correct = partial(self._correct, equation.jacobian(u, exact=exact), values)
                    start = correct(u, residual)
                kept = None
                if self._is_small(start, self.tolerance):
                    return Root(u, start.reactions, residual, changes)
                damping, reached = self._search(equation, start, correct, faults, insist=exact)
            except SolverError as error:
                obstacle = error.cause
                if not exact:
                    break
                exact = False
                continue
            if reached is start:
                return Root(u, start.reactions, residual, changes)
            u, residual = reached.u, reached.residual
            changes.append(damping * self._largest(start.correction))
            if damping == 1 and self._is_small(reached, self.tolerance):
                return Root(u, reached.reactions, residual, changes)
            if exact and damping == 1 and self._largest(reached.correction) < self.reuse * changes[-1]:
                kept = reached
            exact = damping >= POOR_DAMPING or not exact
        else:
            obstacle = f"u still changes by {changes[-1]:.3g}" if changes else obstacle
        for fault in faults[-1:]:
            obstacle += f". A longer step failed at {fault.key}: {fault.cause}"
        low, high = self.space.extremes(u.dat.data_ro)
        raise NoConvergence(
            f"Newton's method did not converge in {len(changes)} iterations, "
            f"and left u between {low:.6g} and {high:.6g}: {obstacle}"
        )

    def _search(
        self,
        equation: NonlinearEquation,
        start: _Iterate,
        correct: Callable[[Any, Residual], _Iterate],
        faults: list[InputError],
        *,
        insist: bool,
    ) -> tuple[float, _Iterate]:
        """Picard's direction need not lead downhill. Unless `insist`, a short step is taken all the same.

        `faults` keeps the last reason why a formula had no valid value.
        """
        low, high = self.space.extremes(start.u.dat.data_ro)
        short = 0.0 if insist else min(SHORT_STEP * (high - low) / self._largest(start.correction), 0.5)
        damping, size = 1.0, self._norm(start.correction)
        while damping > LEAST_DAMPING:
            u = start.u.copy(deepcopy=True)
            u.dat.data.reshape(-1)[:] += damping * start.correction
            try:
                trial = correct(u, equation.residual(u))
            except EffmatError as error:
                faults[:] = [error] if isinstance(error, InputError) else faults
                damping /= 2
                continue
            if self._norm(trial.correction) <= (1 - damping / 4) * size or damping <= short:
                return damping, trial
            if self._is_small(start, STALLED):
                return 0.0, start
            # The best step if the equation were quadratic along the line.
            curvature = self._norm(trial.correction - (1 - damping) * start.correction)
            damping = max(damping * float(np.clip(damping * size / (2 * curvature), 0.1, 0.5)), short)
        raise SolverError("no step brings u closer to a solution")

    def _correct(self, system: LinearSystem, values: Floats, u: Any, residual: Residual) -> _Iterate:
        """The reactions include the correction's, which may lie below the rounding of u."""
        first, end = system.matrix.petsc.getOwnershipRange()
        mine, present = (first <= self.fixed) & (self.fixed < end), np.zeros(len(self.fixed))
        present[mine] = u.dat.data_ro.ravel()[self.fixed[mine] - first]
        missing = values - self.space.mesh.total(present)
        with silenced(), np.errstate(all="ignore"):
            step, reactions = system.solve({"": [Vector(-residual.values)]}, missing, 0 * residual.values)
        return _Iterate(u, residual, step.dat.data_ro.ravel(), reactions)

    def _is_small(self, iterate: _Iterate, tolerance: float) -> bool:
        low, high = self.space.extremes(iterate.u.dat.data_ro)
        limit = tolerance * (high - low) + ROUNDINGS * EPSILON * max(high, -low)
        return bool(self._largest(iterate.correction) <= limit)

    def _largest(self, values: Floats) -> float:
        return self.space.extremes(np.abs(values))[1]

    def _norm(self, values: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(np.sqrt(self.space.mesh.total(values @ values)))
