"""A job with a tolerance, from its cells to its fit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from offline.checks.cells import check_samples
from offline.dispatch import Dispatcher
from offline.fit.reconstruction import Fit
from offline.job.zones import Job, Zone, in_the_part
from offline.media.validity import InvalidCell
from offline.sampling.tolerance.choices import check_count
from offline.sampling.tolerance.growth import Growth, room_for_error
from offline.sampling.tolerance.meshing import Mesher
from offline.sampling.tolerance.piece import GrowingPiece, Places
from offline.sampling.tolerance.source import Budget, CellSource
from offline.sampling.tolerance.trial import LawField, fit_errors
from offline.sampling.tolerance.variables import Variables, probe
from offline.sampling.tolerance.verdict import judge
from schemas.arrays import Floats
from schemas.errors import collecting
from schemas.formulas import slot_names
from schemas.law.law import Box, Law
from schemas.meshes import Locator, tensor_points
from schemas.store import Errors, RunReport, Samples

# Several times what three smooth variables need at 1e-6.
DEFAULT_MAX_CELLS = 2000
# The fit's share of the room for error. It costs no cells, so it takes less than the surrogate.
FIT_SHARE = 0.25
# Times that the surrogate is built, when the mesh search finds values outside the probed range.
ATTEMPTS = 3


def sample_to_tolerance(job: Job, dispatcher: Dispatcher) -> tuple[Job, Fit, RunReport]:
    assert job.tolerance is not None
    zones = list(job.zones_with_cells.values())
    pilots = max(dispatcher.asked[job.physics] - sum(zone.shared_pilots for zone in zones), 0)
    budget = Budget(job.medium.sampling.max_cells or DEFAULT_MAX_CELLS, pilots)
    sources = [CellSource(zone, _variables(zone), dispatcher, budget) for zone in zones]
    clouds = [probe(job.mesh, job.elements_of(i), each.variables) for i, each in enumerate(sources)]
    for _ in range(ATTEMPTS):
        roots = [_root(source, points) for source, points in zip(sources, clouds, strict=True)]
        growth = Growth(job.tolerance, [root.source for root in roots])
        growth.run(roots)
        pieces = [[piece for piece in growth.pieces if piece.source is source] for source in growth.sources]
        field = LawField(job, [each.variables for each in growth.sources], [_law(each) for each in pieces])
        goals = np.array([_fit_goal(job.tolerance, law) for law in field.laws])
        cloud_zones = np.repeat(np.arange(len(zones)), [len(points) for points in clouds])
        trial = Mesher(field, goals, np.concatenate(clouds), cloud_zones).choose()
        points, sample_zones = trial.fit.samples.points, trial.fit.patches.zones[trial.fit.samples.elements]
        checked, covered, solved = field.quality(points, sample_zones)
        if covered.all() or growth.is_out_of_cells:
            break
        clouds = [
            np.concatenate([each, points[~covered & (sample_zones == i)]]) for i, each in enumerate(clouds)
        ]

    fit, mesh = trial.fit, trial.fit.mesh
    surrogate = checked.reshape(len(mesh.elements), -1).max(axis=1)
    job, samples = check_samples(job, replace(fit.samples, solved=solved), sample_zones, dispatcher)
    floor = samples.values.errors_with_noise(job.physics).reshape(len(mesh.elements), -1).max(axis=1)
    errors = Errors(fit=trial.errors + surrogate, fit_rms=np.hypot(trial.rms, surrogate / 2), cells=floor)
    fit = _with_checks(job, list(chain(*pieces)), replace(fit, samples=samples, errors=errors))
    with collecting() as fit_notes:
        report = judge(job, growth, trial, surrogate, fit.errors)
    parents = Locator(job.mesh).nearest(mesh.barycentres)[0]
    regions = {name: np.flatnonzero(np.isin(parents, members)) for name, members in job.mesh.regions.items()}
    fit = replace(fit, mesh=replace(mesh, regions=regions))
    return job, fit, RunReport(fit_notes=fit_notes, tolerance=report)


def forecast(job: Job, zone: Zone) -> int:
    """A rough number of cells, if the medium is smooth."""
    assert job.tolerance is not None
    medium, count = zone.microstructure, len(_variables(zone).logarithmic)
    # Two nodes for each digit on one axis, a sparse grid of those, and its checks.
    nodes = math.comb(round(-2 * math.log10(job.tolerance)) + 2 + count, count) + check_count(count)
    draws = medium.plan(np.ones((1, len(medium.drivers.outputs))), None).weights.size if medium.random else 1
    return min(nodes * draws, job.medium.sampling.max_cells or DEFAULT_MAX_CELLS)


def _variables(zone: Zone, *, position: bool = False) -> Variables:
    return Variables.of(zone.microstructure.drivers, zone.microstructure.key, position=position)


def _law(pieces: Sequence[GrowingPiece]) -> Law:
    logarithmic = pieces[0].source.variables.logarithmic
    return Law(slot_names(len(logarithmic)), logarithmic, [piece.finished() for piece in pieces])


def _whole(source: CellSource, points: Floats) -> GrowingPiece:
    variables = source.variables.at(points)
    return GrowingPiece(source, Places(points, variables), Box.around(variables))


def _root(source: CellSource, points: Floats) -> GrowingPiece:
    scaled = replace(source, variables=source.variables.scaled_for(source.variables.at(points)))
    piece = _whole(scaled, points)
    # An invalid medium shows here, with its place, before any cell is solved.
    scaled.coefficient_means(piece.candidates.variables, piece.candidates.points)
    grid = tensor_points(np.linspace(-1, 1, 5), len(piece.box.axes))
    try:
        scaled.coefficient_means(piece.box.from_unit(grid))
    except InvalidCell:
        # The variables never take these values together. The box of x holds few such places, or none.
        return _whole(replace(source, variables=_variables(source.zone, position=True)), points)
    return piece


def _fit_goal(tolerance: float, law: Law) -> float:
    interpolants = [piece.interpolant for piece in law.pieces]
    floor = max(float(each.values.errors_with_noise(each.physics).max()) for each in interpolants)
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
