import numpy as np
import pytest

from offline.fit import patches
from pipelines.offline_commands.exact import modelling_error
from schemas.errors import InputError, collecting
from schemas.meshes import Mesh
from tests.offline.fit.media import example1, fitted, isotropic, shaken, skewed, unit


def patch(fit, element):
    return fit.patches.samples[fit.patches.offsets[element] : fit.patches.offsets[element + 1]]


@pytest.mark.parametrize(
    ("options", "corner", "edge", "middle"),
    [
        ({"degree": 1}, (2, 9), (1, 6), (1, 9)),
        ({"degree": 1, "neighbours": "von-neumann"}, (2, 6), (2, 9), (1, 5)),
        ({"degree": 2}, (2, 9), (2, 15), (1, 9)),
        # At the edge, 3 × 5 samples would be enough in number, but have rank 9 of 10.
        ({"degree": 3}, (3, 16), (3, 28), (2, 25)),
        ({"degree": 1, "min_samples": 26}, (5, 36), (3, 28), (3, 49)),
    ],
)
def test_rings_are_added_until_count_and_rank_suffice(options, corner, edge, middle):
    fit = fitted(unit(11), example1, estimate=False, **options)
    assert [(fit.patches.depth[e], len(patch(fit, e))) for e in (0, 5, 60)] == [corner, edge, middle]


def test_27_cubes_do_not_pass_for_degree_3():
    assert len(patch(fitted(unit(5, 3), example1, estimate=False), 62)) == 125


def test_no_patch_leaves_its_zone_so_a_jump_is_exact():
    def medium(x):
        return isotropic(lambda x: np.where(x[:, 0] < 0.5, 1 + x[:, 1] ** 3, 100 + x[:, 0] ** 2))(x)

    mesh = unit(12)
    zones = mesh.barycentres[:, 0] > 0.5
    fit = fitted(mesh, medium, zones=zones)
    assert (zones[fit.patches.samples] == np.repeat(zones, np.diff(fit.patches.offsets))).all()
    assert modelling_error(fit, medium)[1] < 1e-13
    assert fit.errors.fit.max() < 1e-13


def test_a_patch_does_not_cross_a_slit():
    mesh = unit(20, cutout=([0.5, 0.2], [0.55, 1]))
    fit = fitted(mesh, example1, estimate=False)
    beside = np.linalg.norm(mesh.barycentres - [0.475, 0.9], axis=1).argmin()
    assert (mesh.barycentres[patch(fit, beside), 0] < 0.5).all()


@pytest.mark.parametrize("element", ["box", "simplex"])
def test_a_stack_keeps_its_full_degree_along_its_axis(element):
    medium = isotropic(lambda x: 2 + x[:, 2] - x[:, 2] ** 3)
    with collecting() as notes:
        fit = fitted(unit((1, 1, 5), 3, element=element), medium, varies=[[False, False, True]])
    assert modelling_error(fit, medium)[1] < 1e-13
    assert notes == []


def test_a_lowered_degree_is_reported_with_its_axis():
    medium = isotropic(lambda x: 2 + x[:, 0] * x[:, 1] ** 2 + x[:, 1] ** 3)
    with collecting() as notes:
        fit = fitted(unit((2, 8)), medium)
    assert modelling_error(fit, medium)[1] < 1e-13
    assert "on 16 of 16 elements" in notes[0] and "lowered to 1 along x1." in notes[0]


def test_only_the_thin_part_of_a_zone_is_lowered():
    mesh = unit((30, 6), cutout=([0.2, 1 / 6], [1, 1]))
    medium = isotropic(lambda x: 1 + x[:, 0] ** 3)
    with collecting() as notes:
        fit = fitted(mesh, medium)
    lowered = np.isnan(fit.errors.fit)
    assert lowered[29] and not lowered[mesh.barycentres[:, 0] < 0.2].any()
    assert modelling_error(fit, medium)[1] < 1e-13
    assert "to 0 along x2" in notes[0]


def test_an_oblique_strip_keeps_its_degree_along_itself():
    strip = unit((12, 1))
    mesh = Mesh(strip.vertices * [1, 0.1] @ [[0.8, 0.6], [-0.6, 0.8]], strip.elements)
    medium = isotropic(lambda x: 1 + (x @ [0.8, 0.6]) ** 3)
    fit = fitted(mesh, medium)
    points = mesh.barycentres + 0.04 * np.array([0.8, 0.6])
    np.testing.assert_allclose(fit.polynomials.evaluate(points, np.arange(12)), medium(points), atol=1e-12)


@pytest.mark.parametrize("divisions", [(40, 1), (20, 1, 6)])
def test_a_curved_shell_of_one_layer_gets_no_false_slope_across(divisions):
    flat = unit(divisions, len(divisions))
    angles, radii = 3 * flat.vertices[:, 0], 1 + 0.05 * flat.vertices[:, 1]
    vertices = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), flat.vertices[:, 2:]])
    medium = isotropic(lambda x: 3 + np.sin(4 * np.arctan2(x[:, 1], x[:, 0])))
    with collecting() as notes:
        fit = fitted(Mesh(vertices, flat.elements), medium)
    # Constant along an axis at 45° to the normal, the fit is off by the slope over half the thickness.
    assert modelling_error(fit, medium)[1] < 2 * (4 * 0.025) / 2
    assert np.isnan(fit.errors.fit).all() and "is lowered" in notes[0]


def test_stretched_elements_need_not_lie_along_the_axes():
    turn, square = np.diag([1, 0.02]) @ [[0.8, 0.6], [-0.6, 0.8]], shaken(8)
    medium = isotropic(lambda x: 2 + (x @ np.linalg.inv(turn) @ [0.3, 0.7]) ** 3)
    assert modelling_error(fitted(Mesh(square.vertices @ turn, square.elements), medium), medium)[1] < 1e-9


def test_too_few_samples_for_min_samples_is_a_warning():
    with collecting() as notes:
        fit = fitted(unit(4), skewed, degree=1, min_samples=100)
    assert (np.diff(fit.patches.offsets) == 16).all()
    assert "fewer than min_samples = 100" in notes[0]


def test_a_piece_without_samples_is_an_error_that_names_it():
    with pytest.raises(InputError, match=r"no sample .* around \(0.833333, 0.5\)"):
        fitted(unit((3, 1), cutout=([1 / 3, 0], [2 / 3, 1])), skewed, points=np.array([[0.1, 0.5]]))


def test_the_size_of_a_batch_changes_only_rounding(monkeypatch):
    whole = fitted(unit(9), skewed)
    monkeypatch.setattr(patches, "ENTRIES_GROWN", 1000)
    monkeypatch.setattr(patches, "ENTRIES_FITTED", 60)
    split = fitted(unit(9), skewed)
    np.testing.assert_array_equal(split.patches.samples, whole.patches.samples)
    np.testing.assert_allclose(split.polynomials.coefficients, whole.polynomials.coefficients, atol=1e-13)
    np.testing.assert_allclose(split.errors.fit, whole.errors.fit, rtol=1e-6)


def crowded(kind):
    rng = np.random.default_rng(0)
    if kind == "clusters":
        return np.repeat(rng.uniform(0.02, 0.98, (30, 2)), 100, axis=0) + rng.uniform(-1e-3, 1e-3, (3000, 2))
    across, along = np.repeat(np.linspace(0.03, 0.97, 6), 500), rng.random(3000)
    return np.column_stack([across + (kind == "slanted") * 0.02 * along, along])


@pytest.mark.parametrize("kind", ["lines", "slanted", "clusters"])
def test_crowded_samples_give_small_patches_that_keep_the_degree_in_any_order(kind):
    cubic, points = isotropic(lambda x: 2 + x[:, 0] ** 3 - x[:, 0] * x[:, 1] ** 2), crowded(kind)
    fit = fitted(unit(6), cubic, points=points, estimate=False)
    assert np.median(np.diff(fit.patches.offsets)) <= 256
    assert modelling_error(fit, cubic)[1] < 1e-11
    first, second = (fitted(unit(6), skewed, points=each) for each in (points, points[::-1]))
    np.testing.assert_allclose(first.polynomials.coefficients, second.polynomials.coefficients, atol=1e-9)


def test_thinning_keeps_the_few_samples_that_carry_a_degree():
    lines = crowded("lines")[:1500] * [2, 1]
    points = np.vstack([lines, np.column_stack([np.ones(5), np.linspace(0, 1, 5)])])
    cubic = isotropic(lambda x: 2 + x[:, 0] ** 3)
    assert modelling_error(fitted(unit(4), cubic, points=points, estimate=False), cubic)[1] < 1e-11
