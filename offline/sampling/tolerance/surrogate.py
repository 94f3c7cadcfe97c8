"""The laws of all zones as one function of a site, with the errors and bounds of their cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from offline.job.zones import Job, in_the_part
from offline.sampling.tolerance.piece import GrowingPiece
from offline.sampling.tolerance.variables import Variables
from schemas.arrays import Bools, Floats, Ints
from schemas.law.law import Law, on_scale
from schemas.values import Values


@dataclass(frozen=True)
class Surrogate:
    """Each zone of `job` has one of `laws`, whose pieces have `grown` from cells.

    Its methods take points, at which free parameters have their defaults, or sites, and their `zones` (n,).
    """

    job: Job
    laws: Sequence[Law]
    grown: Sequence[Sequence[GrowingPiece]]

    @property
    def variables(self) -> list[Variables]:
        return [pieces[0].source.variables for pieces in self.grown]

    def __call__(self, points: Floats, zones: Ints) -> Values:
        """Values in the part's axes. They are clamped beyond a law's range, which `quality` then shows."""
        parts, order = [], []
        for zone, members, variables in self._by_zone(points, zones):
            for index, rows in self.laws[zone].share_out(variables):
                piece, grown = self.laws[zone].pieces[index], self.grown[zone][index]
                unit = grown.box.to_unit(on_scale(variables[rows], grown.source.variables.logarithmic))
                upright = grown.solved.completed(
                    unit, *piece.series.everything(piece.to_unit(variables[rows]))
                )
                parts.append(
                    in_the_part(self.job.zones[zone], points[members[rows]], upright, self.job.average_names)
                )
                order.append(members[rows])
        return Values.concatenate(parts).take(np.argsort(np.concatenate(order), kind="stable"))

    def quality(self, points: Floats, zones: Ints) -> tuple[Floats, Bools, Bools]:
        """At each point: the law's error, whether it is within its range, and whether it is a solved cell."""
        errors, (covered, solved) = np.empty(len(points)), np.empty((2, len(points)), dtype=bool)
        for zone, rows, variables in self._by_zone(points, zones):
            law = self.laws[zone]
            errors[rows], covered[rows] = law.errors(variables)[0], law.covers(variables)
            solved[rows] = law.is_solved(variables)
        return errors, covered, solved

    def _by_zone(self, points: Floats, zones: Ints) -> Iterator[tuple[int, Ints, Floats]]:
        for zone, variables in enumerate(self.variables):
            if len(rows := np.flatnonzero(zones == zone)):
                yield zone, rows, variables.parameters_at(points[rows])
