"""Quantiles of a level function that changes with x, for millions of points."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from schemas.arrays import Floats, distinct_rows
from schemas.formulas import Program, coordinates
from schemas.formulas.calls import Quantile

# Steps across the range of each number through which the function depends on x.
STEPS = 16
FRACTIONS = np.linspace(0, 1, 2049)


@dataclass(frozen=True, eq=False)
class TabulatedQuantile:
    """Multilinear in the slots, between nodes at `origins` + index·`steps` that are sampled on first use."""

    exact: Quantile
    origins: Floats
    steps: Floats
    tables: dict[tuple[float, ...], Floats] = field(default_factory=dict)
    digest = None

    def __call__(self, *inputs: Any) -> Floats:
        shape = np.broadcast_shapes(*map(np.shape, inputs))
        fraction, *slots = (np.broadcast_to(each, shape).ravel() for each in inputs)
        places = (np.stack(slots, axis=-1) - self.origins) / self.steps
        boxes, levels = np.floor(places), np.zeros(len(fraction))
        first, owners = distinct_rows(boxes)
        for index, box in enumerate(boxes[first]):
            rows = np.flatnonzero(owners == index)
            shares = places[rows] - box
            for corner in product((0, 1), repeat=len(box)):
                weights = np.where(corner, shares, 1 - shares).prod(axis=1)
                if weights.any():
                    table = self._table(tuple(box + corner))
                    levels[rows] += weights * np.interp(fraction[rows], FRACTIONS, table, np.nan, np.nan)
        return levels.reshape(shape)

    def _table(self, node: tuple[float, ...]) -> Floats:
        if node not in self.tables:
            self.tables[node] = self.exact(FRACTIONS, *(self.origins + self.steps * node))
        return self.tables[node]


def tabulate_quantiles(program: Program, points: Floats) -> Program:
    """`program` with a table for each quantile that would sample a whole cell at every x.

    `points` (n, 3) are spread over the part.
    """
    for index, step in enumerate(program.steps):
        if isinstance(step.value, Quantile) and len(step.inputs) > 1:
            slots = program.select(step.inputs[1:])(coordinates("x", points))
            low, span = np.nanmin(slots, axis=0), np.nanmax(slots, axis=0) - np.nanmin(slots, axis=0)
            steps = np.where(span > 0, span, np.maximum(np.abs(low), 1)) / STEPS
            tabulated = step._replace(value=TabulatedQuantile(step.value, low, steps))
            program = replace(program, steps=(*program.steps[:index], tabulated, *program.steps[index + 1 :]))
    return program
