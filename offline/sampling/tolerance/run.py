"""A job with a tolerance, from its cells to its fit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from offline.checks.cells import check_samples
from offline.dispatch import Dispatcher
from offline.fit.reconstruction import Fit
from offline.job.cards import without_place
from offline.job.regions import warn_misplaced
from offline.job.zones import Job, Zone, in_the_part
from offline.media.validity import InvalidCell
from offline.sampling.tolerance.choices import check_count
from offline.sampling.tolerance.clouds import check_defaults, clouds_of
from offline.sampling.tolerance.derivatives import warn_of_derivatives
from offline.sampling.tolerance.growth import Growth, room_for_error
from offline.sampling.tolerance.keeping import field_bytes, law_field
from offline.sampling.tolerance.piece import GrowingPiece, Places
from offline.sampling.tolerance.polynomials import choose_polynomials, hidden_layers
from offline.sampling.tolerance.source import Budget, CellSource
from offline.sampling.tolerance.surrogate import Surrogate
from offline.sampling.tolerance.trial import TrialFit, fit_errors
from offline.sampling.tolerance.variables import Variables
from offline.sampling.tolerance.verdict import judge, judge_law
from schemas.arrays import Floats, Ints
from schemas.errors import collecting, warn
from schemas.law.field import LawField
from schemas.law.law import Box, Law, Piece
from schemas.meshes import Locator, tensor_points
from schemas.store import Errors, RunReport, Samples

# Several times what three smooth variables need at 1e-6.
DEFAULT_MAX_CELLS = 2000
# The fit's share of the room for error. It costs no cells, so it takes less than the surrogate.
FIT_SHARE = 0.25
# Times that the surrogate is built, when the mesh search finds values outside the probed range.
ATTEMPTS = 3
# A law states this many times the largest error that its few checks found, for the places between them.
UNSEEN = 2.0


def sample_to_tolerance(job: Job, dispatcher: Dispatcher) -> tuple[Job, Fit, RunReport, LawField | None]:
    """The job with its cells checked, the fit, what this adds to the report, and the law if it is kept."""
    given, is_at_defaults = job, True
    if job.medium.domain.is_everywhere:
        job, is_at_defaults = without_place(job)
    growth, surrogate, trial, keeps_law = _grow(job, dispatcher)
    fit, mesh = trial.fit, trial.fit.mesh
    sample_zones = fit.patches.zones[fit.samples.elements]
    checked, _, solved = surrogate.quality(fit.samples.points, sample_zones)
    of_law = checked.reshape(len(mesh.elements), -1).max(axis=1)
    job, samples, laws = _with_cell_errors(
        surrogate, replace(fit.samples, solved=solved), sample_zones, dispatcher
    )
    floor = samples.values.errors_with_noise(job.physics).reshape(len(mesh.elements), -1).max(axis=1)
    of_fit, rms = (trial.errors, trial.rms) if is_at_defaults else np.full((2, 1), np.nan)
    fit = replace(fit, samples=samples, errors=Errors(of_fit + of_law, np.hypot(rms, of_law / 2), floor))
    if not job.free.ranges:
        fit = _with_checks(job, list(chain(*surrogate.grown)), fit)
    parents = Locator(job.mesh).nearest(mesh.barycentres)[0]
    regions = {name: np.flatnonzero(np.isin(parents, members)) for name, members in job.mesh.regions.items()}
    fit = replace(fit, mesh=replace(mesh, regions=regions))

    for note in growth.thresholds.values():
        warn(note)
    warn_of_derivatives(surrogate.grown, surrogate.laws)
    if not keeps_law:
        if job.misplaced:
            warn_misplaced(job.misplaced)
        with collecting() as fit_notes:
            report = judge(job, growth, trial, of_law, fit.errors)
        return job, fit, RunReport(fit_notes=fit_notes, tolerance=report), None
    zones = job.zones_by_group[parents] if job.misplaced else fit.patches.zones
    field = law_field(given, surrogate, laws, zones)
    hidden = np.empty(0) if field.is_card else hidden_layers(surrogate, trial)
    report = judge_law(job, growth, trial, Errors.of_law(field, fit.patches.zones), hidden)
    return job, fit, RunReport(tolerance=report), field


def _grow(job: Job, dispatcher: Dispatcher) -> tuple[Growth, Surrogate, TrialFit, bool]:
    """The laws, the polynomials that follow them, and whether the store keeps the laws too."""
    assert job.tolerance is not None
    zones = list(job.zones_with_cells.values())
    pilots = max(dispatcher.asked[job.physics] - sum(zone.shared_pilots for zone in zones), 0)
    budget = Budget(job.medium.sampling.max_cells or DEFAULT_MAX_CELLS, pilots)
    sources = [CellSource(zone, _variables(zone), dispatcher, budget) for zone in zones]
    field_bytes(job, [each.variables for each in sources])  # Refuses, before any cell, what cannot be kept.
    clouds = clouds_of(job, [each.variables for each in sources])
    check_defaults(job, clouds)
    for _ in range(ATTEMPTS):
        roots = [_root(source, points) for source, points in zip(sources, clouds, strict=True)]
        growth = Growth(job.tolerance, [root.source for root in roots])
        growth.run(roots)
        grown = [[piece for piece in growth.pieces if piece.source is source] for source in growth.sources]
        laws = [Law([growth.finished(piece) for piece in pieces]) for pieces in grown]
        surrogate = Surrogate(job, laws, grown)
        goals = np.array([_fit_goal(job.tolerance, *each) for each in zip(laws, grown, strict=True)])
        trial, keeps_law = choose_polynomials(surrogate, goals, clouds)
        points, sample_zones = trial.fit.samples.points, trial.fit.patches.zones[trial.fit.samples.elements]
        covered = surrogate.quality(points, sample_zones)[1]
        if covered.all() or growth.is_out_of_cells or growth.thresholds:
            break
        missed = [job.free.sites(points[~covered & (sample_zones == index)]) for index in range(len(zones))]
        clouds = [np.concatenate(each) for each in zip(clouds, missed, strict=True)]
    for zone, pieces in zip(zones, grown, strict=True):
        sites = [check.places.points for piece in pieces for check in piece.checks]
        dispatcher.checked_sites[zone.name] = np.vstack(
            [dispatcher.checked_sites.get(zone.name, clouds[0][:0]), *sites]
        )
    return growth, surrogate, trial, keeps_law


def _with_cell_errors(
    surrogate: Surrogate, samples: Samples, zones: Ints, dispatcher: Dispatcher
) -> tuple[Job, Samples, list[Law]]:
    """The job, the `samples` and the laws, once some cells were checked on finer grids.

    Samples have the default parameters, so sites all over the ranges join them for this.
    """
    job, parts, part_zones = (
        surrogate.job,
        [replace(samples, points=surrogate.job.free.sites(samples.points))],
        [zones],
    )
    for zone, pieces in enumerate(surrogate.grown) if job.free.ranges else ():
        for piece in pieces:
            ends = [*piece.cloud.variables.argmin(axis=0), *piece.cloud.variables.argmax(axis=0)]
            sites = np.concatenate([piece.cloud.points[ends], piece.candidates.points])
            part_zones.append(np.full(len(sites), zone))
            elements = np.full(len(sites), job.elements_of(zone)[0])
            parts.append(
                Samples(sites, elements, np.zeros(len(sites), bool), surrogate(sites, part_zones[-1]))
            )
    everywhere = np.concatenate(part_zones)
    job, checked = check_samples(job, Samples.concatenate(parts), everywhere, dispatcher)
    errors, laws = checked.values.errors_with_noise(job.physics), []
    for zone, (law, variables) in enumerate(zip(surrogate.laws, surrogate.variables, strict=True)):
        own, places = errors[everywhere == zone], variables.parameters_at(checked.points[everywhere == zone])
        largest = [
            own[rows].max() if (rows := each.box.owns(places)).any() else own.max() for each in law.pieces
        ]
        pairs = zip(law.pieces, largest, strict=True)
        laws.append(Law([_with_stated_errors(each, float(most)) for each, most in pairs]))
    return job, replace(samples, values=checked.values.take(slice(len(zones)))), laws


def _with_stated_errors(piece: Piece, cell_error: float) -> Piece:
    """Part of what the checks found is the cells' own error, which is added and needs no margin."""
    error = np.fmax(piece.error, UNSEEN * piece.error - np.nan_to_num(cell_error))
    return replace(piece, error=float(error), cell_error=cell_error)


def forecast(job: Job, zone: Zone) -> int:
    """A rough number of cells, if the medium is smooth."""
    assert job.tolerance is not None
    medium, count = zone.microstructure, len(_variables(zone).logarithmic)
    # Two nodes for each digit on one axis, a sparse grid of those, and its checks.
    nodes = math.comb(round(-2 * math.log10(job.tolerance)) + 2 + count, count) + check_count(count)
    draws = medium.plan(np.ones((1, len(medium.drivers.outputs))), None).weights.size if medium.random else 1
    return min(nodes * draws, job.medium.sampling.max_cells or DEFAULT_MAX_CELLS)


def _variables(zone: Zone, *, position: bool = False) -> Variables:
    return Variables.of(zone.microstructure.drivers, zone.microstructure.key, zone.free, position=position)


def _whole(source: CellSource, points: Floats) -> GrowingPiece:
    variables = source.variables.at(points)
    return GrowingPiece(source, Places(points, variables), Box.around(variables))


def _root(source: CellSource, points: Floats) -> GrowingPiece:
    scaled = replace(source, variables=source.variables.scaled_for(source.variables.at(points)))
    piece = _whole(scaled, points)
    # An invalid medium shows here, with its place, before any cell is solved.
    scaled.coefficient_means(piece.candidates.variables, piece.candidates.points)
    count = len(piece.box.axes)
    grid = tensor_points(np.linspace(-1, 1, 5 if count <= 4 else 2), count)
    try:
        scaled.coefficient_means(piece.box.from_unit(grid))
    except InvalidCell:
        # The variables never take these values together. The box of x holds few such places, or none.
        return _whole(replace(source, variables=_variables(source.zone, position=True)), points)
    return piece


def _fit_goal(tolerance: float, law: Law, grown: Sequence[GrowingPiece]) -> float:
    floor = max(piece.floor for piece in grown)
    # The surrogate jumps by its own error between pieces, and no fit can or need follow it closer.
    error = np.nanmax([0, *(piece.error for piece in law.pieces)]) * (len(law.pieces) > 1)
    return max(FIT_SHARE * room_for_error(tolerance, floor), 1.2 * float(error))


def _with_checks(job: Job, pieces: Sequence[GrowingPiece], fit: Fit) -> Fit:
    """Add the check cells as samples that no patch uses, and what they find in A_H itself to its errors."""
    parts, errors, locator = [fit.samples], fit.errors.fit.copy(), Locator(fit.mesh)
    for piece in pieces:
        for check in piece.checks:
            points = check.places.points
            elements = locator.nearest(points)[0]
            values = in_the_part(piece.source.zone, points, check.values, job.average_names)
            np.maximum.at(errors, elements, fit_errors(fit, points, elements, values))
            parts.append(Samples(points, elements, np.ones(len(points), dtype=bool), values))
    return replace(fit, samples=Samples.concatenate(parts), errors=replace(fit.errors, fit=errors))
