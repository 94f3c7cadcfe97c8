"""A few extreme cells of each zone, solved first, settle what holds for all of its cells.

A resolution that changed from cell to cell would put steps into A(x). And what a cell's finite size costs
shows only beside another size, which is too expensive to solve everywhere.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from offline import cells
from offline.checks.scans import check_scans
from offline.dispatch import Dispatcher, solve_plan
from offline.job.sites import over_the_ranges
from offline.job.zones import Job, Zone, drivers_at, plan_at
from schemas.arrays import Floats, Ints
from schemas.meshes import spread_over
from schemas.values import Values

# With a tolerance there are no samples yet, so the extremes are taken among this many points.
SEARCHED = 128


def settle_zones(job: Job, dispatcher: Dispatcher) -> Job:
    """Give each zone its resolution, and the error that the finite size of its cells leaves."""
    zones = list(job.zones)
    for index, zone in job.zones_with_cells.items():
        zones[index] = _settled(job, zone, job.elements_of(index), dispatcher)
    return replace(job, zones=zones)


def _settled(job: Job, zone: Zone, elements: Ints, dispatcher: Dispatcher) -> Zone:
    """The pilots lie where each driver is smallest and largest."""
    points = job.mesh.barycentres[elements]
    if job.tolerance is not None:
        points = over_the_ranges(job.free, spread_over(job.mesh, elements, SEARCHED))
    if zone.has_scans:
        return _with_scans_checked(job, zone, points, elements, dispatcher) if zone.cell.check_error else zone
    medium, drivers = zone.microstructure, drivers_at(zone, points)
    rows = _extremes(drivers)
    points, elements = points[rows], elements[rows % len(elements)]
    # A zone's only cell finds its own resolution, for less.
    if medium.drivers.outputs or medium.random:
        states = plan_at(job, zone, points, elements).main_states
        on_pilots = partial(dispatcher.solve, states=states, points=points)
        cell = cells.settle(medium, states, zone.cell, lambda tried: on_pilots(replace(zone, cell=tried)))
        zone = replace(zone, cell=cell, is_settled=cell.resolution != zone.cell.resolution, pilots=states)

    def solve(each: Zone) -> Values:
        return solve_plan(each, plan_at(job, each, points, elements), points, dispatcher)

    errors = [_size_error(zone, reference, solve) for reference in zone.references]
    return replace(zone, size_error=max(errors, default=0.0))


def _extremes(columns: Floats) -> Ints:
    return np.unique([*columns.argmin(axis=0), *columns.argmax(axis=0)] or [0])


def _with_scans_checked(job: Job, zone: Zone, points: Floats, elements: Ints, dispatcher: Dispatcher) -> Zone:
    """Each scan that is compared with anything has pilots of its own."""
    plan = plan_at(job, zone, points, elements)
    samples, scans = np.nonzero(plan.weights)
    states, rows = plan.states[samples, scans], []
    for scan in np.unique(scans) if zone.references or zone.shifted else ():
        its = np.flatnonzero(scans == scan)
        rows += its[_extremes(states[its, :-1])].tolist()
    # The nodes of a tolerance lie elsewhere, so its pilots serve only this check.
    is_check = job.tolerance is not None and states.shape[1] > 1
    pilots = zone.rough if is_check else zone
    own = dispatcher.solve(pilots, states[rows], points[samples[rows]], is_check=is_check).tensors
    zone = replace(zone, shared_pilots=0 if is_check else len(rows))
    return check_scans(
        zone, states[rows], own, lambda *cells: dispatcher.solve(*cells, is_check=True).tensors
    )


def _size_error(zone: Zone, reference: Zone, solve: Callable[[Zone], Values]) -> float:
    """The largest relative distance to an endless medium, which falls as 1 / size."""
    choices = reference.cell.model_dump(include={"size", "boundary"})
    reference = replace(reference, cell=zone.cell.model_copy(update=choices))
    own, other = solve(zone), solve(reference)
    physics = zone.physics
    change = physics.magnitudes(physics.relative(own.tensors - other.tensors, other.tensors))
    noise = physics.noise(np.hypot(own.standard_errors, other.standard_errors), other.tensors)
    change = np.sqrt((change**2 - noise**2).clip(min=0))
    gap = abs(zone.cell.size - reference.cell.size)
    return float(change.max()) * (reference.cell.size / gap if gap else 1)
