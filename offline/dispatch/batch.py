"""One batch of cells, as a worker sees it."""

import pickle
import time
from collections.abc import Sequence
from contextvars import Context, ContextVar
from dataclasses import dataclass

from offline.media.microstructure import Microstructure
from schemas.arrays import Floats
from schemas.inputs.medium import Cell
from schemas.notes import collecting, logger
from schemas.values import Values

# The coordinator says each warning once, however many batches raise it.
_in_batch = ContextVar("in_batch", default=False)
logger.addFilter(lambda _: not _in_batch.get())

# A worker keeps the zone that it last got, and with it any scan that the zone has loaded.
_kept: dict[str, tuple[Microstructure, Cell]] = {}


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
