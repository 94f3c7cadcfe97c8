"""A few extreme cells of each zone, solved first, settle what holds for all of its cells.

A resolution that changed from cell to cell would put steps into A(x). And what a cell's finite size costs
shows only beside another size, which is too expensive to solve everywhere.
"""

from dataclasses import dataclass, replace

import numpy as np

from offline import cells
from offline.dispatch import Dispatcher
from offline.dispatch.plans import solve_plan
from offline.job.zones import Job, Zone, drivers_at, plan_at
from schemas.arrays import Floats, Ints
from schemas.meshes.elements import spread_over
from schemas.tensors import TINY
from schemas.values import Values

# With a tolerance there are no samples yet, so the extremes are taken among this many points.
SEARCHED = 128


def settle_zones(job: Job, dispatcher: Dispatcher) -> Job:
    """Give each zone its resolution, and the error that the finite size of its cells leaves."""
    zones = list(job.zones)
    for index, zone in enumerate(zones):
        if isinstance(zone, Zone):
            pilots = _Pilots.of(job, index, zone, dispatcher)
            # A zone's only cell finds its own resolution, for less.
            if zone.microstructure.drivers.outputs or zone.microstructure.random:
                zone = pilots.with_resolution(zone)
            errors = [pilots.size_error(zone, reference) for reference in zone.references]
            zones[index] = replace(zone, size_error=max(errors, default=0.0))
    return replace(job, zones=zones)


@dataclass(frozen=True)
class _Pilots:
    """The places at which each driver is smallest and largest."""

    job: Job
    points: Floats
    elements: Ints
    dispatcher: Dispatcher

    @staticmethod
    def of(job: Job, index: int, zone: Zone, dispatcher: Dispatcher) -> "_Pilots":
        elements = job.elements_of(index)
        points = job.mesh.barycentres[elements]
        if job.tolerance is not None:
            points = spread_over(job.mesh, elements, SEARCHED)
        drivers = drivers_at(zone, points)
        rows = np.unique([*drivers.argmin(axis=0), *drivers.argmax(axis=0)] or [0])
        return _Pilots(job, points[rows], elements[rows % len(elements)], dispatcher)

    def with_resolution(self, zone: Zone) -> Zone:
        states = plan_at(self.job, zone, self.points, self.elements).main_states
        cell = cells.settle(
            zone.microstructure,
            states,
            zone.cell,
            lambda tried: self.dispatcher.solve(replace(zone, cell=tried), states, self.points),
        )
        return replace(zone, cell=cell, is_settled=cell.resolution != zone.cell.resolution)

    def size_error(self, zone: Zone, reference: Zone) -> float:
        """The largest relative distance to an endless medium, which falls as 1 / size."""
        choices = reference.cell.model_dump(include={"size", "boundary"})
        reference = replace(reference, cell=zone.cell.model_copy(update=choices))
        own, other = self._solve(zone), self._solve(reference)
        norms = zone.physics.norms
        noise = np.nan_to_num(np.hypot(norms(own.standard_errors), norms(other.standard_errors)))
        change = np.sqrt((norms(own.tensors - other.tensors) ** 2 - noise**2).clip(min=0))
        sizes = norms(other.tensors).clip(min=TINY)
        gap = abs(zone.cell.size - reference.cell.size)
        return float((change / sizes).max()) * (reference.cell.size / gap if gap else 1)

    def _solve(self, zone: Zone) -> Values:
        return solve_plan(
            zone, plan_at(self.job, zone, self.points, self.elements), self.points, self.dispatcher
        )
