"""One box of the variables' range, with its own interpolant and the cells that check it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from offline.sampling.tolerance.cloud import representatives
from offline.sampling.tolerance.source import Source
from schemas.arrays import Bools, Floats, Ints
from schemas.law.encoding import relative_errors
from schemas.law.interpolant import Interpolant
from schemas.values import Values

# Check cells are chosen among this many places of the part, for one variable and for more.
CANDIDATES = (1024, 4096)
# And among this many where the drivers alone take milliseconds.
DEAR_CANDIDATES = 64
# How far past its box, in half-widths, an interpolant may be used: the range is known only from probes.
OVERHANG = 0.01
# Nearer than this to a known cell, in Chebyshev angles, a check would see next to nothing new.
FRESH_ANGLE = 3e-3


@dataclass(frozen=True)
class Places:
    """Points (n, d) of the part and their variables (n, k)."""

    points: Floats
    variables: Floats

    def take(self, rows: Ints | Bools) -> "Places":
        return Places(self.points[rows], self.variables[rows])

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Check:
    """Cells that were solved at `places`, and that no interpolant uses."""

    places: Places
    values: Values


@dataclass(eq=False)
class Piece:
    """It answers for variables above `after` and up to `until`, and interpolates from `lower` to `upper`.

    `cloud` holds the places that it answers for. `failures` are the errors of the checks that it failed.
    """

    source: Source
    cloud: Places
    after: Floats
    until: Floats
    lower: Floats
    upper: Floats
    checks: list[Check] = field(default_factory=list)
    failures: list[float] = field(default_factory=list)
    interpolant: Interpolant | None = None
    done: bool = False

    @staticmethod
    def whole(source: Source, cloud: Places) -> "Piece":
        far = np.full(cloud.variables.shape[1], np.inf)
        return Piece(source, cloud, -far, far, cloud.variables.min(axis=0), cloud.variables.max(axis=0))

    @cached_property
    def axes(self) -> Ints:
        """The variables that change within the piece by more than rounding."""
        return np.flatnonzero(self.upper - self.lower > 64 * np.spacing(np.abs(self.upper)))

    @cached_property
    def candidates(self) -> Places:
        count = DEAR_CANDIDATES if self.source.variables.has_dear_drivers else CANDIDATES[len(self.axes) > 1]
        return self.cloud.take(representatives(self.cloud.variables, count))

    @property
    def solved(self) -> Interpolant:
        assert self.interpolant is not None  # Growth starts every piece before it asks for values.
        return self.interpolant

    def owns(self, variables: Floats) -> Bools:
        return ((variables > self.after) & (variables <= self.until)).all(axis=1)

    def covers(self, variables: Floats) -> Bools:
        slack = OVERHANG / 2 * (self.upper - self.lower) + 128 * np.spacing(np.abs(self.upper))
        return ((variables >= self.lower - slack) & (variables <= self.upper + slack)).all(axis=1)

    def to_box(self, variables: Floats) -> Floats:
        lower, upper = self.lower[self.axes], self.upper[self.axes]
        return (2 * (variables[:, self.axes] - lower) / (upper - lower) - 1).clip(-1 - OVERHANG, 1 + OVERHANG)

    def from_box(self, nodes: Floats) -> Floats:
        variables = np.tile(self.lower, (len(nodes), 1))
        variables[:, self.axes] = (
            self.lower[self.axes] * (1 - nodes) / 2 + self.upper[self.axes] * (1 + nodes) / 2
        )
        return variables

    def __call__(self, variables: Floats) -> Values:
        return self.solved(self.to_box(variables))

    def distances(self, variables: Floats, known: Floats) -> Floats:
        """(n,): from `variables` to the nearest of the `known` points of the box, in Chebyshev angles."""
        angles = [np.arccos(each.clip(-1, 1)) for each in (self.to_box(variables), known)]
        return np.linalg.norm(angles[0][:, None] - angles[1], axis=-1).min(axis=1)

    def grow(self, interpolant: Interpolant) -> None:
        """Take a new interpolant, and give up the checks that its nodes have caught up with."""
        self.interpolant, nodes = interpolant, interpolant.grid.nodes
        self.checks = _kept(self.checks, lambda variables: self.distances(variables, nodes) > FRESH_ANGLE)

    def errors_of(self, check: Check) -> Floats:
        found = self(check.places.variables)
        return relative_errors(found.tensors, found.averages, check.values, self.solved.values)

    @property
    def error(self) -> float:
        """The largest error that its checks find. NaN without checks, unless one cell is all it needs."""
        if len(self.axes) == 0:
            return 0.0
        return max((float(self.errors_of(check).max()) for check in self.checks), default=np.nan)

    def split(self, axis: int, left: float, right: float, *, tight: bool = False) -> list["Piece"]:
        """The halves up to `left` and from `right`. `tight` ones span only the values that the part has."""
        on_axis = np.arange(len(self.lower)) == axis
        halves = [
            replace(
                self, until=np.where(on_axis, left, self.until), upper=np.where(on_axis, left, self.upper)
            ),
            replace(
                self, after=np.where(on_axis, left, self.after), lower=np.where(on_axis, right, self.lower)
            ),
        ]
        kept = [half for half in halves if half.owns(self.cloud.variables).any()]
        if len(kept) == 1:
            kept = [replace(kept[0], after=self.after, until=self.until)]
        return [half._restarted(tight) for half in kept]

    def _restarted(self, tight: bool) -> "Piece":
        cloud = self.cloud.take(self.owns(self.cloud.variables))
        low, high = cloud.variables.min(axis=0), cloud.variables.max(axis=0)
        shrink = (low == high) | tight
        lower, upper = np.where(shrink, low, self.lower), np.where(shrink, high, self.upper)
        return Piece(self.source, cloud, self.after, self.until, lower, upper, _kept(self.checks, self.owns))


def _kept(checks: Sequence[Check], wanted: Callable[[Floats], Bools]) -> list[Check]:
    masks = [(check, wanted(check.places.variables)) for check in checks]
    return [Check(check.places.take(rows), check.values.take(rows)) for check, rows in masks if rows.any()]
