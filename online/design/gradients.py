"""What the optimiser must know of each equation.

A number J of a solution with the residual R(u; v) = 0 changes with a field by ∂J − ∂R(u; z), where ∂ holds u
fixed and z is the adjoint of J. Both parts are sums of `AdjointTerm`s.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from online.design.terms import AdjointTerm, Quadrature
from online.model.fields import Piecewise
from online.verify.numbers import INTEGRALS, Key, find
from schemas.arrays import Floats

# A peak of values that agree to so many digits is still smoothed over this share of itself.
LEAST_SPREAD = 1e-9


class Derived(NamedTuple):
    """The `terms` are those of the `smooth` value of a number, which is the `exact` one but for a peak."""

    terms: list[AdjointTerm]
    exact: float
    smooth: float


@dataclass
class PeakSmoothing:
    """A peak is smoothed over this `share` of the spread that its values have when it is first taken."""

    share: float
    widths: dict[Any, float] = field(default_factory=dict)


class Gradients(ABC):
    """Of one solved `state`, whose `shared` matrix is still factorised. The methods are collective."""

    #: The entries of the equation's summary that can be differentiated, with all numbers below them.
    roots: ClassVar[tuple[str, ...]]
    numbers_of: ClassVar[Any]

    def __init__(self, state: Any, peaks: PeakSmoothing) -> None:
        self.state, self.layout, self.space, self.peaks = state, state.layout, state.space, peaks
        self.numbers = self.numbers_of(state)
        self.linearised, self.u = self.numbers.linearise(state.shared, state), state.values
        self.inside, self.outside = Quadrature(self.space), Quadrature(self.space, self.layout.surface)

    @staticmethod
    @abstractmethod
    def fixed_values(layout: Any) -> Sequence[Piecewise]: ...

    @abstractmethod
    def residual(self, z: Floats) -> Iterator[AdjointTerm]:
        """Those of −R(u; z), for the nodal values (C, N, ...) of z."""

    @abstractmethod
    def terms(self, key: Key) -> tuple[Sequence[AdjointTerm], float | None]:
        """Those of a number below one of the `roots`, and for a peak its smooth value."""

    def derive(self, key: Key) -> Derived:
        exact = find(self.state.summary, key)
        terms, smooth = self._of_integral(key) if key[:1] == INTEGRALS else self.terms(key)
        return Derived([*terms], exact, exact if smooth is None else smooth)

    def _of_integral(self, key: Key) -> tuple[Sequence[AdjointTerm], None]:
        integrand = self.layout.integrands[key[1]]
        if not integrand.needs_solution:
            return [AdjointTerm(integrand, lambda _at: 1.0, self.inside)], None
        return [AdjointTerm(integrand, lambda _at: 1.0, self.inside, self.u), *self.of_key(key)], None

    def of_key(self, key: Key) -> list[AdjointTerm]:
        """The terms of a number's adjoint."""
        return [*self.residual(self.space.values(self.numbers.adjoint(self.linearised, key)))]

    def of_load(self, load: Floats) -> list[AdjointTerm]:
        """The same for a number whose derivative by all unknowns, of every rank, is `load`."""
        own = load[slice(*self.space.owned)]
        return [*self.residual(self.space.values(self.numbers.solve_adjoint(self.linearised, own)))]

    def of_nodal_load(self, nodal: Floats) -> list[AdjointTerm]:
        """The same, from the derivatives (C, N, ...) by the nodal values in this rank's cells."""
        space, size = self.space, self.space.functions.value_size
        unknowns = size * space.numbers[..., None] + np.arange(size)
        return self.of_load(space.mesh.total(np.bincount(unknowns.ravel(), nodal.ravel(), space.dofs)))

    def smooth_maximum(self, key: Key, values: Floats) -> tuple[float, Floats]:
        """A smooth maximum of `values` (C, q), and its derivative by each.

        It is Kreisselmeier and Steinhauser's, as an integral, so that it does not depend on the mesh.
        """
        mesh, (low, high) = self.space.mesh, self.space.extremes(values)
        spread = max(high - low, LEAST_SPREAD * abs(high)) or 1.0
        width = self.peaks.widths.setdefault((self.layout, key), self.peaks.share * spread)
        shares = mesh.volumes[:, None] / (values.shape[1] * self.numbers.volume)
        shares = shares * np.exp((values - high) / width)
        total = mesh.total(shares.sum())
        return high + width * float(np.log(total)), shares / total
