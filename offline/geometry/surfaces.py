"""The geometry of one interface in one cell, from its level function or from the values beside it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from offline.geometry.window import Window, centres, spread
from schemas.arrays import Bools, Floats
from schemas.formulas import Program

# Ends of lines are moved inwards by this part of their length, off any jump that lies on them.
NUDGE = 1e-8
# The step of difference quotients, in voxels.
STEP = 1e-3
# Halvings that locate a hidden jump on a line, and directions that find its normal, by dimension.
BISECTIONS, DIRECTIONS = 14, {2: 96, 3: 128}


class PhaseBoundary(ABC):
    #: The axis that it is normal to, if it consists of such planes.
    axis: int | None

    @abstractmethod
    def suspects(self, grid: tuple[int, ...]) -> Bools:
        """The voxels that it may cut, as an array that broadcasts to `grid`."""

    @abstractmethod
    def crossings(self, starts: Sequence[Floats], axis: int, lengths: Floats) -> Floats:
        """(..., 2): how far along lines parallel to `axis` it lies, from 0 to 1, and NaN to fill up."""

    @abstractmethod
    def normals(self, points: Floats, sides: Floats) -> tuple[Floats, Floats]:
        """Unit normals (d, m), 0 if unknown, and distances (m,), for boxes around `points` (d, m)."""

    @abstractmethod
    def heights(self, positions: Floats, near: Floats, owners: Any) -> Floats:
        """Positive on one side of its sheet that is nearest to `near[:, owners]`, negative on the other."""


def _corners(grid: tuple[int, ...]) -> list[Floats]:
    return spread([np.clip(np.arange(n + 1.0), NUDGE, n - NUDGE) / n for n in reversed(grid)])


def _over_corners(combine: Callable[[Any, Any], Any], values: Any, dimension: int) -> Any:
    """Combines the values at the corners of each voxel. Axes of length 1 stay so."""
    for axis in range(dimension):
        if values.shape[axis] > 1:
            before = (slice(None),) * axis
            values = combine(values[(*before, slice(1, None))], values[(*before, slice(-1))])
    return values


def _moved(starts: Sequence[Floats] | Floats, axis: int, by: Any) -> list[Floats]:
    return [each + by if index == axis else each for index, each in enumerate(starts)]


def _unit(vectors: Floats) -> tuple[Floats, Floats]:
    lengths = np.sqrt((vectors**2).sum(axis=0))
    return np.nan_to_num(vectors / lengths, posinf=0, neginf=0), lengths


@dataclass(frozen=True)
class LevelSet(PhaseBoundary):
    """Where `level` is zero, or any whole number if it `repeats`."""

    level: Program
    window: Window
    repeats: bool
    axis: int | None

    def _at(self, positions: Sequence[Floats] | Floats) -> Floats:
        return self.level.evaluate(self.window.names(list(positions)))[0]

    def _sheet(self, values: Floats) -> Any:
        return np.round(values) if self.repeats else 0.0

    @np.errstate(all="ignore")
    def suspects(self, grid: tuple[int, ...]) -> Bools:
        values = self._at(_corners(grid))
        side = np.floor(values) if self.repeats else values > 0
        crossed = _over_corners(np.minimum, side, len(grid)) != _over_corners(np.maximum, side, len(grid))
        # A level can dip through zero between corners, by at most an eighth of its second differences.
        dip = np.zeros(values.shape)
        for axis in (axis for axis, count in enumerate(values.shape) if count > 2):
            bend, total = np.abs(np.diff(values, 2, axis)).swapaxes(0, axis), dip.swapaxes(0, axis)
            total[1:-1] += bend
            total[[0, -1]] += bend[[0, -1]]
        may_dip = 4 * np.abs(values - self._sheet(values)) < dip
        return crossed | _over_corners(np.logical_or, may_dip, len(grid))

    @np.errstate(all="ignore")
    def crossings(self, starts: Sequence[Floats], axis: int, lengths: Floats) -> Floats:
        """The roots of the parabola through the level's values at the ends and the middle."""
        stops = np.multiply.outer([NUDGE, 0.5, 1 - NUDGE], lengths)
        values = self._at(_moved(starts, axis, stops))
        low, middle, high = np.broadcast_to(values, np.broadcast_shapes(values.shape, stops.shape))
        scale = np.abs(low - middle) + np.abs(high - middle)
        a, b = (low + high - 2 * middle) / scale, (high - low) / (2 * scale)
        c = 2 * (middle - self._sheet(middle)) / scale
        q = -(b + np.copysign(np.sqrt(b * b - a * c), b))
        roots = np.stack([q / a, c / q], axis=-1)
        roots = np.where(np.abs(roots) < 1, 0.5 + (0.5 - NUDGE) * roots, np.nan)
        return np.broadcast_to(roots, (*np.broadcast_shapes(*(each.shape for each in starts)), 2))

    @np.errstate(all="ignore")
    def normals(self, points: Floats, sides: Floats) -> tuple[Floats, Floats]:
        here = self._at(points)
        gradients = np.zeros(points.shape)
        for axis in range(len(points)) if self.axis is None else [self.axis]:
            step = STEP * sides[axis]
            signs = np.array([[1.0], [-1.0]])
            ahead, behind = signs * (self._at(_moved(points, axis, signs * step)) - here)
            # Should one of the two steps pass a seam, the other is the right one.
            gradients[axis] = np.where(np.abs(ahead) < np.abs(behind), ahead, behind) / step
        normals, steepness = _unit(gradients)
        return normals, np.abs(here - self._sheet(here)) / steepness

    def heights(self, positions: Floats, near: Floats, owners: Any) -> Floats:
        return self._at(positions) - (np.round(self._at(near))[owners] if self.repeats else 0)


@dataclass(frozen=True)
class HiddenJump(PhaseBoundary):
    """The jumps of a callable, known only through its values. Walls thinner than a voxel escape it."""

    program: Program
    window: Window
    axis: None = None

    def _at(self, positions: Sequence[Floats] | Floats) -> Floats:
        values = self.window.evaluate(self.program, positions)
        # Unequal weights tell apart phases that only differ in the order of their entries.
        return (values * np.sqrt(np.arange(2, 2 + values.shape[-1]))).sum(axis=-1)

    @np.errstate(all="ignore")
    def suspects(self, grid: tuple[int, ...]) -> Bools:
        """A jump sets the centre apart from the corners' mean, by an eighth of their range or more."""
        corners, d = self._at(_corners(grid)), len(grid)
        span = _over_corners(np.maximum, corners, d) - _over_corners(np.minimum, corners, d)
        return np.abs(self._at(centres(grid)) - _over_corners(np.add, corners, d) / 2**d) > span / 10

    @np.errstate(all="ignore")
    def crossings(self, starts: Sequence[Floats], axis: int, lengths: Floats) -> Floats:
        low, high = (self._at(_moved(starts, axis, t * lengths)) for t in (NUDGE, 1 - NUDGE))
        found = np.full(low.shape, 0.5)
        for halving in range(2, 2 + BISECTIONS):
            middle = self._at(_moved(starts, axis, found * lengths))
            behind = np.abs(middle - low) > np.abs(middle - high)
            low, high = np.where(behind, low, middle), np.where(behind, middle, high)
            found += np.where(behind, -1, 1) * 0.5**halving
        inside = (low != high) & (np.minimum(found, 1 - found) > 0.5**BISECTIONS)
        return np.stack([np.where(inside, found, np.nan), np.full(found.shape, np.nan)], axis=-1)

    @np.errstate(all="ignore")
    def normals(self, points: Floats, sides: Floats) -> tuple[Floats, Floats]:
        """The first moment of the values on a sphere around the box."""
        directions = _directions(len(points))
        radii = np.sqrt((sides**2).sum(axis=0)) * 0.6
        values = self._at(points[:, :, None] + radii[:, None] * directions[:, None, :])
        values = values - values.mean(axis=1, keepdims=True)
        return _unit((values * directions[:, None, :]).sum(axis=-1))[0], radii

    def heights(self, positions: Floats, near: Floats, owners: Any) -> Floats:
        values = self._at(positions)
        return values - (np.bincount(owners, values) / np.bincount(owners))[owners]


def _directions(dimension: int) -> Floats:
    """(d, n) unit vectors, evenly spread, and the same in every quadrant or octant."""
    count = DIRECTIONS[dimension] // 2**dimension
    share = (np.arange(count) + 0.5) / count
    angles = np.pi / 2 * (share if dimension == 2 else (0.5 + np.arange(count) * (5**0.5 - 1) / 2) % 1)
    first = np.array([np.cos(angles), np.sin(angles)])
    if dimension == 3:
        first = np.array([*(first * np.sqrt(1 - share**2)), share])
    signs = 1 - 2 * np.indices((2,) * dimension).reshape(dimension, -1)
    return (signs[:, :, None] * first[:, None, :]).reshape(dimension, -1)
