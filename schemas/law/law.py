"""A law as a plain value: it knows nothing of x, of meshes or of how its cells were solved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.law.series import Series
from schemas.tensors import TINY, ratio

# How far past its box, in half-widths, a series may be used: the range is known only from probes.
OVERHANG = 0.01
# Rows evaluated at once: the basis of a few hundred terms then stays in the cache.
CHUNK = 8192
# A piece that has one value of a variable serves those that differ from it by rounding.
SAME_VALUE = 1e-9


def on_scale(variables: Floats, logarithmic: Bools) -> Floats:
    """`variables` (..., k), with the logarithm in place of those that are `logarithmic`."""
    scaled = variables.astype(float)
    scaled[..., logarithmic] = np.log(scaled[..., logarithmic].clip(min=TINY))
    return scaled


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

    def to_unit(self, variables: Floats) -> Floats:
        lower, upper = self.lower[self.axes], self.upper[self.axes]
        return (2 * (variables[:, self.axes] - lower) / (upper - lower) - 1).clip(-1 - OVERHANG, 1 + OVERHANG)

    def from_unit(self, nodes: Floats) -> Floats:
        variables = np.tile(self.lower, (len(nodes), 1))
        variables[:, self.axes] = (
            self.lower[self.axes] * (1 - nodes) / 2 + self.upper[self.axes] * (1 + nodes) / 2
        )
        return variables

    def halves(self, axis: int, left: float, right: float, border: float | None = None) -> list["Box"]:
        """Those with cells up to `left` and from `right`. The first answers up to `border`, or `left`."""
        on_axis = np.arange(len(self.lower)) == axis
        after, until = np.where(on_axis, left if border is None else border, [self.after, self.until])
        upper, lower = np.where(on_axis, left, self.upper), np.where(on_axis, right, self.lower)
        return [replace(self, until=until, upper=upper), replace(self, after=after, lower=lower)]


@dataclass(frozen=True, eq=False)
class Piece:
    """The `series` spans the `box`, in the logarithm of each variable that is `logarithmic`.

    `cell_error` is the largest relative error of its cells, and `error` what the series adds, or NaN.
    """

    box: Box
    logarithmic: Bools
    series: Series
    error: float
    cell_error: float = np.nan

    @cached_property
    def _middle_and_rates(self) -> tuple[Floats, Floats]:
        """The map onto [-1, 1]^k. A variable that has a single value goes to 0."""
        lower, upper = on_scale(np.array([self.box.lower, self.box.upper]), self.logarithmic)
        return lower / 2 + upper / 2, ratio(np.array(2.0), upper - lower)

    def _unclipped(self, variables: Floats) -> Floats:
        middle, rates = self._middle_and_rates
        return (on_scale(variables, self.logarithmic) - middle) * rates

    def to_unit(self, variables: Floats) -> Floats:
        return self._unclipped(variables).clip(-1 - OVERHANG, 1 + OVERHANG)

    def covers(self, variables: Floats) -> Bools:
        is_near = (np.abs(self._unclipped(variables)) <= 1 + OVERHANG) & (self.box.upper > self.box.lower)
        return (is_near | (np.abs(variables - self.box.lower) <= SAME_VALUE * np.abs(variables))).all(axis=1)

    def __call__(self, component: int, variables: Floats, direction: Floats | None = None) -> Floats:
        """As `Series`, in the variables themselves. Beyond its box it keeps the value of the edge."""
        unit = self.to_unit(variables)
        if direction is not None:
            rates = self._middle_and_rates[1] * (np.abs(unit) < 1 + OVERHANG)
            direction = direction * rates / np.where(self.logarithmic, variables.clip(min=TINY), 1)
        return self.series(component, unit, direction)


@dataclass(frozen=True, eq=False)
class Law:
    """The values of cells as a function of k variables (n, k). Exactly one of the `pieces` owns each row."""

    pieces: Sequence[Piece]

    def __call__(self, component: int, variables: Floats, direction: Floats | None = None) -> Floats:
        """(n, *shape): one block or average, or its derivative in the `direction` (n, k)."""
        shape = self.pieces[0].series.components[component][1].shape[1:]
        values = np.full((len(variables), *shape), np.nan)
        for index, rows in self.share_out(variables):
            own = None if direction is None else direction[rows]
            values[rows] = self.pieces[index](component, variables[rows], own)
        return values

    def errors(self, variables: Floats) -> Floats:
        """(2, n): the `error` and the `cell_error` of each row's piece, and NaN where it has no cells."""
        errors = np.full((2, len(variables)), np.nan)
        for index, rows in self.share_out(variables):
            piece = self.pieces[index]
            errors[:, rows[piece.covers(variables[rows])]] = [[piece.error], [piece.cell_error]]
        return errors

    def covers(self, variables: Floats) -> Bools:
        covered = np.zeros(len(variables), dtype=bool)
        for index, rows in self.share_out(variables):
            covered[rows] = self.pieces[index].covers(variables[rows])
        return covered

    def is_solved(self, variables: Floats) -> Bools:
        """Whether each row has the very cell of a node."""
        solved = np.zeros(len(variables), dtype=bool)
        for index, rows in self.share_out(variables):
            solved[rows] = len(self.pieces[index].box.axes) == 0
        return solved

    def share_out(self, variables: Floats) -> Iterator[tuple[int, Ints]]:
        """The number of a piece and some of its rows, until all rows are served."""
        for index, piece in enumerate(self.pieces):
            owned = np.flatnonzero(piece.box.owns(variables))
            for start in range(0, len(owned), CHUNK):
                yield index, owned[start : start + CHUNK]
