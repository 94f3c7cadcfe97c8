"""Choose the sampling mesh and the degree. This asks only the surrogate, so it costs no cells."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from offline.elements import enclosing_boxes
from offline.job import Job
from offline.surrogate.breaks import find_planes
from offline.surrogate.encoding import norms
from offline.surrogate.field import Field
from offline.surrogate.first_mesh import grid_lines, mesh_on, with_lines
from offline.surrogate.trial import Trial, sample_positions, peak_positions
from schemas.arrays import Floats, Ints
from schemas.inputs.reconstruction import MAX_DEGREE
from schemas.locate import Locator
from schemas.mesh import Mesh
from schemas.store.contents import Values

# A store of about 40 MB, past which a low degree gets its turn, and one of about 200 MB.
MANY_SAMPLES, MOST_SAMPLES = 300_000, 1_500_000
# Kinks and jumps gain nothing from a higher degree than this.
ROUGH_DEGREE = 2
# A mesh with this many samples whose error no longer falls has met a jump that no grid line can follow.
PATIENT_SAMPLES = 50_000
MOST_ROUNDS = 60
# Two more degrees gain about this factor on a smooth function, for less than halving every element costs.
NEARLY = 40


@dataclass(frozen=True)
class Mesher:
    """`goals` has the error allowed in each zone. `cloud` (n, d) has points that every mesh is tested at."""

    job: Job
    field: Field
    goals: Floats
    cloud: Floats
    cloud_zones: Ints

    def choose(self) -> Trial:
        """A small store that meets the goals, or else the one that comes nearest."""
        trial = self._search()
        return trial if self._excess(trial) <= 1 else trial.tested_at(self.cloud, self._cloud_values)

    def _search(self) -> Trial:
        given = self.job.medium.reconstruction
        fixed = "degree" in given.model_fields_set
        if self.job.medium.domain.file is not None:
            trial = self._try(self.job.mesh, given.degree if fixed else 0)
            return trial if fixed else self._raised(trial, MAX_DEGREE)
        if fixed:
            return self._refine(self.job.mesh, given.degree, MOST_SAMPLES)[0]
        degree = int(np.clip(1 - math.log10(self.goals.min()), ROUGH_DEGREE + 1, MAX_DEGREE))
        best, too_large = self._refine(self.job.mesh, degree, MANY_SAMPLES, free=True)
        if too_large:
            rough = self._refine(self.job.mesh, ROUGH_DEGREE, MOST_SAMPLES)[0]
            if self._excess(rough) > 1:
                best = self._refine(best.mesh, degree, MOST_SAMPLES, free=True)[0]
            best = min(best, rough, key=self._excess)
        return self._lowered(best)

    def _excess(self, trial: Trial) -> float:
        return float((trial.errors / self.goals[trial.zones]).max())

    @cached_property
    def _cloud_values(self) -> Values:
        return self.field(self.cloud, self.cloud_zones)

    def _try(self, mesh: Mesh, degree: int) -> Trial:
        """The cloud finds features between an element's own test points. It is dear, so it goes last."""
        zones = self.job.element_zones[Locator(self.job.mesh).nearest(mesh.barycentres)[0]]
        trial = Trial.on(self.field, mesh, zones, degree)
        return trial.tested_at(self.cloud, self._cloud_values) if self._excess(trial) <= 1 else trial

    def _raised(self, trial: Trial, highest: int) -> Trial:
        """The first degree up to `highest` that meets the goals on the same mesh, or else the nearest."""
        trials = [trial]
        for degree in range(trial.options.degree + 1, min(highest, MAX_DEGREE) + 1):
            if self._excess(trials[-1]) <= 1 or _size(trial.mesh, degree) > MOST_SAMPLES:
                break
            trials.append(self._try(trial.mesh, degree))
        return min(trials, key=self._excess)

    def _lowered(self, trial: Trial) -> Trial:
        while trial.options.degree > 0 and self._excess(trial) <= 1:
            lower = self._try(trial.mesh, trial.options.degree - 1)
            if self._excess(lower) > 1:
                break
            trial = lower
        return trial

    def _refine(self, mesh: Mesh, degree: int, most: int, *, free: bool = False) -> tuple[Trial, bool]:
        """The last trial, and whether the limit of `most` samples is what ended the search.

        With `free`, a higher degree may take the place of a last round of cuts.
        """
        excesses: list[float] = []
        while True:
            trial = self._try(mesh, degree)
            excesses.append(self._excess(trial))
            if excesses[-1] <= 1:
                return trial, False
            stalled = _size(mesh, degree) > PATIENT_SAMPLES and excesses[-1] > 0.7 * min(
                excesses[:-3], default=np.inf
            )
            finer = mesh_on(self._more_lines(trial), self.job.medium.domain)
            if free and excesses[-1] < NEARLY and len(finer.elements) > 2 * len(mesh.elements):
                higher = self._raised(trial, degree + 2)
                if self._excess(higher) <= 1:
                    return higher, False
            too_large = _size(finer, degree) > most
            if (
                stalled
                or too_large
                or len(finer.elements) == len(mesh.elements)
                or len(excesses) == MOST_ROUNDS
            ):
                return trial, too_large and not stalled
            mesh = finer

    def _more_lines(self, trial: Trial) -> list[Floats]:
        """Cut each failing element across its roughest axes: on a flat jump or kink, or else in the middle."""
        excess = trial.errors / self.goals[trial.zones]
        elements = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1)]
        boxes, worst, zones = (
            enclosing_boxes(trial.mesh, elements),
            trial.worst[elements],
            trial.zones[elements],
        )
        roughness, spread = self._along_axes(boxes, worst, zones, trial.options.degree)
        # An error that no single axis shows comes from products of them.
        mixed = roughness.max(axis=1, keepdims=True) < 1e-3 * trial.errors[elements, None]
        scores = np.where(mixed, spread, roughness)
        lines = grid_lines(trial.mesh)
        for axis, wanted in enumerate((scores >= scores.max(axis=1, keepdims=True) / 4).T):
            # The worst element between two lines decides where they are parted.
            rows = np.flatnonzero(wanted)[np.unique(boxes[wanted, 0, axis], return_index=True)[1]]
            if len(rows):
                low, high = boxes[rows, 0, axis], boxes[rows, 1, axis]
                nearby = worst[rows] + 0.01 * (boxes[rows].mean(axis=1) - worst[rows])
                nearby += 1e-3 * (boxes[rows, 0] - nearby)
                inset = 1e-9 * (high - low)
                planes = find_planes(
                    lambda points, rows=rows: self._features(points, zones[rows]),  # type: ignore[misc]
                    *(worst[rows], nearby, axis, low + inset, high - inset),
                )
                lines[axis] = with_lines(lines[axis], np.where(np.isnan(planes), low / 2 + high / 2, planes))
        return lines

    def _along_axes(self, boxes: Floats, points: Floats, zones: Ints, degree: int) -> tuple[Floats, Floats]:
        """(n, d) twice: the error of a fit along each axis through `points`, and the range of the values there."""
        nodes, shares = sample_positions(degree), (points - boxes[:, 0]) / (boxes[:, 1] - boxes[:, 0])
        to_coefficients = np.linalg.inv(chebvander(2 * nodes - 1, degree))
        roughness, spread = np.empty_like(points), np.empty_like(points)
        for axis in range(points.shape[1]):
            fixed = np.tile(np.concatenate([nodes, peak_positions(degree)]), (len(points), 1))
            along = np.column_stack([fixed, shares[:, axis]])
            line = np.repeat(points[:, None], along.shape[1], axis=1)
            line[..., axis] = boxes[:, :1, axis] + along * (boxes[:, 1:, axis] - boxes[:, :1, axis])
            values = self._features(line, zones)
            values /= np.abs(values).max(axis=(1, 2), keepdims=True).clip(min=np.finfo(float).tiny)
            fitted = chebvander(2 * along - 1, degree) @ (to_coefficients @ values[:, : degree + 1])
            roughness[:, axis] = np.abs(fitted - values).max(axis=(1, 2))
            spread[:, axis] = np.ptp(values, axis=1).max(axis=1)
        return roughness, spread

    def _features(self, points: Floats, zones: Ints) -> Floats:
        """(n, p, c): the entries and averages along n lines, in a way that gives each average a tensor's size."""
        count, steps, dimension = points.shape
        values = self.field(points.reshape(-1, dimension), np.repeat(zones, steps))
        tiny = np.finfo(float).tiny
        sizes = norms(values.tensors).reshape(count, steps, 1).max(axis=1, keepdims=True).clip(min=tiny)
        averages = values.averages / np.abs(self._cloud_values.averages).max(axis=0).clip(min=tiny)
        tensors = values.tensors.reshape(count, steps, -1) / sizes
        return np.concatenate(
            [tensors, averages.reshape(count, steps, len(self.field.average_names))], axis=-1
        )


def _size(mesh: Mesh, degree: int) -> int:
    return len(mesh.elements) * (degree + 1) ** mesh.dimension
