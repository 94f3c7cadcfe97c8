"""The values of cells in one box, as a Chebyshev series on [-1, 1]^k."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from schemas.arrays import Floats, Ints
from schemas.law.encoding import Encoding, Identity, Quotient, decode_all
from schemas.physics import Physics


def chebyshev_basis(degrees: Ints, points: Floats, direction: Floats | None = None) -> Floats:
    """(n, T): Π_i T_degrees[t, i](points[n, i]), or its derivative in the `direction` (n, k)."""
    basis = np.ones((len(degrees), len(points)))
    change = np.zeros_like(basis)
    for axis, (along, orders) in enumerate(zip(points.T, degrees.T, strict=True)):
        table = chebvander(along, orders.max()).T
        factors = table[orders]
        if direction is not None:
            slopes = _differentiation(len(table))[orders] @ table
            change = change * factors + basis * (slopes * direction[:, axis])
        basis *= factors
    return (basis if direction is None else change).T


@cache
def _differentiation(size: int) -> Floats:
    """Row j has the Chebyshev coefficients of the derivative of T_j."""
    return np.asarray(chebder(np.eye(size + 1)), dtype=float)[:, :size].T


@dataclass(frozen=True, eq=False)
class Series:
    """`degrees` is (T, k). `coefficients` (T, size + K) give the code of each block, and then the averages.

    Its *components* are the B blocks and the K averages, numbered in that order.
    """

    physics: Physics
    degrees: Ints
    coefficients: Floats
    encodings: tuple[Encoding, ...]

    @cached_property
    def components(self) -> list[tuple[Encoding, Floats]]:
        """The encoding of each, and its coefficients (T, *shape)."""
        codes, averages = np.split(self.coefficients, [self.physics.size], axis=1)
        blocks = self.physics.split(codes.reshape(-1, *self.physics.shape)).values()
        return [*zip(self.encodings, blocks, strict=True), *((Identity(), each) for each in averages.T)]

    def __call__(self, component: int, points: Floats, direction: Floats | None = None) -> Floats:
        """(n, *shape) at `points` (n, k), or the derivative in the `direction` (n, k)."""
        encoding, coefficients = self.components[component]
        if isinstance(encoding, Quotient):
            encoding = encoding.given(
                self(0, points), None if direction is None else self(0, points, direction)
            )
        code = np.tensordot(chebyshev_basis(self.degrees, points), coefficients, axes=1)
        if direction is None:
            return encoding.decode(code)
        change = np.tensordot(chebyshev_basis(self.degrees, points, direction), coefficients, axes=1)
        return encoding.tangent(code, change)

    def is_constant(self, component: int) -> bool:
        encoding, coefficients = self.components[component]
        is_product = isinstance(encoding, Quotient) and bool(coefficients.any())
        return not coefficients[1:].any() and (not is_product or self.is_constant(0))

    def everything(self, points: Floats) -> tuple[Floats, Floats]:
        """The tensors (n, *physics.shape) and the averages (n, K)."""
        basis, count = chebyshev_basis(self.degrees, points), len(self.encodings)
        tensors = decode_all(
            self.encodings, [np.tensordot(basis, code, axes=1) for _, code in self.components[:count]]
        )
        return self.physics.join(tensors), basis @ self.coefficients[:, self.physics.size :]
