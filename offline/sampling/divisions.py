"""From places in the part to the values of their cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from offline.dispatch import Dispatcher
from offline.dispatch.plans import solve_plan
from offline.job.zones import PROBES, Job, TableZone, in_the_part, plan_at
from schemas.arrays import Bools, Ints
from schemas.errors import InputError, format_point
from schemas.formulas.program import coordinate_names
from schemas.meshes.elements import spread_over
from schemas.notes import warn
from schemas.store.parts import Samples
from schemas.values import Values

# From this many single draws on, their scatter about the fit gives the noise to within a factor of about 2.
FEWEST_FOR_SCATTER = 25


def sample_elements(job: Job, dispatcher: Dispatcher) -> Samples:
    """One sample at each barycentre, or the rows of a table, in the order of their elements."""
    parts = []
    for index, zone in enumerate(job.zones):
        if isinstance(zone, TableZone):
            part = _table_samples(job, index, zone)
        else:
            elements = job.elements_of(index)
            points = job.mesh.barycentres[elements]
            plan = plan_at(job, zone, points, elements)
            solved = (np.count_nonzero(plan.weights, axis=1) == 1) | zone.microstructure.random
            values = solve_plan(zone, plan, points, dispatcher, noise_in_fit=_scatter_shows_noise(job, index))
            part = Samples(points, elements, solved, values)
        parts.append(replace(part, values=in_the_part(zone, part.points, part.values, job.average_names)))
    return merge_samples(parts)


def _scatter_shows_noise(job: Job, index: int) -> bool:
    """Whether a zone has one draw for each sample, and enough of those for the fit to measure their noise."""
    zone, elements = job.zones[index], job.elements_of(index)
    if isinstance(zone, TableZone) or not zone.microstructure.random or len(elements) < FEWEST_FOR_SCATTER:
        return False
    return plan_at(job, zone, job.mesh.barycentres[elements[:1]], elements[:1]).weights.size == 1


def merge_samples(parts: Sequence[Samples], *, in_order: bool = True) -> Samples:
    """One after the other, or `in_order` of their elements."""
    elements = np.concatenate([part.elements for part in parts])
    order = np.argsort(elements, kind="stable") if in_order else slice(None)
    return Samples(
        np.concatenate([part.points for part in parts])[order],
        elements[order],
        np.concatenate([part.solved for part in parts])[order],
        Values.concatenate([part.values for part in parts]).take(order),
    )


def varying_axes(job: Job, index: int) -> Bools:
    """(d,): false along each axis on which the values of a zone are known not to depend."""
    zone, dimension = job.zones[index], job.mesh.dimension
    if isinstance(zone, TableZone):
        return np.ones(dimension, dtype=bool)
    microstructure, elements = zone.microstructure, job.elements_of(index)
    varies = np.isin(coordinate_names("x", dimension), list(microstructure.drivers.names))
    varies |= microstructure.by_element
    # Cross-validation needs some axis along which to compare the draws.
    varies |= not varies.any() and _scatter_shows_noise(job, index)
    if zone.rotations is not None:
        points = spread_over(job.mesh, elements, PROBES**2)
        inward = 1e-3 * (points.mean(axis=0) - points)
        for axis, step in enumerate(np.eye(dimension)):
            varies[axis] |= not np.array_equal(zone.rotations(points), zone.rotations(points + step * inward))
    return varies


def _table_samples(job: Job, index: int, zone: TableZone) -> Samples:
    from schemas.locate import Locator

    locator = Locator(job.mesh)
    elements, distances = locator.nearest(zone.points)
    outside: Bools = distances > locator.reach
    rows: Ints = np.flatnonzero(~outside & (job.element_zones[elements] == index))
    if len(rows) == 0 or outside.mean() > 0.5:
        spans = [
            " to ".join(map(format_point, box)) for box in (job.mesh.bounds, np.sort(zone.points, 0)[[0, -1]])
        ]
        cause = f"most rows lie outside their domain or region: it spans {spans[0]}, and they span {spans[1]}"
        raise InputError(cause, "Check the units of x1, x2 and x3", key=f"{zone.key}.file")
    if len(rows) < len(elements):
        warn(f"{zone.key}.file: left out {len(elements) - len(rows)} rows outside the domain or region.")
    return Samples(zone.points[rows], elements[rows], np.zeros(len(rows), dtype=bool), zone.values.take(rows))
