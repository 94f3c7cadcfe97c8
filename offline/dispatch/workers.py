"""Who solves a list of cells, and one batch as a worker sees it."""

import os
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextvars import Context, ContextVar
from dataclasses import dataclass
from typing import Any

from offline.media.microstructure import Microstructure
from schemas.arrays import Floats
from schemas.errors import collecting, logger
from schemas.inputs.medium import Cell
from schemas.values import Values

_background: set[Future[Any]] = set()
# The coordinator says each warning once, however many batches raise it.
_in_batch = ContextVar("in_batch", default=False)
logger.addFilter(lambda _: not _in_batch.get())

# A worker keeps the zone that it last got, and with it any scan that the zone has loaded.
_kept: dict[str, tuple[Microstructure, Cell]] = {}


@dataclass(frozen=True)
class Workers:
    """Up to `count` batches at once on `executor`, each on `threads` cores. No executor means this process.

    `startup_seconds` is what the executor's first use costs. Work that is shorter stays in this process.
    """

    executor: Executor | None = None
    count: int = 1
    threads: int = 1
    startup_seconds: float = 0.0

    @classmethod
    def of(cls, executor: Executor | None) -> "Workers":
        if executor is None:
            return cls()
        # Executors have no common way to tell their size. Too large a guess only fills their queue.
        return cls(executor, getattr(executor, "num_workers", None) or 2 * (os.cpu_count() or 1))


def call_here(function: Callable[[], Any], *, in_background: bool) -> Future[Any]:
    """A background thread does not hold up the exit, and lets the caller watch the clock."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    if in_background:
        _background.add(future)
        future.add_done_callback(_background.discard)
        threading.Thread(target=run, daemon=True).start()
    else:
        run()
    return future


def busy_in_background() -> bool:
    return bool(_background)


@dataclass(frozen=True)
class Outcome:
    values: Values
    notes: Sequence[str]
    seconds: float


def solve_batch(microstructure: Microstructure, options: Cell, states: Floats, threads: int) -> Outcome:
    from offline.cells import solve_cells

    def solve() -> Outcome:
        _in_batch.set(True)
        start = time.perf_counter()
        with collecting() as notes:
            values = solve_cells(microstructure, states, options, threads=threads).values
        return Outcome(values, notes, time.perf_counter() - start)

    # A context of its own keeps these warnings out of the store, which must not depend on what was resumed.
    return Context().run(solve)


def solve_sent_batch(name: str, pickled: bytes | None, states: Floats, threads: int) -> Outcome | None:
    """Solve cells of the zone `name`. None asks for the batch again, with the zone `pickled`."""
    zone = _kept.get(name)
    if zone is None:
        if pickled is None:
            return None
        _kept.clear()
        zone = _kept[name] = pickle.loads(pickled)
    microstructure, options = zone
    return solve_batch(microstructure, options, states, threads)
