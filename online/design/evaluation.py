"""The goals of any design and their gradients: one solve of each case, and one adjoint for each goal."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np

from online.design.controls import ControlField, Interpolation
from online.design.goals import GRADIENTS, Goal
from online.design.gradients import Derived, Gradients, PeakSmoothing
from online.design.search import DesignPoint
from online.design.space import DesignSpace
from online.design.terms import differentiate
from online.fem.space import DistributedMesh, LagrangeSpace
from online.model.case import program_of
from online.model.compiling import compile_cases
from online.model.equation import Equation
from online.model.fields import SOLUTION
from online.model.inactive import lay_out_active
from online.model.layout import Layout
from online.model.plan import LAYOUTS
from online.parallel import together
from online.solving import group_by_matrix, solve_layouts
from schemas.arrays import Floats
from schemas.errors import InputError, silenced

# No name of a user's can equal that of a control.
_MARK = "#"
_TEMPERATURE = f"{_MARK}{_MARK}{SOLUTION}"


class Evaluator:
    """Lays the `planned` cases out once more, with controls in place of the design and of the scalar u.

    A point has the mean over the cases of the first of the `goals`, then each other goal in each case.
    All methods are collective.
    """

    def __init__(self, planned: Sequence[Any], designs: DesignSpace, goals: Sequence[Goal]) -> None:
        self.designs, self.goals, self.peaks = designs, goals, PeakSmoothing(1.0)
        mesh, model, self._comm = designs.mesh, planned[0].model, fd.COMM_WORLD
        self._vertices = Interpolation(mesh, 1, mesh.elements)
        self._controls = {
            name: ControlField(_MARK + name, self._vertices, values, float(np.ptp(model.store.free[name])))
            for name, values in designs.start.items()
        }
        varied = {name: program_of(each, mesh.dimension) for name, each in self._controls.items()}
        problem = model.problem.model_copy(update={"medium": model.problem.medium | varied})
        with silenced():
            self._models = compile_cases(problem, model.store, LAYOUTS)
        wanted = {goal.equation for goal in goals}
        is_coupled = any(
            each.equation in wanted and each.equation.table and SOLUTION in each.names for each in planned
        )
        self._kinds = {
            each.equation: type(each)
            for each in planned
            if each.equation in wanted or (is_coupled and not each.equation.table)
        }
        self._is_coupled, self._temperatures = is_coupled, list[ControlField]()
        self._layouts: dict[Equation, tuple[list[Layout], LagrangeSpace]] = {}
        self._latest: dict[Layout, Any] = {}

    def __call__(self, x: Floats, share: float | None = None) -> DesignPoint:
        """With a `share`, peaks are from now on smoothed over that share of their spread at this design."""
        if share:
            self.peaks = PeakSmoothing(share)
        for name, values in self.designs.design(x).items():
            self._controls[name].values = values
        for each in (self._vertices, *(each.interpolation for each in self._temperatures[:1])):
            each.forget()
        with ExitStack() as factors, silenced():
            derived = self._derive(factors)
        cases = range(len(self._models))
        rows = [[derived[0, case] for case in cases]]
        rows += [[derived[goal, case]] for goal in range(1, len(self.goals)) for case in cases]
        terms = [(row, term) for row, parts in enumerate(rows) for part in parts for term in part.terms]
        found = [differentiate(terms, each, len(rows), self._comm) for each in self._controls.values()]
        gradients = np.array([self.designs.pull_back(each) for each in np.stack(found, axis=1)])
        gradients[0] /= len(cases)
        exact, smooth = np.transpose([np.mean([each[1:] for each in parts], axis=0) for parts in rows])
        # The ranks must take the very same steps.
        return self._comm.bcast(DesignPoint(x.copy(), exact, smooth, gradients))

    def _derive(self, factors: ExitStack) -> dict[tuple[int, int], Derived]:
        """By goal and case. `factors` holds the scalar matrices, if the equations after it need them."""
        derived, scalar = dict[tuple[int, int], Derived](), dict[int, Gradients]()
        for equation in self._kinds:
            layouts, space = self._lay_out(equation)
            is_followed = self._is_coupled and not equation.table
            for group in group_by_matrix(layouts):
                states = solve_layouts(group, space, near=self._latest, keep=True)
                with ExitStack() as own:
                    (factors if is_followed else own).callback(states[0].shared.release)
                    for state in states:
                        case, solved = layouts.index(state.layout), GRADIENTS[equation](state, self.peaks)
                        self._latest[state.layout] = replace(state, shared=None)
                        scalar |= {case: solved} if is_followed else {}
                        for row, goal in enumerate(self.goals):
                            if goal.equation == equation:
                                derived[row, case] = solved.derive(goal.key)
            if is_followed:
                self._hand_on([self._latest[each] for each in layouts])
        # What a number owes to u is a load on the scalar problem's adjoint.
        for case, solved in scalar.items():
            terms = [(row, term) for row in range(len(self.goals)) for term in derived[row, case].terms]
            loads = differentiate(terms, self._temperatures[case], len(self.goals), self._comm)
            for row in np.flatnonzero(loads.any(axis=1)).tolist():
                derived[row, case].terms.extend(solved.of_load(loads[row]))
        return derived

    def _lay_out(self, equation: Equation) -> tuple[list[Layout], LagrangeSpace]:
        if equation not in self._layouts:
            models = self._models
            if self._temperatures:
                models = [each.with_solution(u) for each, u in zip(models, self._temperatures, strict=True)]
            with together(self._comm):
                layouts = lay_out_active(models, self.designs.mesh, self._kinds[equation]).layouts
                for layout in layouts:
                    self._check(layout)
            first = layouts[0]
            self._layouts[equation] = (
                layouts,
                LagrangeSpace(DistributedMesh(first.mesh), first.model.problem.degree, first.shape),
            )
        return self._layouts[equation]

    def _check(self, layout: Layout) -> None:
        equation = layout.equation
        for field in GRADIENTS[equation].fixed_values(layout):
            if any(name.startswith(_MARK) for name in field.names):
                cause = "a fixed value depends on the design or on u, and has no gradient"
                remedy = "Write it as a formula of x"
                raise InputError(
                    cause, remedy, key=equation.key("boundary"), file=layout.model.problem.origin
                )

    def _hand_on(self, states: Sequence[Any]) -> None:
        """Give the equations that follow the scalar one its solution in each case."""
        space = states[0].space
        if not self._temperatures:
            nodes = Interpolation(states[0].layout.mesh, space.degree, space.mesh.allgather(space.numbers))
            self._temperatures = [ControlField(_TEMPERATURE, nodes, np.empty(0)) for _ in states]
        for control, state in zip(self._temperatures, states, strict=True):
            control.values = np.concatenate(self._comm.allgather(state.function.dat.data_ro))
            control.size = float(np.abs(control.values).max()) or 1.0
