"""Solving the laid-out cases of any one equation on one mesh."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from online.elastic.state import SharedStiffness
from online.fem.space import DistributedMesh, LagrangeSpace
from online.flow.state import SharedFlow
from online.model.case import case_context
from online.model.equation import CONDUCTION, ELASTICITY, FLOW, Equation
from online.model.layout import Layout
from online.result import Progress, silent, timing
from online.scalar.state import scalar_solver
from online.state import CaseState


class Shared(Protocol):
    """The left side of an equation, for all cases that have the same."""

    def run(self, layout: Any, seconds: dict[str, float], progress: Progress, near: Any, /) -> CaseState:
        """Solve one case, and add to the `seconds` of each stage."""

    def release(self) -> None: ...


SOLVERS: dict[Equation, Callable[[LagrangeSpace, Any], Shared]] = {
    CONDUCTION: scalar_solver,
    ELASTICITY: SharedStiffness,
    FLOW: SharedFlow,
}


def group_by_matrix(layouts: Sequence[Layout]) -> list[list[Layout]]:
    groups: dict[Hashable, list[Layout]] = {}
    for layout in layouts:
        groups.setdefault(layout.matrix_identity if len(layouts) > 1 else None, []).append(layout)
    return list(groups.values())


def solve_layouts(
    layouts: Sequence[Layout],
    space: LagrangeSpace | None = None,
    progress: Progress = silent,
    inspect: Callable[[Any, Any], None] | None = None,
    near: Mapping[Any, CaseState] | None = None,
    *,
    keep: bool = False,
    kept: Any = None,
) -> list[Any]:
    """Cases with one matrix are solved together, and the first of them pays for it.

    `inspect` is shown each state with its matrix, which is still factorised. With `keep`, the last matrix
    stays so, as the `shared` of its states, until another call is given it as `kept`. A steady case may start
    from a state on the same mesh that is `near` its own.
    """
    first, seconds = layouts[0], dict.fromkeys(("mesh", "assemble", "solve", "summary"), 0.0)
    problem = first.model.problem
    with timing(seconds, "mesh"):
        space = space or LagrangeSpace(DistributedMesh(first.mesh), problem.degree, first.shape)
    groups, states = group_by_matrix(layouts), {}
    for number, group in enumerate(groups, start=1):
        is_kept = keep and number == len(groups)
        with case_context(problem, group[0].model.name), timing(seconds, "assemble"):
            if kept and kept.layout.matrix_identity == group[0].matrix_identity:
                shared, kept = kept, None
                shared.solver.tighten(problem.solver)
            else:
                shared = SOLVERS[first.equation](space, group[0])
        for layout in group:
            with case_context(problem, layout.model.name):
                state = shared.run(layout, seconds, progress, (near or {}).get(layout))
                if inspect:
                    inspect(state, shared)
            state.summary["seconds"] = seconds | {"total": sum(seconds.values())}
            states[layout] = replace(state, shared=shared) if is_kept else state
            seconds = dict.fromkeys(seconds, 0.0)
        if not is_kept:
            shared.release()
    return [states[layout] for layout in layouts]


def solve_layout(layout: Layout, space: LagrangeSpace | None = None) -> Any:
    return solve_layouts([layout], space)[0]
