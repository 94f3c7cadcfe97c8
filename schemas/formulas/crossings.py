"""Where a program of x jumps, however thin the layers between its jumps are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.formulas.interfaces import Interfaces
from schemas.formulas.program import Program, coordinates

BISECTIONS = 50


class JumpCrossings(NamedTuple):
    """The segment from `start` to `end` meets jumps at the rising `shares` (m,) of its length.

    `axes` (m,) has the axis to which each jump is normal, or else −1.
    """

    start: Floats
    end: Floats
    shares: Floats
    axes: Ints

    def at(self, shares: Floats) -> Floats:
        return self.start + shares[:, None] * (self.end - self.start)


def cross_jumps(program: Program, points: Floats) -> Iterator[JumpCrossings]:
    """For each surface on which `program` jumps, a segment between two `points` (E, n, d) of the same row."""
    # Interfaces are sought in y, on which the program does not depend.
    as_y = {i: "y" + step.value[1:] for i, step in enumerate(program.steps) if step.operation == "name"}
    interfaces = Interfaces(program.select(program.outputs, as_y))
    levels, axes = (
        interfaces.levels,
        np.array([each[0] if len(each) == 1 else -1 for each in interfaces.axes]),
    )
    for values in np.moveaxis(np.nan_to_num(levels(coordinates("y", points))), -1, 0):
        row = np.argmax(np.minimum(values.max(axis=1), -values.min(axis=1)))
        start, end = points[row, [values[row].argmin(), values[row].argmax()]]
        first, last = levels(coordinates("y", np.array([start, end]))) > 0
        shares = np.full(len(first), 0.5)
        for halving in range(2, BISECTIONS):
            signs = np.diagonal(levels(coordinates("y", start + shares[:, None] * (end - start)))) > 0
            shares += np.where(signs == first, 1, -1) / 2**halving
        order = np.argsort(shares)
        crossed = order[(first != last)[order]]
        yield JumpCrossings(start, end, shares[crossed], axes[crossed])
