"""How the errors of the scalar solution reach an equation that follows it, such as thermal stress."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from online.model.inactive import lay_out_active
from online.model.layout import Layout
from online.state import CaseState
from schemas.arrays import Floats

# An error below this share of the range of u is not worth a solve.
NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class ScalarErrors:
    """The scalar `state`, and the `comparisons` that showed its errors, each with the factor on its change.

    `rest` is the ± of u from the sources that only have a bound, and `lowest` and `spread` give u's range.
    `softened` has the comparison that showed the model's error, if there is one.
    """

    state: CaseState
    comparisons: Sequence[tuple[CaseState, float]]
    rest: float
    lowest: float
    spread: float
    softened: Sequence[tuple[CaseState, float]] = ()

    def layouts(self, planned: Any, time: float | None) -> Iterator[tuple[Layout, float]]:
        """The `planned` layout with each wrong u in turn, and the factor on what that changes. Collective."""
        for u, factor in self._solutions(time):
            model = planned.model.with_solution(u, time)
            yield lay_out_active([model], planned.mesh, type(planned)).layouts[0], factor

    def softened_layouts(self, planned: Any, time: float | None) -> Iterator[tuple[Layout, float]]:
        """The same for the model's error."""
        return replace(self, comparisons=self.softened, rest=0.0).layouts(planned, time)

    def _solutions(self, time: float | None) -> Iterator[tuple[Callable[[Floats], Floats], float]]:
        for state, factor in self.comparisons:
            yield state.interpolant(time), factor
        if self.rest > NEGLIGIBLE * self.spread > 0:
            # Together, these trials move u by `rest` everywhere. Each also changes its differences, to which
            # a free part answers, and stays within the range of u, where every law holds.
            u, share = self.state.interpolant(time), min(self.rest / self.spread, 1)
            for pivot in (self.lowest, self.lowest + self.spread):
                yield partial(_drawn_towards, pivot, share, u), self.rest / (share * self.spread)


def _drawn_towards(level: float, share: float, u: Callable[[Floats], Floats], points: Floats) -> Floats:
    return (1 - share) * u(points) + share * level
