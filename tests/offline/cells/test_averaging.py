import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pipelines.studies.multipoles import discs
from tests.offline.media.media_cases import GYROID, IN_DISC, effective, formula, matrices, state_at

AREAS = np.linspace(0.1, 0.6, 11)


def disc_errors(contrast, resolution, areas=AREAS, **keys):
    medium = formula(f"where({IN_DISC}, {contrast}, 1)", **keys)
    found = [effective(medium, area, 0, resolution=resolution)[0, 0] for area in areas]
    return np.array(found) / [discs(area, contrast) for area in areas] - 1


def test_the_multipole_solution_gives_the_values_of_perrins_and_others():
    assert_allclose(
        [discs(0.3, 10), discs(0.5, 10), discs(0.5, 0)], [1.6520360, 2.4154674, 0.3246545], atol=1e-7
    )


def test_graded_discs_are_within_2e_4_at_128_voxels_and_far_off_without_averaging():
    assert np.abs(disc_errors(10, 128)).max() < 2e-4
    assert np.abs(disc_errors(10, 128, AREAS[::5], averaging=False)).min() > 2e-3


def test_the_error_of_discs_falls_at_second_order():
    coarse, fine = (np.linalg.norm(disc_errors(0.1, resolution)) for resolution in (24, 96))
    assert 1.7 < np.log(coarse / fine) / np.log(4) < 2.5


def test_holes_are_within_1e_3_at_128_voxels():
    assert np.abs(disc_errors(0, 128, AREAS[::5])).max() < 1e-3


@pytest.mark.parametrize("contrast", [1e-3, 1e3, 1e6])
def test_discs_of_high_contrast_are_within_a_per_cent_at_64_voxels(contrast):
    assert np.abs(disc_errors(contrast, 64, AREAS[::5])).max() < 1e-2


def test_stiff_fibres_conduct_their_share_along_and_like_discs_across():
    found = effective(formula(f"where({IN_DISC}, 1000, 1)", 3), 0.3, 0, 0, resolution=24)
    assert_allclose(np.diag(found), [discs(0.3, 1000), discs(0.3, 1000), 300.7], rtol=1.2e-2)


def test_a_stiff_platelet_thinner_than_a_voxel_is_not_missed():
    thin, whole_voxel = (
        effective(formula(f"where(abs(y1 - 0.5) < 0.25 and {layer}, 1e4, 1)"), resolution=32, method="q1")[
            0, 0
        ]
        for layer in ("0.47 < y2 < 0.475", "15/32 < y2 < 16/32")
    )
    # A lone conducting segment of half-length c adds π c², and its neighbours a little more.
    assert 1 + np.pi / 16 < thin < whole_voxel


def test_a_callable_is_averaged_like_the_formula():
    medium = formula(lambda x, y: np.where(((y - 0.5) ** 2).sum(axis=1) < x[:, 0] / np.pi, 10.0, 1.0))
    assert effective(medium, 0.5, 0, resolution=128)[0, 0] == pytest.approx(2.4154674, rel=4e-4)


def test_a_sphere_matches_sangani_and_acrivos():
    inside = f"(y1 - 0.5)^2 + (y2 - 0.5)^2 + (y3 - 0.5)^2 < {(3 * 0.2 / (4 * np.pi)) ** (2 / 3)}"
    found = effective(formula(f"where({inside}, 10, 1)", 3), resolution=32)
    assert_allclose(found, 1.5317 * np.eye(3), atol=1.5e-3)


def test_a_sheet_gyroid_at_64_voxels_has_converged_and_has_its_density():
    parameters = {"g": f"abs({GYROID})", "solid": "g < quantile(g, x1)"}
    medium = formula("where(solid, 1, 0)", 3, parameters=parameters, averages={"density": "solid"})
    state = state_at(medium, 0.2, 0, 0)
    voxels = medium.voxels(state, (64,) * 3)
    assert voxels.palette[voxels.labels].mean() == pytest.approx(0.2, abs=2e-4)
    assert medium.averages(state[None]) == pytest.approx(0.2, abs=2e-4)
    coarse, fine = (effective(medium, 0.2, 0, 0, resolution=n, tolerance=1e-4)[0, 0] for n in (32, 64))
    # Even at first order the error at 64 would be no more than this difference.
    assert coarse == pytest.approx(fine, rel=5e-3)
    # Thin curved sheets conduct in two directions of three, and Hashin and Shtrikman bound them above.
    assert 2 / 3 * 0.2 < fine < 2 * 0.2 / (3 - 0.2)


def test_the_tensor_moves_without_steps_as_an_interface_crosses_voxels():
    areas = np.linspace(0.3, 0.302, 9)
    steps = np.diff((1 + disc_errors(10, 32, areas)) * [discs(area, 10) for area in areas])
    assert_allclose(steps, (discs(0.302, 10) - discs(0.3, 10)) / 8, rtol=0.35)


@pytest.mark.parametrize(
    ("inside", "share"),
    [
        ("y1 < 0.3", 0.3),
        ("abs(y1 - 0.41) < 0.001", 0.002),
        ("0.41 < y1 < 0.411", 0.001),
        ("(y1 - 0.41)^2 < 1e-6", 0.002),
        ("2 * abs(y1 - 0.41) - 0.002 < 0", 0.002),
        ("min(abs(y1 - 0.41), abs(y1 - 0.43)) < 0.001", 0.004),
        ("cos(2*pi*(y1 - 0.41)) > cos(0.002*pi)", 0.002),
        ("mod(3*y1, 1) < 0.01", 0.01),
        ("mod(16*y1, 1) < 0.5", 0.5),
        ("floor(7*y1) == 2", 1 / 7),
    ],
)
@pytest.mark.parametrize("keys", [{}, {"size": 2, "epsilon": 0.0123}])
@pytest.mark.parametrize("layer", [1e-4, 0.1, 1e3])
def test_layers_are_exact_however_thin(inside, share, keys, layer):
    medium = formula(f"where({inside}, {layer}, 1)", **keys)
    expected = np.diag([1 / (1 - share + share / layer), 1 - share + share * layer])
    assert_allclose(effective(medium, resolution=4), expected, rtol=2e-6, atol=1e-9)
    assert not medium.voxels(state_at(medium), (4, 4)).exact


@given(
    layer=st.sampled_from([0, 1e-4, 3, 70, 1e3]),
    repeats=st.integers(1, 5),
    share=st.floats(0.01, 0.99),
    offset=st.floats(0, 1),
    count=st.integers(2, 20),
)
def test_voxels_keep_both_means_of_any_layers(layer, repeats, share, offset, count):
    row = matrices(formula(f"where(mod({repeats}*y1 + {offset}, 1) < {share}, {layer}, 1)"), (2, count))[0]
    with np.errstate(divide="ignore"):
        assert 1 / np.mean(1 / row[:, 0, 0]) == pytest.approx(layer / (layer * (1 - share) + share), rel=1e-4)
    assert row[:, 1, 1].mean() == pytest.approx(1 - share + share * layer, rel=1e-4)


def test_a_crack_thinner_than_a_voxel_blocks_the_flux():
    found = effective(formula("where(abs(y2 - 0.41) < 0.005, 0, 1)", 3), resolution=8)
    assert_allclose(found, np.diag([0.99, 0, 0.99]), atol=1e-7)


def test_an_oblique_wall_thinner_than_a_voxel_keeps_its_volume():
    tensors = matrices(formula("where(abs(sin(pi*(y1 - 2*y2 + 0.013))) < 0.01, 1, 0)"), (16, 16))
    assert tensors[..., 0, 0].mean() == pytest.approx(2 * np.arcsin(0.01) / np.pi, rel=1e-2)


def test_oblique_layers_of_unsymmetric_matrices_tend_to_their_laminate():
    turn = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    first, second = (turn @ each @ turn.T for each in ([[2, 1], [0, 1]], [[4, -1], [2, 3]]))
    rows = [
        [f"where(sin(2*pi*(y1 + y2 + 0.01)) > 0, {a}, {b})" for a, b in zip(*pair, strict=True)]
        for pair in zip(first, second, strict=True)
    ]
    found = effective(formula(rows), resolution=64)
    assert_allclose(turn.T @ found @ turn, [[8 / 3, 1 / 3], [2 / 3, 7 / 3]], atol=4e-3)


@pytest.mark.parametrize(
    "inside", ["max(abs(y1 - 0.5), abs(y2 - 0.5)) < 0.25", "abs(y1 - 0.5) <= 0.25 and 0.25 < y2 < 0.75"]
)
def test_interfaces_on_the_faces_of_voxels_leave_them_exact(inside):
    medium = formula(f"where({inside}, 10, 0)", size=2)
    voxels = medium.voxels(state_at(medium), (24, 24))
    assert voxels.exact
    assert voxels.palette.shape == (2, 1)
    assert_array_equal(voxels.palette[voxels.labels][..., 0], np.tile(np.pad(np.full((6, 6), 10), 3), (2, 2)))


@pytest.mark.parametrize("coefficient", ["1 + y1", f"where({IN_DISC}, 2, 1)", "where(y1 < 0.5, 1 + y2, 2)"])
def test_voxels_that_a_finer_grid_would_improve_are_not_exact(coefficient):
    medium = formula(coefficient)
    assert not any(medium.voxels(state_at(medium), (8, 8), averaged=each).exact for each in (True, False))


def test_without_averaging_a_voxel_has_the_value_at_its_centre():
    text = "where(y1 < 0.3, 1, 4)"
    for found in (
        matrices(formula(text, averaging=False), (1, 4)),
        matrices(formula(text), (1, 4), averaged=False),
    ):
        assert_array_equal(found[0, :, 0, 0], [1, 4, 4, 4])


@pytest.mark.parametrize("scale", [1e-15, 1e12])
def test_cut_voxels_are_symmetric_and_positive_and_scale_with_the_units(scale):
    def cell(unit):
        inside = f"{IN_DISC} or abs(y3 - y1) < 0.1"
        across = f"{unit} * where({inside}, 1, 0)"
        rows = [[f"{unit} * where({inside}, 9, 1)", across, 0], [across, 2 * unit, 0], [0, 0, unit]]
        return matrices(formula(rows, 3), (9, 9, 9))

    tensors = cell(1)
    assert_allclose(tensors, tensors.mT, rtol=0, atol=1e-14)
    assert np.linalg.eigvalsh(tensors).min() > 0.8
    assert_allclose(cell(scale) / scale, tensors, atol=1e-10)
