"""Fixed values on the surface, and the reactions to them. It is small, so every rank works on all of it."""

from typing import Any

import numpy as np

from online.fem.space import LagrangeSpace
from online.model.fields import Piecewise
from online.model.topology import MeshSurface
from online.simplex.lagrange import lagrange
from schemas.arrays import Bools, Floats, Ints


def facet_values(
    space: LagrangeSpace, function: Any, surface: MeshSurface, rows: Ints | slice = slice(None)
) -> Floats:
    """(n, M): a scalar `function` at the nodes of the facets `rows`. Collective."""
    around = space.values_in(function, surface.elements[rows])
    return np.take_along_axis(around, space.element.sides[surface.sides[rows]], axis=1)


def facet_numbers(space: LagrangeSpace, surface: MeshSurface, rows: Ints) -> Ints:
    """(n, M): the global numbers of those nodes. Collective."""
    around = space.numbers_in(surface.elements[rows])
    return np.take_along_axis(around, space.element.sides[surface.sides[rows]], axis=1)


class FixedFacets:
    """The facets `rows` on which one `component` of the unknown is given, and their global `unknowns`."""

    def __init__(self, space: LagrangeSpace, surface: MeshSurface, fixed: Bools, component: int = 0) -> None:
        self.surface, self.rows = surface, np.flatnonzero(fixed)
        self.element = lagrange(space.mesh.dimension - 1, space.degree)
        on_facets = facet_numbers(space, surface, self.rows)
        nodes, places = np.unique(on_facets, return_inverse=True)
        self.unknowns = nodes * space.functions.value_size + component
        self._places = places.reshape(on_facets.shape)

    def values(self, field: Piecewise, time: float) -> Floats:
        """At `unknowns`. Where two of the field's pieces meet at a node, the later one wins."""
        values, entries = np.zeros(len(self.unknowns)), field.choice[self.rows]
        for entry in np.unique(entries):
            rows = self.rows[entries == entry]
            points = self.element.nodes @ self.surface.corners[rows]
            values[self._places[entries == entry]] = field(points, rows, time)
        return values

    def at_unknowns(self, labels: Ints) -> Ints:
        """The largest of the `labels` (B,) of the facets around each of `unknowns`."""
        largest = np.zeros(len(self.unknowns), dtype=int)
        np.maximum.at(largest, self._places, labels[self.rows, None])
        return largest

    def share(self, reactions: Floats, estimates: Floats) -> Floats:
        """The reaction on each facet, from those at `unknowns`.

        A node's reaction does not tell through which of its facets it acts. Each facet takes its `estimates`
        (rows, n), and they share the small remainder by area. That keeps the sum, and is accurate where two
        named boundaries meet.
        """
        areas, places = self.surface.areas[self.rows], self._places.ravel()
        remainders = reactions - np.bincount(places, estimates.ravel())
        remainders /= np.bincount(places, np.repeat(areas, len(self.element)))
        return estimates.sum(axis=1) + areas * remainders[self._places].sum(axis=1)
