"""A law as a plain value: it knows nothing of x, of meshes or of how its cells were solved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError
from schemas.law.interpolant import Interpolant
from schemas.tensors import TINY
from schemas.values import Values

# How far past its box, in half-widths, an interpolant may be used: the range is known only from probes.
OVERHANG = 0.01
# Rows evaluated at once: the basis of a few hundred nodes then stays in the cache.
CHUNK = 8192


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
        until, upper = np.where(on_axis, left, [self.until, self.upper])
        after, lower = np.where(on_axis, left, self.after), np.where(on_axis, right, self.lower)
        return [replace(self, until=until, upper=upper), replace(self, after=after, lower=lower)]


@dataclass(frozen=True, eq=False)
class Piece:
    """`error` is the largest relative error that fresh cells found in the box, or NaN."""

    box: Box
    interpolant: Interpolant
    error: float


@dataclass(frozen=True, eq=False)
class Law:
    """The values of cells as a function of k parameters, which are given as (n, k) in the order of `names`.

    The boxes of the `pieces` are in the logarithm of each parameter that is `logarithmic`.
    """

    names: Sequence[str]
    logarithmic: Bools
    pieces: Sequence[Piece]

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        corners = np.array([corner for each in self.pieces for corner in (each.box.lower, each.box.upper)])
        ends = np.array([corners.min(axis=0), corners.max(axis=0)])
        ends[:, self.logarithmic] = np.exp(ends[:, self.logarithmic])
        return {name: (low, high) for name, (low, high) in zip(self.names, ends.T.tolist(), strict=True)}

    def __call__(self, parameters: Floats, *, clamp: bool = False) -> Values:
        """Outside the range this is an `InputError`, or with `clamp` the value at its edge."""
        if not clamp:
            self._require_covered(parameters)
        parts, order = [self.pieces[0].interpolant.values.take(slice(0))], [np.empty(0, dtype=np.int64)]
        for piece, rows, variables in self._share_out(parameters):
            parts.append(piece.interpolant(piece.box.to_unit(variables)))
            order.append(rows)
        values = Values.concatenate(parts)
        return values if len(self.pieces) == 1 else values.take(np.argsort(np.concatenate(order)))

    def gradients(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Of the tensors, (n, k, *physics.shape), and of the averages, (n, k, K).

        They are NaN along a parameter of which the piece has a single value.
        """
        self._require_covered(parameters)
        known = self.pieces[0].interpolant.values
        tensors = np.full(parameters.shape + known.tensors.shape[1:], np.nan)
        averages = np.full(parameters.shape + known.averages.shape[1:], np.nan)
        for piece, rows, variables in self._share_out(parameters):
            box = piece.box
            for position, axis in enumerate(box.axes):
                width = (box.upper - box.lower)[axis]
                rates = 2 / width / (parameters[rows, axis] if self.logarithmic[axis] else 1)
                changes = piece.interpolant.derivative(box.to_unit(variables), position)
                tensors[rows, axis], averages[rows, axis] = ((each.T * rates).T for each in changes)
        return tensors, averages

    def errors(self, parameters: Floats) -> Floats:
        """(n,): what interpolation adds to the cells' relative error. NaN outside the range."""
        errors = np.full(len(parameters), np.nan)
        for piece, rows, variables in self._share_out(parameters):
            errors[rows] = np.where(piece.box.covers(variables), piece.error, np.nan)
        return errors

    def covers(self, parameters: Floats) -> Bools:
        covered = np.zeros(len(parameters), dtype=bool)
        for piece, rows, variables in self._share_out(parameters):
            covered[rows] = piece.box.covers(variables)
        return covered

    def is_solved(self, parameters: Floats) -> Bools:
        """Whether each row has the very cell of a node."""
        solved = np.zeros(len(parameters), dtype=bool)
        for piece, rows, _ in self._share_out(parameters):
            solved[rows] = len(piece.box.axes) == 0
        return solved

    def _require_covered(self, parameters: Floats) -> None:
        for row in parameters[~self.covers(parameters)][:1]:
            given = ", ".join(f"{name} = {value:g}" for name, value in zip(self.names, row, strict=True))
            spans = ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in self.ranges.items())
            raise InputError(f"the law has no cells near {given}", f"Keep {spans}")

    def _share_out(self, parameters: Floats) -> Iterator[tuple[Piece, Ints, Floats]]:
        variables = parameters.astype(float)
        variables[:, self.logarithmic] = np.log(variables[:, self.logarithmic].clip(min=TINY))
        for piece in self.pieces:
            owned = np.flatnonzero(piece.box.owns(variables))
            for start in range(0, len(owned), CHUNK):
                rows = owned[start : start + CHUNK]
                yield piece, rows, variables[rows]
