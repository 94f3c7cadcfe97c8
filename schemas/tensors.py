"""Small tensors in batches. Matrices are (..., k, k), and need not be symmetric."""

import math

import numpy as np

from schemas.arrays import Bools, Floats

# Stands for a size of 0 in a quotient.
TINY = float(np.finfo(float).tiny)
# Between this and its inverse, no square that matters to a norm leaves the range of floats.
_SAFE_NORM = 1e-140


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
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator > 0)
