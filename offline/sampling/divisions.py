"""Sampling on a given mesh: one cell for each element, or the rows of a table."""

from dataclasses import replace

import numpy as np

from offline.checks.cells import check_samples
from offline.checks.spots import check_fit
from offline.dispatch import Dispatcher, solve_plan
from offline.fit.reconstruction import Fit, reconstruct
from offline.job.zones import PROBES, Job, TableZone, in_the_part, plan_at
from schemas.arrays import Bools, Ints
from schemas.errors import InputError, collecting, format_point, warn
from schemas.formulas import coordinate_names
from schemas.meshes import Locator, spread_over
from schemas.store import RunReport, Samples

# From this many single draws on, their scatter about the fit gives the noise to within a factor of about 2.
FEWEST_FOR_SCATTER = 25


def sample_by_divisions(job: Job, dispatcher: Dispatcher) -> tuple[Job, Fit, RunReport]:
    """The job with its cells checked, the fit, and what this way of sampling adds to the report."""
    samples = _sample_elements(job, dispatcher)
    job, samples = check_samples(job, samples, job.element_zones[samples.elements], dispatcher)
    options = [job.fit_options(zone) for zone in job.zones]
    varies = np.array([_varying_axes(job, index) for index in range(len(job.zones))])
    with collecting() as fit_notes:
        fit = reconstruct(job.physics, job.mesh, job.element_zones, samples, options, varies=varies)
    fit, spots = check_fit(job, fit, dispatcher)
    return job, fit, RunReport(fit_notes=fit_notes, spots=spots)


def _sample_elements(job: Job, dispatcher: Dispatcher) -> Samples:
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
    samples = Samples.concatenate(parts)
    return samples.take(np.argsort(samples.elements, kind="stable"))


def _scatter_shows_noise(job: Job, index: int) -> bool:
    """Whether a zone has one draw for each sample, and enough of those for the fit to measure their noise."""
    zone, elements = job.zones[index], job.elements_of(index)
    if isinstance(zone, TableZone) or not zone.microstructure.random or len(elements) < FEWEST_FOR_SCATTER:
        return False
    return plan_at(job, zone, job.mesh.barycentres[elements[:1]], elements[:1]).weights.size == 1


def _varying_axes(job: Job, index: int) -> Bools:
    """(d,): false along each axis on which the values of a zone are known not to depend."""
    zone, dimension = job.zones[index], job.mesh.dimension
    if isinstance(zone, TableZone):
        return np.ones(dimension, dtype=bool)
    microstructure, elements = zone.microstructure, job.elements_of(index)
    varies = np.isin(coordinate_names("x", dimension), list(microstructure.drivers.names))
    varies |= np.isin(coordinate_names("x", dimension), list(zone.factors.names if zone.factors else ()))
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
