"""kind = "checkerboard": each period is a square or cube of one phase, drawn at random."""

import numpy as np

from offline.geometry.checkerboard import CheckerboardGeometry
from offline.media.material import Material
from offline.media.microstructure import Plan
from offline.media.phases import PhaseMedium, of_drivers
from offline.media.setting import Setting, fingerprint
from offline.media.validity import InvalidCell
from schemas import limits
from schemas.arrays import Floats
from schemas.errors import format_point, warn
from schemas.formulas import join
from schemas.inputs.microstructure import CheckerboardKind

# Places are counted in this many steps across the domain, so that draws do not depend on its units.
# A prime keeps the centres of regular elements away from the ties of rounding.
PLACES = 1_000_000_007
# Thirds written as 0.333 pass; a forgotten phase does not.
SUM_TOLERANCE = 2e-3
# With fewer squares along a side, a cell's bias exceeds its scatter, which is all that gets reported.
FEW_SQUARES = 4


class CheckerboardMedium(PhaseMedium):
    """A state holds the drivers of the phases, then the number of its realisation and its place."""

    random = True
    default_reconstruction = {"weights": "uniform"}  # noqa: RUF012

    def __init__(self, table: CheckerboardKind, setting: Setting, material: Material) -> None:
        d, size = setting.dimension, setting.size
        self.realizations, self.bounds = table.realizations, np.array(setting.bounds)
        self.geometry = CheckerboardGeometry(d, size, table.seed, self.volume_fractions)
        limits.require_within(size**d, limits.VOXELS, "squares", "Lower it", key="cell.size")
        odds = [
            setting.of_x(phase.probability, f"{setting.key}.phases.{index}.probability")
            for index, phase in enumerate(table.phases)
        ]
        super().__init__(table.phases, setting, material, join(odds))
        facts = ("checkerboard", d, size, table.seed, self.average_names)
        self.fingerprint = fingerprint(self.material, self.programs, *facts)
        if not self.extra.names:
            self.volume_fractions(np.empty((1, 0)))
        if size < FEW_SQUARES:
            squares = f"{size} squares" if size > 1 else "1 square"
            warn(
                f"{self.key}: a cell of {squares} along a side is too small "
                "to stand for a random medium. Raise cell.size to 16 or more."
            )

    def volume_fractions(self, states: Floats) -> Floats:
        """The expected ones, which have none of a draw's noise."""
        odds = of_drivers(self.extra, states)
        sums = odds.sum(axis=1, keepdims=True)
        for row in np.flatnonzero(~((odds >= 0) & (np.abs(sums - 1) <= SUM_TOLERANCE)).all(axis=1))[:1]:
            cause = f"the probabilities are {format_point(odds[row])}"
            remedy = "Give numbers from 0 to 1 that add up to 1"
            raise InvalidCell(cause, remedy, key=f"{self.key}.phases", row=row)
        return odds / sums

    def plan(self, drivers: Floats, boxes: Floats | None = None) -> Plan:
        (count, shared), draws = drivers.shape, self.realizations
        limits.require_within(
            count * draws, limits.SAMPLES, "cells", "Lower it", key=f"{self.key}.realizations"
        )
        states = np.zeros((count, draws, shared + 1 + self.dimension))
        states[:, :, :shared], states[:, :, shared] = drivers[:, None], np.arange(draws)
        if boxes is not None:
            lower, upper = self.bounds
            places = np.floor((boxes.mean(axis=1) - lower) / (upper - lower) * PLACES)
            states[:, :, shared + 1 :] = 1 + places[:, None] % PLACES
        return Plan(states, np.full((count, draws), 1 / draws))
