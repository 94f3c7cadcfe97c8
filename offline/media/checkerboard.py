"""kind = "checkerboard": each period is a square or cube of one phase, drawn at random."""

from math import prod

import numpy as np

from offline.media.coefficients import label_type
from offline.media.phases import Phases, of_drivers
from offline.media.setting import Setting, fingerprint
from offline.media.voxel_medium import VoxelMedium
from offline.microstructure import InvalidCell, Plan, Voxels
from schemas import limits
from schemas.arrays import Floats
from schemas.errors import format_point
from schemas.formulas.program import join
from schemas.inputs.microstructure import CheckerboardKind
from schemas.notes import warn

# Places are counted in this many steps across the domain, so that draws do not depend on its units.
# A prime keeps the centres of regular elements away from the ties of rounding.
PLACES = 1_000_000_007
# Thirds written as 0.333 pass; a forgotten phase does not.
SUM_TOLERANCE = 2e-3
# With fewer squares along a side, a cell's bias exceeds its scatter, which is all that gets reported.
FEW_SQUARES = 4


class CheckerboardMedium(VoxelMedium):
    """A state holds the drivers of the phases, then the number of its realisation and its place."""

    random = True
    default_reconstruction = {"weights": "uniform"}  # noqa: RUF012

    def __init__(self, table: CheckerboardKind, setting: Setting) -> None:
        self.dimension, self.key, self.size = setting.dimension, setting.key, setting.size
        self.seed, self.realizations, self.bounds = table.seed, table.realizations, np.array(setting.bounds)
        limits.require_within(
            self.size**self.dimension, limits.VOXELS, "squares", "Lower it", key="cell.size"
        )
        keys = (f"{self.key}.phases.{index}.probability" for index in range(len(table.phases)))
        odds = [
            setting.scope.compile(phase.probability, key=key, only=setting.position_names)
            for phase, key in zip(table.phases, keys, strict=True)
        ]
        self.phases = Phases(table.phases, setting, join(odds))
        self.drivers, self.average_names = self.phases.drivers, self.phases.names
        facts = (self.dimension, self.size, self.seed, self.average_names)
        self.fingerprint = fingerprint(self.phases.programs, "checkerboard", *facts)
        if not self.phases.extra.names:
            self._probabilities(np.empty((1, 0)))
        if self.size < FEW_SQUARES:
            warn(
                f"{self.key}: a cell of {self.size} square{'s' * (self.size > 1)} along a side is too small "
                "to stand for a random medium. Raise cell.size to 16 or more."
            )

    def _probabilities(self, states: Floats) -> Floats:
        odds = of_drivers(self.phases.extra, states)
        sums = odds.sum(axis=1, keepdims=True)
        for row in np.flatnonzero(~((odds >= 0) & (np.abs(sums - 1) <= SUM_TOLERANCE)).all(axis=1))[:1]:
            cause = f"the probabilities are {format_point(odds[row])}"
            error = InvalidCell(cause, "Give numbers from 0 to 1 that add up to 1", key=f"{self.key}.phases")
            error.row = int(row)
            raise error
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

    def own_grid(self, state: Floats) -> tuple[int, ...]:
        return (self.size,) * self.dimension

    def lengths(self, state: Floats) -> tuple[float, ...]:
        return (float(self.size),) * self.dimension

    def own_voxels(self, state: Floats) -> Voxels:
        grid, stream = self.own_grid(state), [int(each) for each in state[-1 - self.dimension :]]
        # numpy keeps the raw bits of a generator the same in every release, unlike its distributions.
        bits = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=stream)).random_raw(prod(grid))
        thresholds = np.cumsum(self._probabilities(state[None])[0])[:-1]
        labels = np.searchsorted(thresholds, (bits >> 11) * 2.0**-53, side="right").reshape(grid)
        palette = self.phases.palettes(state[None])[0]
        return Voxels(labels.astype(label_type(len(palette))), palette, exact=True)

    def averages(self, states: Floats) -> Floats:
        """The expected means, which have none of a draw's noise."""
        return self.phases.averages(states, self._probabilities(states))
