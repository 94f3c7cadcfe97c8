"""A whole problem: its load cases, adaptivity and verification."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from time import perf_counter
from typing import Any

from online.model.case import case_context
from online.model.layout import Layout
from online.model.plan import plan
from online.parallel import launched_world, together
from online.result import Progress, Solution, silent
from schemas.errors import collecting, warn
from schemas.inputs.problem import Problem
from schemas.store import Store

# Without a scalar problem, the top level of a summary repeats these from the first equation.
_OF_THE_FIRST = ("steps", "converged", "errors", "advice")


def solve(
    store: Store | str | PathLike[str], problem: Problem | str | PathLike[str], *, verify: bool = False
) -> Solution:
    """Solve the equations of `problem` with the effective properties in `store`. Either may be a path.

    `verify` adds the ± of each number to the summary. Under MPI, every rank must call this.
    """
    world = launched_world()
    with collecting() as notes:
        with together(world):
            _, layouts = read_and_plan(store, problem, world)
        solution = solve_cases(layouts, verify=verify)
    solution.summary["warnings"] = notes
    return solution


def read_and_plan(
    store: Store | str | PathLike[str], problem: Problem | str | PathLike[str], world: Any
) -> tuple[Store, list[Layout]]:
    store = store if isinstance(store, Store) else Store.read(store)
    problem = problem if isinstance(problem, Problem) else Problem.read(problem)
    return store, plan(store, problem, world.size if world else 1)


def solve_cases(layouts: Sequence[Layout], *, verify: bool = False, progress: Progress = silent) -> Solution:
    """`layouts` are those of `plan`: the cases of each equation in turn."""
    from online.coupling import solve_in_turn

    start, problem = perf_counter(), layouts[0].model.problem
    if problem.adapt:
        from online.adapt.loop import solve_adaptively

        solved = []
        for name in dict.fromkeys(layout.model.name for layout in layouts):
            with case_context(problem, name):
                solved += solve_adaptively([each for each in layouts if each.model.name == name], progress)
    else:
        solved = solve_in_turn(layouts, progress, keep=verify)
    for each in solved:
        for note in each.state.notes:
            warn(f"In case '{each.planned.model.name}': {note}" if problem.case else note)
    if verify:
        from online.verify import verify as measure_errors

        for each, found in zip(solved, measure_errors(solved), strict=True):
            each.extra.update(found)
    parts: dict[Any, dict[str, Solution]] = {}
    for each in solved:
        case = parts.setdefault(each.planned.model.name, {})
        case[each.planned.equation.table] = each.state.solution(**each.extra)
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


def _join(parts: Mapping[str, Solution]) -> Solution:
    """One case's solution from that of each equation, by its table. The scalar problem's is the top level."""
    first = next(iter(parts.values()))
    tables = {table: part for table, part in parts.items() if table}
    summary = dict(parts[""].summary) if "" in parts else {"dofs": first.summary["dofs"], "seconds": {}}
    summary |= {key: first.summary[key] for key in _OF_THE_FIRST if key in first.summary}
    for table, part in tables.items():
        summary[table] = own = dict(part.summary)
        seconds = own.pop("seconds")
        if "integrals" in own:
            summary["integrals"] = own.pop("integrals")
        summary["seconds"] = summary["seconds"] | {
            key: summary["seconds"].get(key, 0.0) + each for key, each in seconds.items()
        }
        if "uncertainty" in own:
            found = own.pop("uncertainty")
            integrals = {"integrals": found.pop("integrals")} if "integrals" in found else {}
            summary["uncertainty"] = summary.get("uncertainty", {}) | integrals | {table: found}
        if "model_error" in own:
            found = own.pop("model_error")
            found.pop("integrals", None)
            summary["model_error"] = summary.get("model_error", {}) | {table: found}
    return replace(first, summary=summary, _parts=tables)
