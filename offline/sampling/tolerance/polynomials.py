"""The store's polynomials, and whether the law must be kept beside them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from offline.job.zones import Job
from offline.sampling.tolerance.keeping import field_bytes
from offline.sampling.tolerance.meshing import Mesher
from offline.sampling.tolerance.piece import GrowingPiece
from offline.sampling.tolerance.source import CellSource
from offline.sampling.tolerance.surrogate import Surrogate
from offline.sampling.tolerance.trial import TrialFit, fit_errors
from offline.sampling.tolerance.variables import layers_of
from schemas.arrays import Floats, spaced_rows
from schemas.inputs.parser import COMPARISONS
from schemas.meshes import Locator

# `online` finds jumps from the polynomials' mesh, so one that follows them all may be this much larger.
FOR_JUMPS = 10
# Beside a law, the polynomials are tested at so many of the probes of each zone.
FEW_PROBES = 2**14
# And at so many in a zone that is the same everywhere.
UNIFORM_PROBES = 2**8
# Measuring an error takes about the square of a value's size. This allows conduction all probes.
PROBE_WORK = 10**8
# Polynomials that are off by this in the middle of a layer do not show it.
HIDDEN = 0.5
_JUMPS = {*COMPARISONS, "floor", "mod"}


def choose_polynomials(surrogate: Surrogate, goals: Floats, clouds: list[Floats]) -> tuple[TrialFit, bool]:
    """The polynomials at the default parameters, and whether to keep the law."""
    job, d = surrogate.job, surrogate.job.mesh.dimension
    modest = 1e6 * job.medium.sampling.megabytes
    data_bytes = field_bytes(job, surrogate.variables)
    if job.medium.domain.is_everywhere:
        return TrialFit.on(surrogate, job.mesh, job.element_zones, 0), True

    def mesher(size: float, clouds: list[Floats]) -> Mesher:
        zones = np.repeat(np.arange(len(clouds)), [len(cloud) for cloud in clouds])
        whole = Mesher(surrogate, goals, np.concatenate(clouds)[:, :d], zones)
        return replace(whole, most=int(min(size / _bytes_of_a_sample(job), whole.most)))

    def probes(count: int) -> list[Floats]:
        return [
            _thinned(cloud, pieces, count if job.misplaced or _varies(pieces[0].source) else UNIFORM_PROBES)
            for cloud, pieces in zip(clouds, surrogate.grown, strict=True)
        ]

    many = PROBE_WORK // job.physics.size**2
    few = probes(min(FEW_PROBES, many))
    jumps = any(step.operation in _JUMPS for each in surrogate.variables for step in each.outer.steps)
    size = max(modest * (FOR_JUMPS if jumps else 1), data_bytes)
    if not (job.needs_a_law or (job.misplaced and size < np.inf)):
        alone = mesher(size, probes(many))
        trial = alone.choose(finish=size == np.inf)
        if alone.meets_goals(trial) or size == np.inf:
            return trial, False
        if size == modest:
            return mesher(size, few).tested(trial), True
    return mesher(modest, few).choose(), True


def _varies(source: CellSource) -> bool:
    zone = source.zone
    programs = (source.variables.outer, zone.factors, zone.rotations and zone.rotations.rows)
    return any(each.names for each in programs if each)


def _thinned(cloud: Floats, pieces: Sequence[GrowingPiece], count: int) -> Floats:
    """About `count` sites. The last ones are the layers and extremes, and candidates hold the rare values."""
    if len(cloud) <= count:
        return cloud
    rare = [piece.candidates.points for piece in pieces]
    return np.vstack([cloud[spaced_rows(len(cloud), count)], cloud[-count // 16 :], *rare])


def hidden_layers(surrogate: Surrogate, trial: TrialFit) -> Floats:
    """(n, d): points in layers that the law has, and that the polynomials do not show."""
    job, found = surrogate.job, []
    for zone, variables in enumerate(surrogate.variables):
        points = layers_of(job.mesh, job.elements_of(zone), job.free.at_defaults(variables.outer))
        if len(points):
            true, elements = (
                surrogate(points, np.full(len(points), zone)),
                Locator(trial.fit.mesh).nearest(points)[0],
            )
            points = points[fit_errors(trial.fit, points, elements, true) > HIDDEN]
        found.append(points)
    return np.concatenate(found)


def _bytes_of_a_sample(job: Job) -> float:
    """Its value, place and indices, and its share of the coefficients."""
    return 1.4 * 8 * (job.physics.size + len(job.average_names) + job.mesh.dimension + 4)
