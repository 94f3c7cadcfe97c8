"""Which monomials a fit uses, and which of them a set of points can determine."""

import math
from itertools import product

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.polynomials import monomials

# The paper's N_lowest, by dimension and degree. Elsewhere a patch needs this many samples a monomial.
PAPER_COUNTS = {(2, 1): 5, (2, 2): 7, (2, 3): 13, (3, 3): 27}
SAMPLES_PER_MONOMIAL = 1.3

# The rank test. A polynomial of degree k that is orthonormal on the samples may have a root mean square of
# GROWTH^(k + 1) on the element. At the corner of a full grid it has a fraction of that.
GROWTH = 1.5
# Where no more samples can be had, a noisier fit is still better than a lower degree.
LAST_GROWTH = GROWTH**2
# A column that is independent of the earlier ones by less than this part of its length is rounding.
SINGULAR = 1e-11
# The mean is taken this far towards each vertex, near Gauss' points.
PROBE = 0.7
# Samples lie in one layer if they spread across it by less than this part of the element's own spread.
# A second layer makes it 1, and the zigzag of a strip of triangles about 1/3.
THIN = 0.25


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


def is_well_conditioned(points: Floats, corners: Floats, exponents: Ints) -> Bools:
    """(n,): whether `points` (n, c, d) pin the polynomial down on the element with `corners` (n, k, d)."""
    return ~_undetermined(points, corners, exponents, GROWTH).any(axis=1)


def determined(points: Floats, corners: Floats, exponents: Ints) -> Bools:
    """(n, T): the monomials that the points can carry. One that fails takes its multiples along."""
    fails = _undetermined(points, corners, exponents, LAST_GROWTH)
    kept = np.ones_like(fails)
    firsts = np.where(fails.any(axis=1), fails.argmax(axis=1), -1)
    for first in np.unique(firsts[firsts >= 0]):
        rows, others = firsts == first, (exponents < exponents[first]).any(axis=1)
        kept[rows] = False
        kept[np.ix_(rows, others)] = determined(points[rows], corners[rows], exponents[others])
    return kept


def axes_across(points: Floats, corners: Floats) -> Bools:
    """(n, d): where `points` around an element lie in one layer or row, the axes nearest to across it."""
    offsets = points - points.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets / points.shape[1])
    is_thin = variances < THIN**2 * np.square(corners @ directions).mean(axis=1)
    alignment = np.sum(np.square(directions) * is_thin[:, None], axis=2)
    return np.argsort(np.argsort(-alignment)) < is_thin.sum(axis=1, keepdims=True)


def _undetermined(points: Floats, corners: Floats, exponents: Ints, growth: float) -> Bools:
    """(n, T), from the QR factors of the unweighted Vandermonde matrix. Valid up to the first true entry."""
    terms = np.arange(len(exponents))
    triangular = np.zeros((len(points), len(terms), len(terms)))
    triangular[:, : points.shape[1]] = np.linalg.qr(monomials(points, exponents), mode="r")
    singular = np.abs(triangular[:, terms, terms]) <= SINGULAR * np.linalg.norm(triangular, axis=1)
    regular = np.where(singular[:, None], np.eye(len(terms)), triangular)
    orthonormal = np.linalg.solve(
        regular.swapaxes(1, 2), monomials(PROBE * corners, exponents).swapaxes(1, 2)
    )
    return singular | ~(np.square(orthonormal).mean(axis=2) <= growth ** (2 * exponents.sum(axis=1) + 2))
