"""Fresh cells where the medium has a kink or a jump in x, which cross-validation underrates.

Any fit rounds a kink off, so a second fit cannot show what the first misses. But the drivers are known
everywhere for free: fitted in the same way, they show where A_H is likely to be worst.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from offline.dispatch import Dispatcher
from offline.elements import place
from offline.fit import Fit, reconstruct
from offline.job import Job, Zone
from offline.sampling import drivers_at, in_the_part, plan_at, solve_plan
from schemas.arrays import Floats, Ints
from schemas.formulas.parser import COMPARISONS
from schemas.formulas.quantile import Quantile
from schemas.inputs.reconstruction import Reconstruction
from schemas.notes import silenced
from schemas.scatter import scatter
from schemas.store.contents import Samples

# "call" is data from a file, which is linear between its points.
ROUGH_OPERATIONS = {"abs", "min", "max", "floor", "mod", "atan2", "where", "call", *COMPARISONS}
# Places that are compared, in all, and the cells that are solved among them in each zone.
PLACES, CELLS = 2**16, 3
# Drivers that the fit follows to this share of their range have no kink inside the zone.
NEGLIGIBLE = 1e-9


def spot_check(
    job: Job, samples: Samples, options: Sequence[Reconstruction], fit: Fit, dispatcher: Dispatcher
) -> Fit:
    """`fit`, with errors that are at least what the fresh cells find."""
    errors = fit.errors.fit.copy()
    for index, zone in enumerate(job.zones):
        if isinstance(zone, Zone) and _is_rough(zone):
            points, elements = _worst_places(job, index, zone, samples, options)
            if len(points):
                upright = solve_plan(zone, plan_at(job, zone, points, elements), points, dispatcher)
                true = in_the_part(zone, points, upright, job.average_names).tensors
                misses = np.linalg.norm(fit.polynomials.evaluate(points, elements) - true, axis=(1, 2))
                sizes = np.linalg.norm(true, axis=(1, 2))
                np.maximum.at(errors, elements[sizes > 0], misses[sizes > 0] / sizes[sizes > 0])
    return replace(fit, errors=replace(fit.errors, fit=errors))


def _is_rough(zone: Zone) -> bool:
    """Random media are left out, since their noise would swamp the check."""
    medium = zone.microstructure
    rough = any(
        step.operation in ROUGH_OPERATIONS and not isinstance(step.value, Quantile)
        for step in medium.drivers.steps
    )
    return rough and not medium.random and not medium.by_element


def _worst_places(
    job: Job, index: int, zone: Zone, samples: Samples, options: Sequence[Reconstruction]
) -> tuple[Floats, Ints]:
    own = job.element_zones[samples.elements] == index
    drivers = np.zeros((len(own), len(zone.microstructure.drivers.outputs)))
    drivers[own] = drivers_at(zone, samples.points[own])
    as_averages = replace(samples, values=replace(samples.values, averages=drivers))
    with silenced():
        fit = reconstruct(job.mesh, job.element_zones, as_averages, options, estimate=False)

    members = job.elements_of(index)
    elements = np.repeat(members, -(-PLACES // len(members)))
    points = place(job.mesh, elements, scatter(len(elements), job.mesh.dimension)[:, None])[:, 0]
    fitted = replace(fit.polynomials, coefficients=fit.average_coefficients).evaluate(points, elements)
    true = drivers_at(zone, points)
    usable = np.isfinite(true).all(axis=1)
    points, elements, fitted, true = points[usable], elements[usable], fitted[usable], true[usable]
    spans = np.ptp(true, axis=0).clip(min=np.finfo(float).tiny)
    # Where a driver is small, the same miss is as a rule a larger share of A.
    misses = (np.abs(fitted - true) / (np.abs(true) + spans / 10)).max(axis=1)
    order = np.argsort(-misses, kind="stable")
    firsts = order[np.sort(np.unique(elements[order], return_index=True)[1])[:CELLS]]
    firsts = firsts[misses[firsts] > NEGLIGIBLE]
    return points[firsts], elements[firsts]
