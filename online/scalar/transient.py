"""A transient run: its steps, and what it keeps of them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from online.fem.boundary import FixedFacets
from online.fem.linear import EPSILON
from online.fem.newton import NoConvergence
from online.fem.stepping import Solved, TimeStepper, plan_steps
from online.model.equation import EQUATIONS
from online.model.scalar import ScalarLayout
from online.model.scan import box_of, scan
from online.result import Progress
from online.scalar.extremes import MaximumPrinciple
from online.scalar.summary import Monitor
from schemas.arrays import Floats
from schemas.errors import silenced, warn
from schemas.inputs.problem import Time

# Within a chosen step, a load leaves the straight line between its ends by at most this share of its change.
LOAD_BEND = 0.3
# The steps are chosen again if the first look at the run overstated the range of u by this factor.
OVERSTATED = 2
# That first look iterates to this share of the range.
FIRST_LOOK = 1e-3


@dataclass(eq=False)
class Run:
    """`last` is the final step, and `hottest` the function at the `peak`, which is a record of `history`."""

    principle: MaximumPrinciple
    history: list[dict[str, Any]]
    peak: dict[str, Any]
    hottest: Any
    last: Any = None
    saved: dict[float, Any] = field(default_factory=dict)

    @property
    def spread(self) -> float:
        return float(self.peak["max"] - min(each["min"] for each in self.history))


@dataclass(frozen=True, eq=False)
class Transient:
    """One case from its `initial` function. `check` is shown each step's u and time, and may refuse them."""

    layout: ScalarLayout
    time: Time
    initial: Any
    stepper: TimeStepper
    fixed: FixedFacets
    monitor: Monitor
    check: Callable[[Any, float, MaximumPrinciple], None]
    progress: Progress

    def run(self) -> Run:
        stepper, u, tolerance = self.stepper, self.initial, self.time.tolerance
        times = plan_steps(self.time)[0] if self.layout.times is None else self.layout.times
        if tolerance is None:
            return self._record(times, lambda principle: stepper.follow(u, times, principle))
        if self.layout.times is not None:
            return self._record(times, lambda _: stepper.follow(u, times))
        stops = _with_corners_of_loads(self.layout, times)
        spread = self._guess_spread(stops)
        run = self._record(stops, lambda _: stepper.adapt(u, stops, tolerance, spread), spread)
        if spread > OVERSTATED * run.spread:
            spread = run.spread
            run = self._record(stops, lambda _: stepper.adapt(u, stops, tolerance, spread), spread)
        return run

    def _guess_spread(self, stops: Floats) -> float:
        """The range of u by the longest steps, since at the start of the run it is next to nothing."""
        extremes = self.stepper.space.extremes
        ends = [*extremes(self.initial.dat.data_ro)]
        with suppress(NoConvergence), silenced():
            for _, step in replace(self.stepper, tolerance=FIRST_LOOK).follow(self.initial, stops):
                ends += extremes(step.u.dat.data_ro)
        return float(np.ptp(ends))

    def _record(
        self,
        times: Floats,
        steps: Callable[[MaximumPrinciple], Iterator[tuple[float, Solved]]],
        spread: float = 0.0,
    ) -> Run:
        """The steps include the `times`. `spread` is the range that u will have, if that is known."""
        u, saves = self.initial, plan_steps(self.time)[1]
        principle = MaximumPrinciple(self.stepper.space, self.layout, self.fixed, times, u, spread)
        self.check(u, 0.0, principle)
        first = {"time": 0.0, **self.monitor.observe(u), **self.monitor.integrals(self.layout, u, 0.0)}
        run = Run(principle, [first], first, u, saved={0.0: u} if 0.0 in saves else {})
        for now, step in steps(principle):
            self.check(step.u, now, principle)
            principle.watch(step.u, run.history[-1]["time"], now)
            run.history.append({"time": now, **self.monitor.measure(self.layout, *step, time=now)})
            run.last = step
            if run.history[-1]["max"] > run.peak["max"]:
                run.peak, run.hottest = run.history[-1], step.u
            if now in saves:
                run.saved[now] = step.u
                self.progress(f"t = {now:.6g} of {self.time.end:.6g}")
        return run


def _with_corners_of_loads(layout: ScalarLayout, times: Floats) -> Floats:
    """`times`, and where a formula of t jumps or turns, so that no step can pass over a pulse unseen."""
    others = ("output", *(each.table for each in EQUATIONS if each.table))
    formulas = [each for key, each in layout.model.formulas.items() if not key.startswith(others)]
    found = scan(
        [each.program for each in formulas if "t" in each.names], "t", (0.0, times[-1]), box_of(layout.mesh)
    )
    if not found.complete:
        warn("The loads change too often to find all their pulses. Set time.step below the shortest of them.")
    corners = found.corners(LOAD_BEND)
    # Times within rounding of each other are one.
    near = 32 * EPSILON * times[-1]
    corners = corners[np.diff(corners, prepend=0) > near]
    is_new = np.searchsorted(times, corners - near) == np.searchsorted(times, corners + near, side="right")
    return np.union1d(times, corners[is_new])
