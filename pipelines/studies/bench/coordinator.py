"""How fast rank 0 hands out cells and takes in their results, journal included.

The one worker answers at once and has many batches queued, so the coordinator is all that is timed.
"""

import importlib.util
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import numpy as np

from offline.dispatch import Dispatcher, Workers
from offline.dispatch.scheduler import BATCH_SECONDS
from offline.dispatch.workers import Outcome
from offline.job.preparation import prepare
from offline.job.zones import Zone
from pipelines.running.journal import Journal
from pipelines.studies.bench import Figure
from pipelines.studies.commands import EXAMPLE, timed, words
from schemas.arrays import Floats
from schemas.inputs.medium import Medium
from schemas.values import Values

PRETENDED_RANKS = 256
# Seconds that a cell is said to take, and the number of cells: one in a batch, and thousands in a batch.
LOADS = ((BATCH_SECONDS, 20_000), (1e-4, 1_000_000))


def run(scale: float = 1.0) -> Iterator[Figure]:
    works = ("Batches that one coordinator hands out", "Cells that it hands out in large batches")
    if importlib.util.find_spec("mpi4py") is None:
        yield Figure(works[0], None, "a second", "mpi4py is not installed")
        return
    if os.geteuid() == 0:
        yield Figure(works[0], None, "a second", "Open MPI does not run as root; use an ordinary account")
        return
    script = f"from {__name__} import measure; measure({scale})"
    batches, cells = json.loads(
        timed(words("mpiexec", "--oversubscribe", "-n", 2, sys.executable, "-c", script))[1]
    )
    yield Figure(works[0], batches, "a second", "over MPI on one node")
    yield Figure(works[1], cells, "a second", "with their keys, the journal and the sorting")
    for seconds in (1e-4, 1e-2, BATCH_SECONDS, 60):
        # A rank needs the coordinator once for each batch, and for a moment for each cell in it.
        batch = max(seconds, BATCH_SECONDS)
        yield Figure(
            f"Ranks kept busy by cells of {seconds:g} s",
            batch / (1 / batches + batch / seconds / cells),
            "ranks",
        )


def measure(scale: float) -> None:
    """On every rank."""
    from mpi4py.futures import MPICommExecutor

    ranks: Any
    with MPICommExecutor() as ranks:
        if ranks is not None:
            zone = prepare(Medium.read(EXAMPLE / "medium.toml")).zones[0]
            assert isinstance(zone, Zone)
            ranks.submit(_answer, 1.0, "", None, np.ones((1, 1)), 1).result()
            print(json.dumps([_rate(ranks, zone, seconds, round(scale * count)) for seconds, count in LOADS]))


def _rate(ranks: Executor, zone: Zone, seconds: float, count: int) -> float:
    class Idle(Executor):
        def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
            return ranks.submit(_answer, seconds, *arguments)

    with tempfile.TemporaryDirectory() as folder, Journal(Path(folder) / "store.h5") as journal:
        dispatcher = Dispatcher(
            finished=journal.append, choose_workers=lambda *_: Workers(Idle(), PRETENDED_RANKS)
        )
        states, start = np.random.default_rng(0).random((count, 1)), time.perf_counter()
        dispatcher.solve(zone, states)
        return count / (time.perf_counter() - start)


def _answer(seconds: float, name: str, zone: bytes | None, states: Floats, threads: int) -> Outcome:
    return Outcome(Values.of(np.ones((len(states), 2, 2))), [], seconds * len(states))
