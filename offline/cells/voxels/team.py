"""Threads that share the work on one large cell."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

#: team(work, count) calls work(first, last) on ranges that cover 0 … count, and waits for them.
Team = Callable[[Callable[[int, int], None], int], None]

# With fewer voxels than this for each, waking a thread costs more than it saves.
VOXELS_PER_THREAD = 100_000


@contextmanager
def team_for(voxels: int, threads: int) -> Iterator[Team]:
    threads = min(threads, voxels // VOXELS_PER_THREAD)
    if threads <= 1:
        yield lambda work, count: work(0, count)
        return
    with ThreadPoolExecutor(threads - 1) as pool:

        def share(work: Callable[[int, int], None], count: int) -> None:
            own, *others = itertools.pairwise(count * part // threads for part in range(threads + 1))
            running = [pool.submit(work, *span) for span in others]
            work(*own)
            for each in running:
                each.result()

        yield share
