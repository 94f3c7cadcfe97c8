"""The gradients of the scalar problem's numbers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from online.design.gradients import Gradients
from online.design.terms import AdjointTerm, CellPoints
from online.model.fields import Piecewise
from online.model.response import Shortfall
from online.verify.conduction import MAX, MIN, ConductionNumbers
from online.verify.numbers import Key
from schemas.arrays import Floats


class ConductionGradients(Gradients):
    roots: ClassVar[tuple[str, ...]] = ("integral", "min", "max", "probes", "wells", "boundary_flux")
    numbers_of: ClassVar[Any] = ConductionNumbers

    @staticmethod
    def fixed_values(layout: Any) -> Sequence[Piecewise]:
        return [layout.value]

    def residual(self, z: Floats) -> Iterator[AdjointTerm]:
        layout, u = self.layout, self.u

        def of_conductivity(at: CellPoints) -> Floats:
            return -at.gradient(z)[..., :, None] * at.gradient(u)[..., None, :]

        yield AdjointTerm(layout.coefficient, of_conductivity, self.inside, u)
        for field in (layout.source, layout.exchange * Shortfall(layout.exchange_ambient)):
            yield AdjointTerm(field, lambda at: at.value(z), self.inside, u)
        yield from self._inflows(lambda at: at.value(z))

    def _inflows(self, factor: Callable[[CellPoints], Any]) -> Iterator[AdjointTerm]:
        for field in (self.layout.flux, self.layout.transfer * Shortfall(self.layout.ambient)):
            yield AdjointTerm(field, factor, self.outside, self.u)

    def terms(self, key: Key) -> tuple[Sequence[AdjointTerm], float | None]:
        if key in (MAX, MIN):
            sign = 1 if key == MAX else -1
            smooth, shares = self.smooth_maximum(key, sign * self.u)
            return self.of_nodal_load(shares), sign * smooth
        if key[0] == "boundary_flux":
            rows = self.layout.boundaries[key[1]]
            return [*self._inflows(lambda at: np.isin(at.rows, rows)[:, None]), *self.of_key(key)], None
        return self.of_key(key), None
