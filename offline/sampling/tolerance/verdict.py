"""Whether a tolerance was met and, if not, what would help."""

from collections.abc import Iterator

import numpy as np

from offline.checks.scans import LARGER_SCAN, is_too_small
from offline.job.zones import Job, Zone
from offline.sampling.tolerance.growth import CHECK_SHARE, Growth
from offline.sampling.tolerance.trial import TrialFit
from schemas.arrays import Floats
from schemas.errors import format_point, warn
from schemas.store import Errors, ToleranceReport


def judge(job: Job, growth: Growth, trial: TrialFit, surrogate: Floats, errors: Errors) -> ToleranceReport:
    """Of polynomials that stand alone. `surrogate` (E,) is that part of `errors.fit`."""
    met = (errors.fit + errors.cells).max() <= growth.tolerance and job.misplaced == 0
    advice = [] if met else list(_advice(job, growth, trial, surrogate, errors))
    return _report(job, growth, trial, surrogate, errors, advice, met=bool(met))


def judge_law(job: Job, growth: Growth, trial: TrialFit, errors: Errors, hidden: Floats) -> ToleranceReport:
    """Of a law that the store keeps. `hidden` are the points of layers that its polynomials do not show."""
    met = (errors.fit + errors.cells).max() <= growth.tolerance
    advice = (
        []
        if met
        else list(_cell_advice(job, growth, trial, errors.fit, errors, np.nanmax([0, *errors.cells])))
    )
    if not met and growth.thresholds:
        advice = ["That holds near where it stops percolating: offline inspect gives the error elsewhere."]
    if len(hidden):
        advice.append(
            f"A layer at x = {format_point(hidden[0])} is too thin for the sampling mesh, so online cannot "
            "check that its own mesh resolves it: give domain.file, a mesh that follows the layer."
        )
    return _report(job, growth, trial, errors.fit, errors, advice, met=bool(met) and not len(hidden))


def _report(
    job: Job,
    growth: Growth,
    trial: TrialFit,
    surrogate: Floats,
    errors: Errors,
    advice: list[str],
    *,
    met: bool,
) -> ToleranceReport:
    """A miss is also a warning."""
    total = float((errors.fit + errors.cells).max())
    # A scan that is too small has said so, and nobody asked it for the default tolerance.
    is_told = (
        len(advice) == 1
        and LARGER_SCAN in advice[0]
        and any(map(is_too_small, job.zones_with_cells.values()))
    )
    if not met and (job.medium.sampling.tolerance or not is_told):
        estimate = f"is {total:.2g}" if np.isfinite(total) else "is not known"
        name = "sampling.tolerance =" if job.medium.sampling.tolerance else "The default tolerance of"
        warn(" ".join([f"{name} {growth.tolerance:g} was not met: the estimated error {estimate}.", *advice]))
    figures = {"surrogate_error": surrogate, "fit_error": trial.errors, "cell_error": errors.cells}
    return ToleranceReport(
        asked=growth.tolerance,
        met=met,
        cells=growth.sources[0].budget.spent,
        variables=[len(each.variables.logarithmic) for each in growth.sources],
        advice=advice,
        **{name: float(each.max()) if np.isfinite(each).all() else None for name, each in figures.items()},
    )


def _large(growth: Growth, errors: Errors) -> float:
    """A part of the error is worth a word if it is a fair share of the tolerance, and of the whole."""
    return max(CHECK_SHARE * growth.tolerance, np.nanmax([0, *(errors.fit + errors.cells)]) / 4)


def _cell_advice(
    job: Job, growth: Growth, trial: TrialFit, surrogate: Floats, errors: Errors, floor: float
) -> Iterator[str]:
    """Below the cells' error `floor` the surrogate stops by design: their grid makes them that rough."""
    large = _large(growth, errors)
    is_rough = large < surrogate.max() < floor and not growth.is_out_of_cells
    if is_rough or not errors.cells.max() <= large:
        zone = job.zones_with_cells[trial.fit.patches.zones[errors.cells.argmax()]]
        yield _floor_advice(zone, np.maximum(errors.cells.max(), surrogate.max() if is_rough else 0))
    if is_rough or surrogate.max() <= large:
        return
    if growth.is_out_of_cells:
        yield "The budget of cells ran out: raise sampling.max_cells."
    elif job.free.ranges:
        worst = max(growth.pieces, key=lambda piece: np.nan_to_num(piece.error))
        site = worst.source.zone.describe(worst.cloud.points[len(worst.cloud) // 2])
        yield f"The cells change too abruptly to interpolate near {site}: narrow the ranges."
    else:
        place = format_point(trial.fit.mesh.barycentres[surrogate.argmax()])
        yield (
            f"The cells change too abruptly to interpolate near x = {place}: "
            "write the position through [parameters] that hold no y, or make each side a [[region]]."
        )


def _advice(job: Job, growth: Growth, trial: TrialFit, surrogate: Floats, errors: Errors) -> Iterator[str]:
    large = _large(growth, errors)
    if job.misplaced:
        yield "The mesh cannot follow the borders between regions: give domain.file, a mesh that does."
    floor = trial.fit.samples.values.errors_with_noise(job.physics).max()
    yield from _cell_advice(job, growth, trial, surrogate, errors, floor)
    if trial.errors.max() > large and trial.errors.max() > 2 * np.nanmax([0, *surrogate]):
        place = format_point(trial.worst[trial.errors.argmax()])
        yield f"Polynomials cannot follow A near x = {place}: give domain.file, a mesh that follows it."


def _floor_advice(zone: Zone, floor: float) -> str:
    cells = f"The cells of region '{zone.name}'" if zone.name else "The cells"
    state = "have an error that is not known"
    if np.isfinite(floor):
        state = f"are themselves only good to {floor:.2g}"
    if zone.microstructure.random:
        remedy = f"raise {zone.microstructure.key}.realizations or cell.size"
    elif zone.size_error > floor / 2 and zone.has_scans:
        remedy = LARGER_SCAN if zone.report().has_samples else "make cell.boundary periodic"
    elif zone.size_error > floor / 2:
        remedy = "raise cell.size, or for a periodic medium make cell.boundary periodic"
    elif zone.microstructure.smooth and zone.cell.resolution is None:
        remedy = "lower cell.tolerance and cell.resolution_tolerance"
    else:
        remedy = "raise cell.resolution" + (f" above {zone.cell.resolution}" if zone.cell.resolution else "")
    return f"{cells} {state}: {remedy}."
