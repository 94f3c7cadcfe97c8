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

from schemas.arrays import Bools, Floats
from schemas.errors import EffmatError

# Peaks are smoothed over these shares of their spread, in turn.
SOFTNESS = (0.03, 0.01, 0.003)
# A limit is met if it is missed by less than this share of its swing.
LIMIT_TOLERANCE = 1e-4
# What passing a limit costs, in swings of the objective for each swing of the limit.
PRICE = 100.0
# A stage has stalled if so many iterations together gain less than this share of the tolerance.
PATIENCE, STALL = 5, 0.1
# MMA's first asymptotes are this share of the range away. Each design that cannot be solved halves it.
FIRST_REACH, MOST_FAILURES = 0.5, 6


class Point(NamedTuple):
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

    evaluate: Callable[[Floats, float | None], Point]
    sign: float
    lower: Floats
    upper: Floats
    tolerance: float
    watch: Callable[[Point, bool], str]
    best: Point = field(init=False)
    #: The last design that could not be solved failed like this.
    failure: EffmatError | None = None

    def run(self, x: Floats) -> str:
        """Why it stopped: "converged", "infeasible", "stalled", "failure", or the reason from `watch`."""
        try:
            return self._run(x)
        except _Stop as stop:
            return stop.args[0]

    def excess(self, values: Floats) -> Floats:
        """(k − 1,): by how much each limit is passed, or else how far it is, as a negative number."""
        return np.maximum(values[1:] - self.upper, self.lower - values[1:])

    def allowance(self, point: Point) -> Floats:
        """(k − 1,): the excess that still meets a limit."""
        sizes = np.abs(point.exact[1:])
        return LIMIT_TOLERANCE * np.minimum(point.swings[1:], sizes) + 1e-10 * sizes

    def _run(self, x: Floats) -> str:
        shares, reach, failures = list(SOFTNESS), FIRST_REACH, 0
        point = self._try(x, shares[0])
        if np.array_equal(point.exact, point.smooth):
            shares = shares[:1]
        while True:
            stage = _Stage(self, point)
            try:
                stage.run(reach)
            except EffmatError as error:
                self.failure, failures, reach = error, failures + 1, reach / 2
                if failures > MOST_FAILURES:
                    return "failure"
                point = stage.best
                continue
            is_last, is_peaked = len(shares) == 1, not np.array_equal(point.exact, point.smooth)
            shares = shares[1:] or shares
            point = self._try(stage.best.x, shares[0]) if is_peaked else stage.best
            if not is_last:
                continue
            outlook = _Stage(self, point)
            is_met = self._violation(point) == 0
            if is_met and outlook.gap <= self.tolerance**0.5:
                return "converged"
            if (
                stage.gain <= STALL * self.tolerance * (1 if is_met else PRICE)
                and not outlook.is_within_reach
            ):
                return "infeasible"
            if stage.gain <= 0:
                return "stalled"

    def _try(self, x: Floats, share: float | None = None) -> Point:
        point = self.evaluate(x, share)
        if not hasattr(self, "best"):
            self._scales = _scales(point)[1:]
        if is_best := not hasattr(self, "best") or self._rank(point) <= self._rank(self.best):
            self.best = point
        if reason := self.watch(point, is_best):
            raise _Stop(reason)
        return point

    def _violation(self, point: Point) -> float:
        return float(np.max((self.excess(point.exact) - self.allowance(point)) / self._scales, initial=0))

    def _rank(self, point: Point) -> tuple[float, float]:
        return self._violation(point), self.sign * point.exact[0]


def _scales(point: Point) -> Floats:
    """A number that the design does not move is measured in itself."""
    sizes = np.abs(point.exact)
    return np.where(point.swings > 1e-12 * sizes, point.swings, np.where(sizes > 0, sizes, 1))


class _Stage:
    """Minimises f₀ + PRICE · s with each fᵢ ≤ s, and s ≥ 0. The f are in swings at the `start`.

    Of a limit with two ends, only the one that is in the way counts: MMA cannot move within a narrow band.
    """

    def __init__(self, search: Search, start: Point) -> None:
        self.search, self.best, self._latest = search, start, start
        scales, self._shifts = _scales(start), start.exact - start.smooth
        values, slopes = start.exact[1:] / scales[1:], start.gradients[1:] / scales[1:, None]
        room = np.concatenate([search.upper / scales[1:] - values, values - search.lower / scales[1:]])
        self.gap, self.is_within_reach, prices = _look_ahead(
            search.sign * start.gradients[0] / scales[0], np.vstack([slopes, -slopes]), room, start.x
        )
        is_lower: Bools = (prices[len(values) :] > 0) | np.isinf(search.upper)
        self._factors = np.append(search.sign, np.where(is_lower, -1, 1)) / scales
        self._levels = np.append(start.exact[0], np.where(is_lower, search.lower, search.upper))
        self._merits = [self._merit(start)]

    @property
    def gain(self) -> float:
        return self._merits[0] - self._merits[-1]

    def _values(self, point: Point) -> Floats:
        return self._factors * (point.smooth + self._shifts - self._levels)

    def _merit(self, point: Point) -> float:
        values = self._values(point)
        return values[0] + PRICE * values[1:].max(initial=0)

    def run(self, reach: float) -> None:
        # NLopt's least curvature is a fixed number, so each variable should change the functions by about 1.
        n, excess = len(self.best.x), self._values(self.best)[1:].max(initial=0)
        room = 1 + 2 * excess

        def objective(y: Floats, gradient: Floats) -> float:
            point = self._at(y[:-1])
            gradient[:] = n * np.append(self._factors[0] * point.gradients[0], PRICE)
            return n * (self._values(point)[0] + PRICE * y[-1])

        def limits(values: Floats, y: Floats, gradients: Floats) -> None:
            point = self._at(y[:-1])
            values[:] = n * (self._values(point)[1:] - y[-1])
            gradients[:, :-1], gradients[:, -1] = n * self._factors[1:, None] * point.gradients[1:], -n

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

    def _at(self, x: Floats) -> Point:
        if not np.array_equal(x, self._latest.x):
            self._latest = self.search._try(x)
            if self._merit(self._latest) < self._merits[-1]:
                self.best = self._latest
            self._merits.append(self._merit(self.best))
            if len(self._merits) > PATIENCE:
                swing = abs(self._factors[0]) * _scales(self.best)[0]
                if self._merits[-1 - PATIENCE] - self._merits[-1] <= STALL * self.search.tolerance * swing:
                    raise _Stalled
        return self._latest


class _Stalled(Exception):
    pass


def _look_ahead(objective: Floats, slopes: Floats, room: Floats, x: Floats) -> tuple[float, bool, Floats]:
    """If all numbers were linear: what is left to gain, whether the limits can be met, and their prices."""
    given, prices, n = np.isfinite(room), np.zeros(len(room)), len(x)
    matrix = np.column_stack([n * slopes[given], np.full(given.sum(), -1.0)])
    bounds = np.vstack([np.column_stack([-x, 1 - x]), [0, np.inf]])
    found = linprog(
        np.append(n * objective, PRICE), matrix, n * room[given], bounds=bounds, options={"presolve": False}
    )
    prices[given] = -found.ineqlin.marginals
    return -found.fun / n, found.x[-1] / n <= LIMIT_TOLERANCE, prices
