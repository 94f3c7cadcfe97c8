"""Whether the cells of a job fit in memory, judged by a few of them, and how many fit at once."""

from contextlib import suppress

import numpy as np

from offline.cells import memory_needed
from offline.job.sites import over_the_ranges
from offline.job.zones import Job, Zone, plan_at
from offline.media.validity import InvalidCell
from schemas.arrays import Floats, spaced_rows
from schemas.errors import error_context
from schemas.meshes import spread_over
from schemas.resources import free_memory, require_memory

# A worker before its first cell: Python, numpy, scipy and numba's compiler.
WORKER_BYTES = 250 * 10**6
# The cells of a zone differ in size mainly by the scan or the element behind them. Those of a formula are
# all much alike, and each takes a coarse grid of voxels to size.
STATES_TRIED, FORMULA_STATES_TRIED = 16, 3


def largest_cell(zone: Zone, states: Floats) -> int:
    """Peak bytes of the largest cell among `states`."""
    count, largest = STATES_TRIED if zone.microstructure.measured else FORMULA_STATES_TRIED, 0
    for row in np.unique(spaced_rows(len(states), count)):
        # Solving it will give the same error, and name the place.
        with suppress(InvalidCell):
            largest = max(largest, memory_needed(zone.microstructure, states[row], zone.cell))
    return largest


def require_room(zone: Zone, needed: int, free: float) -> None:
    remedy = "Ask for more memory, lower cell.resolution or cell.size, or crop the scan"
    require_memory(needed, free, "one cell", remedy, key=zone.microstructure.key)


def require_room_here(zone: Zone, states: Floats) -> None:
    require_room(zone, largest_cell(zone, states), free_memory())


def workers_that_fit(needed: int, free: int) -> int:
    return max(int(needed <= free), free // (needed + WORKER_BYTES))


def states_of(job: Job, index: int, zone: Zone, most: int) -> tuple[Floats, Floats]:
    """The states behind at most `most` samples that are spread over a zone, and the point of each."""
    elements = job.elements_of(index)
    if job.tolerance is None:
        elements = elements[spaced_rows(len(elements), min(most, len(elements)))]
        points = job.mesh.barycentres[elements]
    else:
        points = over_the_ranges(job.free, spread_over(job.mesh, elements, most))
    plan = plan_at(job, zone, points, elements)
    rows, columns = np.nonzero(plan.weights)
    return plan.states[rows, columns], points[rows]


def require_room_for_cells(job: Job, free: int) -> int:
    """The peak bytes of the largest cell, if that fits in `free` bytes."""
    largest = 0
    with error_context(file=job.medium.origin):
        for index, zone in job.zones_with_cells.items():
            needed = largest_cell(zone, states_of(job, index, zone, STATES_TRIED)[0])
            require_room(zone, needed, free)
            largest = max(largest, needed)
    return largest
