"""Relative errors in the energy norm, which are the `errors` of a summary."""

from dataclasses import replace

import numpy as np

from online.adapt.balance import Balance, balance_of
from online.adapt.fluxes import energy_weights, find_energies, relative
from online.fem.space import LagrangeSpace
from online.parallel import together
from online.state import CaseState
from online.verify.sensitivity import StoreErrors
from schemas.arrays import Floats


def difference(first: CaseState, second: CaseState) -> tuple[LagrangeSpace, Floats]:
    """Of two states on one mesh: the space of the higher degree, and the values (C, N, ...) at its nodes."""
    low, high = sorted((first, second), key=lambda state: state.space.degree)
    return high.space, high.values - high.space.values(high.space.transfer(low.space, low.function))


class EnergyNorm:
    """That of `state`. `fit` and `cells` are what the `store`'s errors do to it, or None. Collective.

    To first order, an error δA changes the gradient and the flux by squared energy norms that add up to
    ∫ δA∇u · A⁻¹ δA∇u. The figure is their mean, from each element's relative error of A_H.
    """

    def __init__(self, state: CaseState, store: StoreErrors, spread: float) -> None:
        layout, mesh, values = state.layout, state.space.mesh, state.values
        self.balance = balance_of(state)
        self.weights, self.state = energy_weights(self.balance, spread), state
        squares, sums = np.column_stack([store.errors.fit_rms, store.errors.cells]) ** 2 / 2, np.zeros(4)
        with together(mesh.comm):
            for batch in find_energies(state.space, self.balance, values):
                energies = self.weights[batch.elements, None] * batch.densities
                sums[:2] += energies.sum(), self.weights[batch.elements] @ batch.noise
                if (stored := layout.uses_store[batch.elements]).any():
                    places = store.places(batch.points[stored], batch.elements[stored])
                    sums[2:] += energies[stored].ravel() @ squares[places]
        self.energy, self.noise, *squared = mesh.total(sums)
        self.fit, self.cells = (self._relative(each) if np.isfinite(each) else None for each in squared)

    def distance(self, first: CaseState, second: CaseState) -> float:
        space, values = difference(first, second)
        if not space.mesh.total(np.count_nonzero(values)):
            return 0.0
        return self._relative(self._energy(replace(self.balance, prestress=None), space, values))

    def change(self, other: CaseState) -> float:
        """To a state with another coefficient, which may change the flux and leave u as it is."""
        energy = self._energy(balance_of(other), other.space, other.values)
        by_flux = self._relative((energy - self.energy) ** 2 / max(energy, self.energy, np.finfo(float).tiny))
        return max(by_flux, self.distance(self.state, other))

    def _relative(self, square: float) -> float:
        return relative(square, self.energy, self.noise)

    def _energy(self, balance: Balance, space: LagrangeSpace, values: Floats) -> float:
        with together(space.mesh.comm):
            batches = find_energies(space, balance, values)
            square = sum(self.weights[batch.elements] @ batch.densities.sum(axis=1) for batch in batches)
        return float(space.mesh.total(float(square)))
