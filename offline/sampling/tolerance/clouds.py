"""The sites of each zone over which its law must reach."""

import numpy as np

from offline.job.sites import over_the_ranges
from offline.job.zones import Job
from offline.sampling.tolerance.variables import Variables, probe
from schemas.arrays import Floats, Ints
from schemas.errors import error_context
from schemas.formulas import join
from schemas.law.field import by_tests
from schemas.law.law import OVERHANG
from schemas.law.programs import data_of
from schemas.meshes import Locator

# The extremes of data are tried with so many values of the free parameters.
VALUES_AT_AN_EXTREME = 256


def clouds_of(job: Job, variables: list[Variables]) -> list[Floats]:
    """Probes, and those further points at which a variable leaves the range that the probes found."""
    clouds = [probe(job.mesh, job.elements_of(index), each) for index, each in enumerate(variables)]
    points, zones = _further_points(job, variables, clouds)
    for index, own in enumerate(variables):
        sites = over_the_ranges(job.free, points[zones == index])
        if len(sites):
            known, values = own.at(clouds[index]), own.at(sites)
            low, high = known.min(axis=0), known.max(axis=0)
            # A law's variables may be logarithms, on whose scale a small value is further away.
            slack = OVERHANG / 4 * (high - low) * np.where(low > 0, low / np.where(low > 0, high, 1), 1)
            is_beyond = ((values < low - slack) | (values > high + OVERHANG / 4 * (high - low))).any(axis=1)
            clouds[index] = np.concatenate([clouds[index], sites[is_beyond]])
    return clouds


def _further_points(job: Job, variables: list[Variables], clouds: list[Floats]) -> tuple[Floats, Ints]:
    """And their zones: the nodes of data, and the probes of elements that a region's border cuts."""
    d = job.mesh.dimension
    parts = [np.empty((0, d)), *(cloud[:, :d] for cloud in clouds if job.misplaced)]
    for function in data_of(join([each.outer for each in variables])):
        nodes, values = function.nodes.clip(*job.mesh.bounds), function.values[..., 0].ravel()
        parts += [nodes, np.repeat(nodes[[values.argmin(), values.argmax()]], VALUES_AT_AN_EXTREME, axis=0)]
    points = np.concatenate(parts)
    if not len(points):
        return points, np.empty(0, dtype=np.int64)
    elements, distances = Locator(job.mesh).nearest(points)
    points, elements = points[distances == 0], elements[distances == 0]
    zones = job.element_zones[elements]
    if job.misplaced:
        tests = [zone.where for zone in job.zones_with_cells.values()]
        zones = by_tests(tests, points, job.zones_by_group[elements], zones)
    return points, zones


def check_defaults(job: Job, clouds: list[Floats]) -> None:
    """In a domain, every default must keep to its range."""
    points = np.concatenate([job.mesh.vertices, *(cloud[:, : job.mesh.dimension] for cloud in clouds)])
    for name, values in list(job.free.named(points).items())[job.mesh.dimension :]:
        with error_context(key=f"parameters.{name}.default"):
            job.free.ranges[name].require(values, points)
