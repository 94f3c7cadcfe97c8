"""The residuals of a solution inside elements and on facets, each as the squared energy error it causes.

The flux τ is A_H∇u_h, less 𝒜∇u if the load is manufactured, projected onto the polynomials of u_h's
degree on each element. Its divergence holds div A_H, and what the projection drops is counted as it is. That
keeps every term finite where A_H jumps inside an element, and where a load is not in L². A vector unknown has
these residuals for each of its components.
"""

from functools import cache

import numpy as np

from online.adapt.fluxes import Fluxes, error_rule
from online.model.scalar import ScalarLayout
from online.simplex.geometry import chunks, find_places, inverse_edges
from online.simplex.lagrange import LagrangeElement, lagrange
from online.simplex.quadrature import Field, inverse_mass
from schemas.arrays import Floats, Ints

# Theory scales the element terms by 1/degree² and the facet terms by 1/degree, and leaves a constant open in
# each. `pipelines.studies.estimator_weights` fits these, by dimension, to the errors of smooth solutions.
ELEMENT_WEIGHTS = {2: 0.49, 3: 0.81}
FACET_WEIGHTS = {2: 0.37, 3: 0.67}
DIRECTION_WEIGHT = 0.063
# With this one, half a sine wave on a facet gets the energy of its harmonic extension.
FIXED_VALUE_WEIGHT = 0.55


@cache
def _operators(element: LagrangeElement) -> tuple[Floats, Floats, Floats]:
    """From nodes to quadrature points (q, N), the projection back (N, q), and the derivatives (N · d, q)."""
    coordinates, weights = error_rule(element.dimension, element.degree)
    basis, derivatives = element.basis(coordinates), element.gradients(coordinates)
    return basis, inverse_mass(element) @ (basis.T * weights), derivatives.reshape(len(basis), -1).T


def inside_elements(
    layout: ScalarLayout, element: LagrangeElement, own: Fluxes, values: Floats
) -> tuple[Floats, ...]:
    """For the nodal `values` (n, N): the squared errors (n,), `flows` and `conductances`.

    `flows` (n, d + 1, M) is τ · n times the area, at the nodes of each side. `conductances` (n, d + 1) is
    the energy of an error of unit size on each side.
    """
    d, p = element.dimension, element.degree
    basis, projection, derivatives = _operators(element)
    _, weights = error_rule(d, element.degree)
    batch, fluxes = own.batch, own.values
    where = batch.points, batch.elements
    ambient: Field = layout.exchange_ambient
    if layout.exact and layout.exact.flux:
        fluxes, ambient = fluxes - layout.exact.flux(*where, 0.0), layout.exact.value
    nodal = projection @ fluxes
    divergence = (nodal @ batch.normals[:, 1:].swapaxes(1, 2)).reshape(len(values), -1) @ derivatives
    residuals, exchange = layout.source(*where) + divergence, np.zeros(len(values))
    if not layout.exchange.is_zero:
        transfer = layout.exchange(*where)
        residuals += transfer * (ambient(*where, 0.0) - values @ basis.T)
        exchange = transfer @ weights

    plain = own.conductances
    stiffness = plain.sum(axis=1) / batch.volumes * p**2 / ELEMENT_WEIGHTS[d] + exchange
    densities = residuals**2 @ weights / stiffness
    densities += DIRECTION_WEIGHT * _along_own_direction(element, own, residuals, exchange)
    # With a zero row in front, a symmetric matrix is the corners of a simplex whose edges it holds.
    resistivity = inverse_edges(np.pad(own.tensors, ((0, 0), (1, 0), (0, 0))))
    dropped = fluxes - basis @ nodal
    densities += np.einsum("nqi,nqi->nq", dropped @ resistivity, dropped) @ weights

    areas = -d * batch.volumes[:, None, None] * batch.normals
    flows = np.take_along_axis(areas @ nodal.swapaxes(1, 2), element.sides[None], axis=2)
    # A strong exchange confines the error to a layer that is thinner than the element.
    layers = np.sqrt(plain) * np.sqrt(batch.volumes * exchange)[:, None]
    return batch.volumes * densities, flows, np.hypot(plain * p / FACET_WEIGHTS[d], layers)


def _along_own_direction(
    element: LagrangeElement, own: Fluxes, residuals: Floats, exchange: Floats
) -> Floats:
    """(n,): the energy per volume that the `residuals` (n, q), less their mean, drive in their own shape.

    The other terms go by an element's least height. This one sees an error along a stretched element, or
    along a medium's weak direction, which leaves no jumps if the degree is even.
    """
    basis, projection, derivatives = _operators(element)
    _, weights = error_rule(element.dimension, element.degree)
    nodal = residuals @ projection.T
    # A constant left by rounding would have next to no gradient, and make the quotient below arbitrary.
    nodal -= nodal[:, :1]
    gradients = (nodal @ derivatives.reshape(len(element), -1)).reshape(len(nodal), element.dimension, -1)
    metric = own.batch.normals[:, 1:] @ own.tensors @ own.batch.normals[:, 1:].mT
    squares = (nodal @ (basis - weights @ basis).T) ** 2 @ weights
    energies = np.einsum("nkq,nkq->nq", metric @ gradients, gradients) @ weights + exchange * squares
    return squares * np.divide(squares, energies, out=np.zeros(len(nodal)), where=energies > 0)


def on_inner_facets(
    layout: ScalarLayout, element: LagrangeElement, pairs: Ints, flows: Floats, conductances: Floats
) -> Floats:
    """(E,): half the error from the jump of τ · n on each facet, whose two sides are `pairs` (2, F)."""
    d, elements = element.dimension, layout.mesh.elements
    facet = lagrange(d - 1, element.degree)
    mass = np.linalg.inv(inverse_mass(facet))
    corners = np.array([np.delete(np.arange(d + 1), side) for side in range(d + 1)])
    owners, sides = np.divmod(pairs, d + 1)
    errors = np.empty(pairs.shape[1])
    for part in chunks(len(errors), len(facet)):
        places = owners[:, part], sides[:, part]
        ours, theirs = elements[places[0][..., None], corners[places[1]]]
        own, other = flows[places]
        # Two neighbours list a facet's vertices, and so its nodes, in different orders.
        jumps = own + np.take_along_axis(other, facet.renumbered(find_places(ours, theirs)), axis=1)
        errors[part] = np.einsum("fm,fm->f", jumps @ mass, jumps) / conductances[places].sum(axis=0)
    return np.bincount(owners.ravel(), np.tile(errors / 2, 2), len(elements))


def _inflows(layout: ScalarLayout, points: Floats, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
    """The inward flux and the transfer at `points` of the facets `rows`, where u_h has `values`."""
    transfer = layout.transfer(points, rows)
    return layout.flux(points, rows) + transfer * (layout.ambient(points, rows) - values), transfer


def take_inner_loads(layout: ScalarLayout, element: LagrangeElement, traces: Floats, flows: Floats) -> None:
    """Take from `flows` what enters through loaded facets inside the part, so that their jumps balance."""
    surface, facet = layout.surface, lagrange(element.dimension - 1, element.degree)
    if len(rows := np.flatnonzero(surface.is_inner)):
        coordinates, weights = error_rule(facet.dimension, facet.degree)
        basis = facet.basis(coordinates)
        inward, _ = _inflows(layout, coordinates @ surface.corners[rows], rows, traces[rows] @ basis.T)
        nodal = (surface.areas[rows, None] * inward * weights) @ basis @ inverse_mass(facet)
        np.subtract.at(flows, (surface.elements[rows], surface.sides[rows]), nodal)


def on_surface(
    layout: ScalarLayout, element: LagrangeElement, traces: Floats, flows: Floats, conductances: Floats
) -> Floats:
    """(E,): the error from unmet boundary conditions. `traces` (B, M) are u_h's nodal values there."""
    surface = layout.surface
    coordinates, weights = error_rule(element.dimension - 1, element.degree)
    basis = lagrange(element.dimension - 1, element.degree).basis(coordinates)
    errors = np.empty(len(surface))
    for part in chunks(len(surface), len(weights)):
        rows, places = np.arange(*part.indices(len(surface))), (surface.elements[part], surface.sides[part])
        points = coordinates @ surface.corners[part]
        values = traces[part] @ basis.T
        areas, fixed = surface.areas[part], layout.fixed[part]
        inward, transfer = _inflows(layout, points, rows, values)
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
    return np.bincount(surface.elements, errors * ~surface.is_inner, len(layout.mesh.elements))


def at_wells(layout: ScalarLayout, conductances: Floats) -> Floats:
    """(E,): the error from the flow that wells put into each element, which no polynomial can carry away."""
    flows = np.zeros(len(conductances))
    for well in layout.wells:
        flows += np.bincount(well.elements, well.rate() * well.weights, len(flows))
    return flows**2 / conductances.sum(axis=1)
