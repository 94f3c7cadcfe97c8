import numpy as np
import pytest

from offline.fit import least_squares
from pipelines.offline_commands.exact import modelling_error
from schemas.meshes import Mesh, place, tensor_points
from schemas.meshes.box_mesh import box_mesh, grid_mesh
from tests.offline.fit.media import (
    delaunay,
    example1,
    example3,
    fichera,
    fitted,
    l_shape,
    shaken,
    skewed,
    unit,
)
from tests.schemas.store.examples import physics_of

MESHES = {
    "squares": unit(9),
    "L of triangles": l_shape(10, element="simplex"),
    "hole": unit(14, cutout=([0.3, 0.3], [0.66, 0.7])),
    "graded": grid_mesh([np.linspace(0, 1, 10) ** 2, np.linspace(0, 1, 10) ** 0.7]),
    "stretched": box_mesh([0, 0], [1e3, 1e-3], (9, 12)),
    "tiny": box_mesh([0, 0], [1e-6, 1e-6], 9),
    "delaunay": delaunay(8),
    "quadrilaterals": shaken(9),
    "Fichera": fichera(8),
    "tetrahedra": unit(4, 3, element="simplex"),
    "hexahedra": shaken(4, 3),
}


def polynomial(mesh, degree):
    """A full, non-symmetric, positive matrix with every monomial up to `degree`."""
    (lower, upper), d = mesh.bounds, mesh.dimension
    slopes = np.random.default_rng(degree).uniform(0.2, 1, (d, d * d)) / d
    return lambda x: (
        9 * np.eye(d) + ((0.2 + (x - lower) / (upper - lower) @ slopes) ** degree).reshape(-1, d, d)
    )


@pytest.mark.parametrize(
    "options", [{}, {"weights": "uniform", "neighbours": "von-neumann"}], ids=["usual", "other"]
)
@pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
def test_a_polynomial_is_reproduced_to_rounding(mesh, options):
    for degree in (0, 1, 2, 3):
        medium = polynomial(mesh, degree)
        assert (
            modelling_error(fitted(mesh, medium, degree=degree, estimate=False, **options), medium)[1] < 1e-13
        )


@pytest.mark.parametrize("neighbours", ["moore", "von-neumann"])
@pytest.mark.parametrize("weights", ["distance", "uniform"])
@pytest.mark.parametrize("name", ["squares", "L of triangles", "graded", "delaunay"])
def test_degree_8_is_reproduced_too(name, weights, neighbours):
    medium = polynomial(MESHES[name], 8)
    fit = fitted(MESHES[name], medium, degree=8, weights=weights, neighbours=neighbours, estimate=False)
    assert modelling_error(fit, medium)[1] < 1e-11


def test_degree_8_is_reproduced_in_3d():
    mesh = unit(9, 3)
    medium = polynomial(mesh, 8)
    fit = fitted(mesh, medium, degree=8, neighbours="von-neumann", estimate=False)
    assert modelling_error(fit, medium)[1] < 1e-11


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("options", [{}, {"weights": "uniform"}])
def test_the_modelling_error_falls_at_one_more_than_the_degree(degree, options):
    fits = [fitted(unit(q), example1, degree=degree, estimate=False, **options) for q in (80, 160)]
    coarse, fine = (modelling_error(fit, example1)[0] for fit in fits)
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize(
    ("mesh", "medium", "expected"),
    [(l_shape(36), example1, 1.18e-2), (l_shape(76), example1, 4.63e-4), (fichera(22), example3, 2.35e-2)],
)
def test_examples_2_and_3_match_an_independent_prototype(mesh, medium, expected):
    assert modelling_error(fitted(mesh, medium, estimate=False), medium)[0] == pytest.approx(
        expected, rel=5e-3
    )


@pytest.mark.parametrize("weights", ["distance", "uniform"])
def test_each_polynomial_is_the_weighted_least_squares_fit_on_its_patch(weights):
    mesh = box_mesh([0, 0], [1, 0.5], (6, 7), element="simplex")
    fit = fitted(mesh, skewed, degree=2, weights=weights)
    for element, (start, stop) in enumerate(zip(fit.patches.offsets, fit.patches.offsets[1:], strict=False)):
        points = fit.samples.points[fit.patches.samples[start:stop]]
        offsets = points - mesh.barycentres[element]
        local = 2 * offsets / [1 / 6, 0.5 / 7]
        rows = (1 + np.sum(local**2, axis=1, keepdims=True)) ** (-1.5 if weights == "distance" else 0)
        matrix = np.prod(local[:, None] ** fit.polynomials.exponents, axis=2)
        expected = np.linalg.lstsq(rows * matrix, rows * skewed(points).reshape(-1, 4))[0]
        np.testing.assert_allclose(fit.polynomials.coefficients[element].reshape(-1, 4), expected, atol=1e-12)
        assert fit.patches.radius[element] == pytest.approx(np.linalg.norm(offsets, axis=1).max())


@pytest.mark.parametrize(("size", "origin", "factor"), [(1e-6, 0, 1e-15), (1, 1e6, 1e12)])
def test_results_do_not_depend_on_units_or_origin(size, origin, factor):
    mesh = unit(5, element="simplex")
    plain = fitted(mesh, example1)
    moved = fitted(
        Mesh(origin + size * mesh.vertices, mesh.elements), lambda _: factor * example1(mesh.barycentres)
    )
    np.testing.assert_allclose(
        moved.polynomials.coefficients / factor, plain.polynomials.coefficients, atol=1e-6
    )
    np.testing.assert_allclose(moved.errors.fit, plain.errors.fit, rtol=1e-4)
    np.testing.assert_allclose(moved.patches.stability, plain.patches.stability, rtol=1e-6)


@pytest.mark.parametrize("element", ["box", "simplex"])
def test_a_larger_grid_factors_no_more_shapes_even_far_from_the_origin(element, monkeypatch):
    factored, original = [], least_squares.fit_operators

    def counting(points, *rest):
        factored[-1] += len(points)
        return original(points, *rest)

    monkeypatch.setattr(least_squares, "fit_operators", counting)
    for origin, divisions in ((0, 12), (1e4, 70)):
        factored.append(0)
        fitted(box_mesh([origin] * 2, [origin + 1] * 2, divisions, element=element), example1, estimate=False)
    assert factored[0] == factored[1] < 20


def test_degree_0_keeps_each_sample():
    fit = fitted(unit(4), skewed, degree=0)
    np.testing.assert_array_equal(fit.polynomials.coefficients[:, 0], fit.samples.values.tensors)


@pytest.mark.parametrize("shape", [(), (5,), (6, 6), (2, 3, 4)])
def test_values_may_have_any_shape(shape):
    constant = np.eye(6) if shape == (6, 6) else np.arange(1.0, np.prod(shape) + 1).reshape(shape)

    def medium(x):
        return np.multiply.outer(2 + x[:, 0] * x[:, 1], constant)

    fit, point = fitted(unit(5), medium, physics=physics_of(2, shape)), np.array([[0.02, 0.19]])
    np.testing.assert_allclose(
        fit.polynomials.evaluate(point, np.array([0])), medium(point), rtol=1e-13, atol=1e-14
    )


def test_each_block_has_its_own_guard_and_its_own_error():
    def step(x):
        return np.multiply.outer(np.where(x[:, 0] < 0.5, 1.0, 100.0), np.eye(2))

    physics = physics_of(2, (3,), (2, 2))
    both = fitted(unit(8), lambda x: physics.join([np.full((len(x), 3), 1e9), step(x)]), physics=physics)
    alone = fitted(unit(8), step)
    assert alone.patches.damping.min() < 1 < alone.errors.fit.max()
    np.testing.assert_allclose(both.patches.damping, alone.patches.damping)
    np.testing.assert_allclose(both.errors.fit, alone.errors.fit, atol=1e-12)


def test_averages_are_fitted_like_the_tensor():
    mesh = l_shape(16)
    fit = fitted(mesh, example1, known={"averages": example1(mesh.barycentres)[:, 0, :1] * [3, -1]})
    np.testing.assert_allclose(
        fit.average_coefficients, fit.polynomials.coefficients[:, :, 0, :1] * [3, -1], atol=1e-12
    )


@pytest.mark.parametrize("divisions", [1, 3, 16])
def test_scattered_samples_reproduce_a_polynomial_in_full_and_empty_elements(divisions):
    mesh = unit(divisions)
    medium = polynomial(mesh, 3)
    fit = fitted(mesh, medium, points=np.random.default_rng(0).random((120, 2)))
    assert modelling_error(fit, medium)[1] < 1e-12


def test_elements_with_enough_samples_of_their_own_may_jump():
    mesh = grid_mesh([np.array([0, 0.3, 1]), np.array([0, 1.0])])
    points = place(mesh, np.arange(2), tensor_points(0.5 + np.cos(np.pi * np.arange(0.5, 5) / 5) / 2, 2))

    def medium(x):
        return polynomial(mesh, 4)(x) * np.where(x[:, 0] < 0.3, 1, 50)[:, None, None]

    fit = fitted(mesh, medium, points=points.reshape(-1, 2), degree=4, weights="uniform", estimate=False)
    assert modelling_error(fit, medium)[1] < 1e-13
