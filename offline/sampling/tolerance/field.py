"""The laws of all zones, as one function of x."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from offline.job.zones import Job, in_the_part
from offline.sampling.tolerance.variables import Variables
from schemas.arrays import Bools, Floats, Ints
from schemas.law.law import Law
from schemas.values import Values


@dataclass(frozen=True)
class Field:
    """Each zone of `job` has its `variables` and one of `laws`. Points are (n, d) and their `zones` (n,)."""

    job: Job
    variables: Sequence[Variables]
    laws: Sequence[Law]

    def __call__(self, points: Floats, zones: Ints) -> Values:
        """Values in the part's axes. They are clamped beyond a law's range, which `trust` then shows."""
        parts = []
        for zone, rows, parameters in self._by_zone(points, zones):
            upright = self.laws[zone](parameters, clamp=True)
            parts.append(in_the_part(self.job.zones[zone], points[rows], upright, self.job.average_names))
        if len(parts) == 1:
            return parts[0]
        return Values.concatenate(parts).take(np.argsort(np.argsort(zones, kind="stable")))

    def trust(self, points: Floats, zones: Ints) -> tuple[Floats, Bools, Bools]:
        """At each point: the law's error, whether it is within its range, and whether it is a solved cell."""
        errors, (covered, solved) = np.empty(len(points)), np.empty((2, len(points)), dtype=bool)
        for zone, rows, parameters in self._by_zone(points, zones):
            law = self.laws[zone]
            errors[rows], covered[rows] = law.errors(parameters), law.covers(parameters)
            solved[rows] = law.is_solved(parameters)
        return errors, covered, solved

    def _by_zone(self, points: Floats, zones: Ints) -> Iterator[tuple[int, Ints, Floats]]:
        for zone, variables in enumerate(self.variables):
            if len(rows := np.flatnonzero(zones == zone)):
                yield zone, rows, variables.parameters_at(points[rows])
