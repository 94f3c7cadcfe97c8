"""The residual estimate of a steady solution's energy error against the exact solution for A_H."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from online.adapt import residuals
from online.adapt.gradients import batches, relative
from online.adapt.singularities import energy_weights
from online.model.topology import find_pairs
from online.parallel import together
from schemas.arrays import Floats

if TYPE_CHECKING:
    from online.fem.state import State


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each element's squared error, `indicators` (E,), and the solution's `energy` ∫ A_H∇u_h · ∇u_h.

    Energies below `noise` cannot be told from zero.
    """

    indicators: Floats
    energy: float
    noise: float

    @property
    def relative_error(self) -> float:
        return relative(self.indicators.sum(), self.energy, self.noise)


def estimate_error(state: "State") -> Estimate:
    """Collective, with the same result on every rank."""
    layout, space, values = state.layout, state.space, state.values
    shapes, count = space.lattice, len(values)
    inside, energies, noise = np.empty((3, count))
    flows, conductances = np.empty((count, *shapes.sides.shape)), np.empty((count, len(shapes.sides)))
    with together(space.comm):
        for batch in batches(space, layout.coefficient, values):
            cells = batch.cells
            terms = residuals.inside_elements(layout, shapes, batch, values[cells])
            inside[cells], flows[cells], conductances[cells] = terms
            energies[cells], noise[cells] = batch.energies.sum(axis=1), batch.noise(values[cells])
    gathered = map(space.allgather, (values, inside, energies, noise, flows, conductances))
    values, indicators, energies, noise, flows, conductances = gathered

    traces = values[layout.surface.elements[:, None], shapes.sides[layout.surface.sides]]
    indicators += residuals.on_inner_facets(layout, shapes, find_pairs(layout.mesh), flows, conductances)
    indicators += residuals.on_surface(layout, shapes, traces, flows, conductances)
    indicators += residuals.at_wells(layout, conductances)
    weights = energy_weights(layout, float(np.ptp(values)))
    estimate = Estimate(weights * indicators, float(weights @ energies), float(weights @ noise))
    # Ranks on unlike processors could round differently, and then refine different meshes.
    return space.comm.bcast(estimate)
