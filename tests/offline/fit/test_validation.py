import numpy as np
import pytest

from pipelines.offline_commands.exact import modelling_error
from pipelines.studies.known_media import errors_by_direction
from schemas.meshes import place, scatter, volume_shares
from tests.offline.fit.media import (
    delaunay,
    example1,
    example3,
    fichera,
    fitted,
    isotropic,
    l_shape,
    shaken,
    skewed,
    unit,
    wave,
)

CASES = {
    "Example 1": (unit(18), example1, (0, 1, 2, 3, 5, 8)),
    "Example 2": (l_shape(36), example1, (1, 3)),
    "Example 3": (fichera(12), example3, (0, 3)),
    "triangles": (unit(12, element="simplex"), example1, (0, 1, 2, 3, 6)),
    "tetrahedra": (unit(7, 3, element="simplex"), example3, (2,)),
    "delaunay": (delaunay(9), skewed, (0, 1, 3)),
    "quadrilaterals": (shaken(10), example1, (1, 2)),
    # Leaving out one sample of a patch sees none of this error.
    "one axis": (unit(13), isotropic(lambda x: wave(x[:, 0])), (2, 3, 8)),
}


def ratio(fit, medium):
    return (fit.errors.fit + fit.errors.cells).max() / modelling_error(fit, medium)[1]


@pytest.mark.parametrize("weights", ["distance", "uniform"])
@pytest.mark.parametrize(("mesh", "medium", "degrees"), CASES.values(), ids=CASES)
def test_the_estimate_is_within_a_factor_3(mesh, medium, degrees, weights):
    ratios = [ratio(fitted(mesh, medium, degree=degree, weights=weights), medium) for degree in degrees]
    assert 1 / 3 < min(ratios) <= max(ratios) < 3


@pytest.mark.parametrize(("mesh", "degree"), [(unit(18), 3), (unit(14, element="simplex"), 1), (unit(18), 0)])
def test_the_root_mean_square_is_right_on_nearly_every_element(mesh, degree):
    fit, elements, reference = (
        fitted(mesh, skewed, degree=degree),
        np.arange(len(mesh.elements)),
        scatter(200, 2),
    )
    points = place(mesh, elements, reference).reshape(-1, 2)
    found = fit.polynomials.evaluate(points, np.repeat(elements, 200))
    squares = errors_by_direction(found, skewed(points)).reshape(-1, 200) ** 2
    true = np.sqrt(np.average(squares, axis=1, weights=volume_shares(mesh, elements, reference)))
    low, high = np.quantile(fit.errors.fit_rms / true, [0.05, 0.95])
    assert 2 / 3 < low < high < 1.5


def test_the_guard_s_own_error_is_counted():
    medium = isotropic(lambda x: (x[:, 0] + 0.1) ** 2 - 0.008)
    fit = fitted(unit(7), medium)
    assert fit.patches.damping.min() < 1
    assert ratio(fit, medium) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(
    ("degree", "weights"), [(0, "uniform"), (1, "uniform"), (3, "uniform"), (3, "distance")]
)
def test_noise_is_counted_once(degree, weights, declared):
    mesh, medium = unit(20), isotropic(lambda x: 5 + x[:, 0] / 100)
    clean = medium(mesh.barycentres)
    noisy = clean * (1 + 0.02 * np.random.default_rng(0).normal(size=clean.shape))
    known = {"standard_errors": 0.02 * clean} if declared else {}
    fit = fitted(mesh, lambda _: noisy, degree=degree, weights=weights, known=known)
    assert 1 / 3 < ratio(fit, medium) < 3
    assert np.median(fit.errors.fit if declared else fit.errors.cells) == 0


def test_strong_noise_on_a_coarse_mesh_is_not_blown_up_at_its_corners():
    mesh, medium = unit(6, element="simplex"), isotropic(lambda x: 4 + x[:, 0] + x[:, 1])
    factors = 1 + 0.08 * np.random.default_rng(0).normal(size=(9, 72, 1, 1))
    fits = [fitted(mesh, lambda x, each=each: each * medium(x), weights="uniform") for each in factors]
    low, high = np.quantile([ratio(fit, medium) for fit in fits], [0.125, 0.875])
    assert 1 / 3 < low < high < 3


def test_the_cells_own_error_is_handed_on():
    errors = np.linspace(0.01, 0.02, 36)
    np.testing.assert_array_equal(fitted(unit(6), skewed, known={"errors": errors}).errors.cells, errors)


def test_a_scattered_table_gets_an_estimate():
    fit = fitted(unit(8), skewed, points=np.random.default_rng(0).random((400, 2)))
    assert 1 / 3 < ratio(fit, skewed) < 3


@pytest.mark.parametrize(("layers", "degree"), [(5, 3), (4, 3), (5, 4), (3, 1)])
def test_a_short_stack_gets_an_estimate_from_its_last_degrees(layers, degree):
    medium = isotropic(lambda x: np.exp(3 * x[:, 1]) + 3)
    assert 1 / 3 < ratio(fitted(unit((1, layers)), medium, degree=degree, varies=[[False, True]]), medium) < 3


def test_symmetry_does_not_hide_the_error_of_a_short_stack():
    medium = isotropic(lambda x: wave(x[:, 1]))
    assert fitted(unit((1, 5)), medium, varies=[[False, True]]).errors.fit.max() > 0.01


@pytest.mark.parametrize("divisions", [1, (1, 8)])
def test_one_layer_leaves_the_error_unknown_unless_nothing_varies_across_it(divisions):
    medium = isotropic(lambda x: np.full(len(x), 3.0))
    assert np.isnan(fitted(unit(divisions), medium).errors.fit).all()
    assert not fitted(unit(divisions), medium, varies=[[False, divisions != 1]]).errors.fit.any()


def test_an_element_that_touches_its_zone_only_at_a_vertex_is_checked_like_the_rest():
    mesh, medium = unit(14), isotropic(lambda x: 1 + x[:, 0] + x[:, 1])
    column, row = np.arange(196) % 14, np.arange(196) // 14
    zones = ((column < 7) & (row < 7)) | ((column == 7) & (row == 7))
    assert fitted(mesh, medium, zones=zones, degree=1).errors.fit.max() < 1e-12
