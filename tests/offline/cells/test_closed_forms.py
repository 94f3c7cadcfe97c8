import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.offline.cells.cell_cases import (
    BOUNDARIES,
    EXAMPLE_1,
    METHODS,
    VOXEL_METHODS,
    Picture,
    batch_of,
    error_of,
    tensor_of,
)
from tests.offline.media.media_cases import formula

IDENTITY = np.eye(2)
BOARD = [[0, 1], [1, 0]]
# By name: the medium, its exact matrix, and A₁₁ on 64×64 voxels by finite volumes and by Q1, if recorded.
SQUARES = {
    "Obnosov": (Picture([[1, 0], [0, 0]], [1, 10]), np.sqrt(31 / 13) * IDENTITY, (1.542579, 1.544958)),
    "Mortola-Steffe": (Picture([[0, 1], [2, 3]], [1, 2, 3, 4]), np.diag([2.3904572, 2.0916501]), None),
    "Keller 4": (Picture(BOARD, [1, 4]), 2 * IDENTITY, (1.989103, 2.005724)),
    "Keller 100": (Picture(BOARD, [1, 100]), 10 * IDENTITY, (5.452266, 16.882989)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_constant_is_its_own_effective_matrix(method, boundary):
    tensor = tensor_of(Picture(np.zeros((5, 7, 9)), [3]), method=method, boundary=boundary)
    assert_allclose(tensor, 3 * np.eye(3), rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", ["q1", "spectral", "p2"])
@pytest.mark.parametrize("boundary", ["periodic", "dirichlet"])
@pytest.mark.parametrize("matrix", [[[2, 1], [-0.5, 3]], [[3, 1, 0.5], [1, 2, -0.3], [0.5, -0.3, 4]]])
def test_a_constant_matrix_survives_stretched_voxels(method, boundary, matrix):
    d = len(matrix)
    medium = Picture(np.zeros((2,) * d), [matrix], spacing=[1, 2, 0.3][:d])
    assert_allclose(tensor_of(medium, method=method, boundary=boundary), matrix, rtol=1e-11)


@pytest.mark.parametrize("method", VOXEL_METHODS)
@pytest.mark.parametrize("boundary", ["periodic", "mixed"])
@pytest.mark.parametrize("grid", [(4, 6, 8), (1, 2), (1, 1, 2)])
def test_layers_give_the_harmonic_mean_across_and_the_arithmetic_mean_along(method, boundary, grid):
    layers = Picture(np.broadcast_to(np.arange(grid[-1]) >= grid[-1] // 2, grid), [1, 4])
    expected = np.diag([1.6, 2.5, 2.5][: len(grid)])
    assert_allclose(tensor_of(layers, method=method, boundary=boundary), expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("method", ["q1", "p2"])
def test_mean_fluxes_are_the_columns(method):
    layers = Picture([[0, 0, 1, 1]] * 3, [[[2, 1], [0, 1]], [[4, -1], [2, 3]]])
    assert_allclose(tensor_of(layers, method=method), [[8 / 3, 1 / 3], [2 / 3, 7 / 3]], rtol=1e-8)


@pytest.mark.parametrize("method", VOXEL_METHODS)
def test_the_tolerance_is_relative_to_each_direction(method):
    stripes = np.random.default_rng(0).permutation(64) % 2
    tensor = tensor_of(Picture(np.tile(stripes, (8, 1)), [1, 1e6]), method=method)
    assert_allclose(np.diag(tensor), [2 / (1 + 1e-6), 500_000.5], rtol=1e-8)


@pytest.mark.parametrize("name", SQUARES)
def test_the_bounds_enclose_the_exact_value_of_four_squares(name):
    medium, exact, recorded = SQUARES[name]
    values = batch_of(medium, method="q1", resolution=64, bounds=True).values
    lower, upper = values.lower[0], values.upper[0]
    assert np.linalg.eigvalsh(exact - lower).min() > 0 < np.linalg.eigvalsh(upper - exact).min()
    if recorded:
        assert_allclose([lower[0, 0], upper[0, 0]], recorded, rtol=1e-6)
    else:
        assert error_of(upper, lower) < 1e-3


@pytest.mark.parametrize("name", SQUARES)
@pytest.mark.parametrize("method", VOXEL_METHODS)
def test_the_error_of_voxels_is_estimated_within_a_factor_of_three(name, method):
    medium, exact, _ = SQUARES[name]
    values = batch_of(medium, resolution=64, method=method).values
    assert 1 / 3 < values.errors[0] / error_of(values.tensors[0], exact) < 3


def test_a_checkerboard_written_with_sines_is_judged_like_one():
    values = batch_of(formula("where(sin(2*pi*y1) * sin(2*pi*y2) > 0, 100, 1)"), resolution=64).values
    assert 1 / 3 < values.errors[0] / error_of(values.tensors[0], 10 * IDENTITY) < 3


def test_dykhnes_checkerboard_without_symmetry():
    medium = Picture(BOARD, [IDENTITY, [[2, -1], [1, 2]]])
    values = batch_of(medium, resolution=128).values
    error = error_of(values.tensors[0], [[1.4907120, -1 / 3], [1 / 3, 1.4907120]])
    assert error < 3e-4
    assert 1 / 3 < values.errors[0] / error < 3


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_a_smooth_cell_meets_its_tolerance(tolerance):
    values = batch_of(formula(EXAMPLE_1), tolerance=tolerance).values
    assert error_of(values.tensors[0], IDENTITY / 5) <= values.errors[0] <= 1.1 * tolerance


def test_a_separable_cell_in_three_dimensions():
    tensor = tensor_of(formula(f"{EXAMPLE_1} / (2.5 + 1.5*sin(2*pi*y3))", 3))
    assert error_of(tensor, np.eye(3) / 10) < 1e-8


def test_a_self_dual_cell_of_high_contrast_has_the_determinant_one():
    # A quarter turn takes a to 1/a, so Keller's duality gives det A = 1.
    tensor = tensor_of(formula("exp(4*sin(2*pi*y1)*sin(2*pi*y2))"))
    assert_allclose(tensor, IDENTITY, atol=2e-8)


def test_the_error_of_a_dirichlet_cell_halves_as_the_cell_doubles():
    errors = []
    for size in (1, 2, 4, 8):
        tensor = tensor_of(formula(EXAMPLE_1, size=size), boundary="dirichlet", size=size, tolerance=1e-4)
        errors.append(5 * tensor[0, 0] - 1)
    assert_allclose(errors, [0.097, 0.044, 0.020, 0.009], atol=5e-4)
    assert_allclose(np.divide(errors[:-1], errors[1:]), 2, rtol=0.15)


@pytest.mark.parametrize("method", ["spectral", "p2", "q1"])
def test_a_mixed_cell_of_a_product_is_exact(method):
    # For a = f(y1)·g(y2) the field depends on one coordinate, and so feels no insulated wall.
    tensor = tensor_of(formula(EXAMPLE_1), boundary="mixed", method=method, resolution=32)
    assert error_of(tensor, IDENTITY / 5) < 2e-5
