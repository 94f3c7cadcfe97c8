"""MPI ranks as workers. Rank 0 runs the command, and the others solve its cells."""

import signal
import socket
import time
from collections import Counter
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from typing import Any, NamedTuple

from offline.dispatch import Workers
from offline.job.zones import Zone
from pipelines.running.memory import largest_cell, require_room, workers_that_fit
from pipelines.terminal import FAILED, end_abruptly, say
from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.resources import allowed_cores, allowed_cpus, format_bytes, free_memory

# Ordinary batches end within this time. Longer cells are not waited for: the job is aborted.
GRACE_SECONDS = 3.0
# MPI's own waiting spins, and would take a core from a rank that shares it.
POLL_SECONDS = 0.02


class RankResources(NamedTuple):
    """Where a rank runs, and what it has there."""

    node: str
    cpus: frozenset[int]
    cores: int
    memory: int


def serve(world: Any, command: object) -> None:
    """What every rank but 0 does. A signal ends it at once: the journal is with rank 0."""
    from mpi4py.futures import MPICommExecutor

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    try:
        world.gather((command, _own_resources()))
        while (team := _form_team(world, None)) is not None:
            if team:
                with MPICommExecutor(team):
                    pass
                team.Free()
    except Exception as error:
        # Rank 0 would wait for this one for ever.
        say(f"error: rank {world.rank} failed: {type(error).__name__}: {error}")
        world.Abort(FAILED)


class Ranks(Executor):
    """The other ranks, as rank 0 sees them. At most `most` of them work."""

    def __init__(self, world: Any, command: object, most: int | None = None) -> None:
        self._world, self._most = world, most
        self._stack = ExitStack()
        self._chosen: list[int] = []
        self._executor: Any = None
        self._running: set[Future[Any]] = set()
        commands, self._resources = zip(*world.gather((command, _own_resources())), strict=True)
        self.memory = self._resources[0].memory
        if any(each != command for each in commands):
            self.shutdown()
            remedy = "All ranks work on one store. Use a job array for independent runs"
            raise InputError("the MPI ranks were given different commands", remedy)

    def choose_workers(self, zone: Zone, states: Floats) -> Workers:
        """On each node, the ranks that its memory has room for."""
        from mpi4py.futures import MPICommExecutor

        needed = largest_cell(zone, states)
        require_room(zone, needed, max(each.memory for each in self._resources[1:]))
        able = ranks_that_fit(self._resources, needed)
        if (chosen := able[: self._most]) != self._chosen:
            if len(chosen) == len(able) < (others := len(self._resources) - 1):
                say(f"Using {len(able)} of {others} workers, at {format_bytes(needed)} a cell.")
            self._stack.close()
            team = _form_team(self._world, chosen)
            self._stack.callback(team.Free)
            self._chosen, self._executor = chosen, self._stack.enter_context(MPICommExecutor(team))
        working = [self._resources[rank] for rank in chosen]
        sharing = Counter((each.node, each.cpus) for each in working)
        threads = min(min(each.cores, len(each.cpus) // sharing[each.node, each.cpus]) for each in working)
        return Workers(self, len(chosen), max(1, threads))

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = self._executor.submit(function, *arguments, **keywords)
        self._running.add(future)
        future.add_done_callback(self._running.discard)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if futures.wait(self._running.copy(), GRACE_SECONDS).not_done:
            end_abruptly(self._world.Abort)
        else:
            self._stack.close()
            _form_team(self._world, None)


def ranks_that_fit(resources: tuple[RankResources, ...], needed: int) -> list[int]:
    """Ranks from 1 on, so that cells of `needed` bytes do not overfill any node."""
    taken: Counter[str] = Counter()
    chosen = []
    for rank, each in enumerate(resources[1:], start=1):
        if taken[each.node] < workers_that_fit(needed, each.memory):
            taken[each.node] += 1
            chosen.append(rank)
    return chosen


def _own_resources() -> RankResources:
    return RankResources(socket.gethostname(), allowed_cpus(), allowed_cores(), free_memory())


def _form_team(world: Any, chosen: list[int] | None) -> Any:
    """Rank 0 names the workers, or with None ends the run. A rank left out gets the null communicator."""
    from mpi4py import MPI

    arrival = world.Ibarrier()
    while not arrival.Test():
        time.sleep(POLL_SECONDS)
    if (chosen := world.bcast(chosen)) is None:
        return None
    return world.Split(0 if world.rank in (0, *chosen) else MPI.UNDEFINED, world.rank)
