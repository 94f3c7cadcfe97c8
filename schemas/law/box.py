"""A part of a law's range. Its variables (n, k) are the parameters, or their logarithms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from schemas.arrays import Bools, Floats, Ints

# How far past its box, in half-widths, an interpolant may be used: the range is known only from probes.
OVERHANG = 0.01


@dataclass(frozen=True, eq=False)
class Box:
    """It answers for variables above `after` and up to `until`, and has cells from `lower` to `upper`."""

    after: Floats
    until: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def around(variables: Floats) -> "Box":
        far = np.full(variables.shape[1], np.inf)
        return Box(-far, far, variables.min(axis=0), variables.max(axis=0))

    @cached_property
    def axes(self) -> Ints:
        """The variables that change within the box by more than rounding."""
        return np.flatnonzero(self.upper - self.lower > 64 * np.spacing(np.abs(self.upper)))

    def owns(self, variables: Floats) -> Bools:
        return ((variables > self.after) & (variables <= self.until)).all(axis=1)

    def covers(self, variables: Floats) -> Bools:
        slack = OVERHANG / 2 * (self.upper - self.lower) + 128 * np.spacing(np.abs(self.upper))
        return ((variables >= self.lower - slack) & (variables <= self.upper + slack)).all(axis=1)

    def to_unit(self, variables: Floats) -> Floats:
        lower, upper = self.lower[self.axes], self.upper[self.axes]
        return (2 * (variables[:, self.axes] - lower) / (upper - lower) - 1).clip(-1 - OVERHANG, 1 + OVERHANG)

    def from_unit(self, nodes: Floats) -> Floats:
        variables = np.tile(self.lower, (len(nodes), 1))
        variables[:, self.axes] = (
            self.lower[self.axes] * (1 - nodes) / 2 + self.upper[self.axes] * (1 + nodes) / 2
        )
        return variables

    def halves(self, axis: int, left: float, right: float) -> list["Box"]:
        """Those up to `left` and from `right`."""
        on_axis = np.arange(len(self.lower)) == axis
        return [
            replace(
                self, until=np.where(on_axis, left, self.until), upper=np.where(on_axis, left, self.upper)
            ),
            replace(
                self, after=np.where(on_axis, left, self.after), lower=np.where(on_axis, right, self.lower)
            ),
        ]
