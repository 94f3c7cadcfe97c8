"""Coefficients with 1, d or d² entries along their last axis."""

import numpy as np

from schemas.arrays import Bools, Floats

# Products such as R·D·Rᵀ are symmetric, or singular, only to a few units of rounding.
ROUNDING_NOISE = 1e-14


def is_full(coefficient: Floats, dimension: int) -> bool:
    return coefficient.shape[-1] == dimension**2


def diagonal(coefficient: Floats, dimension: int) -> Floats:
    """A view (..., d)."""
    if is_full(coefficient, dimension):
        return coefficient[..., :: dimension + 1]
    return np.broadcast_to(coefficient, (*coefficient.shape[:-1], dimension))


def matrices(coefficient: Floats, dimension: int) -> Floats:
    """(..., d, d)."""
    if is_full(coefficient, dimension):
        return coefficient.reshape(*coefficient.shape[:-1], dimension, dimension)
    return diagonal(coefficient, dimension)[..., None] * np.eye(dimension)


def symmetric_part(matrix: Floats) -> Floats:
    return (matrix + np.swapaxes(matrix, -1, -2)) / 2


def is_symmetric(coefficient: Floats, dimension: int) -> Bools:
    """(...)."""
    found = np.ones(coefficient.shape[:-1], dtype=bool)
    if is_full(coefficient, dimension):
        full = matrices(coefficient, dimension)
        for i, j in zip(*np.triu_indices(dimension, 1), strict=True):
            size = full[..., i, i] + full[..., j, j]
            found &= np.abs(full[..., i, j] - full[..., j, i]) <= ROUNDING_NOISE * size
    return found


def least_eigenvalue(matrix: Floats) -> Floats:
    """Of the symmetric part of each of (..., d, d)."""
    if matrix.shape[-1] == 2:
        a, b, c = matrix[..., 0, 0], (matrix[..., 0, 1] + matrix[..., 1, 0]) / 2, matrix[..., 1, 1]
        return (a + c) / 2 - np.sqrt(((a - c) / 2) ** 2 + b**2)
    return np.linalg.eigvalsh(symmetric_part(matrix))[..., 0]


def least_ratio(coefficient: Floats, reference: Floats) -> Floats:
    """(...): the largest t with a ≥ t·diag(reference), for a positive `reference` (..., d)."""
    d = reference.shape[-1]
    if not is_full(coefficient, d):
        entries = diagonal(coefficient, d)
        return np.minimum.reduce([entries[..., k] / reference[..., k] for k in range(d)])
    root = np.sqrt(reference)
    return least_eigenvalue(matrices(coefficient, d) / (root[..., :, None] * root[..., None, :]))


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, and 0 where the denominator is not positive."""
    return np.divide(numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0)


def relative_change(tensors: Floats, others: Floats) -> Floats:
    """`others` − `tensors`, flattened to (n, d²), in units of the larger Frobenius norm."""
    count = len(tensors)
    tensors, others = tensors.reshape(count, -1), others.reshape(count, -1)
    size = np.maximum(np.hypot.reduce(tensors, axis=1), np.hypot.reduce(others, axis=1))
    return ratio(others - tensors, size[:, None])


def is_diagonal(coefficient: Floats, dimension: int) -> bool:
    """Whether all of them are."""
    full = is_full(coefficient, dimension)
    return not full or not any(coefficient[..., k].any() for k in range(dimension**2) if k % (dimension + 1))


def diagonal_below(palette: Floats, dimension: int) -> Floats:
    """(P, d): for each symmetric row, the largest multiple of its diagonal that lies below it."""
    entries = diagonal(palette, dimension)
    if is_diagonal(palette, dimension):
        return entries
    # A zero on the diagonal has only zeros beside it, and must not limit the other entries.
    filled = matrices(palette, dimension) + (entries == 0)[..., None] * np.eye(dimension)
    share = least_ratio(filled.reshape(palette.shape), np.where(entries == 0, 1, entries))
    return entries * np.where(share > ROUNDING_NOISE, share, 0)[:, None]
