"""Which monomials a fit uses, and which of them a set of points can determine."""

import math
from itertools import product

import numpy as np

from schemas.arrays import Bools, Floats, Ints

# The paper's N_lowest, by dimension and degree. Elsewhere a patch needs this many samples a monomial.
PAPER_COUNTS = {(2, 1): 5, (2, 2): 7, (2, 3): 13, (3, 3): 27}
SAMPLES_PER_MONOMIAL = 1.3

# Points determine a polynomial of degree k if its root mean square on them is at least
# VISIBLE · FADING^k times that on their box. Even a full grid loses about that factor with each degree.
VISIBLE = 0.1
FADING = 0.4


def graded_exponents(dimension: int, degree: int) -> Ints:
    """(T, d), by rising degree, with the powers of a single axis first within each degree."""
    powers = [each for each in product(range(degree + 1), repeat=dimension) if sum(each) <= degree]
    return np.array(sorted(powers, key=lambda each: (sum(each), -max(each), each[::-1])))


def is_complete(exponents: Ints) -> bool:
    """Whether these are all the monomials up to their highest degree."""
    return len(exponents) == math.comb(int(exponents[-1].sum()) + exponents.shape[1], exponents.shape[1])


def fewest_samples(exponents: Ints) -> int:
    if len(exponents) == 1:
        return 1
    usual = math.ceil(SAMPLES_PER_MONOMIAL * len(exponents))
    case = (exponents.shape[1], int(exponents[-1].sum()))
    return PAPER_COUNTS.get(case, usual) if is_complete(exponents) else usual


def determined(points: Floats, exponents: Ints) -> Bools:
    """(n, T): the monomials that each set of `points` (n, c, d), around an element [−1, 1]^d, determines.

    All are true if the Vandermonde matrix is well conditioned. If not, they are taken in order, and one is
    left out if it spoils the conditioning or if one of its divisors was left out.
    """
    vandermonde = _legendre(points, exponents)
    gram = vandermonde @ vandermonde.swapaxes(1, 2) / points.shape[1]
    # A part of this matrix is positive definite just if its monomials are well conditioned.
    gram -= np.diag((VISIBLE * FADING ** exponents.sum(axis=1)) ** 2)
    steps = exponents[:, None] - exponents
    is_divisor = (steps >= 0).all(axis=2) & (steps.sum(axis=2) == 1)
    kept = np.zeros(gram.shape[:2], dtype=bool)
    cholesky = np.zeros_like(gram)
    for term in range(len(exponents)):
        column = gram[:, term, term:] - (cholesky[:, term:, :term] @ cholesky[:, term, :term, None])[..., 0]
        kept[:, term] = (column[:, 0] > 0) & kept[:, is_divisor[term]].all(axis=1)
        cholesky[:, term:, term] = column / np.sqrt(np.where(kept[:, term], column[:, 0], np.inf))[:, None]
    return kept


def _legendre(points: Floats, exponents: Ints) -> Floats:
    """(n, T, c): products of Legendre polynomials, orthonormal on the box around points and element."""
    values = np.ones((len(exponents), *points.shape[:2]))
    for coordinates, powers in zip(np.moveaxis(points, -1, 0), exponents.T, strict=True):
        low = coordinates.min(axis=1, keepdims=True, initial=-1)
        high = coordinates.max(axis=1, keepdims=True, initial=1)
        table = np.polynomial.legendre.legvander((2 * coordinates - low - high) / (high - low), powers.max())
        values *= np.moveaxis(table * np.sqrt(2 * np.arange(powers.max() + 1) + 1), -1, 0)[powers]
    return values.swapaxes(0, 1)
