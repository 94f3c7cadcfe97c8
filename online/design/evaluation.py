"""The goals of any design and their gradients: one solve of each case, and one adjoint for each goal."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import firedrake as fd
import numpy as np

from online.design.controls import Control, Interpolation
from online.design.goals import GRADIENTS, Goal
from online.design.gradients import Gradients, Softness, global_nodes
from online.design.search import Point
from online.design.space import DesignSpace
from online.design.terms import Term, differentiate
from online.fem.space import DistributedMesh, LagrangeSpace
from online.model.case import case_context, program_of
from online.model.compiling import compile_cases
from online.model.equation import Equation
from online.model.fields import SOLUTION
from online.model.inactive import lay_out_active
from online.model.part import Layout
from online.parallel import together
from online.result import silent
from online.solving import SOLVERS
from schemas.arrays import Floats
from schemas.errors import InputError, silenced

# No name of a user's can equal that of a control.
_MARK = "#"
_TEMPERATURE = f"{_MARK}{_MARK}{SOLUTION}"


class Evaluator:
    """Lays the `planned` cases out once more, with controls in place of the design and of the scalar u.

    A `Point` has the mean over the cases of the first of the `goals`, then each other goal in each case.
    All methods are collective.
    """

    def __init__(self, planned: Sequence[Any], designs: DesignSpace, goals: Sequence[Goal]) -> None:
        self.designs, self.goals, self.softness = designs, goals, Softness(1.0)
        mesh, model, self._comm = designs.mesh, planned[0].model, fd.COMM_WORLD
        self._vertices = Interpolation(mesh, 1, mesh.elements)
        self._controls = {
            name: Control(_MARK + name, self._vertices, values, float(np.ptp(model.store.free[name])))
            for name, values in designs.start.items()
        }
        varied = {name: program_of(each, mesh.dimension) for name, each in self._controls.items()}
        problem = model.problem.model_copy(update={"medium": model.problem.medium | varied})
        with silenced():
            self._models = compile_cases(problem, model.store)
        wanted = {goal.equation for goal in goals}
        is_coupled = any(
            each.equation in wanted and each.equation.table and SOLUTION in each.names for each in planned
        )
        self._kinds = {
            each.equation: type(each)
            for each in planned
            if each.equation in wanted or (is_coupled and not each.equation.table)
        }
        self._is_coupled, self._temperatures = is_coupled, list[Control]()
        self._layouts: dict[Equation, tuple[list[Layout], LagrangeSpace]] = {}
        self._latest: dict[Layout, Any] = {}

    def __call__(self, x: Floats, share: float | None = None) -> Point:
        """With a `share`, peaks are from now on smoothed over that share of their spread at this design."""
        if share:
            self.softness = Softness(share)
        for name, values in self.designs.design(x).items():
            self._controls[name].values = values
        for each in (self._vertices, *(each.interpolation for each in self._temperatures[:1])):
            each.forget()
        count, cases = len(self.goals), len(self._models)
        values, terms = np.zeros((2, count, cases)), dict[tuple[int, int], list[Term]]()
        with ExitStack() as kept:
            scalar: dict[int, Gradients] = {}
            for equation in self._kinds:
                is_scalar = self._is_coupled and not equation.table
                for case, solved in self._solve(equation, kept if is_scalar else None):
                    if is_scalar:
                        scalar[case] = solved
                    for row, goal in enumerate(self.goals):
                        if goal.equation == equation:
                            own, exact, smooth = solved.derive(goal.key)
                            terms[row, case], values[:, row, case] = [*own], (exact, smooth)
                if is_scalar:
                    self._hand_on([scalar[case].state for case in range(cases)])
            for case, solved in scalar.items():
                mine = [(row, term) for row in range(count) for term in terms[row, case]]
                for row, load in enumerate(differentiate(mine, self._temperatures[case], count, self._comm)):
                    terms[row, case] += solved.of_load(load) if load.any() else []
        # The objective's cases add up, and each limit has a row for each case.
        numbered = [
            (row and 1 + (row - 1) * cases + case, term) for (row, case), own in terms.items() for term in own
        ]
        rows = 1 + (count - 1) * cases
        found = np.stack(
            [differentiate(numbered, each, rows, self._comm) for each in self._controls.values()], 1
        )
        found[0] /= cases
        numbers = [np.append(each[0].mean(), each[1:]) for each in values]
        fd.PETSc.garbage_cleanup(self._comm)
        # The ranks must take the very same steps.
        return self._comm.bcast(
            Point(x.copy(), numbers[0], numbers[1], np.array([*map(self.designs.pull_back, found)]))
        )

    def _solve(self, equation: Equation, kept: ExitStack | None) -> Iterator[tuple[int, Gradients]]:
        """Each case's number and `Gradients`. Its matrix lasts until the next is made, unless `kept`."""
        layouts, space = self._lay_out(equation)
        groups: dict[Hashable, list[int]] = {}
        for case, layout in enumerate(layouts):
            groups.setdefault(layout.matrix_identity, []).append(case)
        for cases in groups.values():
            with ExitStack() as own:
                shared = SOLVERS[equation](space, layouts[cases[0]])
                for case in cases:
                    layout, seconds = layouts[case], dict.fromkeys(("assemble", "solve", "summary"), 0.0)
                    with case_context(layout.model.problem, layout.model.name), silenced():
                        try:
                            state = shared.run(layout, seconds, silent, self._latest.get(layout))
                        finally:
                            if case == cases[0] and "solver" in vars(shared):
                                (kept or own).callback(shared.release)
                    self._latest[layout] = state
                    yield case, GRADIENTS[equation](state, shared, self.softness)

    def _lay_out(self, equation: Equation) -> tuple[list[Layout], LagrangeSpace]:
        if equation not in self._layouts:
            models = self._models
            if self._temperatures:
                models = [each.with_solution(u) for each, u in zip(models, self._temperatures, strict=True)]
            with together(self._comm):
                with silenced():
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
            nodes = Interpolation(
                states[0].layout.mesh, space.degree, space.mesh.allgather(global_nodes(space))
            )
            self._temperatures = [Control(_TEMPERATURE, nodes, np.empty(0)) for _ in states]
        for control, state in zip(self._temperatures, states, strict=True):
            control.values = np.concatenate(self._comm.allgather(state.function.dat.data_ro))
            control.size = float(np.abs(control.values).max()) or 1.0
