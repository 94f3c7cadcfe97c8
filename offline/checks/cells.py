"""The true error of a few cells of each zone, which sets the scale for the estimates of all its cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from offline.cells import CheckOptions, CheckResult, judge_by_coarser, method_of
from offline.checks.brackets import are_enclosed, warn_if_wide
from offline.dispatch import Dispatcher
from offline.job.zones import Job, Zone, plan_at
from schemas.arrays import Floats, Ints, spaced_rows
from schemas.errors import EffmatError, warn
from schemas.physics import Physics
from schemas.resources import InsufficientMemory
from schemas.store import ErrorKind, Samples
from schemas.values import Values

# Cells that are checked in a zone whose cells differ: smooth ones, which are cheap, and others by dimension.
SMOOTH_CHECKS, CHECKS = 8, {2: 4, 3: 2}
# They are chosen among this many samples.
CANDIDATES = 256
# An error shows if it is this many times the uncertainty of the reference, which may then be a factor 3 off.
SHOWING = 1.5
# Otherwise its bound allows for this many times that uncertainty, which is itself only an estimate.
BOUND_MARGIN = 2
# Smooth cells that are resolved to this are not checked: it would cost more than the run, and help nobody.
ERROR_NOT_WORTH_A_CHECK = 1e-7
# Nor are cells whose finite size costs this many times what their grid seems to.
DWARFING = 10
# The iteration's share of an estimate is a bound, and the estimate is one too up to this many tolerances.
NEAR_TOLERANCE = 3
# The pilots do not stand for a cell whose estimate is this many times theirs.
UNLIKE_PILOTS = 3


@dataclass(frozen=True)
class Finding:
    """The errors of a zone's samples, without that of the cells' size, and what the largest is worth."""

    errors: Floats
    kind: ErrorKind


def check_samples(job: Job, samples: Samples, zones: Ints, dispatcher: Dispatcher) -> tuple[Job, Samples]:
    """`samples`, which lie in `zones` (S,), with their errors checked, and `job` with each `error_kind`."""
    errors, checked = samples.values.errors.copy(), list(job.zones)
    for index, zone in enumerate(job.zones):
        if isinstance(zone, Zone):
            rows = np.flatnonzero(zones == index)
            finding = _check_zone(job, zone, samples, rows, dispatcher)
            errors[rows] = finding.errors + zone.size_error
            checked[index] = replace(zone, error_kind=finding.kind)
    return replace(job, zones=checked), replace(samples, values=replace(samples.values, errors=errors))


def _check_zone(job: Job, zone: Zone, samples: Samples, rows: Ints, dispatcher: Dispatcher) -> Finding:
    errors = (samples.values.errors[rows] - zone.size_error).clip(min=np.finfo(float).eps)
    values = replace(samples.values.take(rows), errors=errors)
    warn_if_wide(zone, values, samples.points[rows])
    if zone.size_error > DWARFING * errors.max():
        return Finding(errors, "estimate")
    worst = np.nan_to_num(errors).argmax()
    rows = rows[[worst, *spaced_rows(len(rows), min(CANDIDATES, len(rows)))]]
    states = plan_at(job, zone, samples.points[rows], samples.elements[rows]).main_states
    states = states[_far_apart(states, checks_of(zone))]
    solve = partial(dispatcher.solve, states=states, is_check=True)
    return check_cells(zone, values, solve, brief=len(states) > 1)


def checks_of(zone: Zone) -> int:
    """The most cells of a zone that are checked."""
    return SMOOTH_CHECKS if zone.microstructure.smooth else CHECKS[zone.microstructure.dimension]


def _far_apart(states: Floats, count: int) -> Sequence[int]:
    """The first row, and then each time the one that is furthest from those before."""
    spans = np.ptp(states, axis=0)
    scaled = states / np.where(spans > 0, spans, 1)
    chosen, distances = [0], np.full(len(states), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        if not distances.max() > 0:
            break
        chosen.append(int(distances.argmax()))
    return chosen


def check_cells(
    zone: Zone, own: Values, solve: Callable[..., Values], *, brief: bool, resolution: int | None = None
) -> Finding:
    """Scale the errors of `own` to the largest true one of the cells that `solve` gives for a zone.

    The first of those has the largest of those errors. `resolution` is theirs, if they chose it themselves.
    """
    medium, cell, errors = zone.microstructure, zone.cell, own.errors
    is_tiny = errors.max() <= NEAR_TOLERANCE * cell.tolerance
    as_they_are = Finding(errors, "bound" if is_tiny else "estimate")
    if method_of(medium, cell).takes_middle and not medium.random:
        if not are_enclosed(zone, own):
            as_they_are = Finding(errors, "rough" if medium.measured and not is_tiny else as_they_are.kind)
        elif not zone.size_error:
            as_they_are = Finding(errors, "bound")
    if medium.random or (medium.measured and method_of(medium, cell).judges_voxels):
        return as_they_are
    if medium.smooth and medium.drivers.outputs and errors.max() <= ERROR_NOT_WORTH_A_CHECK:
        return Finding(errors, "bound")
    if not cell.check_error:
        return Finding(errors, "rough")
    try:
        values = solve(replace(zone, cell=CheckOptions.like(cell, brief=brief)))
    except InsufficientMemory:
        return Finding(errors, "rough")
    results = [
        CheckResult.decode(medium.physics, *each) for each in zip(values.lower, values.upper, strict=True)
    ]
    if all(each.outcome == "needless" for each in results):
        return as_they_are
    findings: list[tuple[float, ErrorKind]]
    if any(each.outcome == "impossible" for each in results):
        findings = _by_coarser_grids(zone, cell.resolution or resolution or 0, solve, errors.max())
        if not findings:
            return Finding(errors, "rough")
    else:
        findings = [
            _true_error(medium.physics, value, result) if result.outcome == "found" else (np.nan, "estimate")
            for value, result in zip(values.tensors, results, strict=True)
        ]
    true = np.array([error for error, _ in findings])
    if np.isnan(true[0]):
        true[0] = errors.max()
    largest = int(np.nanargmax(true))
    _warn_if_unresolved(zone, true[largest])
    scaled = np.fmax(errors * (true[largest] / errors.max()), np.nanmin(true))
    return Finding(scaled, findings[largest][1])


def _by_coarser_grids(
    zone: Zone, resolution: int, solve: Callable[..., Values], unchecked: float
) -> list[tuple[float, ErrorKind]]:
    """At the zone's pilots, which have passed those grids, and whose features are the thinnest.

    An error stays at least the `unchecked` one if the grids do not converge.
    """

    def values_at(each: int) -> Values:
        other = replace(zone, cell=zone.cell.model_copy(update={"resolution": each}))
        return solve(other) if zone.pilots is None else solve(other, states=zone.pilots)

    try:
        found = judge_by_coarser(zone.microstructure, resolution, lambda each: values_at(each).tensors)
    except EffmatError:
        return []
    if found is None or unchecked > UNLIKE_PILOTS * (own := values_at(resolution).errors).max():
        return []
    errors, converges = found
    errors = np.where(converges, errors + zone.cell.tolerance, np.maximum(errors, own))
    if not converges[errors.argmax()]:
        errors[errors.argmax()] = max(errors.max(), unchecked)
    return [(error, "estimate" if each else "rough") for error, each in zip(errors, converges, strict=True)]


def _true_error(physics: Physics, value: Floats, result: CheckResult) -> tuple[float, ErrorKind]:
    """The relative error of a cell's worst block, and what it is worth beside the reference's uncertainty."""

    def relative(difference: Floats, scale: Floats) -> Floats:
        return physics.magnitudes(physics.relative(difference, scale))

    reference, both = result.reference, value + result.reference
    # The reference may be all but 0 in a direction, and is then no measure.
    is_vague = relative(result.margin, reference) >= 1
    scale = np.where(physics.spread(is_vague.astype(float)), value, reference)
    # A path that only the cell has is wholly wrong, however little it carries.
    miss = np.maximum(relative(value - reference, scale), relative(value - reference, both).clip(max=1))
    uncertainty = relative(result.margin, scale)
    shows = miss > SHOWING * uncertainty
    errors = np.where(shows, miss, miss + BOUND_MARGIN * uncertainty).clip(min=np.finfo(float).eps)
    worst = errors.argmax()
    return float(errors[worst]), "rough" if is_vague[worst] else "estimate" if shows[worst] else "bound"


def _warn_if_unresolved(zone: Zone, error: float) -> None:
    cell = zone.cell
    allowed = (cell.resolution_tolerance or np.inf) + NEAR_TOLERANCE * cell.tolerance
    if (cell.resolution is None or zone.is_settled) and error > allowed:
        warn(
            f"cell.resolution_tolerance = {cell.resolution_tolerance:g} is not met: finer grids show an "
            f"error of {error:.1e}, which the coarser ones hid. Set cell.resolution."
        )
