"""offline run: the dispatcher with its workers, journal and clock."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.offline_commands.arguments import inputs_of, require_output
from pipelines.offline_commands.report import Report, counted
from pipelines.running.progress import format_seconds, showing_progress
from pipelines.terminal import OUT_OF_TIME, say
from schemas.inputs.medium import Medium
from schemas.resources import join_world

if TYPE_CHECKING:
    from offline.dispatch import Dispatcher
    from offline.job.zones import Job
    from pipelines.running.pool import LocalPool
    from pipelines.running.ranks import Ranks
    from schemas.store import Store


@dataclass(frozen=True)
class RunRequest:
    medium: Path
    output: Path
    overrides: Sequence[str]
    workers: int | None
    reuse: Sequence[Path]
    max_seconds: float | None
    start: float = field(default_factory=time.monotonic, compare=False)


def run_on_any_rank(request: RunRequest) -> Report | None:
    """Only rank 0 has a report."""
    if (world := join_world()) is None:
        jobs = _prepare(request)
        from pipelines.running.pool import LocalPool

        with LocalPool(request.workers) as pool:
            return _run(request, jobs, pool)

    from pipelines.running.ranks import Ranks, serve

    if world.rank:
        serve(world, request)
        return None
    with Ranks(world, request, request.workers) as ranks:
        return _run(request, _prepare(request), ranks)


def _prepare(request: RunRequest) -> list["Job"]:
    medium = Medium.read(request.medium, overrides=request.overrides)
    from offline.job.preparation import prepare_all

    jobs = prepare_all(medium)
    # A store given to --reuse may be the output: it is read first, and replaced only by its successor.
    require_output(request.output, inputs_of(medium))
    return jobs


def _run(request: RunRequest, jobs: Sequence["Job"], workers: "LocalPool | Ranks") -> Report:
    from offline.dispatch import Dispatcher, OutOfTime
    from offline.dispatch.keys import reusable_cells
    from offline.run import run_jobs
    from pipelines.running.journal import Journal
    from pipelines.running.memory import require_room_for_cells
    from schemas.store import Store

    for job in jobs:
        require_room_for_cells(job, workers.memory)
    older = [reusable_cells(part) for path in request.reuse for part in Store.read(path).properties.values()]
    with Journal(request.output) as journal:
        try:
            with showing_progress() as progress:
                dispatcher = Dispatcher(
                    progress=progress,
                    known=[*journal.cells, *older],
                    finished=journal.append,
                    deadline=request.start
                    + (math.inf if request.max_seconds is None else request.max_seconds),
                    choose_workers=workers.choose_workers,
                )
                start = time.monotonic()
                store = run_jobs(jobs, dispatcher)
                fit_seconds = time.monotonic() - start - dispatcher.seconds
            store.write(request.output)
        except BaseException as stop:
            if journal.count:
                say(f"{journal.path} keeps {counted(journal.count, 'cell')}. Run again to go on.")
            if isinstance(stop, OutOfTime):
                return _out_of_time(request, dispatcher)
            raise
        journal.finish()
    kept = sum(len(part.cells.keys) for part in store.properties.values())
    if kept - dispatcher.checks.total() - dispatcher.solved:
        dispatcher.warn(journal.notes)
    elif journal.cells or older:
        say("No earlier cell applied: the microstructure, the [cell] options or the samples have changed.")
    return _finished(request, store, dispatcher, fit_seconds)


def _out_of_time(request: RunRequest, dispatcher: "Dispatcher") -> Report:
    done, total = dispatcher.count
    fields = {"finished": False, "cells_solved": dispatcher.finished_now.total, "cells_left": total - done}
    text = (
        f"at the limit of {request.max_seconds:g} s, with {done:,} of {total:,} cells done and no store yet"
    )
    return Report(fields, [("stopped", text)], OUT_OF_TIME)


def _finished(request: RunRequest, store: "Store", dispatcher: "Dispatcher", fit_seconds: float) -> Report:
    from pipelines.offline_commands.summary import figures, store_rows

    seconds = {"cells": dispatcher.seconds, "fit": fit_seconds, "total": time.monotonic() - request.start}
    fields: dict[str, Any] = figures(store)
    solved = dispatcher.finished_now.total
    taken = fields["cells"] - solved
    work = f"{counted(solved, 'cell')} solved"
    if taken > 0:
        work += f", {taken:,} taken from earlier runs"
    times = ", ".join(f"{name} {format_seconds(each)}" for name, each in seconds.items())
    rows = [("store", str(request.output)), *store_rows(store, fields), ("this run", work), ("time", times)]
    return Report(fields | {"finished": True, "cells_solved": solved, "seconds": seconds}, rows)
