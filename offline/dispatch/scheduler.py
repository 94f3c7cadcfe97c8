"""Hands out the cells of one zone in batches, whose size follows the measured time."""

import math
import secrets
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from functools import cached_property, partial
from queue import Empty, SimpleQueue

from offline.dispatch.workers import Outcome, Workers, call_here, solve_batch, solve_sent_batch
from offline.job.zones import Zone
from schemas.arrays import Floats
from schemas.errors import EffmatError, InputError, SolverError

# A batch is what a killed worker loses, and must still dwarf the millisecond that handing it out costs.
BATCH_SECONDS = 0.5
# Batches grow step by step, since the first cells may be the cheap ones.
GROWTH = 4
# A zone that pickles to more, as with a density field inside, is sent only to workers that ask for it.
SMALL_ZONE_BYTES = 2**16


class BatchScheduler:
    """It lasts for the whole run, so that later requests start with a good batch size."""

    def __init__(self, zone: Zone) -> None:
        self.zone = zone
        self._name = secrets.token_hex(16)
        self._size = 1
        self._cell_seconds: list[float] = []

    def load(self, states: Floats, workers: Workers) -> None:
        self._states, self._workers, self._next = states, workers, 0
        self._running: dict[Future[Outcome | None], slice] = {}
        # concurrent.futures.wait would visit every worker's future for each one that ends.
        self._ended: SimpleQueue[Future[Outcome | None]] = SimpleQueue()

    @property
    def waiting(self) -> int:
        return len(self._states) - self._next

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def seconds_left(self) -> float:
        """For one worker; 0 until it is known. A first batch says little: it imports and compiles."""
        return self.waiting * min(self._cell_seconds) if len(self._cell_seconds) > 1 else 0.0

    def submit(self, *, here: bool) -> None:
        """Give each idle worker a batch, or with `here` only this process."""
        count = 1 if here else self._workers.count
        while self.waiting and self.running < count:
            # Towards the end the batches shrink, so that the workers finish together.
            rows = slice(self._next, self._next + min(self._size, math.ceil(self.waiting / count)))
            self._next = rows.stop
            if here:
                task = (self.zone.microstructure, self.zone.cell, self._states[rows], self._workers.threads)
                self._watch(
                    call_here(partial(solve_batch, *task), in_background=bool(self._workers.executor)), rows
                )
            else:
                self._send(rows, with_zone=len(self._pickled) <= SMALL_ZONE_BYTES)

    def collect(self, timeout: float) -> tuple[list[tuple[slice, Outcome]], BaseException | None]:
        """The batches that end within `timeout`, and the first failure, with `row` counted in the states."""
        done: list[Future[Outcome | None]] = []
        with suppress(Empty):
            while True:
                done.append(self._ended.get(block=not done, timeout=timeout))
        finished, failure = [], None
        for future in sorted(done, key=lambda each: self._running[each].start):
            rows = self._running.pop(future)
            if error := future.exception():
                failure = failure or _explain(error, rows)
            elif outcome := future.result():
                self._learn(rows.stop - rows.start, outcome.seconds)
                finished.append((rows, outcome))
            else:
                self._send(rows, with_zone=True)
        return finished, failure

    def abandon(self) -> None:
        for future in self._running:
            future.cancel()

    @cached_property
    def _pickled(self) -> bytes:
        # Plain pickle cannot carry a user's lambdas and notebook functions.
        import cloudpickle

        try:
            return cloudpickle.dumps((self.zone.microstructure, self.zone.cell))
        except Exception as error:
            remedy = "Keep open files and locks out of it, or build without an executor"
            raise InputError(f"the callable cannot be sent to the workers ({error})", remedy) from error

    def _send(self, rows: slice, *, with_zone: bool) -> None:
        assert self._workers.executor is not None
        task = (self._name, self._pickled if with_zone else None, self._states[rows], self._workers.threads)
        try:
            self._watch(self._workers.executor.submit(solve_sent_batch, *task), rows)
        except BrokenExecutor as error:
            raise _explain(error, rows) from None

    def _watch(self, future: Future[Outcome | None], rows: slice) -> None:
        self._running[future] = rows
        future.add_done_callback(self._ended.put)

    def _learn(self, count: int, seconds: float) -> None:
        self._cell_seconds = [*self._cell_seconds[-1:], seconds / count]
        fitting = int(count * BATCH_SECONDS / max(seconds, 1e-9))
        self._size = max(1, min(fitting, max(self._size, GROWTH * count)))


def _explain(error: BaseException, rows: slice) -> BaseException:
    if isinstance(error, BrokenExecutor):
        cause = "a worker process died, as happens when the system runs out of memory"
        return SolverError(cause, "Run again, with fewer workers if memory was the cause")
    if isinstance(error, EffmatError) and (row := getattr(error, "row", None)) is not None:
        error.row = rows.start + row  # type: ignore[attr-defined]
    return error
