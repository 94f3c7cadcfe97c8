"""Meshes as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.meshes.shapes import SHAPES, shape_of


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, quadrilaterals, tetrahedra or hexahedra, all of one kind, in VTK's vertex order.

    `vertices` is (V, d) and `elements` is (E, k). `regions` gives the elements of each name, and
    `boundaries` its facets, as rows of vertices. Groups may overlap.
    """

    vertices: Floats
    elements: Ints
    regions: Mapping[str, Ints] = field(default_factory=dict)
    boundaries: Mapping[str, Ints] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return self.vertices.shape[1]

    @property
    def is_simplicial(self) -> bool:
        return self.elements.shape[1] == self.dimension + 1

    @property
    def local_facets(self) -> Ints:
        """The facets of an element, as rows of columns of `elements`."""
        return np.array(SHAPES[shape_of(self.dimension, self.elements.shape[1])].facets)

    @cached_property
    def barycentres(self) -> Floats:
        """(E, d): the mean of each element's vertices."""
        total = self.vertices[self.elements[:, 0]]
        for corner in self.elements.T[1:]:
            total += self.vertices[corner]
        return total / self.elements.shape[1]

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of the enclosing box."""
        return self.vertices.min(axis=0), self.vertices.max(axis=0)

    @cached_property
    def element_bounds(self) -> tuple[Floats, Floats]:
        """(E, d) twice: the lower and upper corner of the box around each element."""
        lower, upper = self.vertices[self.elements[:, 0]], self.vertices[self.elements[:, 0]]
        for corner in self.elements.T[1:]:
            np.minimum(lower, self.vertices[corner], out=lower)
            np.maximum(upper, self.vertices[corner], out=upper)
        return lower, upper

    def enclosing_boxes(self, elements: Ints) -> Floats:
        """(n, 2, d): the `element_bounds` of some elements."""
        return np.stack([corners[elements] for corners in self.element_bounds], axis=1)
