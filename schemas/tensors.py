"""Small tensors in batches. Matrices are (..., k, k), and need not be symmetric."""

import math
from itertools import combinations

import numpy as np

from schemas.arrays import Bools, Floats

# Stands for a size of 0 in a quotient.
TINY = float(np.finfo(float).tiny)
# Between this and its inverse, no square that matters to a norm leaves the range of floats.
_SAFE_NORM = 1e-140
# Products such as R·D·Rᵀ are symmetric, or singular, only to this share of their diagonal.
PRODUCT_NOISE = 1e-14


def symmetric_part(matrices: Floats) -> Floats:
    return (matrices + matrices.mT) / 2


def is_symmetric(matrices: Floats) -> Bools:
    """(...): to the last bit."""
    return (matrices == matrices.mT).all(axis=(-2, -1))


def eigenvalues(matrices: Floats) -> Floats:
    """(..., k): those of the symmetric part, rising."""
    return np.linalg.eigvalsh(symmetric_part(matrices))


def least_eigenvalue(matrices: Floats) -> Floats:
    """(...): that of the symmetric part. A matrix is positive definite where it is positive."""
    if matrices.shape[-1] == 2:
        a, b, c = matrices[..., 0, 0], (matrices[..., 0, 1] + matrices[..., 1, 0]) / 2, matrices[..., 1, 1]
        return (a + c) / 2 - np.sqrt(((a - c) / 2) ** 2 + b**2)
    return eigenvalues(matrices)[..., 0]


def frobenius(tensors: Floats, rank: int = 2) -> Floats:
    """(...): the Frobenius norm over the last `rank` axes, in any units without overflow."""
    batch = tensors.shape[: tensors.ndim - rank]
    rows = tensors.reshape(math.prod(batch), math.prod(tensors.shape[len(batch) :]))
    with np.errstate(over="ignore"):
        norms = np.sqrt(np.einsum("ni,ni->n", rows, rows))
    unsafe = (norms < _SAFE_NORM) | (norms > 1 / _SAFE_NORM)
    norms[unsafe] = np.hypot.reduce(rows[unsafe], axis=1, initial=0)
    return norms.reshape(batch)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, and 0 where the denominator is not positive."""
    zeros = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=zeros, where=denominator > 0)


def is_nearly_symmetric(matrices: Floats) -> Bools:
    """(...): but for rounding, in each pair of directions by itself."""
    found = np.ones(matrices.shape[:-2], dtype=bool)
    for i, j in combinations(range(matrices.shape[-1]), 2):
        size = matrices[..., i, i] + matrices[..., j, j]
        found &= np.abs(matrices[..., i, j] - matrices[..., j, i]) <= PRODUCT_NOISE * size
    return found


def restore_symmetry(matrices: Floats) -> None:
    """Give mirrored entries that differ only by rounding their mean, in place."""
    for i, j in combinations(range(matrices.shape[-1]), 2):
        upper, lower = matrices[..., i, j], matrices[..., j, i]
        if (upper != lower).any():
            with np.errstate(over="ignore"):
                mean, close = (upper + lower) / 2, np.abs(upper - lower) <= PRODUCT_NOISE * _trace(matrices)
            np.copyto(upper, mean, where=close)
            np.copyto(lower, mean, where=close)


@np.errstate(over="ignore", invalid="ignore")
def is_semidefinite(matrices: Floats) -> Bools:
    """(...): whether the symmetric part has no negative eigenvalue, but for rounding."""
    size, trace = matrices.shape[-1], _trace(matrices)
    if size > 3:
        return least_eigenvalue(matrices) >= -PRODUCT_NOISE * trace
    # Principal minors are many times faster than eigenvalues, and every voxel may have a matrix.
    own, pairs = [matrices[..., i, i] / trace for i in range(size)], list(combinations(range(size), 2))
    mixed = [(matrices[..., i, j] + matrices[..., j, i]) / 2 / trace for i, j in pairs]
    minors = own + [own[i] * own[j] - each**2 for (i, j), each in zip(pairs, mixed, strict=True)]
    if size == 3:
        (a, b, c), (ab, ac, bc) = own, mixed
        minors.append(a * b * c + 2 * ab * ac * bc - a * bc**2 - b * ac**2 - c * ab**2)
    return np.logical_and.reduce([minor >= -PRODUCT_NOISE for minor in minors])


def _trace(matrices: Floats) -> Floats:
    return np.maximum(sum(matrices[..., i, i] for i in range(matrices.shape[-1])), TINY)
