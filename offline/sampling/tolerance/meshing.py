"""Choose the sampling mesh and the degree. This asks only the surrogate, so it costs no cells."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from offline.job.first_mesh import mesh_on
from offline.job.zones import Job
from offline.sampling.tolerance.cuts import Cutter
from offline.sampling.tolerance.field import Field
from offline.sampling.tolerance.trial import TrialFit
from schemas.arrays import Floats, Ints
from schemas.inputs.medium import MAX_DEGREE
from schemas.locate import Locator
from schemas.mesh import Mesh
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


@dataclass(frozen=True)
class Mesher:
    """`goals` has the error allowed in each zone. `cloud` (n, d) has points that every mesh is tested at."""

    job: Job
    field: Field
    goals: Floats
    cloud: Floats
    cloud_zones: Ints

    def choose(self) -> TrialFit:
        """A small store that meets the goals, or else the one that comes nearest."""
        trial = self._search()
        return trial if self._excess(trial) <= 1 else trial.tested_at(self.cloud, self._cloud_values)

    def _search(self) -> TrialFit:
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

    def _excess(self, trial: TrialFit) -> float:
        return float((trial.errors / self.goals[trial.zones]).max())

    @cached_property
    def _cloud_values(self) -> Values:
        return self.field(self.cloud, self.cloud_zones)

    def _try(self, mesh: Mesh, degree: int) -> TrialFit:
        """The cloud finds features between an element's own test points. It is expensive, so it goes last."""
        zones = self.job.element_zones[Locator(self.job.mesh).nearest(mesh.barycentres)[0]]
        trial = TrialFit.on(self.field, mesh, zones, degree)
        return trial.tested_at(self.cloud, self._cloud_values) if self._excess(trial) <= 1 else trial

    def _raised(self, trial: TrialFit, highest: int) -> TrialFit:
        """The first degree up to `highest` that meets the goals on the same mesh, or else the nearest."""
        trials = [trial]
        for degree in range(trial.options.degree + 1, min(highest, MAX_DEGREE) + 1):
            if self._excess(trials[-1]) <= 1 or _size(trial.mesh, degree) > MOST_SAMPLES:
                break
            trials.append(self._try(trial.mesh, degree))
        return min(trials, key=self._excess)

    def _lowered(self, trial: TrialFit) -> TrialFit:
        while trial.options.degree > 0 and self._excess(trial) <= 1:
            lower = self._try(trial.mesh, trial.options.degree - 1)
            if self._excess(lower) > 1:
                break
            trial = lower
        return trial

    def _refine(self, mesh: Mesh, degree: int, most: int, *, free: bool = False) -> tuple[TrialFit, bool]:
        """The last trial, and whether the limit of `most` samples is what ended the search.

        With `free`, a higher degree may take the place of a last round of cuts.
        """
        excesses: list[float] = []
        while True:
            trial = self._try(mesh, degree)
            excesses.append(self._excess(trial))
            if excesses[-1] <= 1:
                return trial, False
            falling = excesses[-1] < 0.7 * min(excesses[:-3], default=np.inf)
            stalled = not falling and _size(mesh, degree) > PATIENT_SAMPLES
            lines = Cutter(self.field, trial).lines(trial.errors / self.goals[trial.zones])
            finer = mesh_on(lines, self.job.medium)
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


def _size(mesh: Mesh, degree: int) -> int:
    return len(mesh.elements) * (degree + 1) ** mesh.dimension
