"""Lagrange elements, with barycentric points, and nodes in the order of our result files.

They are in closed form and not FIAT's, since `offline draw` evaluates solutions where Firedrake is absent.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import permutations, product
from operator import mul
from typing import Any

import numpy as np

from schemas.arrays import Floats, Ints


@dataclass(frozen=True)
class LagrangeElement:
    """P_degree with N equally spaced nodes. For degree 1, node i is vertex i."""

    dimension: int
    degree: int

    @cached_property
    def indices(self) -> Ints:
        """(N, d + 1): the barycentric coordinates of each node, times the degree."""
        every = product(range(self.degree, -1, -1), repeat=self.dimension + 1)
        return np.array([each for each in every if sum(each) == self.degree])

    @cached_property
    def nodes(self) -> Floats:
        """(N, d + 1), barycentric. The one node of degree 0 is at vertex 0."""
        return self.indices / self.degree if self.degree else np.eye(1, self.dimension + 1)

    def __len__(self) -> int:
        return len(self.indices)

    def find(self, indices: Ints) -> Ints:
        """The number of the node with each of `indices` (..., d + 1)."""
        return np.argmax((indices[..., None, :] == self.indices).all(axis=-1), axis=-1)

    def numbers_in(self, fiat_element: Any) -> Ints:
        """(N,): the number that FIAT's element with the same nodes gives to each."""
        return fiat_element.tabulate(0, self.nodes[:, 1:])[(0,) * self.dimension].argmax(axis=0)

    def _factors(self, points: Floats) -> tuple[Floats, Floats]:
        """(degree + 1, d + 1, ...): binomial(degree · λ, k) for each coordinate λ, and its derivative.

        A node's polynomial is the product of these over the corners, with k its index there.
        """
        scaled = self.degree * np.moveaxis(points, -1, 0)
        values, slopes = np.ones((self.degree + 1, *scaled.shape)), np.zeros((self.degree + 1, *scaled.shape))
        for k in range(self.degree):
            values[k + 1] = values[k] * (scaled - k) / (k + 1)
            slopes[k + 1] = (slopes[k] * (scaled - k) + self.degree * values[k]) / (k + 1)
        return values, slopes

    def _product(self, tables: Iterable[Floats]) -> Floats:
        """(..., N), from a table of factors for each corner."""
        factors = (table[self.indices[:, corner], corner] for corner, table in enumerate(tables))
        return np.ascontiguousarray(np.moveaxis(reduce(mul, factors), 0, -1))

    def basis(self, points: Floats) -> Floats:
        """(..., N): each node's polynomial at barycentric `points` (..., d + 1)."""
        return self._product([self._factors(points)[0]] * (self.dimension + 1))

    def gradients(self, points: Floats) -> Floats:
        """(..., N, d): derivatives along the edges from vertex 0 to the others."""
        (values, slopes), corners = self._factors(points), range(self.dimension + 1)
        first, *others = (self._product(slopes if i == j else values for j in corners) for i in corners)
        return np.stack([each - first for each in others], axis=-1)

    def renumbered(self, places: Ints) -> Ints:
        """(n, N): each node's number, if vertex j of each simplex were listed at `places[:, j]` instead."""
        return self._renumberings[tuple(places.T)]

    @cached_property
    def _renumberings(self) -> Any:
        corners = self.dimension + 1
        table = np.zeros((*[corners] * corners, len(self)), dtype=np.int16)
        for places in permutations(range(corners)):
            table[places] = self.find(self.indices[:, np.argsort(places)])
        return table

    @cached_property
    def sides(self) -> Ints:
        """(d + 1, n): the nodes on the facet opposite each vertex, in the order of the facet's element."""
        facet = lagrange(self.dimension - 1, self.degree).indices
        return np.array([self.find(np.insert(facet, side, 0, axis=1)) for side in range(self.dimension + 1)])


lagrange = cache(LagrangeElement)
