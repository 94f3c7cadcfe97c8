"""Conforming refinement of a mesh by bisection. Only integers decide it, so it is the same everywhere."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from online.adapt.simplices import EdgeOrder, all_edges, distinct, edge_ends, edge_keys, halve, label
from online.simplex.geometry import signed_volumes
from schemas.arrays import Floats, Ints
from schemas.meshes import Mesh


@dataclass(frozen=True, eq=False)
class Bisection:
    """A simplicial mesh, with its `elements` and named `facets` also as the rows of `simplices.label`."""

    mesh: Mesh
    elements: Ints
    facets: Mapping[str, Ints]

    @classmethod
    def start(cls, mesh: Mesh) -> Self:
        order = EdgeOrder(mesh.vertices, mesh.elements.astype(np.int64))
        facets = {name: label(rows.astype(np.int64), order) for name, rows in mesh.boundaries.items()}
        return cls(mesh, label(mesh.elements.astype(np.int64), order), facets)

    def refine(self, times: Ints) -> Self:
        """Bisect each element `times` (E,) over, and its neighbours until no vertex hangs.

        Vertices keep their numbers, elements are positively oriented, and children keep their parent's names.
        """
        cuts = _Midpoints(self.mesh.vertices)
        elements, parents = _bisect_elements(self.elements, times, cuts)
        facets = {name: _bisect_facets(rows, cuts) for name, rows in self.facets.items()}
        regions = {}
        for name, members in self.mesh.regions.items():
            inside = np.zeros(len(self.elements), dtype=bool)
            inside[members] = True
            regions[name] = np.flatnonzero(inside[parents])
        oriented = _orient(cuts.vertices, elements[:, : self.mesh.dimension + 1])
        return type(self)(Mesh(cuts.vertices, oriented, regions, facets), elements, facets)


class _Midpoints:
    """The edges cut so far, and their midpoints."""

    def __init__(self, vertices: Floats) -> None:
        self.vertices = vertices
        # The last key is no edge, and spares `find` a test for the end of the array.
        self._keys = np.array([np.iinfo(np.int64).max])
        self._middles = np.array([-1])

    def find(self, keys: Ints) -> Ints:
        """The midpoint of each edge, or -1."""
        places = np.searchsorted(self._keys, keys)
        return np.where(self._keys[places] == keys, self._middles[places], -1)

    def add(self, keys: Ints) -> Ints:
        """Cut the edges `keys`, and return the ends (2, n) of those that were still whole."""
        keys = distinct(keys)
        keys = keys[self.find(keys) < 0]
        places = np.searchsorted(self._keys, keys)
        self._keys = np.insert(self._keys, places, keys)
        self._middles = np.insert(self._middles, places, len(self.vertices) + np.arange(len(keys)))
        ends = edge_ends(keys)
        self.vertices = np.concatenate([self.vertices, self.vertices[ends].mean(axis=0)])
        return ends


def _bisect_elements(rows: Ints, times: Ints, cuts: _Midpoints) -> tuple[Ints, Ints]:
    corners = cuts.vertices.shape[1] + 1
    rows, times, parents = rows.copy(), times.copy(), np.arange(len(rows))
    due = np.flatnonzero(times > 0)
    while len(due):
        keys = edge_keys(rows[due, 0], rows[due, 1])
        ends = cuts.add(keys)
        rows[due], second = halve(rows[due], cuts.find(keys))
        times[due] -= 1
        children = np.concatenate([due, len(rows) + np.arange(len(due))])
        rows = np.concatenate([rows, second])
        times, parents = np.concatenate([times, times[due]]), np.concatenate([parents, parents[due]])

        # Only a child, or an element with two vertices on the new cuts, can have a hanging vertex.
        touched = np.zeros(len(cuts.vertices), dtype=np.int8)
        touched[ends] = 1
        suspect = np.sum([touched[column] for column in rows.T[:corners]], axis=0, dtype=np.int8) > 1
        suspect[children] = True
        suspects = np.flatnonzero(suspect)
        hanging = (cuts.find(all_edges(rows[suspects, :corners])) >= 0).any(axis=1)
        due = suspects[hanging | (times[suspects] > 0)]
    return rows, parents


def _bisect_facets(rows: Ints, cuts: _Midpoints) -> Ints:
    """A facet splits as the faces of the elements did, since both follow the same labels."""
    whole = [rows[:0]]
    while len(rows):
        middles = cuts.find(edge_keys(rows[:, 0], rows[:, 1]))
        whole.append(rows[middles < 0])
        rows = np.concatenate(halve(rows[middles >= 0], middles[middles >= 0]))
    return np.concatenate(whole)


def _orient(vertices: Floats, simplices: Ints) -> Ints:
    oriented, inverted = simplices.copy(), signed_volumes(vertices[simplices]) < 0
    oriented[inverted, :2] = simplices[inverted, 1::-1]
    return oriented
