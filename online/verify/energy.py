"""Relative errors in the energy norm, which are the `errors` of a summary."""

import numpy as np

from online.adapt.fluxes import energy_weights, find_fluxes, relative
from online.fem.space import LagrangeSpace
from online.parallel import together
from online.scalar.state import State
from schemas.arrays import Floats
from schemas.store.parts import Errors


def difference(first: State, second: State) -> tuple[LagrangeSpace, Floats]:
    """Of two states on one mesh: the space of the higher degree, and the values (C, N) at its nodes."""
    low, high = sorted((first, second), key=lambda state: state.space.degree)
    if low.space is high.space:
        return high.space, high.values - low.values
    return high.space, high.values - low.values @ low.space.element.basis(high.space.element.nodes).T


class EnergyNorm:
    """That of `state`. `fit` and `cells` are what the store's `errors` do to it, or None. Collective.

    To first order, an error δA changes the gradient and the flux by squared energy norms that add up to
    ∫ δA∇u · A⁻¹ δA∇u. The figure is their mean, from each element's relative error of A_H.
    """

    def __init__(self, state: State, errors: Errors) -> None:
        layout, mesh, values = state.layout, state.space.mesh, state.values
        self.state, self.weights = state, energy_weights(layout, state.summary["max"] - state.summary["min"])
        squares, sums = np.column_stack([errors.fit_rms, errors.cells]) ** 2 / 2, np.zeros(4)
        with together(mesh.comm):
            for batch in find_fluxes(state.space, layout.coefficient, values, 2 * state.space.degree):
                energies = self.weights[batch.elements, None] * batch.energies
                sums[:2] += energies.sum(), self.weights[batch.elements] @ batch.noise
                if (stored := layout.uses_store[batch.elements]).any():
                    places = layout.model.store.locator.find(batch.points[stored].reshape(-1, mesh.dimension))
                    sums[2:] += energies[stored].ravel() @ squares[places]
        self.energy, self.noise, *squared = mesh.total(sums)
        self.fit, self.cells = (self._relative(each) if np.isfinite(each) else None for each in squared)

    def distance(self, first: State, second: State) -> float:
        space, values = difference(first, second)
        if not space.mesh.total(np.count_nonzero(values)):
            return 0.0
        return self._relative(self._energy(self.state, space, values))

    def change(self, other: State) -> float:
        """To a state with another coefficient, which may change the flux and leave u as it is."""
        energy = self._energy(other, other.space, other.values)
        by_flux = self._relative((energy - self.energy) ** 2 / max(energy, self.energy, np.finfo(float).tiny))
        return max(by_flux, self.distance(self.state, other))

    def _relative(self, square: float) -> float:
        return relative(square, self.energy, self.noise)

    def _energy(self, state: State, space: LagrangeSpace, values: Floats) -> float:
        with together(space.mesh.comm):
            batches = find_fluxes(space, state.layout.coefficient, values, max(2 * space.degree - 2, 2))
            square = sum(self.weights[batch.elements] @ batch.energies.sum(axis=1) for batch in batches)
        return float(space.mesh.total(float(square)))
