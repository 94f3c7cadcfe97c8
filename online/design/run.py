"""A whole optimisation: the start, the search, and the final design solved as any other problem."""

import gc
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from time import perf_counter
from typing import Any

import numpy as np

from online.design.start import Start, find_start, with_design
from online.model.layout import Layout
from online.model.plan import plan
from online.parallel import launched_world, together
from online.result import Progress, Solution, silent
from online.run import read_and_plan, solve_cases
from schemas.arrays import Floats
from schemas.errors import InputError, collecting, error_context, silenced, warn
from schemas.inputs.problem import Problem
from schemas.signals import noting_signals
from schemas.store import Store

Design = Mapping[str, Floats]


def optimize(
    store: Store | str | PathLike[str], problem: Problem | str | PathLike[str], *, verify: bool = False
) -> Solution:
    """Find the design that `problem` asks for in `[optimize]`, and solve it as `solve` would.

    Ctrl-C ends the search with the best design so far. Under MPI, every rank must call this.
    """
    world = launched_world()
    with collecting() as notes:
        with together(world):
            store, layouts = read_and_plan(store, problem, world)
            start = find_start(layouts)
        with noting_signals(signal.SIGINT) as received:
            solution = optimize_cases(store, layouts, start, verify=verify, interrupts=received)[0]
    solution.summary["warnings"] = notes
    return solution


def optimize_cases(
    store: Store,
    layouts: Sequence[Layout],
    start: Start,
    *,
    verify: bool = False,
    progress: Progress = silent,
    keep: Callable[[Design], None] = lambda _design: None,
    interrupts: Sequence[int] = (),
) -> tuple[Solution, Design]:
    """The final solution, and its design at the vertices. `keep` gets each that is the best so far.

    The search ends as soon as there are `interrupts`.
    """
    import firedrake as fd

    from online.design.evaluation import Evaluator
    from online.design.goals import check_paths, find_goals
    from online.design.report import SearchReport
    from online.design.search import DesignPoint, Search
    from online.design.space import DesignSpace

    began, problem, comm, table = perf_counter(), layouts[0].model.problem, fd.COMM_WORLD, start.table
    equations = list(dict.fromkeys(layout.equation for layout in layouts))
    with error_context(file=problem.origin):
        check_paths(table, equations, [*problem.output.integrals])
        with silenced():
            initial = solve_cases(layouts).summary
        for case in initial.get("cases", {"": initial}).values():
            goals = find_goals(table, equations, case)
    report = SearchReport(table, goals, initial)
    designs = DesignSpace(start.mesh, start.graded, start.values, store.free, start.smoothing)

    def watch(point: DesignPoint, is_best: bool) -> str:
        if not report.history and not point.gradients[0].any():
            cause = f"'{table.objective}' does not change with {' or '.join(table.vary)} at the start"
            remedy = "Choose another objective or parameter, or another start under [medium]"
            raise InputError(cause, remedy, key=table.objective_key)
        # Forms and their data refer to each other, and would pile up until Python's next full collection.
        gc.collect()
        fd.PETSc.garbage_cleanup(comm)
        progress(report.add(point))
        if is_best:
            with together(comm):
                keep(designs.design(point.x))
        if any(comm.allgather(bool(interrupts))):
            return "interrupt"
        return "max_iterations" if report.iterations >= table.max_iterations else ""

    sign = 1 if table.minimize else -1
    search = Search(
        Evaluator(layouts, designs, goals), sign, report.lower, report.upper, table.tolerance, watch
    )
    searched = perf_counter()
    with error_context(file=problem.origin), _sparing_old_objects():
        reason = search.run(designs.initial())
    seconds, design = perf_counter() - searched, designs.design(search.best.x)
    # Its meshes and solutions would add to the memory of the final solve.
    del search.evaluate
    final, functions = with_design(problem, start.mesh, design)
    with together(comm):
        planned = plan(store, final, comm.size)
    solution = solve_cases(planned, verify=verify and reason != "interrupt", progress=progress)
    solution.summary["optimize"], notes = report.finish(solution.summary, search, reason, start.smoothing)
    for note in notes:
        warn(note)
    solution.summary["seconds"] |= {"optimize": seconds, "total": perf_counter() - began}
    return replace(solution, design=_on_mesh_of(solution, functions)), design


@contextmanager
def _sparing_old_objects() -> Iterator[None]:
    """A collection in the block then takes milliseconds, instead of a tenth of a second."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _on_mesh_of(solution: Solution, functions: Mapping[str, Any]) -> dict[str, Any]:
    import firedrake as fd

    mesh = next(iter(solution.cases.values()), solution).function.function_space().mesh()
    space, coordinates = fd.FunctionSpace(mesh, "CG", 1), np.transpose(mesh.coordinates.dat.data_ro)
    found = {name: fd.Function(space, name=name) for name in functions}
    for name, function in found.items():
        function.dat.data_wo[:] = functions[name](*coordinates)[:, 0]
    return found
