"""The weighted least-squares fit, as a matrix from a patch's samples to its polynomial."""

import numpy as np

from offline.fit.patches import Batch
from offline.fit.repeats import Memo, multiply
from schemas.arrays import Floats, Ints
from schemas.polynomials import monomials


def fit_operators(points: Floats, exponents: Ints, decay: float) -> Floats:
    """(n, T, c) for `points` (n, c, d), nearest first, whose rows weigh (1 + |point|²)^(−decay/2).

    Householder's QR stays accurate under weights of very different size if the heavy rows come first.
    """
    weights = (1 + np.square(points).sum(axis=2)) ** (-decay / 2)
    orthogonal, triangular = np.linalg.qr(monomials(points, exponents) * weights[..., None])
    return np.linalg.inv(triangular) @ orthogonal.swapaxes(1, 2) * weights[:, None]


class Fitter:
    """Fits `columns` (S, V) of sampled values, and factors each shape of patch once."""

    def __init__(self, columns: Floats, decay: float) -> None:
        self._columns, self._decay = columns, decay
        self._memo = Memo()

    def operators(self, batch: Batch) -> Floats:
        """(U, T, c), one for each shape."""
        points = batch.shapes.points
        return self._memo.get(
            batch.keys, lambda new: fit_operators(points[new], batch.exponents, self._decay)
        )

    def coefficients(self, batch: Batch, operators: Floats, exponents: Ints) -> Floats:
        """(n, len(exponents), V), in each element's own coordinates."""
        shapes = batch.shapes
        values = self._columns.take(shapes.samples, axis=0)
        # Fitting the differences from the nearest sample keeps a constant exact, and the rounding small.
        nearest = values[:, 0].copy()
        values -= nearest[:, None]
        fitted = multiply(operators, shapes.labels, values)
        fitted[:, 0] += nearest
        return shapes.to_element(fitted, batch.exponents, exponents)


def noise_of_fit(batch: Batch, operators: Floats, variances: Floats) -> Floats:
    """(n,): the standard error at the element's noisiest vertex, from the samples' `variances` (S,)."""
    gains = np.square(monomials(batch.shapes.corners, batch.exponents) @ operators)
    at_corners = multiply(gains, batch.shapes.labels, variances[batch.shapes.samples, None])
    return np.sqrt(at_corners.max(axis=(1, 2)))
