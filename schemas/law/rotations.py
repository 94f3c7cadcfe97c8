"""The directions that the cell's axes have in the part."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, format_point
from schemas.formulas import Program
from schemas.law.free import FreeParameters

# Rounded or interpolated directions miss a right angle by less, and are corrected. More is a mistake.
MOST_SKEW_DEGREES = 5.0


@dataclass(frozen=True)
class Rotations:
    """`rows` is a program of a site, which gives up to d directions, one after the other."""

    rows: Program
    free: FreeParameters
    key: str

    def __call__(self, points: Floats) -> Floats:
        """R (n, d, d) at points or sites. It is orthogonal, and its columns are the cell's axes."""
        return self.of_rows(self.rows(self.free.named(points)), points)

    def of_rows(self, entries: Floats, points: Floats) -> Floats:
        """R from the outputs of `rows`. The `points` serve messages."""
        d = self.free.dimension
        rows = entries.reshape(len(entries), entries.shape[1] // d, d)
        axes = [self._unit(rows[:, index], index, points) for index in range(rows.shape[1])]
        for first, second in combinations(range(len(axes)), 2):
            cosines = (axes[first] * axes[second]).sum(axis=1)
            for at in np.flatnonzero(np.abs(cosines) > np.sin(np.radians(MOST_SKEW_DEGREES)))[:1]:
                angle = np.degrees(np.arccos(np.clip(cosines[at], -1, 1)))
                cause = f"rows {first} and {second} meet at {angle:.3g}° at {self.free.describe(points[at])}"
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
            cause = f"the direction is {format_point(vectors[at])} at {self.free.describe(points[at])}"
            raise InputError(cause, "Make it finite and not zero everywhere", key=f"{self.key}.{row}")
        return vectors / lengths[:, None]


def _second_axis(first: Floats) -> Floats:
    """Horizontal in 3D, so that the third axis stays as near to x3 as it can, and x2 for an upright first."""
    second = np.zeros_like(first)
    second[:, 0], second[:, 1] = -first[:, 1], first[:, 0]
    second[~second.any(axis=1), 1] = 1
    return second / np.hypot.reduce(second, axis=1, keepdims=True)
