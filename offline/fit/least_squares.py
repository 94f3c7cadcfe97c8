"""The weighted least-squares fit of a patch, and Λ, which says how much it can amplify the samples' errors.

Λ is the largest |p| on a patch, over the polynomials p that are at most 1 in size at its samples.
"""

import numpy as np

from offline.fit.layout import SampleLayout
from offline.fit.patches import PatchBatch
from offline.fit.repeats import Memo, multiply
from offline.fit.shapes import to_shape
from schemas.arrays import Floats, Ints
from schemas.errors import SolverError
from schemas.polynomials import monomials

# With fewer weighted degrees of freedom, a fit interpolates, and its residual is rounding.
NO_FREEDOM = 1e-10
# The linear programs are solved to about this, so a smaller gain is not worth another one.
PROGRAM_TOLERANCE = 1e-7
# So many values of the cardinal functions are held at once.
VALUES_AT_ONCE = 2**20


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


def stability_of_shapes(
    layout: SampleLayout, batch: PatchBatch, operators: Floats, wanted: Ints, *, exact: bool
) -> Floats:
    """Λ or its Lebesgue bound for the `wanted` shapes, at the vertices of the elements that hold samples."""
    shapes = batch.shapes
    rows = np.unique(shapes.labels, return_index=True)[1][wanted]
    elements = shapes.elements[rows]
    members = np.column_stack([elements, layout.holders[shapes.samples[rows]]])
    vertices = _without_repeats(layout.mesh.elements[members].reshape(len(rows), -1))
    local = layout.local(elements, layout.mesh.vertices, vertices)
    places = to_shape(local, shapes.axes[rows], shapes.signs[rows])
    if exact:
        pairs = zip(shapes.points[wanted], places, strict=True)
        return np.array([largest_ratio(points, each, batch.exponents) for points, each in pairs])
    count = min(places.shape[1], 1 + places[..., 0].size * operators.shape[2] // VALUES_AT_ONCE)
    operators, parts = operators[wanted], np.array_split(places, count, axis=1)
    cardinals = (monomials(part, batch.exponents) @ operators for part in parts)
    return np.max([np.abs(each).sum(axis=2).max(axis=1) for each in cardinals], axis=0)


def _without_repeats(rows: Ints) -> Ints:
    """The distinct entries of each row, filled up with its largest."""
    rows = np.sort(rows, axis=1)
    repeated = np.diff(rows, axis=1, prepend=-1) == 0
    return np.sort(np.where(repeated, rows[:, -1:], rows), axis=1)[:, : (~repeated).sum(axis=1).max()]


def largest_ratio(points: Floats, places: Floats, exponents: Ints) -> float:
    """One linear program for each of the `places` whose upper bound is still above the best ratio found."""
    from scipy.optimize import linprog

    # In a basis that is orthonormal on the samples, the programs are well scaled at any degree.
    basis, _ = np.linalg.qr(monomials(points, exponents))
    cardinal = monomials(places, exponents) @ fit_operators(points[None], exponents, 0)[0]
    targets, bounds = cardinal @ basis, np.abs(cardinal).sum(axis=1)
    best = 1.0
    while bounds.max() > best * (1 + PROGRAM_TOLERANCE):
        worst = bounds.argmax()
        # The dual form: the least Σ|w_j| with p(place) = Σ w_j p(x_j) for all p.
        size = np.linalg.norm(targets[worst])
        result = linprog(
            np.ones(2 * len(points)), A_eq=np.hstack([basis.T, -basis.T]), b_eq=targets[worst] / size
        )
        if not result.success:
            raise SolverError(f"the linear program for Λ failed: {result.message}", 'Set lambda = "bound"')
        best, bounds[worst] = max(best, size * result.fun), 0
        # Any exact formula bounds Λ, and one on this solution's samples is nearly the best close by.
        weights = np.abs(result.x).reshape(2, -1).sum(axis=0) + PROGRAM_TOLERANCE
        formulas = targets @ np.linalg.solve(basis.T * weights @ basis, basis.T * weights)
        bounds = np.minimum(bounds, np.abs(formulas).sum(axis=1))
    return best
