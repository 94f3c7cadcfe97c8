"""The residual estimate of a steady solution's energy error against the exact solution for A_H."""

from dataclasses import dataclass

import numpy as np

from online.adapt import residuals
from online.adapt.fluxes import energy_weights, find_fluxes, relative
from online.model.structure import missed_structure, with_means
from online.model.topology import find_pairs
from online.parallel import together
from online.scalar.state import State
from online.simplex.geometry import gradients, volumes
from online.simplex.quadrature import rule
from online.solving import solve_layout
from schemas.arrays import Floats
from schemas.errors import silenced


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


def estimate_error(state: State) -> Estimate:
    """Collective, with the same result on every rank."""
    layout, space, values = state.layout, state.space, state.values
    element, count = space.element, len(values)
    inside, energies, noise = np.empty((3, count))
    flows, conductances = np.empty((count, *element.sides.shape)), np.empty((count, len(element.sides)))
    with together(space.mesh.comm):
        for batch in find_fluxes(space, layout.coefficient, values):
            cells = batch.cells
            terms = residuals.inside_elements(layout, element, batch, values[cells])
            inside[cells], flows[cells], conductances[cells] = terms
            energies[cells], noise[cells] = batch.energies.sum(axis=1), batch.noise
    gathered = map(space.mesh.allgather, (values, inside, energies, noise, flows, conductances))
    values, indicators, energies, noise, flows, conductances = gathered

    traces = values[layout.surface.elements[:, None], element.sides[layout.surface.sides]]
    indicators += residuals.on_inner_facets(layout, element, find_pairs(layout.mesh), flows, conductances)
    indicators += residuals.on_surface(layout, element, traces, flows, conductances)
    indicators += residuals.at_wells(layout, conductances)
    indicators = np.maximum(indicators, _of_missed_structure(state))
    weights = energy_weights(layout, float(np.ptp(values)))
    estimate = Estimate(weights * indicators, float(weights @ energies), float(weights @ noise))
    # Ranks on unlike processors could round differently, and then refine different meshes.
    return space.mesh.comm.bcast(estimate)


def _of_missed_structure(state: State) -> Floats:
    """(E,): no residual shows a layer that the mesh misses, so solves with its two means bracket it.

    Their energies differ by ∫ (upper − lower)∇u_lower · ∇u_upper, which says where that matters.
    """
    layout, space = state.layout, state.space
    missed, indicators = missed_structure(layout), np.zeros(len(layout.mesh.elements))
    if len(missed.elements):
        corners = layout.mesh.vertices[layout.mesh.elements[missed.elements]]
        points, weights = rule(layout.mesh.dimension, 2 * space.degree - 2)
        with silenced():
            means = (missed.lower, missed.upper)
            bounds = [solve_layout(with_means(layout, missed.elements, each), space) for each in means]
        values = (space.values_in(each.function, missed.elements) for each in bounds)
        lower, upper = (gradients(each, corners, space.element.gradients(points)) for each in values)
        densities = np.einsum("nqi,nij,nqj,q->n", upper, missed.upper - missed.lower, lower, weights)
        indicators[missed.elements] = np.abs(densities) * volumes(corners)
    return indicators
