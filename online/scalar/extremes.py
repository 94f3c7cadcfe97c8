"""The maximum principle: without sources, u stays within its initial, boundary and ambient values."""

from typing import Any

import numpy as np

from online.fem.boundary import FixedFacets
from online.fem.space import LagrangeSpace
from online.fem.stepping import GAMMA, INSIDE
from online.model.checks import try_field
from online.model.layout import CaseLayout
from schemas.arrays import Floats
from schemas.tensors import eigenvalues

# The share of its range by which u may leave its bounds without a word, and the share of u that is rounding.
SLACK, NOISE = 0.005, 1e-8
# A step is too long if two schemes disagree over it by this share of the range, in the mean over the nodes.
TOO_LONG = 0.05
# Data that depend on t are tried at no more times than this. A longer run is then not judged.
MOST_TIMES = 40_000


class MaximumPrinciple:
    """Watches the states of one case, which has `times` and an `initial` state if it is transient."""

    def __init__(
        self, space: LagrangeSpace, layout: CaseLayout, fixed: FixedFacets, times: Floats, initial: Any = None
    ) -> None:
        self.space, self.layout, self.times = space, layout, times
        levels = [] if initial is None else list(self._range(initial))
        # Inside the steps, where the scheme takes its data: a flux may be infinite at the start.
        inside = times[:-1, None] + np.diff(times)[:, None] * [INSIDE, GAMMA, 2 * GAMMA, 1 - INSIDE]
        self.low, self.high = _bounds(layout, fixed, inside.ravel() if inside.size else times, levels)
        self._seen = [each for each in (self.low, self.high, *levels) if np.isfinite(each)]
        self._worst: tuple[float, float, float] | None = None
        self._too_long: tuple[float, float, float] | None = None

    def _range(self, u: Any) -> tuple[float, float]:
        own = u.dat.data_ro
        ends = np.concatenate(self.space.mesh.comm.allgather([own.min(), own.max()] if len(own) else []))
        return ends.min(), ends.max()

    def _furthest(self, u: Any) -> tuple[float, float, float]:
        """How far u is outside its bounds beyond the slack, its value there, and the range of u so far."""
        least, most = self._range(u)
        span = np.ptp([least, most, *self._seen])
        slack = max(SLACK * span, NOISE * max(abs(least), abs(most)))
        excess, value = max((self.low - least, least), (most - self.high, most))
        return excess - slack, value, span

    def is_broken(self, u: Any) -> bool:
        return self._furthest(u)[0] > 0

    def prefers(self, second: Any, first: Any, stages: list[Any], time: float) -> bool:
        """Whether the `second` try at a step, through `stages`, keeps the bounds that the `first` broke."""
        if self.is_broken(second):
            return False
        _, value, span = self._furthest(first)
        if not self._too_long and self._distance(second, first) > TOO_LONG * span:
            # A stage of backward Euler divides what is left by 1 + its length over the time constant.
            change, later = self._distance(*stages[:2]), self._distance(*stages[1:3])
            constant = GAMMA * later / (change - later) if change > later > 0 else 1
            self._too_long = (value, time, self._step_to(time) * min(constant, 1) / 4)
        return True

    def _distance(self, u: Any, other: Any) -> float:
        return self.space.mesh.total(np.abs(u.dat.data_ro - other.dat.data_ro).sum()) / self.space.dofs

    def watch(self, u: Any, time: float = 0.0) -> None:
        excess, value, _ = self._furthest(u)
        self._seen = [extreme(*self._range(u), *self._seen) for extreme in (min, max)]
        if excess > (self._worst[0] if self._worst else 0):
            self._worst = (excess, value, time)

    def notes(self) -> list[str]:
        if self._too_long:
            value, time, step = self._too_long
            return [
                f"The step to t = {time:.4g} is too long: {self._describe(value, 'would reach')}, so it was "
                f"taken by a scheme of first order. Lower time.step to {step:.2g}."
            ]
        if not self._worst:
            return []
        _, value, time = self._worst
        if len(self.times) == 1:
            return [f"{self._describe(value, 'reaches')}. Refine the mesh, or use [adapt]."]
        return [f"At t = {time:.4g}, {self._describe(value, 'reaches')}. {self._remedy_for_mesh(time)}."]

    def _describe(self, value: float, verb: str) -> str:
        limit = f"at or above {self.low:.4g}" if value < self.low else f"at or below {self.high:.4g}"
        return f"u {verb} {value:.4g}, but the maximum principle keeps it {limit}"

    def _step_to(self, time: float) -> float:
        return time - self.times[np.searchsorted(self.times, time) - 1]

    def _diffusivities(self) -> Floats:
        layout = self.layout
        found = (
            eigenvalues(try_field(layout.coefficient, layout)) / try_field(layout.capacity, layout)[..., None]
        )
        return found[found > 0]

    def _remedy_for_mesh(self, time: float) -> str:
        """Heat must cross the space between two nodes in each stage of a step."""
        step, width = self._step_to(time), np.subtract(*self.layout.mesh.element_bounds[::-1]).max()
        size = min(self.space.degree * np.sqrt(GAMMA * step * self._diffusivities().min()), width / 2)
        return (
            f"The mesh is too coarse for so short a step: use elements of at most {size:.2g} where u changes "
            f"suddenly, or a time.step of at least {step * (width / size) ** 2:.2g}"
        )


def _bounds(
    layout: CaseLayout, fixed: FixedFacets, times: Floats, levels: list[float]
) -> tuple[float, float]:
    """They are infinite on a side to which a load can drive u."""
    loads = [
        well.rate(time)
        for well in layout.wells
        for time in (times if "t" in well.formula.names else times[:1])
    ]
    fields = (layout.source, layout.flux, layout.exchange_ambient, layout.ambient, layout.value)
    if layout.model.is_manufactured or (
        len(times) > MOST_TIMES and any("t" in each.names for each in fields)
    ):
        return -np.inf, np.inf
    for field in (each for each in fields if not each.is_zero):
        on_surface = field is not layout.source and field is not layout.exchange_ambient
        for time in times if "t" in field.names else times[:1]:
            if field is layout.value:
                values = fixed.values(field, time)
            else:
                values = try_field(field, layout, on_surface=on_surface, time=time, only_given=True)
            is_load = field is layout.source or field is layout.flux
            (loads if is_load else levels).extend([values.min(), values.max()])
        # What varies in space may have any value between the places that were tried.
        if field is not layout.value and field.names - {"t"}:
            return -np.inf, np.inf
    if (layout.exchange.given & ~layout.exchange_ambient.given).any():
        levels.append(0.0)
    if not levels:
        return -np.inf, np.inf
    return (-np.inf if min(loads, default=0) < 0 else min(levels)), (
        np.inf if max(loads, default=0) > 0 else max(levels)
    )
