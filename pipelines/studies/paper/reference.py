"""The homogenized solution u₀ of Examples 1, 4 and 5, by a Legendre–Galerkin method.

It shares no numerics with `online`, and is closer than the paper's P2 on 500×500 squares.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import solve

from schemas.arrays import Floats

# The corners' r² log r leaves a relative H¹ error of about 1e-6 with so many functions along each axis.
FUNCTIONS = 48


@dataclass(frozen=True)
class SpectralReference:
    """u₀ = Σ coefficients[i, j] · φ_i(x₁) · φ_j(x₂)."""

    coefficients: Floats

    @classmethod
    def solve(cls, matrix: Callable[[Floats], Floats], count: int = FUNCTIONS) -> "SpectralReference":
        """−div(matrix ∇u) = 1 on the unit square, with u = 0 on its boundary."""
        nodes, weights = legendre.leggauss(2 * count)
        nodes, weights = (1 + nodes) / 2, weights / 2
        points = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1)
        tensors = (
            matrix(points.reshape(-1, 2)).reshape(*points.shape, 2)
            * np.outer(weights, weights)[..., None, None]
        )
        factors = _basis(nodes, count)
        stiffness = np.zeros((count**2, count**2))
        for i, j in np.ndindex(2, 2):
            if tensors[..., i, j].any():
                first, second = (
                    np.einsum("qa,qb->qab", factors[int(i == axis)], factors[int(j == axis)]).reshape(
                        len(nodes), -1
                    )
                    for axis in range(2)
                )
                stiffness += first.T @ tensors[..., i, j] @ second
        stiffness = stiffness.reshape((count,) * 4).swapaxes(1, 2).reshape(count**2, -1)
        means = weights @ factors[0]
        return cls(solve(stiffness, np.outer(means, means).ravel(), assume_a="gen").reshape(count, count))

    def __call__(self, points: Floats) -> Floats:
        """(n, 3): u₀ and its gradient."""
        # The points of a regular mesh have few distinct coordinates.
        (first, rows), (second, columns) = (np.unique(each, return_inverse=True) for each in points.T)
        count = len(self.coefficients)
        left, right = _basis(first, count) @ self.coefficients, _basis(second, count)
        orders = ((0, 0), (1, 0), (0, 1))
        return np.column_stack([np.vecdot(left[i][rows], right[j][columns]) for i, j in orders])


def _basis(nodes: Floats, count: int) -> Floats:
    """(2, n, count): φ_k, which vanishes at 0 and 1, and its derivative, the Legendre polynomial k + 1."""
    values, k = legendre.legvander(2 * nodes - 1, count + 1), np.arange(count)
    return np.stack([(values[:, 2:] - values[:, :-2]) / (4 * k + 6), values[:, 1:-1]]) * np.sqrt(2 * k + 3)
