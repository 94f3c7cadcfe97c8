"""Λ: the largest |p| on a patch, over the polynomials p that are at most 1 in size at its samples."""

import numpy as np

from offline.fit.basis import graded_exponents
from offline.fit.layout import Layout
from offline.fit.least_squares import fit_operators
from offline.fit.patches import Batch
from offline.fit.shapes import to_shape
from schemas.arrays import Floats, Ints
from schemas.errors import SolverError
from schemas.mesh import Mesh
from schemas.meshes.elements import place, tensor_points
from schemas.polynomials import monomials

# The linear programs are solved to about this, so a smaller gain is not worth another one.
PROGRAM_TOLERANCE = 1e-7
# So many values of the cardinal functions are held at once.
VALUES_AT_ONCE = 2**20


def stability_of_shapes(
    layout: Layout, batch: Batch, operators: Floats, wanted: Ints, *, exact: bool
) -> Floats:
    """Λ or its Lebesgue bound for the `wanted` shapes, at the vertices of the elements that hold samples."""
    shapes = batch.shapes
    rows = shapes.examples()[wanted]
    elements = shapes.elements[rows]
    members = np.column_stack([elements, layout.holders[shapes.samples[rows]]])
    vertices = _without_repeats(layout.mesh.elements[members].reshape(len(rows), -1))
    places = to_shape(
        layout.local(elements, layout.mesh.vertices, vertices), shapes.axes[rows], shapes.signs[rows]
    )
    if exact:
        pairs = zip(shapes.points[wanted], places, strict=True)
        return np.array([_largest_ratio(points, each, batch.exponents) for points, each in pairs])
    parts = np.array_split(
        places, min(places.shape[1], 1 + places[..., 0].size * operators.shape[2] // VALUES_AT_ONCE), axis=1
    )
    operators = operators[wanted]
    return np.max(
        [np.abs(monomials(part, batch.exponents) @ operators).sum(axis=2).max(axis=1) for part in parts],
        axis=0,
    )


def exact_lambda(points: Floats, patch: Mesh, degree: int, *, resolution: int = 5) -> float:
    """Λ(m, I) of the sample `points` (c, d) on all of `patch`; infinite if they do not determine degree m.

    The maximum is taken over `resolution` points along each side of each element.
    """
    reference = tensor_points(np.linspace(0, 1, resolution), patch.dimension)
    places = place(patch, np.arange(len(patch.elements)), reference).reshape(-1, patch.dimension)
    lower, upper = patch.bounds
    points, places = ((2 * each - lower - upper) / (upper - lower) for each in (points, places))
    exponents = graded_exponents(patch.dimension, degree)
    if np.linalg.matrix_rank(monomials(points, exponents)) < len(exponents):
        return np.inf
    return _largest_ratio(points, places, exponents)


def _without_repeats(rows: Ints) -> Ints:
    """The distinct entries of each row, filled up with its largest."""
    rows = np.sort(rows, axis=1)
    repeated = np.diff(rows, axis=1, prepend=-1) == 0
    return np.sort(np.where(repeated, rows[:, -1:], rows), axis=1)[:, : (~repeated).sum(axis=1).max()]


def _largest_ratio(points: Floats, places: Floats, exponents: Ints) -> float:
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
