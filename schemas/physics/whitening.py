"""A semidefinite matrix A as the measure of errors: ‖A^-½ δA A^-½‖ bounds them in every direction at once.

A direction in which A is singular has no size of its own, and takes that of the weakest direction that has
one. Matrices are (..., k, k), and only the symmetric part of A counts.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from schemas.arrays import Bools, Floats
from schemas.tensors import TINY, symmetric_part

# A direction that is this much weaker than the axes that it is made of is rounding: A is singular there.
# Along an axis itself no rounding enters, and any contrast counts.
SINGULAR = 1e-13
# So many matrices at once stay in the processor's cache.
AT_ONCE = 4096
# Stands for the relative error of a matrix that is 0, and can still be squared.
HUGE = 1e100


def whiten(differences: Floats, matrices: Floats, floors: Floats | float) -> Floats:
    """W·δA·Wᵀ, where W·A·Wᵀ = I. The eigenvalues of A count as at least `floors` (...)."""
    return _in_chunks(_whiten, differences, matrices, np.reshape(floors, (*np.shape(floors), 1, 1)))


def weakest(matrices: Floats) -> Floats:
    """(...): the least eigenvalue that is not 0, and infinity for a matrix that has none."""
    roots = 1 / _in_chunks(lambda entries: _spectral_norm(_inverse_roots(entries, np.zeros(1))), matrices)
    return np.where(matrices.any(axis=(-2, -1)), roots**2, np.inf)


def is_singular(matrices: Floats) -> Bools:
    """(...). It is true for an indefinite matrix too."""
    return np.isnan(_in_chunks(lambda entries: _cholesky(_symmetric(entries))[-1, -1], matrices))


def obliqueness(matrices: Floats) -> Floats:
    """(...): how many times an error that is relative to the diagonal may grow in an oblique direction."""
    roots = np.sqrt(np.abs(np.einsum("...ii->...i", matrices))).clip(min=TINY)
    scaled = np.nan_to_num(symmetric_part(matrices / roots[..., None] / roots[..., None, :]))
    sizes = np.linalg.eigvalsh(scaled)
    return 1 / np.where(sizes > SINGULAR, sizes, 1).min(axis=-1).clip(max=1)


def spectral_norm(matrices: Floats) -> Floats:
    """(...): the largest singular value, or NaN."""
    return _in_chunks(_spectral_norm, matrices)


def _in_chunks(function: Callable[..., Any], *matrices: Floats) -> Floats:
    """`function` takes and gives arrays whose last axis is the batch, since numpy is slow on short ones."""
    batch = np.broadcast_shapes(*(each.shape[:-2] for each in matrices))
    flat = [np.broadcast_to(each, batch + each.shape[-2:]).reshape(-1, *each.shape[-2:]) for each in matrices]
    parts = [
        function(*(np.ascontiguousarray(each[start : start + AT_ONCE].transpose(1, 2, 0)) for each in flat)).T
        for start in range(0, math.prod(batch) or 1, AT_ONCE)
    ]
    joined = np.concatenate(parts)
    return joined.reshape(batch) if joined.ndim == 1 else joined.mT.reshape(batch + joined.shape[1:])


def _whiten(differences: Floats, entries: Floats, floors: Floats) -> Floats:
    factors = _inverse_roots(entries, floors[0, 0])
    with np.errstate(over="ignore", invalid="ignore"):
        left = np.einsum("ian,abn->ibn", factors, differences)
        return np.einsum("ibn,jbn->ijn", left, factors).clip(-HUGE, HUGE)


def _spectral_norm(entries: Floats) -> Floats:
    """For the sizes of space, a closed form is many times faster than LAPACK."""
    sizes = np.abs(entries).max(axis=(0, 1))
    if len(entries) > 3:
        known = np.isfinite(sizes)
        scaled = (entries[..., known] / sizes[known].clip(min=TINY)).T
        sizes[known] *= np.sqrt(np.linalg.eigvalsh(scaled @ scaled.mT)[:, -1])
    if len(entries) not in (2, 3):
        return sizes
    entries = entries / sizes.clip(min=TINY)
    if len(entries) == 2:
        (a, b), (c, d) = entries
        return sizes * (np.sqrt((a + d) ** 2 + (b - c) ** 2) + np.sqrt((a - d) ** 2 + (b + c) ** 2)) / 2
    # The largest root of the characteristic cubic of MᵀM, by Viète's cosine.
    (a, d, e), (_, b, f), (_, _, c) = np.einsum("ain,ajn->ijn", entries, entries)
    mean = (a + b + c) / 3
    a, b, c = a - mean, b - mean, c - mean
    radius = np.sqrt((a * a + b * b + c * c) / 6 + (d * d + e * e + f * f) / 3)
    determinant = a * b * c + 2 * d * e * f - a * f * f - b * e * e - c * d * d
    angle = np.arccos((determinant / (2 * radius**3 + TINY)).clip(-1, 1)) / 3
    return sizes * np.sqrt(mean + 2 * radius * np.cos(angle))


def _symmetric(entries: Floats) -> Floats:
    return (entries + entries.swapaxes(0, 1)) / 2


def _cholesky(entries: Floats) -> Floats:
    """(k, k, n). A singular matrix gives NaN from its first vanishing pivot on."""
    factor = np.zeros_like(entries)
    for j in range(len(entries)):
        column = entries[j:, j] - np.einsum("ian,an->in", factor[j:, :j], factor[j, :j])
        factor[j:, j] = column / np.sqrt(
            np.where(column[0] > SINGULAR * abs(entries[j, j]), column[0], np.nan)
        )
    return factor


def _inverse_roots(entries: Floats, floors: Floats) -> Floats:
    """(k, k, n): the inverse of Cholesky's factor where that serves, and else from the eigenvectors."""
    entries, floors = _symmetric(entries), np.broadcast_to(floors, entries.shape[2:])
    identity = np.eye(len(entries))[..., None]
    factor, inverse = _cholesky(entries), np.zeros_like(entries)
    for i in range(len(entries)):
        inverse[i] = (identity[i] - np.einsum("an,ajn->jn", factor[i, :i], inverse[:i])) / factor[i, i]
    failed = np.isnan((_cholesky(entries - floors * identity) if floors.any() else factor)[-1, -1])
    rows = np.flatnonzero(failed & np.isfinite(entries).all(axis=(0, 1)))
    if not len(rows):
        return inverse
    eigenvalues, vectors = np.linalg.eigh(np.moveaxis(entries[..., rows], -1, 0))
    sizes = np.abs(eigenvalues)
    largest = sizes.max(axis=1, keepdims=True)
    is_null = (sizes <= SINGULAR * largest) & np.isnan(factor[-1, -1, rows, None])
    sizes = np.where(is_null, np.where(is_null, largest, sizes).min(axis=1, keepdims=True), sizes)
    inverse[..., rows] = (vectors / np.sqrt(np.maximum(sizes, floors[rows, None]).clip(min=TINY))[:, None]).T
    return inverse
