"""Time stepping by TR-BDF2, which is of second order and L-stable, with one matrix for both stages."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from online.fem.assembly import Loads, Matrix
from online.fem.linear import EPSILON, LinearSystem
from online.fem.newton import NoConvergence
from online.fem.space import LagrangeSpace
from schemas.arrays import Floats
from schemas.errors import SolverError
from schemas.inputs.problem import Time

# Without `save`, a run writes its start and at most this many later states.
DEFAULT_SAVES = 20
# Steps whose lengths differ by this fraction count as equal.
STEP_TOLERANCE = 1e-9
# The trapezoidal stage spans twice this fraction of a step.
GAMMA = 1 - 0.5**0.5
# Data are taken this far inside a step, so that a switch between two steps happens exactly there.
INSIDE = 1e-8
# A step in which Newton's method fails is halved, at most this many times.
MOST_HALVINGS = 10
# A chosen step is at least this share of the time that has passed, and its square of the whole run.
SHORTEST = 1e-10
# A step is doubled if its error is below this share of what is allowed. The error then grows eightfold.
DOUBLING_SHARE = 0.1
# With this factor on the error of a pair of steps, that of a whole run is a tenth to a half of the tolerance.
PAIR_ERROR = 10
# The shares of that error to which a step is iterated if it serves a comparison, and if it is kept.
ROUGH_ITERATION, FINE_ITERATION = 1e-2, 1e-4


def plan_steps(time: Time) -> tuple[Floats, set[float]]:
    """The times from 0 to the end, and those to save. With a tolerance, more steps are chosen in between.

    No step is longer than `time.step`, and the steps between two saved times are equal.
    """
    longest = min(time.step or time.end, time.end / DEFAULT_SAVES if time.tolerance else time.end)
    stops = sorted({0.0, *(time.save or []), time.end})
    counts = [math.ceil(length / longest * (1 - STEP_TOLERANCE)) for length in np.diff(stops)]
    stretches = [np.linspace(stops[i], stops[i + 1], count + 1) for i, count in enumerate(counts)]
    times = np.unique(np.concatenate(stretches))
    if time.save is not None:
        return times, {*time.save, time.end}
    return times, {*times[:: math.ceil(counts[0] / DEFAULT_SAVES)].tolist(), time.end}


class Solved(NamedTuple):
    """A solution with its reactions and loads. In time, `stored` is ∫ capacity · ∂u/∂t by unknown."""

    u: Any
    reactions: Floats
    loads: Loads
    stored: Floats | None = None


class Stage(NamedTuple):
    """shift · (heat(u) − known heat) + the other terms at `time` = 0, and u takes the fixed `values`.

    The known heat lies a `share` of the way from that of the function `first` to that of `second`. An
    iteration may stop at the `tolerance`, as a share of the range of u, if that is above the solver's.
    """

    shift: float
    time: float
    values: Floats
    first: Any
    second: Any = None
    share: float = 0.0
    tolerance: float = 0.0

    @property
    def base(self) -> Floats:
        """The same blend of the functions' own values."""
        first = self.first.dat.data_ro.ravel()
        return first + self.share * (self.second.dat.data_ro.ravel() - first) if self.share else first


class Bounds(Protocol):
    """What the solution must stay within."""

    def is_broken(self, u: Any) -> bool: ...

    def prefers(self, second: Any, first: Any, stages: list[Any], start: float, end: float) -> bool: ...


class LinearStages:
    """For mass · ∂u/∂t + matrix · u = load. The last `kept` systems that `factorise` made are used again."""

    def __init__(
        self, mass: Matrix, matrix: Matrix, factorise: Callable[[Matrix], LinearSystem], kept: int
    ) -> None:
        self.mass, self._matrix, self._factorise, self._kept = mass, matrix, factorise, kept
        self._systems: dict[float, LinearSystem] = {}

    def prepare(self, shift: float) -> tuple[LinearSystem, float]:
        """The system of matrix + shift · mass, and the shift that it has."""
        # The difference of two late times has fewer digits than they have.
        shift = next(
            (each for each in self._systems if abs(each - shift) <= 10 * STEP_TOLERANCE * shift), shift
        )
        if (system := self._systems.pop(shift, None)) is None:
            if len(self._systems) == self._kept:
                self._systems.pop(next(iter(self._systems))).release()
            matrix = replace(self._matrix, petsc=self._matrix.petsc.copy())
            matrix.add(self.mass, shift)
            system = self._factorise(matrix)
        self._systems[shift] = system
        return system, shift

    def solve(self, loads_at: Callable[[float], Loads], stage: Stage) -> Solved:
        (system, shift), loads, base = self.prepare(stage.shift), loads_at(stage.time), stage.base
        blend = ((1 - stage.share, stage.first), (stage.share, stage.second))
        inertia = [weight * shift * (self.mass @ state) for weight, state in blend if weight]
        u, reactions = system.solve({**loads, "inertia": inertia}, stage.values, base)
        return Solved(u, reactions, loads, shift * self.mass.row_sums * (u.dat.data_ro.ravel() - base))

    def release(self) -> None:
        for system in self._systems.values():
            system.release()
        self.mass.petsc.destroy()
        self._matrix.petsc.destroy()


@dataclass(frozen=True, eq=False)
class TimeStepper:
    """For any equation that can `solve` a stage, and gives its fixed `values` at a time."""

    space: LagrangeSpace
    solve: Callable[[Stage], Solved]
    values: Callable[[float], Floats]
    tolerance: float = 0.0

    def _solve(self, stage: Stage) -> Solved:
        return self.solve(stage._replace(tolerance=self.tolerance))

    def step(self, u: Any, start: float, end: float, bounds: Bounds | None = None) -> Solved:
        """The trapezoidal stage is solved for its midpoint. Then the old state enters only through its heat,
        and need not agree with the fixed values.

        After a sudden change the scheme overshoots, however short the step. So a step that breaks the
        `bounds` is tried again by backward Euler, whose steps with the same matrix are `GAMMA` of one.
        """
        part, inside = GAMMA * (end - start), max(INSIDE * (end - start), 8 * EPSILON * end)
        shift, reach, last = 1 / part, (1 - GAMMA) / GAMMA, end - inside
        values = (self.values(start + inside) + self.values(start + 2 * part)) / 2
        # The load at the middle, since it may be infinite at the start, as a flux of 1/sqrt(t) is.
        middle = self._solve(Stage(shift, start + part, values, u)).u
        final = Stage(shift, last, self.values(last), u, middle, reach)
        result = self._solve(final)
        if not (bounds and bounds.is_broken(result.u)):
            return result
        states = [u]
        for time in start + part * np.arange(1, 4):
            states.append(self._solve(Stage(shift, time - part / 2, self.values(time), states[-1])).u)
        second = self._solve(final._replace(first=states[2], second=states[3], share=reach - 2))
        return second if bounds.prefers(second.u, result.u, states, start, end) else result

    def follow(
        self, u: Any, times: Floats, bounds: Bounds | None = None, halvings: int = MOST_HALVINGS
    ) -> Iterator[tuple[float, Solved]]:
        """The time and the result of each step between `times`, and of the halves of one that fails."""
        for start, end in pairwise(times.tolist()):
            try:
                steps: Any = [(end, self.step(u, start, end, bounds))]
            except NoConvergence:
                if not halvings:
                    raise
                steps = self.follow(u, np.linspace(start, end, 3), bounds, halvings - 1)
            for time, result in steps:
                u = result.u
                yield time, result

    def adapt(self, u: Any, stops: Floats, tolerance: float, spread: float) -> Iterator[tuple[float, Solved]]:
        """The same for steps of its own choice, which end at all `stops`. u has about the range `spread`.

        Two steps are kept if one of twice their length nearly agrees with them. Their number grows as
        tolerance^-½ and their errors add up, so what each pair may differ by goes as tolerance^(3/2).
        """
        start, length = 0.0, float(np.diff(stops).max())
        share = min(PAIR_ERROR * tolerance**1.5, tolerance / 2)
        rough, fine = (replace(self, tolerance=each * share) for each in (ROUGH_ITERATION, FINE_ITERATION))
        for stop in stops[1:].tolist():
            while start < stop:
                count = math.ceil((stop - start) / length * (1 - STEP_TOLERANCE))
                end = stop if count == 1 else start + (stop - start) / count
                failure, excess = None, np.inf
                try:
                    whole = rough.step(u, start, end)
                    halves = list(fine.follow(u, np.linspace(start, end, 3), halvings=0))
                    excess = self._excess(whole.u, halves[1][1].u, share, spread)
                except NoConvergence as error:
                    failure = error
                if excess <= 1:
                    yield from halves
                    # With an even number left, the doubled step can use a matrix of this one.
                    if excess < DOUBLING_SHARE and count % 2:
                        length = max(length, 2 * (end - start))
                    u, start = halves[1][1].u, end
                    continue
                # By powers of two, so that the next try can use a matrix of this one.
                length = (end - start) / 2 ** min(math.ceil(math.log2(min(excess, 1e3)) / 3), 3)
                if length < SHORTEST * max(start, SHORTEST * stops[-1]):
                    cause = f"at t = {start:.6g} no step is short enough: u changes without limit, or jumps"
                    remedy = "Look for a source that runs away or is infinite then, or raise the tolerance"
                    raise failure or SolverError(cause, remedy, key="time.tolerance")

    def _excess(self, coarse: Any, fine: Any, share: float, spread: float) -> float:
        """Their largest difference, over what a `share` of the range of u and rounding allow."""
        low, high = self.space.extremes(fine.dat.data_ro)
        allowed = share * max(spread, high - low) + 1e3 * EPSILON * max(high, -low)
        difference = self.space.extremes(np.abs(coarse.dat.data_ro - fine.dat.data_ro))[1]
        return difference / allowed if allowed else (np.inf if difference else 0.0)
