"""quantile(f, p): the level below which f(y) lies on the fraction p of the cell."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from schemas.arrays import Floats
from schemas.formulas.program import Program, coordinates, slot_names
from schemas.scatter import scatter

# Volume fractions come out within about 1e-4. A level set that changes with x is sampled for each x,
# so it gets fewer points.
POINTS, POINTS_WHEN_VARYING = 2**20, 2**17


@dataclass(frozen=True)
class Quantile:
    """`function` takes y and the slots that follow p in a call."""

    function: Program
    dimension: int

    @property
    def digest(self) -> str | None:
        return self.function.digest and f"quantile {self.dimension} {self.function.digest}"

    def __call__(self, *inputs: Any) -> Floats:
        fraction, *slots = np.broadcast_arrays(*inputs)
        if not slots:
            return self._level(fraction, ())
        rows, groups = np.unique(np.stack(slots, -1).reshape(-1, len(slots)), axis=0, return_inverse=True)
        levels = np.empty(fraction.shape)
        for index, row in enumerate(rows):
            members = groups.reshape(fraction.shape) == index
            levels[members] = self._level(fraction[members], tuple(row))
        return levels

    def _level(self, fraction: Floats, slots: tuple[float, ...]) -> Floats:
        levels = _sorted_levels(self, slots)
        valid = (fraction >= 0) & (fraction <= 1) & ~np.isnan(levels[-1])
        position = np.where(valid, fraction, 0) * (len(levels) - 1)
        below = np.minimum(position.astype(int), len(levels) - 2)
        return np.where(
            valid, levels[below] + (position - below) * (levels[below + 1] - levels[below]), np.nan
        )


@lru_cache(maxsize=8)
def _sorted_levels(quantile: Quantile, slots: tuple[float, ...]) -> Floats:
    points = scatter(POINTS_WHEN_VARYING if slots else POINTS, quantile.dimension)
    values = coordinates("y", points) | dict(zip(slot_names(len(slots)), slots, strict=True))
    return np.sort(quantile.function(values)[:, 0])
