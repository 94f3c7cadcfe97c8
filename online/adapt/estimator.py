"""The residual estimate of a steady solution's energy error against the exact solution for A_H."""

from dataclasses import dataclass

import numpy as np

from online.adapt import residuals
from online.adapt.balance import Balance, balance_of
from online.adapt.fluxes import energy_weights, find_energies, relative, split_fluxes
from online.model.structure import missed_structure
from online.model.topology import find_pairs
from online.parallel import together
from online.simplex.geometry import volumes
from online.simplex.quadrature import rule
from online.solving import solve_layout
from online.state import CaseState
from schemas.arrays import Floats
from schemas.errors import silenced


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each element's squared error, `indicators` (E,), and the solution's `energy` ∫ A·e · e.

    Energies below `noise` cannot be told from zero.
    """

    indicators: Floats
    energy: float
    noise: float

    @property
    def relative_error(self) -> float:
        return relative(self.indicators.sum(), self.energy, self.noise)


def estimate_error(state: CaseState) -> Estimate:
    """Collective, with the same result on every rank."""
    layout, space, values, balance = state.layout, state.space, state.values, balance_of(state)
    element, shape = space.element, (len(values), len(balance.components))
    nodal = values.reshape(len(values), len(element), shape[1])
    inside, energies, noise = np.zeros((3, len(values)))
    flows, conductances = np.empty((*shape, *element.sides.shape)), np.empty((*shape, len(element.sides)))
    with together(space.mesh.comm):
        for batch in find_energies(space, balance, values):
            cells = batch.cells
            for i, fluxes in enumerate(split_fluxes(batch, balance)):
                terms = residuals.inside_elements(balance.components[i], element, fluxes, nodal[cells, :, i])
                squares, flows[cells, i], conductances[cells, i] = terms
                inside[cells] += squares
            energies[cells], noise[cells] = batch.densities.sum(axis=1), batch.noise
    gathered = map(space.mesh.allgather, (nodal, inside, energies, noise, flows, conductances))
    nodal, indicators, energies, noise, flows, conductances = gathered

    traces, pairs = (
        nodal[layout.surface.elements[:, None], element.sides[layout.surface.sides]],
        find_pairs(layout.mesh),
    )
    for i, component in enumerate(balance.components):
        residuals.take_inner_loads(component, element, traces[..., i], flows[:, i])
        indicators += residuals.on_inner_facets(component, element, pairs, flows[:, i], conductances[:, i])
        indicators += residuals.on_surface(
            component, element, traces[..., i], flows[:, i], conductances[:, i]
        )
        indicators += residuals.at_wells(component, conductances[:, i])
    indicators = np.maximum(indicators, _of_missed_structure(state, balance))
    weights = energy_weights(balance, float(np.ptp(nodal)))
    estimate = Estimate(weights * indicators, float(weights @ energies), float(weights @ noise))
    # Ranks on unlike processors could round differently, and then refine different meshes.
    return space.mesh.comm.bcast(estimate)


def _of_missed_structure(state: CaseState, balance: Balance) -> Floats:
    """(E,): no residual shows a layer that the mesh misses, so solves with its two means bracket it.

    Their energies differ by ∫ (upper − lower) e_lower · e_upper, which says where that matters.
    """
    layout, space = state.layout, state.space
    missed, indicators = missed_structure(layout), np.zeros(len(layout.mesh.elements))
    if len(missed.elements):
        corners = layout.mesh.vertices[layout.mesh.elements[missed.elements]]
        points, weights = rule(layout.mesh.dimension, 2 * space.degree - 2)
        with silenced():
            bounds = [solve_layout(layout.with_means(missed.bound(each)), space) for each in range(2)]
        values = (space.values_in(each.function, missed.elements) for each in bounds)
        lower, upper = (balance.strains(each, corners, space.element.gradients(points)) for each in values)
        densities = np.einsum("nqi,nij,nqj,q->n", upper, missed.upper - missed.lower, lower, weights)
        densities = np.abs(densities)
        if prestress := balance_of(bounds[0]).prestress:
            # An expansion that scatters is a load that the element misses in part.
            stresses = prestress(corners.mean(axis=1, keepdims=True), missed.elements)[:, 0]
            densities += missed.scatters * np.vecdot(
                stresses, np.matvec(np.linalg.inv(missed.lower), stresses)
            )
        indicators[missed.elements] = densities * volumes(corners)
    return indicators
