"""A whole problem: its load cases, adaptivity and verification."""

from collections.abc import Sequence
from os import PathLike
from time import perf_counter
from typing import Any

from online.model.case import case_context
from online.model.layout import CaseLayout
from online.model.plan import plan
from online.parallel import launched_world, together
from online.result import Progress, Solution, silent
from schemas.errors import collecting, warn
from schemas.inputs.problem import Problem
from schemas.store import Store


def solve(
    store: Store | str | PathLike[str], problem: Problem | str | PathLike[str], *, verify: bool = False
) -> Solution:
    """Solve −div(A_H ∇u) = f, with A_H from `store` and all else from `problem`. Either may be a path.

    `verify` adds the ± of each number to the summary. Under MPI, every rank must call this.
    """
    world = launched_world()
    with collecting() as notes:
        with together(world):
            store = store if isinstance(store, Store) else Store.read(store)
            problem = problem if isinstance(problem, Problem) else Problem.read(problem)
            layouts = plan(store, problem, world.size if world else 1)
        solution = solve_cases(layouts, verify=verify)
    solution.summary["warnings"] = notes
    return solution


def solve_cases(
    layouts: Sequence[CaseLayout], *, verify: bool = False, progress: Progress = silent
) -> Solution:
    from online.scalar.state import solve_layouts

    start, problem = perf_counter(), layouts[0].model.problem
    solved: list[tuple[Any, dict[str, Any]]] = []
    if problem.adapt:
        from online.adapt.loop import solve_adaptively

        for layout in layouts:
            with case_context(problem, layout.model.name):
                solved.append(solve_adaptively(layout, progress))
    else:
        solved = [(state, {}) for state in solve_layouts(layouts, progress=progress)]
    for state, _ in solved:
        for note in state.notes:
            warn(f"In case '{state.layout.model.name}': {note}" if problem.case else note)
    if verify:
        from online.verify import verify as measure_errors

        for (_, extra), found in zip(solved, measure_errors([state for state, _ in solved]), strict=True):
            extra.update(found)
    solutions = {state.layout.model.name: state.solution(**extra) for state, extra in solved}
    if not problem.case:
        solutions[None].summary["seconds"]["total"] = perf_counter() - start
        return solutions[None]
    summary = {
        "dofs": max(each.summary["dofs"] for each in solutions.values()),
        "cases": {name: each.summary for name, each in solutions.items()},
        "seconds": {"total": perf_counter() - start},
    }
    return Solution(None, summary, cases=solutions)
