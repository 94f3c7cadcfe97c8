"""`axes`: the directions that the cell's axes have in the part."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, format_point
from schemas.formulas import Program, Scope, coordinate_names, coordinates, join

# Rounded or interpolated directions miss a right angle by less, and are corrected. More is a mistake.
MOST_SKEW_DEGREES = 5.0


def rotations(table: Any, scope: Scope, key: str) -> "Rotations | None":
    """None for an upright cell. `key` is that of the microstructure's `table`."""
    if table.axes is None:
        return None
    d, key = scope.dimension, f"{key}.axes"
    rows = [each for row in table.axes for each in _spelt_out(row, scope)]
    if not 1 <= len(rows) <= d or any(len(row) != d for row in rows):
        remedy = f"Give up to {d} rows of {d} formulas: the directions of y1, y2, … in the part"
        raise InputError(f"the axes have the wrong shape for {d} dimensions", remedy, key=key)
    entries = [
        scope.compile(entry, key=f"{key}.{i}.{j}", only=coordinate_names("x", d))
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
    ]
    return Rotations(join(entries), key)


def _spelt_out(row: list[Any], scope: Scope) -> list[list[Any]]:
    """Names of directions stand for a row each."""
    named = [scope.components(entry) for entry in row]
    return named if named and all(named) else [row]


@dataclass(frozen=True)
class Rotations:
    rows: Program
    key: str

    def __call__(self, points: Floats) -> Floats:
        """R (n, d, d) at `points` (n, d). It is orthogonal, and its columns are the cell's axes."""
        count, d = points.shape
        rows = self.rows(coordinates("x", points)).reshape(count, len(self.rows.outputs) // d, d)
        axes = [self._unit(rows[:, index], index, points) for index in range(rows.shape[1])]
        for first, second in combinations(range(len(axes)), 2):
            cosines = (axes[first] * axes[second]).sum(axis=1)
            for at in np.flatnonzero(np.abs(cosines) > np.sin(np.radians(MOST_SKEW_DEGREES)))[:1]:
                angle = np.degrees(np.arccos(np.clip(cosines[at], -1, 1)))
                cause = f"rows {first} and {second} meet at {angle:.3g}° at x = {format_point(points[at])}"
                raise InputError(cause, "Make them perpendicular, or give only the first row", key=self.key)
            axes[second] = self._unit(axes[second] - cosines[:, None] * axes[first], second, points)
        if len(axes) == 1:
            axes.append(_second_axis(axes[0]))
        if len(axes) < d:
            axes.append(np.cross(axes[0], axes[1]))
        return np.stack(axes, axis=-1)

    def _unit(self, vectors: Floats, row: int, points: Floats) -> Floats:
        lengths = np.hypot.reduce(vectors, axis=1)
        for at in np.flatnonzero(~(np.isfinite(lengths) & (lengths > 0)))[:1]:
            cause = f"the direction is {format_point(vectors[at])} at x = {format_point(points[at])}"
            raise InputError(cause, "Make it finite and not zero everywhere", key=f"{self.key}.{row}")
        return vectors / lengths[:, None]


def _second_axis(first: Floats) -> Floats:
    """Horizontal in 3D, so that the third axis stays as near to x3 as it can, and x2 for an upright first."""
    second = np.zeros_like(first)
    second[:, 0], second[:, 1] = -first[:, 1], first[:, 0]
    second[~second.any(axis=1), 1] = 1
    return second / np.hypot.reduce(second, axis=1, keepdims=True)
