"""Lagrange polynomials on the equally spaced nodes of a simplex."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations, product

import numpy as np

from schemas.arrays import Floats, Ints


@dataclass(frozen=True)
class Lattice:
    """The N nodes of P_degree. For degree 1, node i is vertex i."""

    dimension: int
    degree: int

    @cached_property
    def indices(self) -> Ints:
        """(N, d + 1): the barycentric coordinates of each node, times the degree."""
        every = product(range(self.degree, -1, -1), repeat=self.dimension + 1)
        return np.array([each for each in every if sum(each) == self.degree])

    @cached_property
    def nodes(self) -> Floats:
        """(N, d + 1), barycentric."""
        return self.indices / self.degree if self.degree else np.full((1, self.dimension + 1), self._centre)

    @property
    def _centre(self) -> float:
        return 1 / (self.dimension + 1)

    def __len__(self) -> int:
        return len(self.indices)

    def find(self, indices: Ints) -> Ints:
        """The number of the node with each of `indices` (..., d + 1)."""
        return np.argmax((indices[..., None, :] == self.indices).all(axis=-1), axis=-1)

    def basis(self, points: Floats) -> Floats:
        """(..., N): each node's polynomial at barycentric `points` (..., d + 1)."""
        factors, _ = self._factors(points)
        return np.prod(factors, axis=-1)

    def slopes(self, points: Floats) -> Floats:
        """(..., N, d): derivatives along the edges from vertex 0 to the others."""
        factors, derivatives = self._factors(points)
        partials = [
            derivatives[..., axis] * np.prod(np.delete(factors, axis, axis=-1), axis=-1)
            for axis in range(self.dimension + 1)
        ]
        return np.stack([each - partials[0] for each in partials[1:]], axis=-1)

    def _factors(self, points: Floats) -> tuple[Floats, Floats]:
        """Silvester's factors Π_{j<i} (degree·λ − j)/(j + 1) and their derivatives, (..., N, d + 1)."""
        values, derivatives = [np.ones_like(points)], [np.zeros_like(points)]
        for j in range(self.degree):
            term = (self.degree * points - j) / (j + 1)
            derivatives.append(derivatives[-1] * term + values[-1] * self.degree / (j + 1))
            values.append(values[-1] * term)
        pick = (..., np.arange(self.dimension + 1), self.indices)
        return np.stack(values, axis=-1)[pick], np.stack(derivatives, axis=-1)[pick]

    @cached_property
    def simplices(self) -> Ints:
        """(degree^d, d + 1): Freudenthal's equal simplices between the nodes, oriented like the whole."""
        d, found = self.dimension, []
        for start, order in product(product(range(self.degree), repeat=d), permutations(range(d))):
            path = np.cumsum([start, *np.eye(d, dtype=int)[list(order)]], axis=0)
            corners = -np.diff(path, axis=1, prepend=self.degree, append=0)
            if corners.min() >= 0:
                if np.linalg.det(corners) < 0:
                    corners[[0, 1]] = corners[[1, 0]]
                found.append(self.find(corners))
        return np.array(found)

    @cached_property
    def sides(self) -> Ints:
        """(d + 1, n): the nodes on the facet opposite each vertex, in the order of the facet's lattice."""
        facet = lattice(self.dimension - 1, self.degree).indices
        return np.array([self.find(np.insert(facet, side, 0, axis=1)) for side in range(self.dimension + 1)])


@cache
def lattice(dimension: int, degree: int) -> Lattice:
    return Lattice(dimension, degree)
