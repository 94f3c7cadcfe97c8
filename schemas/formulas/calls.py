"""The calls in a program that are more than arithmetic: a user's Python function, and `quantile`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.formulas.program import Program, coordinates, slot_names
from schemas.meshes import scatter

# Volume fractions come out within about 1e-4. A level set that changes with x is sampled for each x,
# so it gets fewer points.
POINTS, POINTS_WHEN_VARYING = 2**20, 2**17
# Levels are smoothed over this range of p. None moves by more than the second, times √(p(1 − p)), in p.
SMOOTHING, MOST_JITTER = 0.015, 4e-4


class UserFunction:
    """Calls `function` with x and y of shape (n, d). It returns (n,), (n, d) or (n, d, d)."""

    digest = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *inputs: Any) -> Floats:
        """`inputs` are x1 … xd, y1 … yd. The values are flattened along a last axis."""
        points = np.stack(np.broadcast_arrays(*inputs), axis=-1)
        x, y = np.split(points.reshape(-1, len(inputs)), 2, axis=1)
        count, dimension = x.shape
        remedy = "It gets x and y of shape (n, d), and must return (n,), (n, d) or (n, d, d)"
        try:
            values = np.asarray(self.function(x, y), dtype=float)
        except Exception as error:
            raise InputError(f"the callable raised {error!r}", remedy) from error
        if values.ndim == 0:
            values = np.full(count, values)
        if values.shape not in [(count, *(dimension,) * rank) for rank in range(3)]:
            raise InputError(f"the callable returned shape {values.shape} for {count} points", remedy)
        return values.reshape(*points.shape[:-1], dimension ** (values.ndim - 1))


def has_callables(program: Program) -> bool:
    return any(isinstance(step.value, UserFunction) for step in program.steps)


@dataclass(frozen=True)
class Quantile:
    """quantile(f, p): the level below which f(y) lies on the fraction p of the cell.

    `function` takes y and the slots that follow p in a call.
    """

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
    levels = np.sort(quantile.function(values)[:, 0])
    return _smoothed(levels) if np.isfinite(levels[[0, -1]]).all() else levels


def _smoothed(levels: Floats) -> Floats:
    """Sorted `levels` without the jitter of sampling, which would be a floor under every fit in x."""
    count, reach = len(levels), int(SMOOTHING * len(levels))

    def blur(values: Floats) -> Floats:
        sums = np.cumsum(np.pad(values - values[0], (reach + 1, reach), mode="reflect", reflect_type="odd"))
        return values[0] + (sums[2 * reach + 1 :] - sums[:count]) / (2 * reach + 1)

    # Adding back the blur of what it removed keeps cubics as they are.
    once = blur(blur(levels))
    ranks = np.arange(count)
    slack = (MOST_JITTER * np.sqrt(ranks * ranks[::-1])).astype(int)
    return np.clip(once + blur(blur(levels - once)), levels[ranks - slack], levels[ranks + slack])
