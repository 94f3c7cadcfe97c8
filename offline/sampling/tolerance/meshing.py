"""Choose the sampling mesh and the degree. This asks only the surrogate, so it costs no cells."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from offline.job.breaks import find_planes
from offline.job.sampling_mesh import grid_lines, mesh_on, with_lines
from offline.sampling.tolerance.surrogate import Surrogate
from offline.sampling.tolerance.trial import TrialFit, in_batches, peak_positions, sample_positions
from offline.sampling.tolerance.variables import MARGIN
from schemas.arrays import Floats, Ints
from schemas.inputs.medium import MAX_DEGREE
from schemas.meshes import Locator, Mesh
from schemas.tensors import TINY
from schemas.values import Values

# A store of about 40 MB, past which a low degree gets its turn, and one of about 200 MB.
MANY_SAMPLES, MOST_SAMPLES = 300_000, 1_500_000
# Kinks and jumps gain nothing from a higher degree than this.
ROUGH_DEGREE = 2
# A mesh with this many samples whose error no longer falls has met a jump that no grid line can follow.
PATIENT_SAMPLES = 50_000
MOST_ROUNDS = 60
# Two more degrees gain about this factor on a smooth function, for less than halving every element costs.
NEARLY = 40
# An error of which no single axis shows this share comes from products of the axes.
SINGLE_AXIS_SHARE = 1e-3
# An axis is cut if it is within this factor of the roughest.
ROUGHEST_WITHIN = 4


@dataclass(frozen=True)
class Mesher:
    """`goals` has the error allowed in each zone. `cloud` (n, d) has points that every mesh is tested at.

    No mesh is refined past `most` samples.
    """

    field: Surrogate
    goals: Floats
    cloud: Floats
    cloud_zones: Ints
    most: int = MOST_SAMPLES

    def meets_goals(self, trial: TrialFit) -> bool:
        return self._excess(trial) <= 1

    def choose(self, *, finish: bool = True) -> TrialFit:
        """A small store that meets the goals, or else the nearest, which with `finish` is `tested` too."""
        trial = self._search()
        return trial if self._excess(trial) <= 1 or not finish else self.tested(trial)

    def tested(self, trial: TrialFit) -> TrialFit:
        return trial.tested_at(self.cloud, self._cloud_values)

    def _search(self) -> TrialFit:
        given = self.field.job.medium.reconstruction
        fixed = "degree" in given.model_fields_set
        if self.field.job.medium.domain.file is not None:
            trial = self._try(self.field.job.mesh, given.degree if fixed else 0)
            return trial if fixed else self._raised(trial, MAX_DEGREE)
        if fixed:
            return self._refine(self.field.job.mesh, given.degree, self.most)[0]
        degree = int(np.clip(1 - math.log10(self.goals.min()), ROUGH_DEGREE + 1, MAX_DEGREE))
        while degree and _size(self.field.job.mesh, degree) > self.most:
            degree -= 1
        best, too_large = self._refine(self.field.job.mesh, degree, min(MANY_SAMPLES, self.most), free=True)
        if too_large and degree > ROUGH_DEGREE:
            rough = self._refine(self.field.job.mesh, ROUGH_DEGREE, self.most)[0]
            if self._excess(rough) > 1:
                best = self._refine(best.fit.mesh, degree, self.most, free=True)[0]
            best = min(best, rough, key=self._excess)
        return self._lowered(best)

    def _excess(self, trial: TrialFit) -> float:
        return float((trial.errors / self.goals[trial.fit.patches.zones]).max())

    @cached_property
    def _cloud_values(self) -> Values:
        tensors, averages = self.field.job.physics.unknown(len(self.cloud)), []
        for rows in in_batches(len(self.cloud)):
            values = self.field(self.cloud[rows], self.cloud_zones[rows])
            tensors[rows] = values.tensors
            averages.append(values.averages)
        return Values.of(tensors, averages=np.concatenate(averages))

    def _try(self, mesh: Mesh, degree: int) -> TrialFit:
        """The cloud finds features between an element's own test points. It is expensive, so it goes last."""
        zones = self.field.job.element_zones[Locator(self.field.job.mesh).nearest(mesh.barycentres)[0]]
        trial = TrialFit.on(self.field, mesh, zones, degree)
        return self.tested(trial) if self._excess(trial) <= 1 else trial

    def _raised(self, trial: TrialFit, highest: int) -> TrialFit:
        """The first degree up to `highest` that meets the goals on the same mesh, or else the nearest."""
        trials = [trial]
        for degree in range(trial.degree + 1, min(highest, MAX_DEGREE) + 1):
            if self._excess(trials[-1]) <= 1 or _size(trial.fit.mesh, degree) > self.most:
                break
            trials.append(self._try(trial.fit.mesh, degree))
        return min(trials, key=self._excess)

    def _lowered(self, trial: TrialFit) -> TrialFit:
        while trial.degree > 0 and self._excess(trial) <= 1:
            lower = self._try(trial.fit.mesh, trial.degree - 1)
            if self._excess(lower) > 1:
                break
            trial = lower
        return trial

    def _refine(self, mesh: Mesh, degree: int, most: int, *, free: bool = False) -> tuple[TrialFit, bool]:
        """The last trial, and whether the limit of `most` samples is what ended the search.

        With `free`, a higher degree may take the place of a last round of cuts.
        """
        medium = self.field.job.medium
        excesses: list[float] = []
        while True:
            trial = self._try(mesh, degree)
            excesses.append(self._excess(trial))
            if excesses[-1] <= 1:
                return trial, False
            falling = excesses[-1] < 0.7 * min(excesses[:-3], default=np.inf)
            stalled = not falling and _size(mesh, degree) > PATIENT_SAMPLES
            lines = Refiner(self.field, trial).lines(trial.errors / self.goals[trial.fit.patches.zones])
            finer = mesh_on(lines, medium.domain, medium.sampling)
            if free and excesses[-1] < NEARLY and len(finer.elements) > 2 * len(mesh.elements):
                higher = self._raised(trial, degree + 2)
                if self._excess(higher) <= 1:
                    return higher, False
            too_large = _size(finer, degree) > most
            is_last = len(finer.elements) == len(mesh.elements) or len(excesses) == MOST_ROUNDS
            if stalled or too_large or is_last:
                return trial, too_large and not stalled
            mesh = finer


def _size(mesh: Mesh, degree: int) -> int:
    return len(mesh.elements) * (degree + 1) ** mesh.dimension


@dataclass(frozen=True)
class Refiner:
    field: Surrogate
    trial: TrialFit

    def lines(self, excess: Floats) -> list[Floats]:
        """The grid lines, with a cut across the roughest axes of each element whose `excess` (E,) is over 1.

        A cut lies on a flat jump or kink if there is one, and else in the middle.
        """
        trial = self.trial
        elements = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1)]
        boxes, worst = trial.fit.mesh.enclosing_boxes(elements), trial.worst[elements]
        zones = trial.fit.patches.zones[elements]
        roughness, spread = self._along_axes(boxes, worst, zones)
        mixed = roughness.max(axis=1, keepdims=True) < SINGLE_AXIS_SHARE * trial.errors[elements, None]
        scores = np.where(mixed, spread, roughness)
        lines = grid_lines(trial.fit.mesh)
        for axis, wanted in enumerate((ROUGHEST_WITHIN * scores >= scores.max(axis=1, keepdims=True)).T):
            # The worst element between two lines decides where they are parted.
            rows = np.flatnonzero(wanted)[np.unique(boxes[wanted, 0, axis], return_index=True)[1]]
            if len(rows):
                lines[axis] = with_lines(lines[axis], self._cuts(boxes[rows], worst[rows], zones[rows], axis))
        return lines

    def _cuts(self, boxes: Floats, points: Floats, zones: Ints, axis: int) -> Floats:
        low, high = boxes[:, 0, axis], boxes[:, 1, axis]
        # A small step towards a point that is neither the centre nor a corner, so that it is never zero.
        nearby = points + 0.01 * (0.55 * boxes[:, 0] + 0.45 * boxes[:, 1] - points)
        inset = MARGIN * (high - low)
        planes = find_planes(partial(self._features, zones), points, nearby, axis, low + inset, high - inset)
        return np.where(np.isnan(planes), low / 2 + high / 2, planes)

    def _along_axes(self, boxes: Floats, points: Floats, zones: Ints) -> tuple[Floats, Floats]:
        """(n, d) twice: a fit's error along each axis through `points`, and the range of values there."""
        degree = self.trial.degree
        nodes, shares = sample_positions(degree), (points - boxes[:, 0]) / (boxes[:, 1] - boxes[:, 0])
        fixed = np.tile(
            np.concatenate([nodes, peak_positions(degree).clip(MARGIN, 1 - MARGIN)]), (len(points), 1)
        )
        to_coefficients = np.linalg.inv(chebvander(2 * nodes - 1, degree))
        roughness, spread = np.empty_like(points), np.empty_like(points)
        for axis in range(points.shape[1]):
            along = np.column_stack([fixed, shares[:, axis]])
            line = np.repeat(points[:, None], along.shape[1], axis=1)
            line[..., axis] = boxes[:, :1, axis] + along * (boxes[:, 1:, axis] - boxes[:, :1, axis])
            values = self._features(zones, line)
            fitted = chebvander(2 * along - 1, degree) @ (to_coefficients @ values[:, : degree + 1])
            roughness[:, axis] = np.abs(fitted - values).max(axis=(1, 2))
            spread[:, axis] = np.ptp(values, axis=1).max(axis=1)
        return roughness, spread

    def _features(self, zones: Ints, points: Floats) -> Floats:
        """(n, p, c): the entries and averages along n lines, each relative to the size that measures it."""
        count, steps, dimension = points.shape
        values = self.field(points.reshape(-1, dimension), np.repeat(zones, steps))
        physics = self.field.job.physics
        tensors = values.tensors.reshape(count, steps, *physics.shape)
        tensors = physics.flat(physics.relative(tensors, tensors.mean(axis=1, keepdims=True)))
        averages = values.averages / np.abs(self.trial.fit.samples.values.averages).max(axis=0).clip(min=TINY)
        return np.concatenate([tensors, averages.reshape(count, steps, averages.shape[1])], axis=-1)
