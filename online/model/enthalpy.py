"""The heat that a capacity in u takes up between two values of u.

Storing ∫ capacity du, and not capacity · Δu, conserves energy however long the step. The integral is split
where the capacity jumps or bends, so that it holds the latent heat of a narrow peak too.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from online.model.case import substitute
from online.model.fields import SOLUTION, Piecewise, StoredAverage, formulas_in
from online.model.response import FieldResponse, respond
from online.model.scan import Polyline, box_of, scan
from schemas.arrays import Floats, Ints
from schemas.errors import warn
from schemas.formulas import Program
from schemas.meshes import Mesh

# Between two knots the capacity leaves its chord by at most this share of its change.
BEND = 0.02
# This share finds only its peaks and their feet.
PEAK_BEND = 0.3
# The series of a store's law cannot be scanned, so there are also this many evenly spaced knots.
EVEN_KNOTS = 64
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Enthalpy:
    def __init__(self, capacity: Piecewise, mesh: Mesh) -> None:
        self.capacity, self.box, self.knots = capacity, box_of(mesh), np.empty(0)

    def cover(self, low: float, high: float) -> None:
        """Find the knots for this range of u, and well beyond it, unless they are known."""
        if len(self.knots) and self.knots[0] <= low and high <= self.knots[-1]:
            return
        margin = max(high - low, abs(low) / 4, abs(high) / 4) or 1.0
        span = (low - margin, high + margin)
        programs = [part for each in formulas_in(self.capacity) for part in _with_stored(each.program)]
        self.knots = scan(programs, SOLUTION, span, self.box).corners(BEND)
        self.knots = np.union1d(self.knots, np.linspace(*span, EVEN_KNOTS))
        place = {name: (0.6 * ends[0] + 0.4 * ends[1],) * 2 for name, ends in self.box.items()}
        if not self._follows(scan(programs, SOLUTION, span, place)):
            warn(
                "The capacity has a narrow peak or a jump at a u that changes from place to place, so a step "
                "that passes over it does not conserve energy. Widen it, or give each part a [[region]] with "
                "its own capacity."
            )

    def _follows(self, local: Polyline) -> bool:
        """Whether the knots, which all points share, resolve the capacity at one place."""
        corners, knots = local.corners(PEAK_BEND), self.knots
        widths = np.diff(corners)
        counts = np.searchsorted(knots, corners[1:] + widths) - np.searchsorted(knots, corners[:-1] - widths)
        return bool(
            (counts >= 2)[~np.isin(corners[:-1], knots)].all()
            and np.isin(local.points[local.jumps - 1], knots).all()
        )

    def gain_at(self, points: Floats, rows: Ints) -> Callable[[Floats, Floats], Floats]:
        """∫ capacity du at the `points` (n, q, d), as a function of the limits (n, q)."""
        if not self.capacity.needs_solution:
            values = self.capacity(points, rows)
            return lambda start, end: values * (end - start)
        return partial(self._gain, self._respond(points, rows), points, rows)

    def _respond(self, points: Floats, rows: Ints) -> FieldResponse:
        return respond(self.capacity, np.repeat(points, len(_NODES), axis=1), rows)

    def _gain(
        self, response: FieldResponse, points: Floats, rows: Ints, start: Floats, end: Floats
    ) -> Floats:
        low, high = np.minimum(start, end), np.maximum(start, end)
        first, last = np.searchsorted(self.knots, [low, high], side="right")
        knots = np.append(self.knots, np.inf)
        gains = _gauss(response, low, np.minimum(high, knots[first]))
        # One more part for each knot that a point passes.
        counts = (last - first).ravel()
        if len(places := np.repeat(np.arange(counts.size), counts)):
            passed = first.ravel()[places] + np.arange(len(places)) - (np.cumsum(counts) - counts)[places]
            there = points.reshape(-1, 1, points.shape[-1])[places], rows[places // points.shape[1]]
            ends = knots[passed, None], np.minimum(knots[passed + 1], high.ravel()[places])[:, None]
            parts = _gauss(self._respond(*there), *ends)
            gains += np.bincount(places, parts[:, 0], counts.size).reshape(gains.shape)
        return np.where(end < start, -gains, gains)


def _with_stored(program: Program) -> Iterator[Program]:
    """`program`, and the formulas through which each average that it calls depends on its parameters."""
    yield program
    for step in program.steps:
        if isinstance(average := step.value, StoredAverage) and (law := average.store.law):
            inputs = [program.select([each]) for each in step.inputs[law.free.dimension :]]
            meanings = {**law.free.defaults, **dict(zip(average.free, inputs, strict=True))}
            component = average.store.component(average.name, average=True)
            for zone in law.zones:
                yield substitute(zone.variables, meanings)
                if zone.factors:
                    yield substitute(zone.factors.select([zone.factors.outputs[component]]), meanings)


def _gauss(response: FieldResponse, low: Floats, high: Floats) -> Floats:
    middle, half = (low + high) / 2, (high - low) / 2
    u = middle[..., None] + half[..., None] * _NODES
    return half * (response.value(u.reshape(len(u), -1), 0.0).reshape(u.shape) @ _WEIGHTS)
