"""Cells of a job that stand for the rest, before any is solved."""

import numpy as np

from offline.job.zones import Job, Zone, plan_at
from pipelines.running.memory import STATES_TRIED, largest_cell, require_room
from schemas.arrays import Floats, spaced_rows
from schemas.errors import error_context
from schemas.meshes import spread_over


def states_of(job: Job, index: int, zone: Zone, most: int) -> tuple[Floats, Floats]:
    """The states behind at most `most` samples that are spread over a zone, and the point of each."""
    elements = job.elements_of(index)
    if job.tolerance is None:
        elements = elements[spaced_rows(len(elements), min(most, len(elements)))]
        points = job.mesh.barycentres[elements]
    else:
        points = spread_over(job.mesh, elements, most)
    plan = plan_at(job, zone, points, elements)
    rows, columns = np.nonzero(plan.weights)
    return plan.states[rows, columns], points[rows]


def middle_of(job: Job, index: int | None = None) -> Floats:
    """The barycentre that is nearest to the middle of a zone, or of the domain."""
    centres = job.mesh.barycentres if index is None else job.mesh.barycentres[job.elements_of(index)]
    return centres[np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1))]


def require_room_for_cells(job: Job, free: int) -> int:
    """The peak bytes of the largest cell, if that fits in `free` bytes."""
    largest = 0
    with error_context(file=job.medium.origin):
        for index, zone in job.zones_with_cells.items():
            needed = largest_cell(zone, states_of(job, index, zone, STATES_TRIED)[0])
            require_room(zone, needed, free)
            largest = max(largest, needed)
    return largest
