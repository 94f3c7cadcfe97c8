"""Worker processes on this machine."""

import ctypes
import math
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from typing import Any

from offline.dispatch import Workers
from offline.dispatch.workers import busy_in_background
from offline.job.zones import Zone
from pipelines.running.leaving import end_abruptly
from pipelines.running.memory import largest_cell, require_room, workers_that_fit
from pipelines.terminal import say
from schemas.arrays import Floats
from schemas.resources import allowed_cores, format_bytes, free_memory

# What a new worker spends on imports and on loading compiled code.
STARTUP_SECONDS = 1.0
_PR_SET_PDEATHSIG = 1


class LocalPool(Executor):
    """Starts its processes only when they get work. `cores` defaults to all that the job may use."""

    def __init__(self, cores: int | None = None) -> None:
        self.cores = cores or allowed_cores()
        self.memory = free_memory()
        self._pool: ProcessPoolExecutor | None = None
        self._fewest = self.cores

    def choose_workers(self, zone: Zone, states: Floats) -> Workers:
        """As many workers as cells, cores and memory allow. The cores left over become their threads."""
        needed = largest_cell(zone, states)
        require_room(zone, needed, self.memory)
        fitting = workers_that_fit(needed, self.memory)
        if fitting < min(self._fewest, len(states)):
            self._fewest = fitting
            sizes = f"a cell needs {format_bytes(needed)}, and {format_bytes(self.memory)} are free"
            say(f"Using {fitting} of {self.cores} workers: {sizes}.")
        workers = min(self.cores, fitting, len(states))
        threads = max(1, min(self.cores, allowed_cores()) // workers)
        return Workers(self, workers, threads, STARTUP_SECONDS if workers > 1 else math.inf)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        if self._pool is None:
            # A fork would copy the journal's lock, and any mutex that another thread holds.
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self.cores, context, initializer=_follow_parent)
        # Workers inherit the mask, so that Ctrl-C reaches only this process, even while they start.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return self._pool.submit(function, *arguments, **keywords)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Whatever still runs has been given up, so nothing is waited for."""
        if busy_in_background():
            # Python would stop that thread inside compiled code, which can crash.
            end_abruptly(os._exit)
        if self._pool is not None:
            _stop(self._pool)
            self._pool = None


def _stop(pool: ProcessPoolExecutor) -> None:
    for process in list(pool._processes.values()):
        process.kill()
    # A worker killed halfway through an answer would leave the pool reading for ever, unless the pipe ends.
    pool._result_queue._writer.close()  # type: ignore[attr-defined]
    pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Die with the parent, however it ends."""
    if sys.platform == "linux":
        # Unlike the thread below, this also ends a worker that is deep in compiled code.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
