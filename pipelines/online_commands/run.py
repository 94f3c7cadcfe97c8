"""`online run`, and the frame of `online optimize`, on one rank or many."""

import gc
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from time import perf_counter, sleep
from typing import TYPE_CHECKING, Any

from online.parallel import launched_world, together
from online.result import Progress, Solution, silent
from pipelines.terminal import BAD_INPUT, FAILED, print_table, say, to_json
from schemas.errors import EffmatError, InputError, collecting, logger
from schemas.resources import launched_ranks

if TYPE_CHECKING:
    from schemas.store import Store

# Ranks raise their errors together. One that waits this many seconds for the others has failed alone.
PATIENCE = 60


class RunJob:
    """The work of a command on planned `layouts`. It checks its input before Firedrake is loaded."""

    #: The exit status, once all is written.
    status = 0

    def __init__(self, store: "Store", layouts: Sequence[Any], folder: Path) -> None:
        self.store, self.layouts, self.folder = store, layouts, folder

    def solve(self, *, verify: bool, progress: Progress, writes: bool) -> Solution:
        from online.run import solve_cases

        return solve_cases(self.layouts, verify=verify, progress=progress)

    def write(self, draft: Path, solution: Solution) -> None:
        """Its own files, beside those of the solution."""

    def finish(self) -> None:
        """The results are in place."""


def run_problem(
    store_file: Path,
    problem_file: Path,
    folder: Path,
    overrides: Sequence[str],
    *,
    verify: bool,
    as_json: bool,
    job: type[RunJob] = RunJob,
) -> None:
    start, world = perf_counter(), launched_world()
    speaks = world is None or world.rank == 0
    with _one_voice(world), collecting() as notes, ExitStack() as locks:
        # Each import waits until the input before it has proved sound.
        with together(world):
            from schemas.inputs.problem import Problem

            if store_file.suffix.lower() == ".toml" and problem_file.suffix.lower() != ".toml":
                raise InputError("this is not a store", "STORE comes first, then PROBLEM", file=store_file)
            problem = Problem.read(problem_file, overrides=overrides)
            from online.environment import require_firedrake, skip_network_search
            from online.model.plan import plan
            from pipelines.online_commands.outputs import check_folder, holding, write_outputs
            from schemas.store import Store

            store = Store.read(store_file)
            work = job(store, plan(store, problem, world.size if world else 1), folder)
            require_firedrake()
            if speaks:
                check_folder(folder, [case.name for case in problem.case])
                locks.enter_context(holding(folder))
        if world is not None and world.size == 1 and (tasks := launched_ranks() or 1) > 1:
            say(f"MPI does not connect the {tasks} tasks, so each solves alone. srun --mpi=pmix joins them.")
        checked = perf_counter()
        # PETSc would take our arguments for its own, and report a signal as a crash.
        sys.argv[1:] = ["-no_signal_handler"]
        if world is None:
            skip_network_search()
        # What imports create lives until the end, so searching it for garbage would only waste time.
        gc.disable()
        import_module("online.solving")
        gc.freeze()
        gc.enable()
        imported = perf_counter()
        solution = work.solve(verify=verify, progress=say if speaks else silent, writes=speaks)
        solution.summary["seconds"] |= {"check": checked - start, "import": imported - checked}
        solution.summary["warnings"] = notes
        write_outputs(folder, solution, world, start, work.write)
        if speaks:
            work.finish()
    if speaks and as_json:
        print(to_json(solution.summary))
    elif speaks:
        from pipelines.online_commands.table import result_rows

        print_table([*result_rows(solution.summary, problem), ("written to", str(folder))])
    if work.status:
        sys.exit(work.status)


@contextmanager
def _one_voice(world: Any) -> Iterator[None]:
    """Let rank 0 report what all ranks know, and end the job at a failure that only one of them knows."""
    if world is None or world.size == 1:
        yield
        return
    if world.rank:
        logger.setLevel(logging.ERROR)
    meeting = world.Dup()
    try:
        yield
    except EffmatError as error:
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
        arrival, deadline = meeting.Ibarrier(), perf_counter() + PATIENCE
        while not arrival.Test():
            if perf_counter() > deadline:
                say(f"error: on rank {world.rank}: {error}")
                world.Abort(status)
            sleep(0.01)
        if world.rank == 0:
            raise
        # MPI's own exit waits for rank 0, so the launcher cannot cut its message short.
        sys.exit(status)
    except Exception as error:
        say(f"error: rank {world.rank} failed with {type(error).__name__}: {error}.")
        world.Abort(FAILED)
    except SystemExit as stop:
        world.Abort(stop.code)
