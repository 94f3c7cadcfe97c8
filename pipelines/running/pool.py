"""Worker processes on this machine."""

import ctypes
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from offline.dispatch import Workers
from offline.dispatch.workers import busy_in_background
from offline.job.zones import Zone
from pipelines.running.memory import largest_cell, require_room, workers_that_fit
from pipelines.terminal import end_abruptly, say
from schemas.arrays import Floats
from schemas.resources import allowed_cores, format_bytes, free_memory
from schemas.signals import defer_signals

# What a new worker spends on imports and on loading compiled code.
STARTUP_SECONDS = 1.0
# loky would take a large scan in a worker for a leak, and restart that worker.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
_PR_SET_PDEATHSIG = 1


class LocalPool(Executor):
    """Starts its processes only when they get work. `cores` defaults to all that the job may use."""

    def __init__(self, cores: int | None = None) -> None:
        self.cores = cores or allowed_cores()
        self.memory = free_memory()
        self._pool: Any = None
        self._size = self._started = 0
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
        count = min(self.cores, fitting, len(states))
        # Batches go to any idle process, so the pool must hold no more than memory has room for.
        self._size = min(max(self._size, count), fitting)
        threads = max(1, min(self.cores, allowed_cores()) // count)
        return Workers(self, count, threads, STARTUP_SECONDS if count > 1 else math.inf)

    @defer_signals()
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        from loky import get_reusable_executor

        with _blocking_signals():
            if (size := self._size or self.cores) != self._started:
                self._pool = get_reusable_executor(
                    size, timeout=None, initializer=_follow_parent, initargs=(os.getpid(),), env=_NO_RESTARTS
                )
                self._started = size
            return self._pool.submit(function, *arguments, **keywords)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Whatever still runs has been given up, so nothing is waited for."""
        if busy_in_background():
            # Python would stop that thread inside compiled code, which can crash.
            end_abruptly(os._exit)
        if self._started:
            self._pool.shutdown(kill_workers=True)
            self._started = 0


@contextmanager
def _blocking_signals() -> Iterator[None]:
    """Workers inherit the mask, so that only this process ends the run, even while they start."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # Starting this process clears the mask, so it comes first.
    resource_tracker.ensure_running()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _follow_parent(parent: int) -> None:
    """Die with the parent, however it ends."""
    # Windows has no signal masks, and sends Ctrl-C to every process of the console.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        # Unlike the thread below, this also ends a worker that is deep in compiled code.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        # On Windows an orphan keeps its parent's id, so os.getppid would not tell.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
