"""The fit's true error at a few fresh cells, which corrects what cross-validation estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from offline.cells import BareOptions, UnsolvedCell
from offline.checks.places import NEGLIGIBLE, seams, suspect_places
from offline.dispatch import Dispatcher, solve_plan
from offline.dispatch.keys import distinct_states
from offline.fit.guard import weakest_in_patches
from offline.fit.reconstruction import Fit
from offline.fit.validation import LOWEST_FLOOR
from offline.job.zones import Job, Zone, drivers_at, in_the_part, plan_at
from schemas.arrays import Floats, Ints
from schemas.errors import EffmatError, InputError, SolverError, format_point, warn
from schemas.store import PEAK_SHARE, Spot
from schemas.values import Values

# Fresh cells in a zone: smooth ones, which are cheap, and others by dimension.
SMOOTH_CELLS, CELLS = 16, {2: 12, 3: 6}
# Places with equal drivers share a cell, so there may be more of them.
MOST_SPOTS = 64
# Drivers are equal if they agree to so many digits.
DIGITS = 13
# No estimate stays above this many times the largest miss that was measured in its zone.
HEADROOM = 1.5
# A miss of this many times the estimate is of a feature that cross-validation did not see.
SURPRISE = 2
# Smooth cells do not choose their own grid here, since at the rim of a part a medium may all but degenerate.
# They take these points a side in turn, until their error is this share of what the spots find.
GRIDS, FEWEST_POINTS, UNCERTAINTY = {2: (33, 65, 129, 257), 3: (15, 29, 57)}, 7, 0.25
# Once one of them is resolved, the others get so many more grids.
MORE_GRIDS = {2: 2, 3: 1}


@dataclass(frozen=True, eq=False)
class Spots:
    """A itself, as `tensors`, at `points` (n, d) in `elements` (n,). NaN where the cell failed."""

    points: Floats
    elements: Ints
    tensors: Floats

    def misses(self, fit: Fit, *, against_fit: bool = False) -> Floats:
        """(n,): the errors of `fit`, relative to the truth or to itself."""
        floors = LOWEST_FLOOR * weakest_in_patches(fit.physics, fit.patches, fit.samples.values.tensors)
        fitted, truth = fit.polynomials.evaluate(self.points, self.elements), self.tensors
        return fit.physics.error(fitted - truth, fitted if against_fit else truth, floors[self.elements])


def correct_errors(fit: Fit, found: Sequence[Spot], feature_misses: Mapping[int, Floats]) -> Fit:
    """`fit`, with errors that are at least what the spots find, and not far more.

    Where a spot finds what cross-validation missed, `feature_misses` show which other elements share it.
    """
    if not found:
        return fit
    tensors = np.array(
        [np.full(fit.physics.shape, np.nan) if each.tensor is None else each.tensor for each in found]
    )
    spots = Spots(np.array([each.at for each in found]), np.array([each.element for each in found]), tensors)
    misses, zones, old = spots.misses(fit), fit.patches.zones, fit.errors.fit
    eps = np.finfo(float).eps
    limits, owners = np.full(len(old), np.inf), zones[spots.elements]
    known = np.nan_to_num(old).clip(min=eps)
    for zone in np.unique(owners):
        members, own = np.flatnonzero(zones == zone), owners == zone
        # After a refit the worst element may have no spot. The limit then rises in proportion.
        unseen = known[members].max() / known[spots.elements[own]].max()
        # The spots may all miss an error that the jumps of A_H prove.
        proved = seams(fit, members).max()
        limits[members] = np.max([HEADROOM * unseen * misses[own].max(), proved, eps])
    shares = np.divide(limits, old, out=np.ones_like(old), where=old > limits)
    errors, rms, misses = old * shares, fit.errors.fit_rms * shares, np.nan_to_num(misses)
    # A fit that misses a channel is never more than 100 % below the truth, which may be many times the fit.
    either_way = np.where(misses > 0.5, np.fmax(misses, spots.misses(fit, against_fit=True)), misses)
    for element, miss, larger in zip(spots.elements, misses, either_way, strict=True):
        alike, likeness = np.array([element]), np.ones(1)
        if miss > SURPRISE * old[element]:
            alike = np.flatnonzero(zones == zones[element])
            likeness = _likeness(feature_misses[zones[element]], np.searchsorted(alike, element))
        errors[alike] = np.maximum(errors[alike], miss * likeness)
        if miss > SURPRISE * old[element] or larger > miss:
            rms[alike] = np.maximum(rms[alike], PEAK_SHARE * larger * likeness)
    return replace(fit, errors=replace(fit.errors, fit=errors, fit_rms=rms))


def _likeness(misses: Floats, row: int | np.intp) -> Floats:
    """(n,), from 0 to 1: each row's miss of the feature that `row` misses most, beside that of `row`."""
    if not misses[row].max(initial=0) > NEGLIGIBLE:
        return (np.arange(len(misses)) == row).astype(float)
    column = misses[:, misses[row].argmax()]
    return (column / column[row]).clip(max=1)


def spot_cells_of(zone: Zone) -> int:
    """The most fresh cells of a zone. Noise would swamp the check, and a block has no cell at a point."""
    medium = zone.microstructure
    if medium.random or medium.by_element or not zone.cell.check_error:
        return 0
    if not medium.drivers.outputs and zone.rotations is None and not (zone.factors and zone.factors.names):
        return 0
    return SMOOTH_CELLS if medium.smooth else CELLS[medium.dimension]


def check_fit(job: Job, fit: Fit, dispatcher: Dispatcher) -> tuple[Fit, list[Spot]]:
    """`fit` with its errors corrected, and the spots of all zones, as a store keeps them."""
    rows, feature_misses = [], {}
    for index, zone in job.zones_with_cells.items():
        if np.isnan(fit.errors.fit[job.elements_of(index)]).all() or not spot_cells_of(zone):
            continue
        points, elements, feature_misses[index] = suspect_places(job, index, fit)
        chosen, twins = _affordable(drivers_at(zone, points), spot_cells_of(zone))
        spots = Spots(points[chosen], elements[chosen], job.physics.unknown(len(chosen)))
        spots, failures = _measure(job, zone, spots, points[twins], fit, dispatcher)
        for error in failures[:1]:
            warn(f"The fit's error could not be checked everywhere: {error.key}: {error.cause}.")
        for point, element, tensor in zip(spots.points, spots.elements, spots.tensors, strict=True):
            found = tensor.tolist() if np.isfinite(tensor).all() else None
            rows.append(Spot(at=point.tolist(), element=int(element), tensor=found))
    return correct_errors(fit, rows, feature_misses), rows


def _measure(
    job: Job, zone: Zone, spots: Spots, twins: Floats, fit: Fit, dispatcher: Dispatcher
) -> tuple[Spots, list[EffmatError]]:
    """`spots` with their tensors, which come from the cells at their `twins`."""
    medium, cell, d = zone.microstructure, zone.cell, job.mesh.dimension
    if not (medium.smooth and medium.drivers.outputs and cell.resolution is None):
        bare = replace(zone, cell=BareOptions.of(cell))
        values, failures = _solve(job, bare, spots.points, spots.elements, twins, dispatcher)
        return replace(spots, tensors=values.tensors), failures
    own = job.element_zones[fit.samples.elements] == job.element_zones[spots.elements[0]]
    floor = max(fit.samples.values.errors[own].max(), cell.tolerance)
    spots = replace(spots, tensors=spots.tensors.copy())
    rows, errors, failures, left = np.arange(len(twins)), np.zeros(len(twins)), [], MORE_GRIDS[d]
    for points in GRIDS[d]:
        options = cell.model_copy(update={"resolution": max(points // cell.size, FEWEST_POINTS)})
        finer, places = replace(zone, cell=options), spots.points[rows]
        values, more = _solve(job, finer, places, spots.elements[rows], twins[rows], dispatcher)
        spots.tensors[rows], errors[rows], failures = values.tensors, values.errors, failures + more
        misses = spots.misses(fit)
        # A cell's relative error is that of a large miss too.
        allowed = max(UNCERTAINTY * min(np.nanmax([0, *misses]), 1), floor)
        rows = np.flatnonzero(np.isfinite(misses) & ~(errors <= allowed))
        left -= len(rows) < len(twins)
        if len(rows) == 0 or left < 0:
            break
    if len(rows):
        spots.tensors[rows] = np.nan
        cause = (
            f"the cell at x = {format_point(spots.points[rows[0]])} needs a far finer grid than the others"
        )
        failures.append(SolverError(cause, "", key=medium.key))
    return spots, failures


def _affordable(drivers: Floats, count: int) -> tuple[Ints, Ints]:
    """The first rows that need only `count` cells, and for each the first row that has its cell."""
    sizes = np.abs(drivers).max(axis=0, initial=np.finfo(float).tiny, where=np.isfinite(drivers))
    firsts, labels = distinct_states(np.round(drivers / sizes, DIGITS) + 0.0)
    leaders, twins = firsts[:count], firsts[labels]
    followers = np.setdiff1d(np.flatnonzero(np.isin(twins, leaders)), leaders)
    chosen = np.concatenate([leaders, followers])[:MOST_SPOTS]
    return chosen, twins[chosen]


def _solve(
    job: Job, zone: Zone, points: Floats, elements: Ints, twins: Floats, dispatcher: Dispatcher
) -> tuple[Values, list[EffmatError]]:
    """A at `points`. It is NaN where the cell fails: A_H does not need it."""
    try:
        upright = solve_plan(zone, plan_at(job, zone, twins, elements), twins, dispatcher, is_check=True)
        values = in_the_part(zone, points, upright, job.average_names)
        return Values.of(values.tensors, errors=values.errors), []
    except (InputError, UnsolvedCell) as error:
        if len(points) == 1:
            return Values.of(job.physics.unknown(1)), [error]
    singles = zip(points[:, None], elements[:, None], twins[:, None], strict=True)
    parts, failures = zip(*(_solve(job, zone, *single, dispatcher) for single in singles), strict=True)
    return Values.concatenate(parts), [error for each in failures for error in each]
