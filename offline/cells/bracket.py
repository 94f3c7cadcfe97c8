"""What a lower and an upper bound say about a semidefinite matrix (k, k), direction by direction."""

import numpy as np

from schemas.arrays import Floats
from schemas.physics.whitening import SINGULAR
from schemas.tensors import ratio, symmetric_part

# A lower bound that is this share of the upper one is 0 but for rounding.
LEAST_SHARE = 1e-13


def shares_of(lower: Floats, upper: Floats) -> Floats:
    """upper^-½·lower·upper^-½. A direction in which both are singular has the share 1."""
    inverse = _root(upper, -1)
    return np.eye(len(upper)) - inverse @ (upper - lower) @ inverse.T


def middle(shares: Floats, upper: Floats) -> Floats:
    """The geometric mean of the bounds, which has the least relative error that they can guarantee.

    By duality it is also where the truth lies when they are far apart, as where phases touch at corners.
    """
    root = _root(upper, 1)
    return symmetric_part(root @ _power(shares, 0.5, LEAST_SHARE) @ root.T) + (upper - upper.T) / 2


def distance_to_middle(shares: Floats, *, from_lower: bool = False) -> Floats:
    """(1,): the error of a bound if the middle is the truth. That of the upper one is also the most by
    which the middle can be off. It is 1 if only the upper bound has a path.
    """
    found = np.linalg.eigvalsh(shares)
    if found[0] <= LEAST_SHARE:
        return np.ones(1)
    return np.abs(found ** (0.5 if from_lower else -0.5) - 1).max(keepdims=True)


def widest_direction(lower: Floats, upper: Floats) -> Floats:
    """The unit vector along which the bounds have the largest ratio."""
    direction = _root(upper, -1).T @ np.linalg.eigh(shares_of(lower, upper))[1][:, 0]
    direction = ratio(direction * np.sign(direction[np.abs(direction).argmax()]), np.abs(direction).max())
    return ratio(direction, np.linalg.norm(direction, keepdims=True))


def _root(matrix: Floats, sign: int) -> Floats:
    """F with F·Fᵀ = `matrix`, or for the `sign` −1 its inverse where it is not singular."""
    sizes = np.sqrt(np.diag(matrix))
    inverses = ratio(np.ones(len(sizes)), sizes)
    root = _power(matrix * inverses * inverses[:, None], sign / 2, SINGULAR)
    return sizes[:, None] * root if sign > 0 else root * inverses


def _power(matrix: Floats, exponent: float, least: float) -> Floats:
    values, vectors = np.linalg.eigh(symmetric_part(matrix))
    return vectors * np.where(values > least, values.clip(min=least) ** exponent, 0) @ vectors.T
