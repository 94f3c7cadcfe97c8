"""Loads that act between the times at which a run tries them, so that halving the step shows nothing."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from online.fem.stepping import GAMMA, INSIDE
from online.model.scalar import ScalarLayout
from schemas.arrays import Floats, Ints
from schemas.errors import InputError

TRIED_TIMES, TRIED_PLACES = 20_000, 16
# A pulse is missed if the run sees less than this share of its swing, integrated over time.
LEAST_SEEN = 1 / 3
# A swing below this share of the load, or of the range of u, is only the quick start of a lasting one.
LEAST_SWING = 0.03


def misses_a_pulse(layout: ScalarLayout, times: Floats, spread: float) -> bool:
    """Whether a run with steps between `times`, in which u has the range `spread`, misses a pulse."""
    steps = np.diff(times)
    if len(steps) > TRIED_TIMES / 4:
        return False
    stages = np.concatenate([times[:-1] + GAMMA * steps, times[1:] - INSIDE * steps])
    weights = np.concatenate([(1 - GAMMA) * steps, GAMMA * steps]) / times[-1]
    tried = np.append(stages, (np.arange(TRIED_TIMES) + 0.5) * times[-1] / TRIED_TIMES)
    for piece, points, rows, is_level in _timed_loads(layout):
        # Formulas broadcast, so one call serves all times. One that is not finite at them is not judged.
        with suppress(InputError):
            values = piece(np.broadcast_to(points, (len(points), len(tried), points.shape[2])), rows, tried)
            swings = np.abs(values - np.median(values, axis=1, keepdims=True)).mean(axis=0)
            seen, whole = swings[: len(stages)] @ weights, swings[len(stages) :].mean()
            size = spread if is_level else np.abs(values).mean()
            if seen < LEAST_SEEN * whole and whole > LEAST_SWING * size:
                return True
    return False


def _timed_loads(layout: ScalarLayout) -> Iterator[tuple[Any, Floats, Ints | None, bool]]:
    """Each formula of t, some of its points (n, 1, d) with their rows, and whether it has the units of u."""
    mesh, levels = layout.mesh, (layout.exchange_ambient, layout.value, layout.ambient)
    for simplices, fields in (
        (mesh.elements, (layout.source, layout.exchange, layout.exchange_ambient)),
        (layout.surface.facets, (layout.value, layout.flux, layout.transfer, layout.ambient)),
    ):
        for field in fields:
            for index, piece in enumerate(field.pieces):
                if piece and "t" in piece.names and len(rows := np.flatnonzero(field.choice == index)):
                    rows = rows[:: len(rows) // TRIED_PLACES + 1]
                    yield (
                        piece,
                        mesh.vertices[simplices[rows]].mean(axis=1, keepdims=True),
                        rows,
                        field in levels,
                    )
    for well in layout.wells:
        if "t" in well.formula.names:
            yield well.formula, np.zeros((1, 1, mesh.dimension)), None, False
