"""Labels, fractions and normals against closed forms. Every phase here has the same conductivity."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from schemas.errors import InputError
from tests.offline.media.media_cases import IN_DISC, formula, make, matrices, state_at


def labels_of(medium, grid):
    return medium.geometry.labels(state_at(medium), grid)


def inside(condition, grid):
    """The share (*grid) of each voxel in which `condition` holds, and the normals (*grid, d)."""
    medium = formula(f"where({condition}, 7, 7)", len(grid))
    fractions, normals = labels_of(medium, grid).astype(float), np.zeros((*grid, len(grid)))
    for chunk in medium.geometry.cuts(state_at(medium), grid):
        at = np.unravel_index(chunk.quadrature.voxels, grid)
        fractions[at], normals[at] = chunk.fractions(1), chunk.normals(1)
    return fractions, normals


def test_phases_of_equal_conductivity_stay_apart_in_a_formula():
    medium = formula("where(y1 < 0.25 or y1 > 0.75, 7, where(y2 < 0.5, 7, 7))")
    assert_array_equal(labels_of(medium, (2, 4)), [[3, 2, 2, 3], [1, 0, 0, 1]])


def test_phases_of_equal_conductivity_stay_apart_in_an_image_and_a_checkerboard(tmp_path):
    np.save(tmp_path / "i.npy", np.array([[0, 9]], np.uint8))
    phases = [{"label": grey, "coefficient": 7} for grey in (9, 0)]
    image = make("image", file=str(tmp_path / "i.npy"), phases=phases)
    assert_array_equal(labels_of(image, (2, 4)), [[1, 1, 0, 0]] * 2)
    board = make("checkerboard", size=64, phases=[{"probability": p, "coefficient": 7} for p in (0.7, 0.3)])
    assert labels_of(board, (64, 64)).mean() == pytest.approx(0.3, abs=0.03)


def test_a_layer_thinner_than_a_voxel_has_its_exact_share():
    fractions, normals = inside("0.41 < y2 < 0.42", (4, 2))
    assert_allclose(fractions, [[0, 0], [0.04, 0.04], [0, 0], [0, 0]], atol=1e-12)
    assert_array_equal(np.abs(normals[1]), [[0, 1]] * 2)


def test_an_oblique_plane_cuts_trapezoids():
    fractions, normals = inside("y2 < 0.3 + 0.1*y1", (4, 4))
    assert_allclose(fractions, [[1] * 4, [0.25, 0.35, 0.45, 0.55], [0] * 4, [0] * 4], atol=1e-12)
    assert_allclose(np.abs(normals[1] @ [-0.1, 1]), np.hypot(0.1, 1))
    assert not normals[[0, 2, 3]].any()


@pytest.mark.parametrize(
    ("condition", "grid", "volume"),
    [
        (IN_DISC, (32, 32), 0.5),
        ("(y1 - 0.5)^2 + (y2 - 0.5)^2 + (y3 - 0.5)^2 < 0.16", (20, 24, 28), 4 / 3 * np.pi * 0.4**3),
    ],
)
def test_a_ball_has_its_volume_and_radial_normals(condition, grid, volume):
    fractions, normals = inside(condition, grid)
    assert fractions.mean() == pytest.approx(volume, rel=2e-4)
    cut = (fractions > 1e-9) & (fractions < 1 - 1e-9)
    radii = ((np.argwhere(cut) + 0.5) / grid - 0.5)[:, ::-1]
    assert_allclose(np.abs(np.vecdot(normals[cut], radii)), np.linalg.norm(radii, axis=1), rtol=1e-6)


def test_a_condition_that_is_undefined_is_an_error_only_where_it_matters():
    with pytest.raises(InputError, match=r"not finite.* at y = \(0.625, 0.5\)"):
        matrices(formula("where(sqrt(0.5 - y1) < 0.5, 1, 2)"), (1, 4), averaged=False)
    medium = formula("where(y1 < 0.5, where(sqrt(0.5 - y1) < 0.5, 1, 2), where(y1 < 0.75, 3, 4))")
    assert_array_equal(matrices(medium, (1, 4), averaged=False)[0, :, 0, 0], [2, 1, 3, 4])
