"""Means of the coefficient on a fine grid. A coarser grid that gets these wrong gets A wrong."""

from itertools import combinations

import numpy as np

from offline.cells.diffusion import coefficients
from schemas.arrays import Floats
from schemas.formulas import as_matrices
from schemas.tensors import PRODUCT_NOISE, TINY, ratio, symmetric_part

# One line in so many is enough to tell a barrier from a dip.
LINE_STEP = 8


def probe(coefficient: Floats, count: int, dimension: int) -> Floats:
    """(cells, k, c + 3), from `coefficient` (cells, N, c) at `count` even points along each side.

    For each of k directions v: the weights that give t = v·av from the entries, a typical t, and `_means`.
    """
    weights = np.full(count**dimension, 1 / count**dimension)
    directions = _directions(coefficient, weights, dimension)
    values = _along(directions, coefficient, dimension)
    # Harmonic means along lines are low where a barrier cuts them all, but not for a dip at one point.
    box, shares = values.reshape(*values.shape[:2], *[count] * dimension), np.full(count, 1 / count)
    harmonic = []
    for axis in range(dimension):
        lines = box.swapaxes(2 + axis, -1)[:, :, ::LINE_STEP].reshape(*values.shape[:2], -1, count)
        harmonic.append((1 / ((1 / np.maximum(lines, TINY, order="C")) @ shares)).mean(axis=2))
    typical = np.min(harmonic, axis=0)[..., None]
    return np.concatenate([directions, typical, _means(values, weights, typical)], axis=2)


def missed(probed: Floats, coefficient: Floats, weights: Floats, dimension: int) -> Floats:
    """(cells,): about the least error of a grid that has `coefficient` at points with these `weights`."""
    directions, typical, means = np.split(probed, [-3, -2], axis=2)
    found = _means(_along(directions, coefficient, dimension), weights, typical)
    # Every axis adds to the error of a mean, while an entry of A feels mainly one.
    return ratio(np.abs(found - means), means).max(axis=(1, 2)) / dimension


def _directions(coefficient: Floats, weights: Floats, dimension: int) -> Floats:
    """(cells, k, c): the principal axes of the mean coefficient, and for full matrices those halfway."""
    count, _, width = coefficient.shape
    if not coefficients.is_full(coefficient, dimension):
        return np.broadcast_to(np.eye(width), (count, width, width))
    mean = as_matrices(weights @ coefficient, dimension)
    sizes, axes = np.linalg.eigh(symmetric_part(mean))
    axes = axes.mT / np.sqrt(ratio(sizes, sizes[:, -1:]).clip(min=PRODUCT_NOISE))[..., None]
    halfway = [axes[:, [i]] + axes[:, [j]] for i, j in combinations(range(dimension), 2)]
    vectors = np.concatenate([axes, *halfway], axis=1)
    return (vectors[..., :, None] * vectors[..., None, :]).reshape(count, -1, width)


def _along(directions: Floats, coefficient: Floats, dimension: int) -> Floats:
    """(cells, k, N)."""
    if coefficients.is_full(coefficient, dimension):
        return np.ascontiguousarray(directions) @ coefficient.mT
    return np.ascontiguousarray(coefficient.mT)


def _means(values: Floats, weights: Floats, typical: Floats) -> Floats:
    """(cells, k, 2): those of t and of 1/(t + `typical`). The second sees barriers, and detail of mean 0."""
    shifted = values + typical
    return np.stack([np.vecdot(values, weights), np.vecdot(np.reciprocal(shifted, out=shifted), weights)], 2)
