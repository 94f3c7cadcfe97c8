"""The geometry of a formula of y. Its conditions divide the cell into phases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from offline.geometry.base import Geometry, label_type
from offline.geometry.cutting import CutVoxels, cut_voxels
from offline.geometry.regularity import hides_jumps
from offline.geometry.surfaces import HiddenJump, LevelSet, PhaseBoundary
from offline.geometry.window import Window, slabs
from schemas.arrays import Floats, Labels
from schemas.errors import InputError
from schemas.formulas import Program, coordinate_names
from schemas.formulas.interfaces import Interfaces
from schemas.formulas.program import Step

# Labels are summed as floats, which hold whole numbers of this many bits.
MOST_CONDITIONS = 52


@dataclass(frozen=True)
class FormulaGeometry(Geometry):
    """A state holds the drivers of the formula and then, if `shifted`, the corner of the cell.

    Bit j of a phase's label says whether condition j of `interfaces` holds there. Where one is NaN, the label
    is `phase_count`. `hidden` is the formula if its callables jump: they cut voxels, but name no phase.
    """

    dimension: int
    size: int
    wrap: bool
    shifted: bool
    interfaces: Interfaces
    hidden: Program | None = None

    @classmethod
    def of(
        cls, formula: Program, probes: Floats, dimension: int, size: int, *, wrap: bool, shifted: bool
    ) -> Self:
        """`probes` (k, LINES, 1) are the states in which to look for jumps of callables."""
        found = cls(dimension, size, wrap, shifted, Interfaces(formula))
        return replace(found, hidden=formula) if hides_jumps(formula, found.one_period(probes)) else found

    @property
    def phase_count(self) -> int:
        return 2 ** len(self.interfaces.conditions.outputs)

    def window(self, state: Floats) -> Window:
        """`state` has the entries along its first axis."""
        d = self.dimension
        drivers, origin = (list(state[:-d]), list(state[-d:])) if self.shifted else (list(state), [0.0] * d)
        return Window(drivers, origin, self.size, self.wrap)

    def one_period(self, state: Floats) -> Window:
        """The least window that has all of the cell's values in the same proportions."""
        window = self.window(state)
        return replace(window, origin=[0.0] * self.dimension, size=1) if self.wrap else window

    def surfaces(self, window: Window) -> list[PhaseBoundary]:
        """Those of the formula, then the seams at which y wraps inside the cell, then any hidden one."""
        levels, repeats, axes = self.interfaces.levels, self.interfaces.repeats, self.interfaces.axes
        found: list[PhaseBoundary] = [
            LevelSet(levels.select([index]), window, repeat, own[0] if len(own) == 1 else None)
            for index, repeat, own in zip(levels.outputs, repeats, axes, strict=True)
        ]
        for axis, name in enumerate(coordinate_names("y", self.dimension)):
            if len(window.seams(axis)):
                y = Program((Step("name", value=name),), (0,))
                found.append(LevelSet(y, replace(window, wrap=False), repeats=True, axis=axis))
        return found if self.hidden is None else [*found, HiddenJump(self.hidden, window)]

    def lengths(self, state: Floats) -> tuple[float, ...]:
        return (float(self.size),) * self.dimension

    def labels(self, state: Floats, grid: tuple[int, ...]) -> Labels:
        labels, window = np.empty(grid, label_type(self.phase_count + 1)), self.window(state)
        for rows, positions in slabs(grid):
            labels[rows] = self._phases_at(window, positions)
        return labels

    def cuts(self, state: Floats, grid: tuple[int, ...]) -> Iterator[CutVoxels]:
        window = self.window(state)
        surfaces, phases_at = self.surfaces(window), partial(self._phases_at, window)
        for quadrature, near in cut_voxels(surfaces, window, grid):
            yield CutVoxels(quadrature, list(zip(surfaces, near, strict=True)), phases_at)

    def _phases_at(self, window: Window, positions: Sequence[Floats]) -> Floats:
        answers = self.interfaces.conditions.evaluate(window.names(positions))
        if len(answers) > MOST_CONDITIONS:
            cause = f"the formula has {len(answers)} separate conditions on y, too many to number its phases"
            raise InputError(cause, "Join those of one phase with `or`")
        return np.fmin(sum(2.0**bit * answer for bit, answer in enumerate(answers)), self.phase_count)
