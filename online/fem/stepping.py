"""Time stepping by TR-BDF2, which is of second order and L-stable, with one matrix for both stages."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from online.fem.assembly import Loads, Matrix
from online.fem.linear import LinearSystem
from schemas.arrays import Floats
from schemas.inputs.problem import Time

# Without `save`, a run writes its start and at most this many later states.
DEFAULT_SAVES = 20
# Steps whose lengths differ by this fraction count as equal.
STEP_TOLERANCE = 1e-9
# The trapezoidal stage spans twice this fraction of a step.
GAMMA = 1 - 0.5**0.5
# Data are taken this far inside a step, so that a switch between two steps happens exactly there.
INSIDE = 1e-8


def plan_steps(time: Time) -> tuple[list[Floats], set[float]]:
    """Stretches of equal steps, each as its times from start to end, and the times to save.

    No step is longer than `time.step`, and every saved time ends a stretch.
    """
    stops = sorted({0.0, *(time.save or []), time.end})
    counts = [math.ceil(length / time.step * (1 - STEP_TOLERANCE)) for length in np.diff(stops)]
    stretches = [np.linspace(stops[i], stops[i + 1], count + 1) for i, count in enumerate(counts)]
    if time.save is not None:
        return stretches, {*time.save, time.end}
    return stretches, {*stretches[0][:: math.ceil(counts[0] / DEFAULT_SAVES)].tolist(), time.end}


class Bounds(Protocol):
    """What the solution must stay within."""

    def is_broken(self, u: Any) -> bool: ...

    def prefers(self, second: Any, first: Any, stages: list[Any], time: float) -> bool: ...


class TimeStepper:
    """For mass · ∂u/∂t + matrix · u = load. Steps of one length share a system, which `factorise` makes."""

    def __init__(self, mass: Matrix, matrix: Matrix, factorise: Callable[[Matrix], LinearSystem]) -> None:
        self.mass, self._matrix, self._factorise = mass, matrix, factorise
        self._system: LinearSystem | None = None
        self._shift = 0.0

    def prepare(self, shift: float) -> tuple[LinearSystem, float]:
        """The system of matrix + shift · mass, and the shift that it has."""
        if self._system is None or abs(shift - self._shift) > STEP_TOLERANCE * shift:
            if self._system:
                self._system.release()
            matrix = replace(self._matrix, petsc=self._matrix.petsc.copy())
            matrix.add(self.mass, shift)
            self._system, self._shift = self._factorise(matrix), shift
        return self._system, self._shift

    def advance(
        self,
        u: Any,
        stretches: list[Floats],
        loads: Callable[[float], Loads],
        values: Callable[[float], Floats],
        bounds: Bounds | None = None,
    ) -> Iterator[tuple[float, tuple[Any, Floats, Loads, Floats]]]:
        """After each step: the time, with u, the reactions, the loads, and ∫ mass · ∂u/∂t by unknown.

        Each stretch has equally spaced times. The trapezoidal stage is solved for its midpoint. Then the old
        state enters only through the mass matrix, and need not agree with the fixed `values`.

        After a sudden change the scheme overshoots, however short the step. So a step that breaks the
        `bounds` is tried again by backward Euler, whose steps with the same matrix are `GAMMA` of one.
        """
        reach = (1 - GAMMA) / GAMMA
        for times in stretches:
            step = (times[-1] - times[0]) / (len(times) - 1)
            system, shift = self.prepare(1 / (GAMMA * step))
            for start, end in pairwise(times.tolist()):
                early, late, last = start + INSIDE * step, start + 2 * GAMMA * step, end - INSIDE * step
                old, inertia = u, shift * (self.mass @ u)
                # The load at the middle, since it may be infinite at the start, as a flux of 1/sqrt(t) is.
                right = {**loads(start + GAMMA * step), "inertia": [inertia]}
                middle, _ = system.solve(right, (values(early) + values(late)) / 2, u.dat.data_ro.ravel())
                finish = partial(self._finish, system, shift, loads(last), values(last))
                result = finish(reach, old, middle, inertia)
                if bounds and bounds.is_broken(result[0]):
                    states = [old]
                    for time in start + GAMMA * step * np.arange(1, 4):
                        right = {
                            **loads(time - GAMMA * step / 2),
                            "inertia": [shift * (self.mass @ states[-1])],
                        }
                        states.append(system.solve(right, values(time))[0])
                    second = finish(reach - 2, *states[2:], shift * (self.mass @ states[2]))
                    result = second if bounds.prefers(second[0], result[0], states, end) else result
                u = result[0]
                yield end, result

    def _finish(
        self, system: LinearSystem, shift: float, loads: Loads, values: Floats, share: float, *states: Any
    ) -> tuple[Any, Floats, Loads, Floats]:
        """The last stage, from a `share` of the way between two states. The first one's inertia follows."""
        first, second, inertia = states
        base = first.dat.data_ro.ravel() + share * (second.dat.data_ro - first.dat.data_ro).ravel()
        right = {**loads, "inertia": [(1 - share) * inertia, share * shift * (self.mass @ second)]}
        u, reactions = system.solve(right, values, base)
        return u, reactions, loads, shift * self.mass.row_sums * (u.dat.data_ro.ravel() - base)

    def release(self) -> None:
        if self._system:
            self._system.release()
        self.mass.petsc.destroy()
        self._matrix.petsc.destroy()
