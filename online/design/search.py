"""Drives NLopt's method of moving asymptotes. It knows numbers and gradients, and nothing of a part.

MMA runs in stages, and within one its functions stay the same. Between them, peaks are smoothed less, each
smooth number is shifted onto the exact one, and the scales are renewed. A limit may be passed at a high
price, so that each stage starts from a feasible point, and limits that conflict come as near as they can.

Each number is measured in its *swing*: by how much its gradient says it would change across the whole range
of the design. Unlike the number itself, that is the same in °C and in K.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import nlopt
import numpy as np
from scipy.optimize import linprog

from schemas.arrays import Floats
from schemas.errors import EffmatError

# Peaks are smoothed over this share of their spread, and then over a third of that, and so on, until the
# share is below so many tolerances.
FIRST_SOFTNESS, LAST_SOFTNESS = 0.03, 12
# The search aims this share within a limit, so that the design meets it but for the solver's rounding.
LIMIT_TOLERANCE, LIMIT_ROUNDING = 1e-4, 1e-9
# What passing a limit costs, in swings of the objective for each swing of the limit.
PRICE = 100.0
# A stage ends when so many iterations gain less than the tolerance, or in a last stage this share of it.
# Without peaks, the last digits come cheaply.
PATIENCE, LAST_SHARE, SMOOTH_SHARE = 6, 0.2, 0.02
# MMA's asymptotes start this share of the range away. Each design that cannot be solved halves that.
FIRST_REACH, LATER_REACH, MOST_FAILURES = 0.5, 0.2, 6
# What is left to gain is about the square of what the gradients promise. So at convergence they may promise
# this many roots of the tolerance, and more if a whole stage has failed to gain it.
GAP, STILL_GAP = 0.3, 1.5
# A peak and its smooth stand-in drift apart in a stage, so it aims this share of their distance further in.
DRIFT = 0.03
# At an optimum that nothing holds back, the swing is 0. So the objective's is at least these shares of what
# has been gained, and of itself.
GAIN_SHARE, OWN_SHARE = 0.3, 1e-4


class DesignPoint(NamedTuple):
    """The numbers (k,) of the design `x` (n,), the `smooth` ones, and the `gradients` (k, n) of those."""

    x: Floats
    exact: Floats
    smooth: Floats
    gradients: Floats

    @property
    def swings(self) -> Floats:
        return np.abs(self.gradients).sum(axis=1)


class _Stop(Exception):
    pass


@dataclass
class Search:
    """Minimises `sign` times the first number, and holds the others between `lower` and `upper` (k − 1,).

    `evaluate(x, share)` renews the smoothing of peaks if it gets a share. `watch` is shown each point and
    whether it is the best so far, and may give a reason to stop.
    """

    evaluate: Callable[[Floats, float | None], DesignPoint]
    sign: float
    lower: Floats
    upper: Floats
    tolerance: float
    watch: Callable[[DesignPoint, bool], str]
    best: DesignPoint = field(init=False)
    #: The last design that could not be solved failed like this.
    failure: EffmatError | None = None
    _flat: int = field(default=0, init=False)

    def run(self, x: Floats) -> str:
        """Why it stopped: "converged", "infeasible", "stalled", "flat", "failure", or what `watch` said."""
        try:
            return self._run(x)
        except _Stop as stop:
            return stop.args[0]

    def excess(self, values: Floats) -> Floats:
        """(k − 1,): by how much each limit is passed, or else how far it is, as a negative number."""
        return np.maximum(values[1:] - self.upper, self.lower - values[1:])

    def margins(self, point: DesignPoint) -> tuple[Floats, Floats]:
        """(k − 1,) each: how far within each limit to aim, and the excess that still meets it.

        That excess is rounding, unless the two ends of the limit leave no room to aim between them.
        """
        sizes = np.abs(point.exact[1:])
        wanted = LIMIT_TOLERANCE * np.minimum(point.swings[1:], sizes)
        inset = np.minimum(wanted, (self.upper - self.lower) / 2)
        return inset, wanted - inset + LIMIT_ROUNDING * sizes

    def scale(self, point: DesignPoint) -> float:
        """That of the objective."""
        least = GAIN_SHARE * abs(point.exact[0] - self._first) + OWN_SHARE * abs(point.exact[0])
        return max(point.swings[0], least)

    def _run(self, x: Floats) -> str:
        share, reach, price, failures = FIRST_SOFTNESS, FIRST_REACH, PRICE, 0
        stage = _Stage(self, self._try(x, share), price)
        is_peaked = not np.array_equal(stage.best.exact, stage.best.smooth)
        while True:
            is_last = not is_peaked or share <= LAST_SOFTNESS * self.tolerance
            strictness = SMOOTH_SHARE if not is_peaked else LAST_SHARE if is_last else 1
            try:
                stage.run(reach, strictness * self.tolerance)
            except EffmatError as error:
                self.failure, failures, reach = error, failures + 1, reach / 2
                if failures > MOST_FAILURES:
                    return "failure"
                stage = _Stage(self, stage.best, price)
                continue
            share = share if is_last else share / 3
            ended, point = stage, self._try(stage.best.x, share) if is_peaked else stage.best
            if ended.is_underpriced:
                price *= 10
            stage, reach = _Stage(self, point, price), min(reach, LATER_REACH)
            is_met, is_still = self._violation(point) == 0, abs(ended.gain) <= self.tolerance
            if is_last and self._violation(self.best) > 0 and not stage.is_within_reach:
                return "infeasible"
            if is_last and is_met and stage.gap <= (STILL_GAP if is_still else GAP) * self.tolerance**0.5:
                return "converged"
            if is_last and ended.gain <= 0:
                return "stalled"

    def _try(self, x: Floats, share: float | None = None) -> DesignPoint:
        point = self.evaluate(x, share)
        if not hasattr(self, "best"):
            self._first, self._scales = point.exact[0], _scales(point)[1:]
        is_new = not hasattr(self, "best") or self._rank(point) < self._rank(self.best)
        if is_new:
            self.best = point
        if reason := self.watch(point, is_new):
            raise _Stop(reason)
        # A peak on a fixed value stays as it is, however much its smooth stand-in gains.
        is_flat = point.exact[0] == self.best.exact[0] and point.smooth[0] != point.exact[0]
        self._flat = self._flat + 1 if is_flat and not is_new and self._violation(self.best) == 0 else 0
        if self._flat >= PATIENCE:
            raise _Stop("flat")
        return point

    def _violation(self, point: DesignPoint) -> float:
        return float(np.max((self.excess(point.exact) - self.margins(point)[1]) / self._scales, initial=0))

    def _rank(self, point: DesignPoint) -> tuple[float, float]:
        return self._violation(point), self.sign * point.exact[0]


def _scales(point: DesignPoint) -> Floats:
    """A number that the design does not move is measured in itself."""
    sizes = np.abs(point.exact)
    return np.where(point.swings > 1e-12 * sizes, point.swings, np.where(sizes > 0, sizes, 1))


class _Stage:
    """Minimises f₀ + price · s with each fᵢ ≤ s, and s ≥ 0. The f are in swings at the `start`.

    If all were linear, `gap` would be left to gain, and the limits could be met if `is_within_reach`.
    Of a limit with two ends, only the one that is in the way counts: MMA cannot move within a narrow band.
    """

    def __init__(self, search: Search, start: DesignPoint, price: float) -> None:
        self.search, self.best, self._latest, self._price = search, start, start, price
        scales, self._shifts = _scales(start), start.exact - start.smooth
        scales[0] = search.scale(start) or 1.0
        values, slopes = start.exact[1:] / scales[1:], start.gradients[1:] / scales[1:, None]
        room = np.concatenate([search.upper / scales[1:] - values, values - search.lower / scales[1:]])
        self._linear = np.vstack([slopes, -slopes]), room, start.x
        self.gap, prices = _linear_gain(search.sign * start.gradients[0] / scales[0], price, *self._linear)
        is_lower = (prices[len(values) :] > 0) | np.isinf(search.upper)
        self._factors = np.append(search.sign, np.where(is_lower, -1, 1)) / scales
        self._levels = np.append(start.exact[0], np.where(is_lower, search.lower, search.upper))
        self._margins = np.append(0, search.margins(start)[0] + DRIFT * np.abs(self._shifts[1:])) / scales
        self._merits = [self._merit(start)]

    @property
    def is_within_reach(self) -> bool:
        return -_linear_gain(0 * self.best.x, 1.0, *self._linear)[0] <= LIMIT_TOLERANCE

    @property
    def is_underpriced(self) -> bool:
        """Whether it has paid for passing a limit that could be met."""
        return (
            self._excess(self.best) > LIMIT_TOLERANCE
            and _Stage(self.search, self.best, self._price).is_within_reach
        )

    @property
    def gain(self) -> float:
        """Of the objective and the limits together."""
        return self._merits[0] - self._merits[-1]

    def _values(self, point: DesignPoint) -> Floats:
        return self._factors * (point.smooth + self._shifts - self._levels) + self._margins

    def _excess(self, point: DesignPoint) -> float:
        return self._values(point)[1:].max(initial=0)

    def _merit(self, point: DesignPoint) -> float:
        return self._values(point)[0] + self._price * self._excess(point)

    def run(self, reach: float, tolerance: float) -> None:
        # NLopt's least curvature is a fixed number, so each variable should change the functions by about 1.
        n, excess = len(self.best.x), self._excess(self.best)
        room = 1 + 2 * excess

        def objective(y: Floats, gradient: Floats) -> float:
            point = self._step_to(y[:-1], tolerance)
            gradient[:] = n * np.append(self._factors[0] * point.gradients[0], self._price)
            return n * (self._values(point)[0] + self._price * y[-1])

        def limits(values: Floats, y: Floats, gradients: Floats) -> None:
            values[:] = n * (self._values(self._latest)[1:] - y[-1])
            gradients[:, :-1] = n * self._factors[1:, None] * self._latest.gradients[1:]
            gradients[:, -1] = -n

        mma = nlopt.opt(nlopt.LD_MMA, n + 1)
        mma.set_min_objective(objective)
        if count := len(self._factors) - 1:
            mma.add_inequality_mconstraint(limits, np.full(count, 1e-3 * n * LIMIT_TOLERANCE))
        mma.set_lower_bounds(0.0)
        mma.set_upper_bounds(np.append(np.ones(n), room))
        mma.set_initial_step(np.append(np.full(n, reach), room))
        mma.set_param("rho_init", 0.1)
        with suppress(_Stalled, nlopt.RoundoffLimited):
            mma.optimize(np.append(self.best.x, excess * (1 + 1e-9)))

    def _step_to(self, x: Floats, tolerance: float) -> DesignPoint:
        """NLopt asks for the objective first, and then for the limits at the same point."""
        if not np.array_equal(x, self._latest.x):
            self._latest = self.search._try(x)
            if self._merit(self._latest) < self._merits[-1]:
                self.best = self._latest
        self._merits.append(self._merit(self.best))
        if len(self._merits) > PATIENCE + 1:
            swing = abs(self._factors[0]) * self.search.scale(self.best) + self._price * self._excess(
                self.best
            )
            if self._merits[-1 - PATIENCE] - self._merits[-1] <= tolerance * swing:
                raise _Stalled
        return self._latest


class _Stalled(Exception):
    pass


def _linear_gain(
    objective: Floats, price: float, slopes: Floats, room: Floats, x: Floats
) -> tuple[float, Floats]:
    """The most that a step from `x` gains, if `slopes` times the step may pass `room` at that `price`.

    It also gives what a unit of each room is worth.
    """
    given, prices, n = np.isfinite(room), np.zeros(len(room)), len(x)
    matrix = np.column_stack([n * slopes[given], np.full(given.sum(), -1.0)])
    bounds = np.vstack([np.column_stack([-x, 1 - x]), [0, np.inf]])
    found = linprog(
        np.append(n * objective, price), matrix, n * room[given], bounds=bounds, options={"presolve": False}
    )
    prices[given] = -found.ineqlin.marginals
    return -found.fun / n, prices
