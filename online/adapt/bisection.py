"""Conforming refinement of a mesh by bisection. Only integers decide it, so it is the same everywhere.

A row starts with the two ends of the edge to cut. Segments and triangles are just their vertices, and
triangles follow newest vertex bisection. A tetrahedron (a, b, c, d) has three more columns: the peaks of the
faces acd and bcd, each opposite the edge that cuts that face, and a flag. That is the marked tetrahedron of
Arnold, Mukherjee and Pouly (SIAM J. Sci. Comput. 22, 2000), whose descendants fall into finitely many shapes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import Self

import numpy as np

from online.model.topology import find_pairs
from online.simplex.geometry import signed_volumes
from schemas.arrays import Floats, Ints
from schemas.meshes import Mesh

# Edges whose squared lengths are this close count as equally long, whatever the units.
EQUAL_LENGTHS = 1e-9


def edge_keys(first: Ints, second: Ints) -> Ints:
    """One number for each edge, whichever way round it is given."""
    return (np.minimum(first, second) << 32) | np.maximum(first, second)


def edge_ends(keys: Ints) -> Ints:
    """(2, n): the vertices that `edge_keys` packed."""
    return np.stack([keys >> 32, keys & 0xFFFFFFFF])


def all_edges(simplices: Ints) -> Ints:
    """(n, k(k − 1)/2): the keys of the edges of `simplices` (n, k)."""
    return np.stack([edge_keys(*pair) for pair in combinations(simplices.T, 2)], axis=1)


def distinct(keys: Ints) -> Ints:
    """Each of `keys` once, in order. np.unique hashes integers first, which is several times slower."""
    ordered = np.sort(keys, axis=None)
    return ordered[np.diff(ordered, prepend=-1) != 0]


class EdgeOrder:
    """Ranks the edges of a mesh by length, and equal ones by their vertices, so that neighbours agree."""

    def __init__(self, vertices: Floats, elements: Ints) -> None:
        self._keys = distinct(all_edges(elements))
        first, second = vertices[edge_ends(self._keys)]
        squares = np.sum((first - second) ** 2, axis=1)
        order = np.argsort(squares)
        longer = np.diff(squares[order], prepend=0) > EQUAL_LENGTHS * squares[order]
        classes = np.empty_like(order)
        classes[order] = np.cumsum(longer)
        self._ranks = classes * len(order) + np.arange(len(order))

    def longest_first(self, simplices: Ints) -> Ints:
        """`simplices` (n, k), each with the ends of its longest edge in front."""
        corners = range(simplices.shape[1])
        orders = np.array(
            [[*pair, *(i for i in corners if i not in pair)] for pair in combinations(corners, 2)]
        )
        longest = self._ranks[np.searchsorted(self._keys, all_edges(simplices))].argmax(axis=1)
        return np.take_along_axis(simplices, orders[longest], axis=1)


def label(simplices: Ints, order: EdgeOrder) -> Ints:
    """Rows for `simplices` (n, k) in which each simplex and each face is first cut at its longest edge."""
    rows = order.longest_first(simplices)
    if rows.shape[1] < 4:
        return rows
    peaks = [order.longest_first(rows[:, [end, 2, 3]])[:, 2] for end in (0, 1)]
    return np.column_stack([rows, *peaks, np.zeros(len(rows), dtype=rows.dtype)])


def halve(rows: Ints, middle: Ints) -> tuple[Ints, Ints]:
    """The two children of each of `rows`, whose first edge has the midpoint `middle`."""
    if rows.shape[1] < 4:
        a, b, *rest = rows.T
        return np.column_stack([*rest, a, middle]), np.column_stack([b, *rest, middle])
    a, b, c, d, peak_a, peak_b, flag = rows.T
    # If the edges that cut the four faces lie in one plane twice running, the next cut must leave it.
    child_flag = (peak_a == peak_b) & (flag == 0)

    def child(end: Ints, peak: Ints) -> Ints:
        # It is cut at the edge opposite the peak of the face (end, c, d), which it inherits whole.
        first, second = np.where(peak == end, c, end), np.where(peak == d, c, d)
        return np.column_stack(
            [first, second, peak, middle, middle, np.where(flag, peak, middle), child_flag]
        )

    return child(a, peak_a), child(b, peak_b)


def count_unknowns(mesh: Mesh, degree: int) -> int:
    """Each vertex, edge, face and tetrahedron of dimension k holds C(degree − 1, k) nodes of its own."""
    counts = [len(mesh.vertices)]
    if degree > 1:
        counts.append(len(distinct(all_edges(mesh.elements))))
    if degree > 2:
        if mesh.dimension == 3:
            counts.append(mesh.elements.size - find_pairs(mesh).shape[1])
        counts.append(len(mesh.elements))
    return sum(count * comb(degree - 1, k) for k, count in enumerate(counts))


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
