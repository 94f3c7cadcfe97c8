"""Free parameters that depend on u must lie in their ranges on each solution."""

from typing import Any, NamedTuple

import numpy as np

from online.fem.space import LagrangeSpace
from online.model.medium import Watched, parameters_in_u
from online.model.response import respond
from online.model.scalar import ScalarLayout
from online.parallel import together
from online.scalar.extremes import MaximumPrinciple
from online.simplex.geometry import in_chunks, inward
from online.simplex.quadrature import rule
from schemas.arrays import Floats
from schemas.errors import InputError, format_point

# The loads are tried in so many stretches of time, to tell whether they can drive u out of the range.
TRIED_STRETCHES = 200


class Excursion(NamedTuple):
    """By how much a parameter's `value` is outside its range, and where."""

    excess: float
    value: float
    place: tuple[float, ...]


class RangeCheck:
    """A solution on a coarse mesh can pass the bounds of the maximum principle, as ahead of a hot front.

    A parameter that leaves its range for that reason alone gets a note, and any other an error.
    """

    def __init__(self, space: LagrangeSpace, layout: ScalarLayout) -> None:
        self.space, self.layout = space, layout
        self.watched = [] if layout.model.is_trial else parameters_in_u(layout)
        self._worst: dict[str, tuple[Excursion, str]] = {}
        self._bounds: tuple[float, float] | None = None

    def __call__(self, u: Any, time: float, principle: MaximumPrinciple) -> None:
        """Collective."""
        for watched in self.watched:
            values = self.space.values(u)
            if not (found := self._furthest(watched, values)):
                continue
            # Bounds that hold for the whole run are found once, and spare the search at each step.
            self._bounds = self._bounds or self._bounds_until(principle.times[-1], principle)
            beyond = self._furthest(watched, values, *self._bounds)
            beyond = beyond and self._furthest(watched, values, *self._bounds_until(time, principle))
            if beyond:
                remedy = "Widen that range in the medium and run offline again, or lower the loads"
                if self.layout.model.problem.time and time == 0:
                    remedy = "Set time.initial, which is 0 unless it is given, or widen that range"
                raise InputError(self._describe(watched, beyond, time), remedy, key=watched.formula.key)
            if (name := watched.allowed.name) not in self._worst or found > self._worst[name][0]:
                self._worst[name] = found, f"{watched.formula.key}: {self._describe(watched, found, time)}"

    def notes(self) -> list[str]:
        return [
            f"{text}, because the mesh is too coarse for so sudden a change. "
            "The end of the range is used there."
            for _, text in self._worst.values()
        ]

    def _bounds_until(self, time: float, principle: MaximumPrinciple) -> tuple[float, float]:
        times = np.append(principle.times[principle.times < time], time)
        return principle.bounds(
            np.append(times[: -1 : len(times) // TRIED_STRETCHES + 1], time), by_samples=True
        )

    def _furthest(
        self, watched: Watched, values: Floats, low: float = -np.inf, high: float = np.inf
    ) -> Excursion | None:
        """At the nodes and the quadrature points, with u cut off at `low` and `high`."""
        mesh, element, allowed = self.space.mesh, self.space.element, watched.allowed
        inner = rule(mesh.dimension, 2 * element.degree)[0]
        basis, places = (
            element.basis(np.vstack([element.nodes, inner])),
            np.vstack([inward(element.nodes), inner]),
        )
        used, found = np.flatnonzero(watched.elements[mesh.elements]), []
        with together(mesh.comm):
            for cells in in_chunks(used, len(places)):
                corners, u = mesh.corners(cells), (values[cells] @ basis.T).clip(low, high)
                taken = respond(watched.formula, places @ corners, mesh.elements[cells]).value(u, 0.0)
                if allowed.excludes(taken).any():
                    excess = np.maximum(allowed.low - taken, taken - allowed.high)
                    row, point = np.unravel_index(excess.argmax(), excess.shape)
                    place = np.vstack([element.nodes, inner])[point] @ corners[row]
                    found.append(Excursion(excess[row, point], taken[row, point], tuple(place)))
        return max((each for part in mesh.comm.allgather(found) for each in part), default=None)

    def _describe(self, watched: Watched, found: Excursion, time: float) -> str:
        allowed, when = watched.allowed, f" and t = {time:.6g}" if self.layout.model.problem.time else ""
        return (
            f"{allowed.name} = {found.value:.7g} at x = {format_point(found.place)}{when} is outside its "
            f"range, {allowed.low:g} to {allowed.high:g}"
        )
