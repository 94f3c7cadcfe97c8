"""Solving laid-out cases on one mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from online.equations import conduction
from online.fem.boundary import FixedFacets
from online.fem.linear import LinearSystem
from online.fem.space import LagrangeSpace
from online.fem.stepping import LinearStages, Solved, Stage, TimeStepper
from online.model.fields import SOLUTION
from online.model.response import NodalField, freeze
from online.model.scalar import ScalarLayout, is_pure_neumann
from online.result import Progress, timing
from online.scalar.extremes import MaximumPrinciple
from online.scalar.neumann import find_anchors, solve_pure_neumann
from online.scalar.nonlinear import NonlinearSolver
from online.scalar.ranges import RangeCheck
from online.scalar.summary import Monitor
from online.scalar.transient import Transient
from online.simplex.geometry import gradients, inward
from online.simplex.lagrange import LagrangeElement
from online.state import CaseState
from schemas.arrays import Floats, Ints
from schemas.inputs.problem import Time


@dataclass(frozen=True, eq=False)
class ScalarState(CaseState):
    """With `[time]`, `hottest` is the function with the peak, and the layout has the `times` of the steps."""

    unknown = SOLUTION

    layout: ScalarLayout
    hottest: Any = None

    @cached_property
    def frozen(self) -> ScalarLayout:
        """The layout with this solution in place of u in every field. Collective."""
        if not self.layout.is_nonlinear:
            return self.layout
        values = self.space.mesh.allgather(self.values)
        return self.layout.frozen(NodalField(self.layout.mesh, self.space.degree, values))

    def derive(self, element: LagrangeElement, elements: Ints, values: Floats) -> dict[str, Floats]:
        """A_H and the flux −A_H∇u."""
        mesh = self.layout.mesh
        corners = mesh.vertices[mesh.elements[elements]]
        coefficient = freeze(self.layout.coefficient, NodalField(mesh, element.degree, values, elements))
        tensors = coefficient(inward(element.nodes) @ corners, elements)
        slopes = gradients(values, corners, element.gradients(element.nodes))
        return {"flux": -np.einsum("nqij,nqj->nqi", tensors, slopes), "A_H": tensors}


class Tangent(NamedTuple):
    """How a solved case answers to a small change w of u. In time, that is over one step of the whole run.

    `system` is the Jacobian. The inflow through each of the `facets` (n,) falls by `transfers` (n, M) times
    w at its nodes. The balance's `exchange` and `source` fall by their product with w at this rank's
    unknowns, and the stored heat rises by that with `capacity`.
    """

    system: LinearSystem
    facets: Ints
    transfers: Floats
    exchange: Floats
    source: Floats
    capacity: Floats


class ScalarSolver(ABC):
    """Runs the cases that have the left side of `layout`."""

    monitor: Monitor

    def __init__(self, space: LagrangeSpace, layout: ScalarLayout) -> None:
        self.space, self.layout, self.problem = space, layout, layout.model.problem
        self.is_pure_neumann = is_pure_neumann(layout)
        self.fixed = FixedFacets(space, layout.surface, layout.fixed)

    @abstractmethod
    def _solve_steady(self, layout: ScalarLayout, seconds: dict[str, float], start: Any) -> Solved:
        """`start` is a function near the solution, or None."""

    @abstractmethod
    def _stages(self, layout: ScalarLayout, initial: Any) -> Callable[[Stage], Solved]: ...

    @abstractmethod
    def linearise(self, state: ScalarState) -> Tangent:
        """At a state that this solver gave. Collective."""

    @abstractmethod
    def release(self) -> None: ...

    def run(
        self, layout: ScalarLayout, seconds: dict[str, float], progress: Progress, near: Any = None
    ) -> ScalarState:
        time = self.problem.time
        return self._advance(layout, seconds, time, progress) if time else self._solve(layout, seconds, near)

    def _solve(
        self, layout: ScalarLayout, seconds: dict[str, float], near: ScalarState | None
    ) -> ScalarState:
        solved = self._solve_steady(layout, seconds, near and self.space.transfer(near.space, near.function))
        with timing(seconds, "summary"):
            principle = MaximumPrinciple(self.space, layout, self.fixed, np.zeros(1))
            ranges = RangeCheck(self.space, layout)
            ranges(solved.u, 0.0, principle)
            principle.watch(solved.u)
            summary = self.monitor.summarise(layout, *solved)
        return ScalarState(layout, self.space, solved.u, {}, summary, [*principle.notes(), *ranges.notes()])

    def _advance(
        self, layout: ScalarLayout, seconds: dict[str, float], time: Time, progress: Progress
    ) -> ScalarState:
        with timing(seconds, "assemble"):
            assert layout.initial
            u = self.space.interpolate(layout.initial, "u")
            ranges = RangeCheck(self.space, layout)
            stepper = TimeStepper(
                self.space, self._stages(layout, u), partial(self.fixed.values, layout.value)
            )
        with timing(seconds, "solve"):
            run = Transient(layout, time, u, stepper, self.fixed, self.monitor, ranges, progress).run()
        with timing(seconds, "summary"):
            summary = self.monitor.summarise(layout, *run.last) | {"time": time.end, "history": run.history}
            place = self.monitor.find_maximum(self.space.values(run.hottest), run.peak)
            summary["peak"] = {"value": run.peak["max"], "time": run.peak["time"], "at": place}
        layout = replace(layout, times=np.array([each["time"] for each in run.history]))
        notes = [*run.principle.notes(), *ranges.notes()]
        return ScalarState(layout, self.space, run.last.u, run.saved, summary, notes, run.hottest)


class SharedMatrix(ScalarSolver):
    """The assembled left side of a linear `layout`, for all cases that have the same."""

    def __init__(self, space: LagrangeSpace, layout: ScalarLayout) -> None:
        super().__init__(space, layout)
        self.matrix, exchange_weights = conduction.left_side(space, layout)
        self.mass = conduction.mass(space, layout) if self.problem.time else None
        self.monitor = Monitor(space, layout, self.fixed, exchange_weights)

    @cached_property
    def solver(self) -> Any:
        unknowns = find_anchors(self.space, self.layout) if self.is_pure_neumann else self.fixed.unknowns
        supports = None if self.is_pure_neumann else self.fixed.at_unknowns(self.layout.value.choice)
        make_system = partial(
            LinearSystem, self.space, fixed=unknowns, solver=self.problem.solver, supports=supports
        )
        if not (self.mass and self.problem.time):
            return make_system(self.matrix)
        # Choosing the steps takes two lengths in turn.
        return LinearStages(self.mass, self.matrix, make_system, 2 if self.problem.time.tolerance else 1)

    def _solve_steady(self, layout: ScalarLayout, seconds: dict[str, float], start: Any) -> Solved:
        with timing(seconds, "assemble"):
            loads = conduction.right_side(self.space, layout)(0.0)
        with timing(seconds, "solve"):
            if self.is_pure_neumann:
                return Solved(*solve_pure_neumann(self.solver, layout, loads))
            u, reactions = self.solver.solve(loads, self.fixed.values(layout.value, 0.0), near=start)
        return Solved(u, reactions, loads)

    def _stages(self, layout: ScalarLayout, initial: Any) -> Callable[[Stage], Solved]:
        return partial(self.solver.solve, conduction.right_side(self.space, layout))

    def linearise(self, state: ScalarState) -> Tangent:
        time, monitor, nothing = self.problem.time, self.monitor, 0 * self.monitor.exchange_weights
        system = self.solver.prepare(1 / time.end)[0] if time else self.solver
        facets, capacity = (
            np.flatnonzero(self.layout.transfer.given),
            self.mass.row_sums if self.mass else nothing,
        )
        return Tangent(system, facets, monitor.transfers, monitor.exchange_weights, nothing, capacity)

    def release(self) -> None:
        self.solver.release()


class NonlinearCase(ScalarSolver):
    """One case with fields in u. It shares nothing with others."""

    solver: NonlinearSolver

    def __init__(self, space: LagrangeSpace, layout: ScalarLayout) -> None:
        super().__init__(space, layout)
        # Transfers and exchange are among its loads.
        rest = replace(layout, transfer=layout.transfer.emptied())
        self.monitor = Monitor(space, rest, self.fixed, np.zeros(space.functions.node_set.size))

    def run(
        self, layout: ScalarLayout, seconds: dict[str, float], progress: Progress, near: Any = None
    ) -> ScalarState:
        state = super().run(layout, seconds, progress, near)
        state.summary["newton"] = self.solver.record
        return state

    def _solve_steady(self, layout: ScalarLayout, seconds: dict[str, float], start: Any) -> Solved:
        with timing(seconds, "assemble"):
            self.solver = NonlinearSolver(self.space, layout, self.fixed, start)
        with timing(seconds, "solve"):
            return self.solver.solve()

    def _stages(self, layout: ScalarLayout, initial: Any) -> Callable[[Stage], Solved]:
        self.solver = NonlinearSolver(self.space, layout, self.fixed, initial)
        return self.solver.solve_stage

    def linearise(self, state: ScalarState) -> Tangent:
        u, time, terms = state.function, self.problem.time, self.solver.terms
        end = self.problem.end_time
        system = self.solver.factorise(u, end, 1 / end if time else 0.0, self.problem.solver)
        return Tangent(system, terms.facets, *terms.sensitivities(u, end))

    def release(self) -> None:
        self.solver.release()


def scalar_solver(space: LagrangeSpace, layout: ScalarLayout) -> ScalarSolver:
    return NonlinearCase(space, layout) if layout.is_nonlinear else SharedMatrix(space, layout)
