"""Integrals of a layout's fields against solutions and adjoints, and their derivatives by a control.

They use the quadrature of the forms, but do not halve elements. So they are the derivatives of the discrete
problem, up to the quadrature error in elements across which a field changes by a quarter.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from online.design.controls import ControlField
from online.fem.space import LagrangeSpace
from online.model.fields import Piecewise
from online.model.response import respond
from online.model.topology import MeshSurface
from online.parallel import together
from online.simplex.geometry import gradients, in_chunks, on_sides
from online.simplex.quadrature import rule
from schemas.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class CellPoints:
    """Barycentric `coordinates` (q, d + 1) in some of this rank's `cells` (n,), with `weights` (n, q).

    `rows` (n,) are the elements or facets, as the fields take them.
    """

    space: LagrangeSpace
    cells: Ints
    rows: Ints
    coordinates: Floats
    weights: Floats

    @cached_property
    def corners(self) -> Floats:
        return self.space.mesh.corners(self.cells)

    @cached_property
    def points(self) -> Floats:
        return self.coordinates @ self.corners

    @cached_property
    def basis(self) -> Floats:
        return self.space.element.basis(self.coordinates)

    @cached_property
    def reference(self) -> Floats:
        return self.space.element.gradients(self.coordinates)

    def value(self, nodal: Floats) -> Floats:
        """(n, q, ...), from the `nodal` values (C, N, ...) in this rank's cells."""
        return np.einsum("qk,nk...->nq...", self.basis, nodal[self.cells], optimize=True)

    def gradient(self, nodal: Floats) -> Floats:
        """(n, q, ..., d)."""
        return gradients(nodal[self.cells] - nodal[self.cells, :1], self.corners, self.reference)


@dataclass(frozen=True)
class Quadrature:
    """The forms' rule in the cells of `space`, or on the facets of a `surface`."""

    space: LagrangeSpace
    surface: MeshSurface | None = None

    def __call__(self, chosen: Bools) -> Iterator[CellPoints]:
        """In those of the `chosen` rows that are this rank's."""
        space, mesh, surface = self.space, self.space.mesh, self.surface
        coordinates, weights = rule(mesh.dimension - (surface is not None), 2 * space.degree)
        if surface is None:
            used = np.flatnonzero(chosen[mesh.elements])
            for cells in in_chunks(used, len(weights)):
                yield CellPoints(
                    space, cells, mesh.elements[cells], coordinates, mesh.volumes[cells, None] * weights
                )
            return
        for side, inside in enumerate(on_sides(coordinates)):
            used = np.flatnonzero(chosen & (surface.sides == side) & (mesh.cell_of[surface.elements] >= 0))
            for rows in in_chunks(used, len(weights)):
                owners = mesh.cell_of[surface.elements[rows]].astype(int)
                yield CellPoints(space, owners, rows, inside, surface.areas[rows, None] * weights)


class AdjointTerm(NamedTuple):
    """The sum of `field` · `factor` over the places of a `quadrature`. `u` is for a field that needs it."""

    field: Piecewise
    factor: Callable[[CellPoints], Any]
    quadrature: Callable[[Bools], Iterator[CellPoints]]
    u: Floats | None = None


def differentiate(
    terms: Sequence[tuple[int, AdjointTerm]], control: ControlField, count: int, comm: Any
) -> Floats:
    """(count, nodes): the derivatives of `count` sums by the values of `control`. Collective.

    Each of the `terms` comes with the number of its sum. A field that several share is evaluated once.
    """
    groups: dict[Hashable, list[tuple[int, AdjointTerm]]] = {}
    for number, term in terms:
        if control.variable in term.field.names:
            solution = id(term.u) if term.field.needs_solution else None
            groups.setdefault((term.field.identity, term.quadrature, solution), []).append((number, term))
    found, size = np.zeros((count, len(control.values))), len(control.values)
    with together(comm):
        for group in groups.values():
            field, _, quadrature, u = group[0][1]
            for at in quadrature(field.rows_where(lambda piece: control.variable in piece.names)):
                if not (slope := respond(field, at.points, at.rows, control.by).slope):
                    continue
                slopes = slope(0 * at.weights if u is None else at.value(u), 0.0)
                nodes, shares = control.interpolation(at.points.reshape(at.weights.size, -1))
                for number, term in group:
                    products = (slopes * term.factor(at)).reshape(at.weights.size, -1).sum(axis=1)
                    weighted = shares * (products * at.weights.ravel())[:, None]
                    found[number] += np.bincount(nodes.ravel(), weighted.ravel(), size)
    return comm.allreduce(found)
