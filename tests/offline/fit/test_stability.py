import numpy as np
import pytest
from scipy.optimize import linprog

from pipelines.studies.paper.stability import exact_lambda
from tests.offline.fit.media import delaunay, example1, fitted, unit


@pytest.mark.parametrize(
    ("degree", "kind", "interior", "corner"),
    [
        (1, "exact", 1.5, 1.5),
        (2, "exact", 3.5, 3.5),
        (3, "exact", 4.06, 6),
        (1, "bound", 2.33, 2.33),
        (2, "bound", 4.5, 4.5),
        (3, "bound", 6.71, 8.33),
    ],
)
def test_lambda_on_squares_matches_an_independent_prototype(degree, kind, interior, corner):
    patches = fitted(
        unit(7), example1, degree=degree, weights="uniform", stability=kind, estimate=False
    ).patches
    assert patches.stability[[24, 0]] == pytest.approx([interior, corner], rel=2e-3)
    assert patches.stability_kind == kind


def test_the_bound_is_above_the_exact_value_which_ignores_the_weights():
    def stability(**options):
        return fitted(delaunay(4), example1, degree=2, estimate=False, **options).patches.stability

    exact = stability(stability="exact")
    np.testing.assert_allclose(stability(stability="exact", weights="uniform"), exact, rtol=1e-6)
    assert (
        (exact > 1).all() and (exact <= stability()).all() and (exact <= stability(weights="uniform")).all()
    )


def test_exact_lambda_is_chebyshev_s_value_on_a_grid():
    # T₂(1.5) = 3.5
    assert exact_lambda(unit(3).barycentres, unit(3), 2) == pytest.approx(3.5)


def test_exact_lambda_of_scattered_points_agrees_with_a_program_at_every_place():
    def powers(x):
        return np.column_stack([x[:, 0] ** i * x[:, 1] ** j for i in range(3) for j in range(3 - i)])

    points = np.random.default_rng(0).random((11, 2))
    rows = np.vstack([powers(points), -powers(points)])
    ratios = [-linprog(-row, rows, np.ones(22), bounds=(None, None)).fun for row in powers(unit(4).vertices)]
    assert exact_lambda(points, unit(1), 2) == pytest.approx(max(ratios), rel=1e-6)


def test_exact_lambda_is_infinite_on_the_singular_patch():
    patch = unit((3, 5))
    assert exact_lambda(patch.barycentres, patch, 3) == np.inf
