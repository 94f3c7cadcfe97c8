"""Λ: the largest |p| on a patch, over the polynomials p that are at most 1 in size at its samples."""

import numpy as np

from offline.fit.layout import SampleLayout
from offline.fit.least_squares import fit_operators
from offline.fit.patches import PatchBatch
from offline.fit.shapes import to_shape
from schemas.arrays import Floats, Ints
from schemas.errors import SolverError
from schemas.polynomials import monomials

# The linear programs are solved to about this, so a smaller gain is not worth another one.
PROGRAM_TOLERANCE = 1e-7
# So many values of the cardinal functions are held at once.
VALUES_AT_ONCE = 2**20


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
