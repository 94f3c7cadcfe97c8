"""How far a scan may be from the material that it samples, and how much its thresholds matter."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from offline.job.zones import Zone
from schemas.arrays import Floats
from schemas.errors import SolverError, warn
from schemas.physics import Physics

if TYPE_CHECKING:
    from offline.media.image import ImageMedium

# From this error on, a scan gets a warning.
TOO_SMALL = 0.05
LARGER_SCAN = "use a larger scan, or crop less of it"
# A change is measured against the scan plus this share of what it is compared with, so that it stays finite
# where the scan does not percolate.
OTHERS_SHARE = 0.25


def check_scans(zone: Zone, states: Floats, own: Floats, solve: Callable[[Zone, Floats], Floats]) -> Zone:
    """`zone` with the largest figures of the cells `states`, whose tensors are `own`."""

    def changes(others: Sequence[Zone]) -> list[float]:
        found = []
        for other in others:
            medium = cast("ImageMedium", other.microstructure)
            rows, count = np.flatnonzero(states[:, -1] == medium.origin), len(medium.scans)
            wanted = np.repeat(states[rows], count, axis=0)
            wanted[:, -1] = np.arange(len(wanted)) % count
            tensors = solve(other, wanted).reshape(len(rows), count, *zone.physics.shape)
            found += [distance(zone.physics, *each) for each in zip(own[rows], tensors, strict=True)]
        return found

    try:
        size_error = max(changes(zone.references), default=0.0)
        sensitivity = max(changes(zone.shifted), default=None)
    except SolverError as error:
        warn(f"{zone.microstructure.key}: the size of the scan could not be checked: {error.cause}.")
        return zone
    zone = replace(zone, size_error=size_error, threshold_sensitivity=sensitivity, is_size_checked=True)
    if is_too_small(zone):
        warn(
            f"{zone.microstructure.key}: the scan is too small to stand for its material. Its sub-volumes "
            f"show an error of about {100 * size_error:.0f} % in the worst direction: {LARGER_SCAN}."
        )
    return zone


def is_too_small(zone: Zone) -> bool:
    return zone.size_error >= TOO_SMALL and zone.report().has_samples


def distance(physics: Physics, own: Floats, others: Floats) -> float:
    """The relative error of `own` that `others` (n, ...) show: one better cell, or its n sub-volumes.

    The bias of a boundary falls as one over the side, so the sub-volumes have twice that of the whole, and
    their mean differs from it by just that bias. The whole scatters as the mean of n sub-volumes does.
    """
    count, mean = len(others), others.mean(axis=0)
    measure = (own + OTHERS_SHARE * mean) / (1 + OTHERS_SHARE)
    bias = physics.error(mean - own, measure)
    if count == 1:
        return float(bias)
    deviations = physics.error(others - mean, np.broadcast_to(measure, others.shape))
    return float(np.sqrt(bias**2 + (deviations**2).sum() / (count * (count - 1))))
