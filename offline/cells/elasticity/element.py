"""The multilinear element on a voxel, in the monomials 1, x, y, xy, z, xz, yz, xyz about its centre.

A monomial is numbered by its bits, with x as the lowest. They are orthogonal, so the energy is a sum over the
monomials of the strain, each with a small matrix of its own.

The enhanced element adds the incompatible modes of Wilson and Taylor, and their products: a strain that
varies along an axis carries no traction across that axis. It is the hybrid element of Pian and Tong. It bends
exactly and does not lock, and has no spurious mode.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.physics import voigt
from schemas.tensors import ratio

# The free components of a strain meet this share of the deviatoric moduli. In a crack they would meet none,
# and eliminating them with pivots that are only rounding would leave negative energies.
LEAST_RESISTANCE = 1e-9


class StrainMode(NamedTuple):
    """The `components` of the strain that vary as one monomial, whose square has the mean `weight`.

    `operator` (components, d·2^d) gives them from the coefficients of the displacement's monomials. The
    components that are `free` take whatever values leave them without stress.
    """

    components: Ints
    free: Ints
    weight: float
    operator: Floats


@dataclass(frozen=True, eq=False)
class Element:
    """`spacing` (d,) are the sides of the voxel."""

    spacing: Floats
    is_enhanced: bool

    @cached_property
    def modes(self) -> list[StrainMode]:
        """The first is the mean strain."""
        d, found = len(self.spacing), []
        pairs = voigt.PAIRS[d]
        for monomial in range(2**d - 1):
            operator, is_free = np.zeros((len(pairs), d, 2**d)), np.zeros(len(pairs), bool)
            for row, pair in enumerate(pairs):
                for component, axis in (pair, pair[::-1]):
                    if monomial >> axis & 1:
                        is_free[row] = self.is_enhanced
                    else:
                        operator[row, component, monomial | 1 << axis] += 0.5 / self.spacing[axis]
            operator = operator.reshape(len(pairs), -1) * voigt.weights(len(pairs))[:, None]
            kept = np.flatnonzero(operator.any(axis=1) & ~is_free)
            found.append(
                StrainMode(kept, np.flatnonzero(is_free), 12.0 ** -monomial.bit_count(), operator[kept])
            )
        return found

    @cached_property
    def monomials(self) -> Floats:
        """(d·2^d, d·2^d): the coefficients of the monomials, from each component at each corner."""
        matrix: Floats = np.eye(len(self.spacing))
        for _ in self.spacing:
            matrix = np.kron(matrix, np.array([[0.5, 0.5], [-1, 1]]))
        return matrix

    def moduli(self, stiffness: Floats) -> list[Floats]:
        """For each mode, its matrix (components, components, n) in materials of `stiffness` (k, k, n)."""
        return self.restricted(stiffness, stiffness)

    def restricted(self, form: Floats, stiffness: Floats) -> list[Floats]:
        """For each mode, the quadratic `form` (k, k, n) of the whole strain, in its components alone."""
        d = len(self.spacing)
        least = LEAST_RESISTANCE * (np.einsum("iin->n", stiffness) - stiffness[:d, :d].sum(axis=(0, 1)) / d)
        # Modes share the first steps of their elimination.
        known: dict[frozenset[int], tuple[Floats, Floats]] = {frozenset(): (stiffness, form)}
        found = []
        for mode in self.modes:
            done = max((each for each in known if each <= set(mode.free)), key=len)
            matrix, own = known[done]
            for row in sorted(set(mode.free) - done):
                shares = ratio(matrix[row], matrix[row, row] + least)
                matrix = matrix - shares[:, None] * matrix[row]
                if form is stiffness:
                    own = matrix
                else:
                    own = own - shares[:, None] * own[row]
                    own = own - own[:, row, None] * shares
            known[frozenset(mode.free)] = matrix, own
            found.append(own[np.ix_(mode.components, mode.components)])
        return found

    @cached_property
    def mean_strain(self) -> Floats:
        """(k, d, 2^d): from each component at each corner."""
        return (self.modes[0].operator @ self.monomials).reshape(
            -1, len(self.spacing), 2 ** len(self.spacing)
        )

    def matrices(self, moduli: list[Floats]) -> Floats:
        """(n, d·2^d, d·2^d): element matrices between monomials."""
        parts = [
            mode.weight * (mode.operator.T @ np.moveaxis(matrix, -1, 0) @ mode.operator)
            for mode, matrix in zip(self.modes, moduli, strict=True)
        ]
        return np.sum(parts, axis=0)

    def nodal_matrices(self, moduli: list[Floats]) -> Floats:
        """(n, d, 2^d, d, 2^d): those between components at corners."""
        shape = self.mean_strain.shape[1:]
        return (self.monomials.T @ self.matrices(moduli) @ self.monomials).reshape(-1, *shape, *shape)
