"""A whole problem: its load cases, adaptivity and verification."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from os import PathLike
from time import perf_counter
from typing import Any

from online.model.case import case_context
from online.model.part import Layout
from online.model.plan import plan
from online.parallel import launched_world, together
from online.result import Progress, Solution, silent
from schemas.errors import collecting, warn
from schemas.inputs.problem import Problem
from schemas.store import Store


def solve(
    store: Store | str | PathLike[str], problem: Problem | str | PathLike[str], *, verify: bool = False
) -> Solution:
    """Solve the equations of `problem` with the effective properties in `store`. Either may be a path.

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


def solve_cases(layouts: Sequence[Layout], *, verify: bool = False, progress: Progress = silent) -> Solution:
    """`layouts` are those of `plan`: the cases of each equation in turn."""
    start, problem = perf_counter(), layouts[0].model.problem
    scalar: list[Any] = []
    parts: dict[Any, dict[str, Solution]] = {}
    for equation, cases in groupby(layouts, lambda layout: layout.equation):
        solved = _solve_equation(list(cases), scalar, progress, keep=False)
        if not equation.table:
            scalar = [state for state, _ in solved]
        for state, _ in solved:
            for note in state.notes:
                warn(f"In case '{state.layout.model.name}': {note}" if problem.case else note)
        if verify:
            from online.verify import verify as measure_errors

            for (_, extra), found in zip(solved, measure_errors([state for state, _ in solved]), strict=True):
                extra.update(found)
        for state, extra in solved:
            parts.setdefault(state.layout.model.name, {})[equation.table] = state.solution(**extra)
    solutions = {name: _join(each) for name, each in parts.items()}
    if not problem.case:
        solutions[None].summary["seconds"]["total"] = perf_counter() - start
        return solutions[None]
    summary = {
        "dofs": max(each.summary["dofs"] for each in solutions.values()),
        "cases": {name: each.summary for name, each in solutions.items()},
        "seconds": {"total": perf_counter() - start},
    }
    return Solution(None, summary, cases=solutions)


def _solve_equation(
    layouts: Sequence[Any], scalar: Sequence[Any], progress: Progress, *, keep: bool
) -> list[tuple[Any, dict[str, Any]]]:
    """Each case's state, and what to add to its summary. `scalar` has the states of the scalar problem."""
    from online.coupling import solve_over_time, with_scalar
    from online.solving import solve_layouts

    problem = layouts[0].model.problem
    if scalar and problem.time:
        return [(state, {}) for state in solve_over_time(layouts, scalar, keep=keep)]
    layouts = with_scalar(layouts, scalar) if scalar else layouts
    if not problem.adapt:
        return [(state, {}) for state in solve_layouts(layouts, progress=progress, keep=keep)]
    from online.adapt.loop import solve_adaptively

    solved = []
    for layout in layouts:
        with case_context(problem, layout.model.name):
            solved.append(solve_adaptively(layout, progress))
    return solved


def _join(parts: Mapping[str, Solution]) -> Solution:
    """One case's solution from that of each equation, by its table. The scalar problem's is the top level."""
    first = next(iter(parts.values()))
    tables = {table: part for table, part in parts.items() if table}
    summary = dict(parts[""].summary) if "" in parts else {"dofs": first.summary["dofs"], "seconds": {}}
    for table, part in tables.items():
        summary[table] = own = dict(part.summary)
        seconds = own.pop("seconds")
        if "integrals" in own:
            summary["integrals"] = own.pop("integrals")
        summary["seconds"] = summary["seconds"] | {
            key: summary["seconds"].get(key, 0.0) + each for key, each in seconds.items()
        }
        if "uncertainty" in own:
            summary["uncertainty"] = summary.get("uncertainty", {}) | {table: own.pop("uncertainty")}
    return replace(first, summary=summary, _parts=tables)
