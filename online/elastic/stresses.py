"""Strain and stress inside elements, from the displacement at their nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from online.model.elastic.layout import ElasticLayout
from online.simplex.geometry import gradients, inward
from online.simplex.lagrange import LagrangeElement
from schemas.arrays import Floats, Ints
from schemas.physics import voigt
from schemas.physics.elasticity import Response, von_mises


@dataclass(frozen=True, eq=False)
class Deformation:
    """At q points of each of n elements: the `gradient` (n, q, d, d) of the displacement, the material's
    `response`, and the rise in temperature. Each element has its own values, also on its border.
    """

    gradient: Floats
    response: Response
    heating: Floats | float

    @staticmethod
    def at(
        layout: ElasticLayout, element: LagrangeElement, elements: Ints, values: Floats, coordinates: Floats
    ) -> "Deformation":
        """From the nodal `values` (n, N, d) of the `elements`, at barycentric `coordinates` (q, d + 1)."""
        corners = layout.mesh.vertices[layout.mesh.elements[elements]]
        gradient = gradients(values, corners, element.gradients(coordinates))
        return Deformation(gradient, *layout.response(inward(coordinates) @ corners, elements))

    @cached_property
    def strain(self) -> Floats:
        """(n, q, k), in Mandel's notation."""
        return voigt.to_mandel(self.gradient)

    @property
    def elastic_strain(self) -> Floats:
        """What is left of it beyond the free expansion."""
        if not np.any(self.heating):
            return self.strain
        return self.strain - self.response.expansion * np.asarray(self.heating)[..., None]

    @cached_property
    def stress(self) -> Floats:
        """(n, q, 6): the mean over the cell, in Mandel's notation."""
        return self.response.stress(self.strain, self.heating)

    @property
    def von_mises(self) -> Floats:
        return von_mises(self.stress)

    @property
    def solid_stress(self) -> Floats:
        """The root mean square of the von Mises stress in the cell's solid."""
        return self.response.solid_stress(self.strain, self.heating)
