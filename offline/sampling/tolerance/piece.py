"""One piece of a law while it grows: its interpolant so far, and the cells that check it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from offline.sampling.tolerance.interpolant import Interpolant
from offline.sampling.tolerance.smoothing import smoothed
from offline.sampling.tolerance.source import CellSource
from offline.sampling.tolerance.variables import representatives
from schemas.arrays import Bools, Floats, Ints
from schemas.law.law import Box, Piece
from schemas.meshes import tensor_points
from schemas.values import Values

# Check cells are chosen among this many places of the part, for one variable and for more.
CANDIDATES = (1024, 4096)
# And among this many where the drivers alone take milliseconds.
EXPENSIVE_CANDIDATES = 64
# Among them are the corners of a box of free parameters, while those are few.
MOST_AXES_WITH_CORNERS = 6
# Nearer than this to a known cell, in Chebyshev angles, a check would see next to nothing new.
FRESH_ANGLE = 3e-3
# Fewer cells do not tell their roughness from their trend.
FEWEST_TO_SMOOTH = 9


@dataclass(frozen=True)
class Places:
    """Sites of the part and their variables (n, k)."""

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
class GrowingPiece:
    """`cloud` holds the places that it answers for. `failures` are the errors of failed checks."""

    source: CellSource
    cloud: Places
    box: Box
    checks: list[Check] = field(default_factory=list)
    failures: list[float] = field(default_factory=list)
    interpolant: Interpolant | None = None
    done: bool = False
    #: It borders on where the material stops percolating.
    near_threshold: bool = False

    @cached_property
    def candidates(self) -> Places:
        is_expensive = self.source.variables.has_expensive_drivers
        count = EXPENSIVE_CANDIDATES if is_expensive else CANDIDATES[len(self.box.axes) > 1]
        rows = representatives(self.cloud.variables, count)
        if self.source.zone.free.ranges and 1 < len(self.box.axes) <= MOST_AXES_WITH_CORNERS:
            unit = self.box.to_unit(self.cloud.variables)
            corners = tensor_points(np.array([-1.0, 1.0]), len(self.box.axes))
            rows = np.union1d(rows, [(unit @ corner).argmax() for corner in corners])
        return self.cloud.take(rows)

    def shared_places(self) -> Places:
        """Those in its box at which an earlier property was checked."""
        sites = self.source.dispatcher.checked_sites.get(self.source.zone.name, self.cloud.points[:0])
        variables = self.source.variables.at(sites)
        is_inside = ((variables >= self.box.lower) & (variables <= self.box.upper)).all(axis=1)
        return Places(sites, variables).take(is_inside & self.box.owns(variables))

    @property
    def solved(self) -> Interpolant:
        assert self.interpolant is not None  # Growth starts every piece before it asks for values.
        return self.interpolant

    def finished(self, allowed: float) -> Piece:
        """In the variables themselves. Smoothing may take its error up to `allowed`, or half the cells'."""
        variables, box, cells = self.source.variables, self.box, self.solved
        after, until, lower, upper = variables.plain(np.array([box.after, box.until, box.lower, box.upper]))
        degrees = np.zeros((len(cells.values), len(lower)), dtype=np.int64)
        degrees[:, box.axes] = cells.series.degrees
        plain = Box(after, until, lower, np.where(np.isin(np.arange(len(lower)), box.axes), upper, lower))
        piece = Piece(plain, variables.logarithmic, replace(cells.series, degrees=degrees), self.error)
        if not self.checks:
            return piece
        places = variables.plain(np.concatenate([check.places.variables for check in self.checks]))
        checks, residual = Values.concatenate([check.values for check in self.checks]), 0.0
        if self.is_rough and len(cells.values) >= FEWEST_TO_SMOOTH:
            nodes, roughness = variables.plain(box.from_unit(cells.grid.nodes)), np.nan_to_num(self.floor / 2)
            piece, residual = smoothed(piece, nodes, cells, places, checks, min(allowed, roughness))
            # The cells' jitter is part of each residual but not of the fit, and their own error has it.
            residual = float(np.sqrt(max(residual**2 - roughness**2, 0)))
        errors = checks.errors_of(
            cells.physics, *piece.series.everything(piece.to_unit(places)), cells.values
        )
        return replace(piece, error=max(float(errors.max()), residual))

    @property
    def is_rough(self) -> bool:
        """Whether its cells may jitter, as they do when interfaces move across voxels."""
        return not self.source.zone.microstructure.smooth

    @property
    def floor(self) -> float:
        """The largest error of its cells themselves."""
        return float(self.solved.values.errors_with_noise(self.solved.physics).max())

    def distances(self, variables: Floats, known: Floats) -> Floats:
        """(n,): from `variables` to the nearest of the `known` points of the box, in Chebyshev angles."""
        angles = [np.arccos(each.clip(-1, 1)) for each in (self.box.to_unit(variables), known)]
        return np.linalg.norm(angles[0][:, None] - angles[1], axis=-1).min(axis=1)

    def grow(self, interpolant: Interpolant) -> None:
        """Take a new interpolant, and give up the checks that its nodes have caught up with."""
        self.interpolant, nodes = interpolant, interpolant.grid.nodes
        self.checks = _kept(self.checks, lambda variables: self.distances(variables, nodes) > FRESH_ANGLE)

    def errors_of(self, check: Check) -> Floats:
        found = self.solved(self.box.to_unit(check.places.variables))
        return check.values.errors_of(self.solved.physics, *found, self.solved.values)

    @property
    def error(self) -> float:
        """The largest error that its checks find. NaN without checks, unless one cell is all it needs."""
        if len(self.box.axes) == 0:
            return 0.0
        return max((float(self.errors_of(check).max()) for check in self.checks), default=np.nan)

    def split(
        self, axis: int, left: float, right: float, *, tight: bool = False, border: float | None = None
    ) -> list["GrowingPiece"]:
        """The halves up to `left` and from `right`. `tight` ones span only the values that the part has."""
        kept = [
            half
            for half in self.box.halves(axis, left, right, border)
            if half.owns(self.cloud.variables).any()
        ]
        if len(kept) == 1:
            kept = [replace(kept[0], after=self.box.after, until=self.box.until)]
        return [self._restarted(half, tight) for half in kept]

    def _restarted(self, box: Box, tight: bool) -> "GrowingPiece":
        cloud = self.cloud.take(box.owns(self.cloud.variables))
        low, high = cloud.variables.min(axis=0), cloud.variables.max(axis=0)
        shrink = (low == high) | tight
        box = replace(box, lower=np.where(shrink, low, box.lower), upper=np.where(shrink, high, box.upper))
        return GrowingPiece(
            self.source, cloud, box, _kept(self.checks, box.owns), near_threshold=self.near_threshold
        )


def _kept(checks: Sequence[Check], wanted: Callable[[Floats], Bools]) -> list[Check]:
    masks = [(check, wanted(check.places.variables)) for check in checks]
    return [Check(check.places.take(rows), check.values.take(rows)) for check, rows in masks if rows.any()]
