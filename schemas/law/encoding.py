"""The numbers that are interpolated in place of a tensor, so that a definite one stays definite.

`tangent(code, change)` is the derivative of `decode` at `code` in the direction `change`. One encoding
needs the first block of the physics at the same rows, so each is `given` that before use.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.physics import Block
from schemas.physics.whitening import is_singular
from schemas.tensors import PRODUCT_NOISE, symmetric_part


class _Independent:
    def given(self, first: Floats, change: Floats | None = None) -> Self:
        return self


@dataclass(frozen=True)
class Identity(_Independent):
    """The entries themselves."""

    def encode(self, tensors: Floats) -> Floats:
        return tensors

    def decode(self, code: Floats) -> Floats:
        return code

    def tangent(self, code: Floats, change: Floats) -> Floats:
        return change


@dataclass(frozen=True)
class Logarithmic(_Independent):
    """For a symmetric part L·D·Lᵀ: log D on the diagonal, L below, the skew part over √(DᵢDⱼ) above.

    Any such numbers decode to a positive definite tensor, and factors of A become terms of a sum.
    """

    def encode(self, tensors: Floats) -> Floats:
        factor = np.linalg.cholesky(symmetric_part(tensors))
        roots = np.einsum("nii->ni", factor)
        code = np.tril(factor / roots[:, None], -1)
        code += np.triu((tensors - tensors.mT) / (2 * roots[:, None] * roots[..., None]))
        np.einsum("nii->ni", code)[...] = 2 * np.log(roots)
        return code

    def decode(self, code: Floats) -> Floats:
        dimension = code.shape[-1]
        # The limit keeps a wild interpolant finite, so that it fails its check and no more.
        roots = np.exp(np.einsum("nii->in", code).clip(-300, 300) / 2)
        tensors = np.empty_like(code)
        factor = [
            [roots[j] * (code[:, i, j] if j < i else 1) for j in range(i + 1)] for i in range(dimension)
        ]
        for i in range(dimension):
            for j in range(i + 1):
                symmetric = sum(factor[i][k] * factor[j][k] for k in range(j + 1))
                skew = code[:, j, i] * roots[i] * roots[j] if j < i else 0
                tensors[:, i, j], tensors[:, j, i] = symmetric - skew, symmetric + skew
        return tensors

    def tangent(self, code: Floats, change: Floats) -> Floats:
        roots = np.exp(np.einsum("nii->ni", code) / 2)[:, None]
        rates = np.einsum("nii->ni", change)[:, None] / 2
        factor = (np.tril(code, -1) + np.eye(code.shape[-1])) * roots
        moved = np.tril(change, -1) * roots + factor * rates
        skew = np.triu(change + code * (rates + rates.mT), 1) * roots * roots.mT
        return 2 * symmetric_part(moved @ factor.mT) + skew - skew.mT


@dataclass(frozen=True)
class Floored(Identity):
    """The entries themselves, for tensors that may be singular. Decoding lifts eigenvalues to `floor`."""

    floor: float

    def decode(self, code: Floats) -> Floats:
        suspects, eigenvalues, vectors = self._near_the_floor(code)
        lifts = self.floor - eigenvalues
        # To lift what is only rounding would give a blocked direction a size of its own.
        lifts[lifts < PRODUCT_NOISE * eigenvalues[:, -1:] * (self.floor == 0)] = 0
        lift = (vectors * lifts.clip(min=0)[:, None]) @ vectors.mT
        tensors = code.copy()
        tensors[suspects] += symmetric_part(lift)
        return tensors

    def tangent(self, code: Floats, change: Floats) -> Floats:
        # The derivative of a function of eigenvalues has its divided differences (Daleckii and Krein).
        suspects, eigenvalues, vectors = self._near_the_floor(code)
        lifts = (self.floor - eigenvalues).clip(min=0)[:, None]
        gaps = eigenvalues[:, None] - eigenvalues[..., None]
        quotients = np.where(gaps == 0, -np.sign(lifts), (lifts - lifts.mT) / np.where(gaps == 0, 1, gaps))
        turned, total = vectors.mT @ symmetric_part(change[suspects]) @ vectors, change.copy()
        total[suspects] += vectors @ (quotients * turned) @ vectors.mT
        return total

    def _near_the_floor(self, code: Floats) -> tuple[Ints, Floats, Floats]:
        """The rows that may have a lower eigenvalue, with their eigenvalues and vectors."""
        # Gershgorin's discs, or else an elimination, clear most tensors without an eigenvalue problem.
        symmetric = symmetric_part(code)
        lowest = 2 * np.einsum("nii->ni", symmetric) - np.einsum("nij->ni", np.abs(symmetric))
        suspects = np.flatnonzero((lowest < self.floor).any(axis=1))
        suspects = suspects[is_singular(symmetric[suspects] - self.floor * np.eye(code.shape[-1]))]
        return suspects, *np.linalg.eigh(symmetric[suspects])


@dataclass(frozen=True, eq=False)
class Quotient:
    """For a vector that starts with `first`·v: v in its place, such as the expansion for a thermal stress.

    A v that is constant then stays so to the last digit, whatever the error of `first`.
    """

    first: Floats | None = None
    first_change: Floats | None = None

    def given(self, first: Floats, change: Floats | None = None) -> "Quotient":
        return Quotient(first, change)

    def encode(self, tensors: Floats) -> Floats:
        assert self.first is not None
        return self.given(np.linalg.inv(self.first)).decode(tensors)

    def decode(self, code: Floats) -> Floats:
        assert self.first is not None
        k = self.first.shape[-1]
        return np.hstack([np.matvec(self.first, code[:, :k]), code[:, k:]])

    def tangent(self, code: Floats, change: Floats) -> Floats:
        assert self.first_change is not None
        total, k = self.decode(change), self.first_change.shape[-1]
        total[:, :k] += np.matvec(self.first_change, code[:, :k])
        return total


Encoding = Identity | Logarithmic | Quotient


def encodings_for(block: Block, tensors: Floats, first: Floats) -> list[Encoding]:
    if not block.is_definite:
        return [Quotient() if block.quotient and not is_singular(first).any() else Identity()]
    if block.is_singular(tensors).any():
        return [Floored(0.0)]
    return [Logarithmic(), Floored(block.weakest(tensors).min() / 2)]


def decode_all(encodings: Sequence[Encoding], codes: Sequence[Floats]) -> list[Floats]:
    first = encodings[0].decode(codes[0])
    return [
        first,
        *(each.given(first).decode(code) for each, code in zip(encodings[1:], codes[1:], strict=True)),
    ]
