"""The part of y-space that a cell covers, and formulas evaluated in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Floats
from schemas.formulas import Program, coordinate_names, slot_names

# Voxels evaluated at once, which bounds the memory of a formula's intermediate values.
SLAB = 2**18


@dataclass(frozen=True)
class Window:
    """A cube of `size` periods from `origin`. Positions run from 0 to 1 across it, along y1, y2, y3.

    `drivers` and `origin` hold numbers for one cell, or arrays that broadcast with the positions.
    """

    drivers: Sequence[Any]
    origin: Sequence[Any]
    size: int
    wrap: bool

    @property
    def dimension(self) -> int:
        return len(self.origin)

    def coordinates(self, positions: Sequence[Any]) -> list[Any]:
        ys = [start + self.size * each for start, each in zip(self.origin, positions, strict=True)]
        return [y - np.floor(y) for y in ys] if self.wrap else ys

    def names(self, positions: Sequence[Any]) -> dict[str, Any]:
        names = slot_names(len(self.drivers)) + coordinate_names("y", self.dimension)
        return dict(zip(names, [*self.drivers, *self.coordinates(positions)], strict=True))

    def evaluate(self, program: Program, positions: Sequence[Any] | Floats) -> Floats:
        """The outputs along a last axis."""
        return program(self.names(list(positions)))

    def seams(self, axis: int) -> Floats:
        """The positions inside one cell at which y wraps."""
        found = (np.arange(1, self.size + 1) - self.origin[axis] % 1) / self.size
        return found[found < 1] if self.wrap else found[:0]


def spread(lines: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Positions along y1, y2, y3, shaped to broadcast to their grid in array order."""
    return [
        line.reshape(-1, *[1] * axis)[(None,) * (len(lines) - 1 - axis)] for axis, line in enumerate(lines)
    ]


def centres(grid: Sequence[int]) -> list[Floats]:
    return spread([(np.arange(count) + 0.5) / count for count in reversed(grid)])


def slabs(grid: Sequence[int]) -> Iterator[tuple[slice, list[Floats]]]:
    """Slices of the first axis of `grid`, and the centres of their voxels."""
    *others, slowest = centres(grid)
    step = max(1, SLAB // prod(grid[1:]))
    for start in range(0, grid[0], step):
        yield slice(start, start + step), [*others, slowest[start : start + step]]
