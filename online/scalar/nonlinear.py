"""Newton's method for the scalar problem: where it starts, and each steady solve or stage of a step."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from online.equations.nonlinear_conduction import NonlinearTerms, given_loads, inflows
from online.fem.assembly import Loads, refuse_recording
from online.fem.boundary import FixedFacets
from online.fem.linear import LinearSystem
from online.fem.newton import Newton, NoConvergence, Residual
from online.fem.space import LagrangeSpace
from online.fem.stepping import Solved, Stage
from online.model.scalar import ScalarLayout
from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.inputs.problem import Solver

# An iterative solver finds each correction to this share of itself, and Newton's method mends the rest.
CORRECTION_TOLERANCE = 1e-5
# A stage that needs more iterations is quicker done as two steps.
MOST_IN_A_STAGE = 25
# In a stage, u changes so little that one Jacobian often gains two digits again and again.
REUSE = 0.01
# The uniform values of u between which a balance of the loads is sought, and the halvings that follow.
LEVELS, BISECTIONS = 2.0 ** np.arange(-8, 32), 20


class NonlinearSolver:
    """For one case, which `start`s from a function: a guess if it is steady, and else its initial state."""

    def __init__(
        self, space: LagrangeSpace, layout: ScalarLayout, fixed: FixedFacets, start: Any = None
    ) -> None:
        refuse_recording("a problem that depends on u, or has a transfer in t")
        self.space, self.layout, self.fixed, problem = space, layout, fixed, layout.model.problem
        self.given = given_loads(space, layout)
        # For the summary. A steady solve also lists the largest change of u in each iteration.
        self.record: dict[str, Any] = {"iterations": 0}
        if start is None:
            start = space.interpolate(layout.guess or self._cold_start(), "u")
        self.start = start
        self._system: LinearSystem | None = None
        self.terms = NonlinearTerms(space, layout, float(np.mean(space.extremes(start.dat.data_ro))))
        most = min(problem.solver.newton_iterations, MOST_IN_A_STAGE if problem.time else np.inf)
        self._newton = Newton(
            space, fixed.unknowns, problem.solver.tolerance, int(most), REUSE if problem.time else 0.0
        )

    def _cold_start(self) -> Callable[[Floats], Floats]:
        """A uniform u: the mean of the fixed values, or else the level at which the loads balance.

        From 0, radiation alone would have no slope, and so give a singular matrix.
        """
        space, values = self.space, self.fixed.values(self.layout.value, 0.0)
        if len(values):
            return lambda points: np.full(points.shape[:-1], values.mean())
        given = space.mesh.total(
            sum(each.values.sum() for group in self.given(0.0).values() for each in group)
        )
        fields = [each.sample(space, self.layout, None, 0.0) for each in inflows(self.layout)]

        def net_inflow(level: float) -> float:
            with suppress(InputError):
                return given + sum(each.integral(level, 0.0) for each in fields)
            return np.nan

        level = _find_balance(net_inflow)
        return lambda points: np.full(points.shape[:-1], level)

    def solve(self) -> Solved:
        equation = _Equation(self, 0.0, self.given(0.0))
        try:
            root = self._newton.solve(equation, self.start, self.fixed.values(self.layout.value, 0.0))
        except NoConvergence as error:
            error.remedy = (
                "Check that the part can lose the heat that it gets, and smooth any jump in u with tanh. "
                "If a steady state exists, give a solver.guess near it, raise solver.newton_iterations, "
                "or approach it with [time]"
            )
            raise
        self.record = {"iterations": len(root.changes), "changes": root.changes}
        return Solved(root.u, root.reactions, root.residual.loads)

    def solve_stage(self, stage: Stage) -> Solved:
        known = stage.share * self.terms.heat(stage.first, stage.second).values if stage.share else 0.0
        equation = _Equation(self, stage.time, self.given(stage.time), stage, known)
        newton = replace(self._newton, tolerance=max(self._newton.tolerance, stage.tolerance))
        try:
            root = newton.solve(equation, stage.second if stage.share else stage.first, stage.values)
        except NoConvergence as error:
            error.cause = f"at t = {stage.time:.6g}, even with far shorter steps, {error.cause}"
            error.remedy = (
                "Look for a source that runs away, and smooth any jump in u with tanh. "
                "If u overshoots after a sudden change, refine the mesh there"
            )
            raise
        self.record["iterations"] += len(root.changes)
        return Solved(root.u, root.reactions, root.residual.loads, root.residual.stored)

    def factorise(
        self, u: Any, time: float, shift: float, solver: Solver, *, exact: bool = True
    ) -> LinearSystem:
        """The Jacobian at u. It is valid until the next call."""
        self.release()
        matrix = self.terms.jacobian(u, time, shift, exact=exact)
        self._system = LinearSystem(self.space, matrix, self.fixed.unknowns, solver)
        return self._system

    def release(self) -> None:
        if self._system:
            self._system.release()
        self._system = None


@dataclass(frozen=True, eq=False)
class _Equation:
    """Steady, or of a `stage`, whose known heat exceeds that of its first function by `known`."""

    solver: NonlinearSolver
    time: float
    given: Loads
    stage: Stage | None = None
    known: Floats | float = 0.0

    def residual(self, u: Any) -> Residual:
        terms, stage = self.solver.terms, self.stage
        own = terms.loads(u, self.time)
        loads = {name: [*group, *own.get(name, ())] for name, group in self.given.items()}
        values = terms.flow(u).values - sum(each.values for group in loads.values() for each in group)
        if stage is None:
            return Residual(values, loads)
        stored = stage.shift * (
            (0 * values if u is stage.first else terms.heat(stage.first, u).values) - self.known
        )
        return Residual(values + stored, loads, stored)

    def jacobian(self, u: Any, *, exact: bool) -> LinearSystem:
        options = self.solver.layout.model.problem.solver
        options = options.model_copy(update={"tolerance": max(options.tolerance, CORRECTION_TOLERANCE)})
        return self.solver.factorise(
            u, self.time, self.stage.shift if self.stage else 0.0, options, exact=exact
        )


def _find_balance(net_inflow: Callable[[float], float]) -> float:
    """A level at which the inflow falls through 0 as u rises, so that it is stable, or else 0.

    The first above 0 is preferred. NaN stands for a level at which a formula is not valid.
    """
    for levels in (np.append(0, LEVELS), np.append(-LEVELS[::-1], 0)):
        for (low, below), (high, above) in pairwise((each, net_inflow(each)) for each in levels):
            if above < 0 and not below < 0:
                for _ in range(BISECTIONS):
                    middle = (low + high) / 2
                    low, high = (low, middle) if net_inflow(middle) < 0 else (middle, high)
                return float(low if net_inflow(low) == 0 else high)
    return 0.0
