"""Functions on a mesh whose values change while the layouts that use them stay: the design, and u.

A design is a function in the usual formulas, and `respond` differentiates any field by it. So a new load or
material needs no derivative of its own.
"""

from dataclasses import dataclass

import numpy as np

from online.model.response import Variable
from online.simplex.geometry import BarycentricFrames
from online.simplex.lagrange import lagrange
from schemas.arrays import Floats, Ints
from schemas.meshes import Locator, Mesh

# The step of a central difference, as a share of the range of a control.
STEP = 1e-5


class Interpolation:
    """From nodal values of `degree` to any points of the `mesh`. `nodes` (E, N) are those of each element.

    Every iteration asks for the same points, so their elements are remembered.
    """

    def __init__(self, mesh: Mesh, degree: int, nodes: Ints) -> None:
        self.nodes, self._element, self._locator = nodes, lagrange(mesh.dimension, degree), Locator(mesh)
        self._frames = BarycentricFrames(mesh.vertices[mesh.elements])
        self._known: dict[int, Ints] = {}
        self._earlier: dict[int, Ints] = {}

    def forget(self) -> None:
        """Drop the points that were not asked for since the last call."""
        self._known, self._earlier = {}, self._known

    def __call__(self, points: Floats) -> tuple[Ints, Floats]:
        """(n, N) each: the nodes around `points` (n, d), and their shares."""
        key = hash(points.tobytes())
        if (elements := self._known.get(key, self._earlier.get(key))) is None:
            elements = self._locator.nearest(points)[0].astype(np.int32)
        self._known[key] = elements
        inside = self._frames(elements, points)
        return self.nodes[elements], inside if self._element.degree == 1 else self._element.basis(inside)


@dataclass(eq=False)
class ControlField:
    """A function of points, by whose value a field that uses it can be differentiated as by a `variable`.

    `size` is the width of its range.
    """

    variable: str
    interpolation: Interpolation
    values: Floats
    size: float = 1.0

    @property
    def by(self) -> Variable:
        return Variable(self.variable, STEP * self.size)

    def __call__(self, points: Floats) -> Floats:
        nodes, shares = self.interpolation(points)
        return np.einsum("nk,nk->n", shares, self.values[nodes])
