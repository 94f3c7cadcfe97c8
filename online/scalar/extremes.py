"""The maximum principle: without sources, u stays within its initial, boundary and ambient values."""

from functools import cache
from typing import Any

import numpy as np

from online.fem.boundary import FixedFacets
from online.fem.space import LagrangeSpace
from online.fem.stepping import GAMMA, INSIDE
from online.model.checks import try_field
from online.model.fields import POSITION, Piecewise, Uniform
from online.model.response import freeze
from online.model.scalar import ScalarLayout
from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.tensors import eigenvalues

# The share of its range by which u may leave its bounds without a word, and the share of u that is rounding.
ALLOWED_OVERSHOOT, NOISE = 0.005, 1e-8
# A step is too long if two schemes disagree over it by this share of the range, in the mean over the nodes.
TOO_LONG = 0.05
# Data that depend on t are tried at no more times than this. A longer run is then not judged.
MOST_TIMES = 40_000


class MaximumPrinciple:
    """Watches the states of one case, which has `times` and an `initial` state if it is transient.

    The range of u counts as at least `spread`.
    """

    def __init__(
        self,
        space: LagrangeSpace,
        layout: ScalarLayout,
        fixed: FixedFacets,
        times: Floats,
        initial: Any = None,
        spread: float = 0.0,
    ) -> None:
        self.space, self.layout, self.times, self._fixed = space, layout, times, fixed
        self._spread = spread
        self._levels = [] if initial is None else list(self._range(initial))
        self.low, self.high = self.bounds(times)
        self._seen = [each for each in (self.low, self.high, *self._levels) if np.isfinite(each)]
        self._worst: tuple[float, float, float, float] | None = None
        self._too_long: tuple[float, float, float] | None = None

    def bounds(self, times: Floats, *, by_samples: bool = False) -> tuple[float, float]:
        """Those of a run through `times`. With `by_samples`, a few places stand for a load that varies."""
        # Inside the steps, where the scheme takes its data: a flux may be infinite at the start.
        inside = times[:-1, None] + np.diff(times)[:, None] * [INSIDE, GAMMA, 2 * GAMMA, 1 - INSIDE]
        return _bounds(
            self.layout, self._fixed, inside.ravel() if inside.size else times, self._levels, by_samples
        )

    def _range(self, u: Any) -> tuple[float, float]:
        return self.space.extremes(u.dat.data_ro)

    def _furthest(self, u: Any) -> tuple[float, float, float]:
        """How far u is outside its bounds beyond the slack, its value there, and the range of u so far."""
        least, most = self._range(u)
        span = max(np.ptp([least, most, *self._seen]), self._spread)
        slack = max(ALLOWED_OVERSHOOT * span, NOISE * max(abs(least), abs(most)))
        excess, value = max((self.low - least, least), (most - self.high, most))
        return excess - slack, value, span

    def is_broken(self, u: Any) -> bool:
        return self._furthest(u)[0] > 0

    def prefers(self, second: Any, first: Any, stages: list[Any], start: float, end: float) -> bool:
        """Whether the `second` try at a step, through `stages`, keeps the bounds that the `first` broke."""
        if self.is_broken(second):
            return False
        _, value, span = self._furthest(first)
        if not self._too_long and self._distance(second, first) > TOO_LONG * span:
            # A stage of backward Euler divides what is left by 1 + its length over the time constant.
            change, later = self._distance(*stages[:2]), self._distance(*stages[1:3])
            constant = GAMMA * later / (change - later) if change > later > 0 else 1
            self._too_long = (value, end, (end - start) * min(constant, 1) / 4)
        return True

    def _distance(self, u: Any, other: Any) -> float:
        return self.space.mesh.total(np.abs(u.dat.data_ro - other.dat.data_ro).sum()) / self.space.dofs

    def watch(self, u: Any, start: float = 0.0, end: float = 0.0) -> None:
        excess, value, _ = self._furthest(u)
        self._seen = [extreme(*self._range(u), *self._seen) for extreme in (min, max)]
        if excess > (self._worst[0] if self._worst else 0):
            self._worst = (excess, value, end, end - start)

    def notes(self) -> list[str]:
        if self._too_long:
            value, time, step = self._too_long
            return [
                f"The step to t = {time:.4g} is too long: {self._describe(value, 'would reach')}, so it was "
                f"taken by a scheme of first order. Lower time.step to {step:.2g}."
            ]
        if not self._worst:
            return []
        _, value, time, step = self._worst
        if len(self.times) == 1:
            return [f"{self._describe(value, 'reaches')}. Refine the mesh, or use [adapt]."]
        return [f"At t = {time:.4g}, {self._describe(value, 'reaches')}. {self._remedy_for_mesh(step)}."]

    def _describe(self, value: float, verb: str) -> str:
        limit = f"at or above {self.low:.4g}" if value < self.low else f"at or below {self.high:.4g}"
        return f"u {verb} {value:.4g}, but the maximum principle keeps it {limit}"

    def _diffusivities(self) -> Floats:
        layout = self.layout.frozen(Uniform(self._levels[0]))
        found = (
            eigenvalues(try_field(layout.coefficient, layout)) / try_field(layout.capacity, layout)[..., None]
        )
        return found[found > 0]

    def _remedy_for_mesh(self, step: float) -> str:
        """Heat must cross the space between two nodes in each stage of a step."""
        width = np.subtract(*self.layout.mesh.element_bounds[::-1]).max()
        size = min(self.space.degree * np.sqrt(GAMMA * step * self._diffusivities().min()), width / 2)
        remedy = (
            f"The mesh is too coarse for so short a step: use elements of at most {size:.2g} where u changes "
            "suddenly"
        )
        if (time := self.layout.model.problem.time) and time.tolerance:
            return f"{remedy}, or let the loads change gradually"
        return f"{remedy}, or a time.step of at least {step * (width / size) ** 2:.2g}"


def _bounds(
    layout: ScalarLayout, fixed: FixedFacets, times: Floats, initial: list[float], by_samples: bool
) -> tuple[float, float]:
    """They are infinite on a side to which a load can drive u. A load in u counts as it is at that bound."""
    ambients, loads = (layout.exchange_ambient, layout.ambient), (layout.source, layout.flux)
    given = [each for each in (*ambients, *loads) if not each.is_zero]
    if (
        layout.model.is_manufactured
        or any(each.needs_solution for each in ambients)
        or (len(times) > MOST_TIMES and any("t" in each.names for each in (*given, layout.value)))
        # What varies in space may have any value between the places that are tried.
        or (not by_samples and any(each.names & POSITION for each in given))
    ):
        return -np.inf, np.inf

    def ends(field: Piecewise, on_surface: bool) -> list[float]:
        found: list[float] = []
        for time in () if field.is_zero else times if "t" in field.names else times[:1]:
            if field is layout.value:
                values = fixed.values(field, time)
            else:
                values = try_field(field, layout, on_surface=on_surface, time=time, only_given=True)
            found += [values.min(), values.max()]
        return found

    levels = [*initial, *ends(ambients[0], False), *ends(ambients[1], True), *ends(layout.value, True)]
    if (layout.exchange.given & ~layout.exchange_ambient.given).any():
        levels.append(0.0)
    if not levels:
        return -np.inf, np.inf
    rates = [
        well.rate(time)
        for well in layout.wells
        for time in (times if "t" in well.formula.names else times[:1])
    ]

    @cache
    def drive(level: float) -> list[float]:
        source, flux = (freeze(each, Uniform(level)) for each in loads)
        try:
            return [0.0, *rates, *ends(source, False), *ends(flux, True)]
        except InputError:
            return [-1.0, 1.0]

    low, high, is_linear = min(levels), max(levels), not any(each.needs_solution for each in loads)
    return (-np.inf if min(drive(low)) < 0 else low), (
        np.inf if max(drive(low if is_linear else high)) > 0 else high
    )
