"""The weighted least-squares fit, as a matrix from a patch's samples to its polynomial."""

import numpy as np

from offline.fit.patches import PatchBatch
from offline.fit.repeats import Memo, multiply
from schemas.arrays import Floats, Ints
from schemas.polynomials import monomials

# With fewer weighted degrees of freedom, a fit interpolates, and its residual is rounding.
NO_FREEDOM = 1e-10


def fit_operators(points: Floats, exponents: Ints, decay: float) -> Floats:
    """(n, T, c) for `points` (n, c, d), nearest first, whose rows weigh (1 + |point|²)^(−decay/2).

    Householder's QR stays accurate under weights of very different size if the heavy rows come first.
    """
    weights = _weights(points, decay)
    orthogonal, triangular = np.linalg.qr(monomials(points, exponents) * weights[..., None])
    return np.linalg.inv(triangular) @ orthogonal.swapaxes(1, 2) * weights[:, None]


class Fitter:
    """Fits `columns` (S, V) of sampled values, and factors each shape of patch once."""

    def __init__(self, columns: Floats, decay: float) -> None:
        self._columns, self._decay = columns, decay
        self._memo = Memo()

    def operators(self, batch: PatchBatch) -> Floats:
        """(U, T, c), one for each shape."""
        points = batch.shapes.points
        return self._memo.get(
            batch.keys, lambda new: fit_operators(points[new], batch.exponents, self._decay)
        )

    def coefficients(self, batch: PatchBatch, operators: Floats, exponents: Ints) -> Floats:
        """(n, len(exponents), V), in each element's own coordinates."""
        shapes = batch.shapes
        values = self._columns.take(shapes.samples, axis=0)
        # Fitting the differences from the nearest sample keeps a constant exact, and the rounding small.
        nearest = values[:, 0].copy()
        values -= nearest[:, None]
        fitted = multiply(operators, shapes.labels, values)
        fitted[:, 0] += nearest
        return shapes.to_element(fitted, batch.exponents, exponents)

    def scatter(self, batch: PatchBatch, operators: Floats, rows: Ints) -> Floats:
        """(len(rows), V): the variance of the samples that would explain these patches' residuals."""
        labels = batch.shapes.labels[rows]
        points, operators = batch.shapes.points[labels], operators[labels]
        vandermonde, weights = monomials(points, batch.exponents), _weights(points, self._decay) ** 2
        values = self._columns.take(batch.shapes.samples[rows], axis=0)
        values -= values[:, :1].copy()
        squares = np.einsum("nc,ncv->nv", weights, np.square(values - vandermonde @ (operators @ values)))
        freedom = np.sum(weights * (1 - np.einsum("nct,ntc->nc", vandermonde, operators)), axis=1)
        return squares / np.where(freedom > NO_FREEDOM, freedom, np.inf)[:, None]


def noise_of_fit(batch: PatchBatch, operators: Floats, variances: Floats | None) -> Floats:
    """(n, ...): the standard error at the element's noisiest vertex. `variances` (S, ...) default to 1."""
    shapes = batch.shapes
    gains = np.square(monomials(shapes.corners, batch.exponents) @ operators)
    if variances is None:
        return np.sqrt(gains.sum(axis=2).max(axis=1))[shapes.labels]
    passed = multiply(gains, shapes.labels, variances.reshape(len(variances), -1)[shapes.samples])
    return np.sqrt(passed.max(axis=1)).reshape(-1, *variances.shape[1:])


def _weights(points: Floats, decay: float) -> Floats:
    return (1 + np.square(points).sum(axis=2)) ** (-decay / 2)
