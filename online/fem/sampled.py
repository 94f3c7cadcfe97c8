"""Fields in u, at quadrature points that stay fixed while u changes.

Halving elements by a field's present values, as `online.fem.data` does, would make the residual jump between
two iterates. So they are halved once, by the field at a uniform u. A residual and its derivative are then
sums over the same points, and the derivative is exact.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from online.fem.boundary import facet_values
from online.fem.space import LagrangeSpace
from online.model.fields import Piecewise, Uniform
from online.model.response import FieldResponse, freeze, respond
from online.model.topology import MeshSurface
from online.parallel import together
from online.simplex.geometry import gradients, in_chunks
from online.simplex.lagrange import LagrangeElement, lagrange
from online.simplex.quadrature import FixedRule, Refinement, rule
from schemas.arrays import Floats, Ints


class Batch(NamedTuple):
    """The field's `response` at the points of a `rule`, in some cells or facets: the `places` of a result.

    `rows` (m,) has the element or facet of each piece of the rule.
    """

    places: Ints
    rows: Ints
    rule: FixedRule
    response: FieldResponse


class SampledField:
    """A `field` in this rank's cells, or on every rank on the facets of a `surface`.

    The `refinement` judges it at a `time`, and at the uniform `level` of u. All methods are collective.
    """

    def __init__(
        self,
        space: LagrangeSpace,
        field: Piecewise,
        surface: MeshSurface | None = None,
        refinement: Refinement | None = None,
        *,
        level: float = 0.0,
        time: float = 0.0,
    ) -> None:
        self.space, self.field, self.surface, mesh = space, field, surface, space.mesh
        self.dimension, self.sizes = (
            (mesh.dimension - 1, surface.areas) if surface else (mesh.dimension, mesh.volumes)
        )
        rows, accuracy = np.arange(len(surface)) if surface else mesh.elements, 2 * space.degree
        self.element = lagrange(self.dimension, space.degree)
        judged = freeze(field, Uniform(level)) if refinement else Uniform(0.0)
        given, self.batches = np.flatnonzero(field.given[rows]), list[Batch]()
        with together(mesh.comm):
            for places in in_chunks(given, len(rule(self.dimension, accuracy)[1])):
                corners = surface.corners[places] if surface else mesh.corners(places)
                points = FixedRule(judged, corners, rows[places], accuracy, refinement, time)
                owners = rows[places][points.origins]
                self.batches.append(Batch(places, owners, points, respond(field, points.points, owners)))

    def nodal(self, u: Any) -> Floats:
        """(C, N) or (B, M): a function's values at the nodes of the cells or facets."""
        return facet_values(self.space, u, self.surface) if self.surface else self.space.values(u)

    def values(self, batch: Batch, nodal: Floats) -> Floats:
        """(m, q): a function at the points of a batch."""
        return batch.rule.interpolate(nodal[batch.places, :, None], self.space.degree)[..., 0]

    def gradients(self, batch: Batch, nodal: Floats) -> Floats:
        """(m, q, d), from differences, so that their rounding does not scale with u."""
        values, corners = nodal[batch.places], self.space.mesh.corners(batch.places)
        at_nodes = gradients(values - values[:, :1], corners, _gradients_at_nodes(self.space.element))
        return batch.rule.interpolate(at_nodes, self.space.degree - 1)

    def moments(self, density: Callable[[Batch], Floats], degree: int, size: int = 1) -> Floats:
        """(C or B, N, size): those of a `density` at the points of each batch."""
        means = np.zeros((len(self.sizes), len(lagrange(self.dimension, degree)), size))
        with together(self.space.mesh.comm):
            for batch in self.batches:
                means[batch.places] = batch.rule.moments(density(batch), degree)
        return means

    def of_values(self, nodal: Floats, time: float, degree: int) -> Floats:
        """The moments of the field at the u with these `nodal` values."""
        size = int(np.prod(self.field.shape))
        return self.moments(lambda batch: batch.response.value(self.values(batch, nodal), time), degree, size)

    def of_slopes(self, nodal: Floats, time: float, degree: int, *, at_most: float = np.inf) -> Floats:
        """The same for the derivative of a scalar field by u."""

        def slopes(batch: Batch) -> Floats:
            u, slope = self.values(batch, nodal), batch.response.slope
            return np.minimum(slope(u, time), at_most) if slope else 0 * u

        return self.moments(slopes, degree)

    def integral(self, nodal: Floats | float, time: float) -> float:
        """Of the field over its cells or facets, at the `nodal` values or one uniform value of u."""
        nodal = np.broadcast_to(nodal, (len(self.sizes), len(self.element)))
        own = self.sizes @ self.of_values(nodal, time, 0)[:, 0, 0]
        return float(own if self.surface else self.space.mesh.total(own))


@cache
def _gradients_at_nodes(element: LagrangeElement) -> Floats:
    return element.gradients(lagrange(element.dimension, element.degree - 1).nodes)
