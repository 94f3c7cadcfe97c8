"""The residuals of a solution inside elements and on facets, each as the squared energy error it causes.

The flux τ is A_H∇u_h, less 𝒜∇u if the load is manufactured, projected onto the polynomials of u_h's
degree on each element. Its divergence holds div A_H, and what the projection drops is counted as it is. That
keeps every term finite where A_H jumps inside an element, and where a load is not in L².
"""

from functools import cache
from itertools import permutations

import numpy as np

from online.adapt.gradients import Batch, error_rule
from online.model.layout import Layout
from online.simplex.geometry import chunks, inverse_edges
from online.simplex.lattice import Lattice, lattice
from online.simplex.quadrature import Field, inverse_mass
from schemas.arrays import Floats, Ints

# Theory leaves a constant open in each term. These, by dimension and degree, are fitted so that the estimate
# equals the true error on smooth solutions, in isotropic and anisotropic media.
ELEMENT_WEIGHTS = {2: (0.15, 0.07, 0.025, 0.015), 3: (0.7, 0.4, 0.14, 0.07)}
FACET_WEIGHTS = {2: (0.47, 0.27, 0.15, 0.12), 3: (0.6, 0.37, 0.27, 0.21)}
DIRECTION_WEIGHTS = (0.1, 0.1, 0.04, 0.08)
# With this one, half a sine wave on a facet gets the energy of its harmonic extension.
FIXED_VALUE_WEIGHT = 0.55


@cache
def _operators(space: Lattice) -> tuple[Floats, Floats, Floats]:
    """From nodes to quadrature points (q, N), the projection back (N, q), and the slopes (N · d, q)."""
    coordinates, weights = error_rule(space.dimension, space.degree)
    basis, slopes = space.basis(coordinates), space.slopes(coordinates)
    return basis, inverse_mass(space) @ (basis.T * weights), slopes.reshape(len(basis), -1).T


def inside_elements(layout: Layout, space: Lattice, batch: Batch, values: Floats) -> tuple[Floats, ...]:
    """For the nodal `values` (n, N): the squared errors (n,), `flows` and `conductances`.

    `flows` (n, d + 1, M) is τ · n times the area, at the nodes of each side. `conductances` (n, d + 1) is
    the energy of an error of unit size on each side.
    """
    d, column = space.dimension, space.degree - 1
    basis, projection, slopes = _operators(space)
    _, weights = error_rule(d, space.degree)
    where = batch.points, batch.elements
    fluxes = batch.fluxes
    ambient: Field = layout.exchange_ambient
    if layout.exact and layout.exact.flux:
        fluxes, ambient = fluxes - layout.exact.flux(*where, 0.0), layout.exact.value
    nodal = projection @ fluxes
    divergence = (nodal @ batch.normals[:, 1:].swapaxes(1, 2)).reshape(len(values), -1) @ slopes
    residuals, exchange = layout.source(*where) + divergence, np.zeros(len(values))
    if not layout.exchange.is_zero:
        transfer = layout.exchange(*where)
        residuals += transfer * (ambient(*where, 0.0) - values @ basis.T)
        exchange = transfer @ weights

    plain = batch.conductances
    stiffness = plain.sum(axis=1) / batch.volumes / ELEMENT_WEIGHTS[d][column] + exchange
    densities = residuals**2 @ weights / stiffness
    densities += DIRECTION_WEIGHTS[column] * _along_own_direction(space, batch, residuals, exchange)
    # With a zero row in front, a symmetric matrix is the corners of a simplex whose edges it holds.
    resistivity = inverse_edges(np.pad(batch.tensors, ((0, 0), (1, 0), (0, 0))))
    dropped = fluxes - basis @ nodal
    densities += np.einsum("nqi,nqi->nq", dropped @ resistivity, dropped) @ weights

    areas = -d * batch.volumes[:, None, None] * batch.normals
    flows = np.take_along_axis(areas @ nodal.swapaxes(1, 2), space.sides[None], axis=2)
    # A strong exchange confines the error to a layer that is thinner than the element.
    layers = np.sqrt(plain) * np.sqrt(batch.volumes * exchange)[:, None]
    return batch.volumes * densities, flows, np.hypot(plain / FACET_WEIGHTS[d][column], layers)


def _along_own_direction(space: Lattice, batch: Batch, residuals: Floats, exchange: Floats) -> Floats:
    """(n,): the energy per volume that the `residuals` (n, q), less their mean, drive in their own shape.

    The other terms go by an element's least height. This one sees an error along a stretched element, or
    along a medium's weak direction, which leaves no jumps if the degree is even.
    """
    basis, projection, slopes = _operators(space)
    _, weights = error_rule(space.dimension, space.degree)
    nodal = (residuals - (residuals @ weights)[:, None]) @ projection.T
    gradients = (nodal @ slopes.reshape(len(space), -1)).reshape(len(nodal), space.dimension, -1)
    metric = batch.normals[:, 1:] @ batch.tensors @ batch.normals[:, 1:].swapaxes(1, 2)
    squares = (nodal @ basis.T) ** 2 @ weights
    energies = np.einsum("nkq,nkq->nq", metric @ gradients, gradients) @ weights + exchange * squares
    return squares * np.divide(squares, energies, out=np.zeros(len(nodal)), where=energies > 0)


def on_inner_facets(
    layout: Layout, space: Lattice, pairs: Ints, flows: Floats, conductances: Floats
) -> Floats:
    """(E,): half the error from the jump of τ · n on each facet, whose two sides are `pairs` (2, F)."""
    d, elements = space.dimension, layout.mesh.elements
    facet = lattice(d - 1, space.degree)
    mass = np.linalg.inv(inverse_mass(facet))
    # Two neighbours list a facet's vertices, and so its nodes, in different orders.
    powers, turned = d ** np.arange(d), np.zeros((d**d, len(facet)), dtype=int)
    for order in permutations(range(d)):
        turned[order @ powers] = facet.find(facet.indices[:, order])
    corners = np.array([np.delete(np.arange(d + 1), side) for side in range(d + 1)])
    owners, sides = np.divmod(pairs, d + 1)
    errors = np.empty(pairs.shape[1])
    for part in chunks(len(errors), len(facet)):
        places = owners[:, part], sides[:, part]
        ours, theirs = elements[places[0][..., None], corners[places[1]]]
        orders = sum(place * (theirs == ours[:, place, None]) for place in range(1, d))
        own, other = flows[places]
        jumps = own + np.take_along_axis(other, turned[orders @ powers], axis=1)
        errors[part] = np.einsum("fm,fm->f", jumps @ mass, jumps) / conductances[places].sum(axis=0)
    return np.bincount(owners.ravel(), np.tile(errors / 2, 2), len(elements))


def on_surface(layout: Layout, space: Lattice, traces: Floats, flows: Floats, conductances: Floats) -> Floats:
    """(E,): the error from unmet boundary conditions. `traces` (B, M) are u_h's nodal values there."""
    surface = layout.surface
    coordinates, weights = error_rule(space.dimension - 1, space.degree)
    basis = lattice(space.dimension - 1, space.degree).basis(coordinates)
    errors = np.empty(len(surface))
    for part in chunks(len(surface), len(weights)):
        rows, places = np.arange(*part.indices(len(surface))), (surface.elements[part], surface.sides[part])
        points, values, areas = (
            coordinates @ surface.corners[part],
            traces[part] @ basis.T,
            surface.areas[part],
        )
        transfer, fixed = layout.transfer(points, rows), layout.fixed[part]
        inward = layout.flux(points, rows) + transfer * (layout.ambient(points, rows) - values)
        if layout.exact and layout.exact.flux:
            inward -= np.einsum(
                "bqi,bi->bq", layout.exact.flux(points, places[0], 0.0), surface.normals[part]
            )
        unbalanced = (areas[:, None] * inward - flows[places] @ basis.T) ** 2 @ weights
        missed = (layout.value(points, rows) - values) ** 2 @ weights
        conductance = conductances[places] + areas * (transfer @ weights)
        # A missed value spreads both along the facet and away from it, so both directions count.
        every = np.sqrt(conductances[places[0]])
        spreading = FIXED_VALUE_WEIGHT * every.min(axis=1) * every.max(axis=1)
        errors[part] = np.where(fixed, missed * spreading, unbalanced / conductance)
    return np.bincount(surface.elements, errors, len(layout.mesh.elements))


def at_wells(layout: Layout, conductances: Floats) -> Floats:
    """(E,): the error from the flow that wells put into each element, which no polynomial can carry away."""
    flows = np.zeros(len(conductances))
    for well in layout.wells:
        flows += np.bincount(well.elements, well.rate() * well.weights, len(flows))
    return flows**2 / conductances.sum(axis=1)
