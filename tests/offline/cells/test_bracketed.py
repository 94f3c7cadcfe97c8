"""The default on media of voxels: no path through a corner, the middle of the bounds, and its warning."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

import offline
from offline.cells import cell_fields, choose, memory_needed
from pipelines.studies import known_cells as known
from schemas import Medium
from schemas.inputs.medium import Cell
from tests.offline.cells.cell_cases import BOUNDARIES, Picture, batch_of, error_of, state_of, tensor_of
from tests.offline.cells.test_voxels import small_cells
from tests.offline.media.media_cases import formula

BOARD = np.array([[0, 1], [1, 0]])
TILTED = np.array([[3.0, 1], [1, 2]])


def dense_severed(labels, tensors, boundary):
    """A by Q1 elements that each have their own nodes, which are then glued across conducting faces."""
    d, sides = labels.ndim, np.array(labels.shape[::-1])
    corners, voxels = np.array(list(np.ndindex(*[2] * d))), np.array(list(np.ndindex(*sides)))
    points = (voxels[:, None] + corners).reshape(-1, d)
    own = tensors[labels[tuple(voxels.T[::-1])]]
    elements = np.zeros((len(voxels), 2**d, 2**d))
    for point in itertools.product((0.5 - 12**-0.5, 0.5 + 12**-0.5), repeat=d):
        hats = np.where(corners, point, 1 - np.array(point))
        slopes = (2 * corners - 1) * hats.prod(axis=1, keepdims=True) / hats
        elements += slopes @ own @ slopes.T / 2**d
    matrix = np.einsum("vab,vw->vawb", elements, np.eye(len(voxels))).reshape(len(points), -1)
    places, conducts = points % sides if boundary == "periodic" else points, own.any(axis=(1, 2)).repeat(2**d)
    seats = np.tile(corners, (len(voxels), 1))
    glued = (places[:, None] == places).all(axis=2) & (np.abs(seats[:, None] - seats).sum(axis=2) == 1)
    count, nodes = connected_components(glued & conducts & conducts[:, None])
    fields, outer = points.astype(float), points % sides == 0
    for j in range(d):
        fixed = {"periodic": [], "mixed": nodes[outer[:, j]], "dirichlet": nodes[outer.any(axis=1)]}[boundary]
        spread = np.delete(np.eye(count), np.array(fixed, int), axis=1)[nodes]
        inverse = np.linalg.pinv(spread.T @ matrix @ spread, rcond=1e-12)
        fields[:, j] -= spread @ inverse @ spread.T @ matrix @ points[:, j]
    tensor = fields.T @ matrix @ fields / labels.size
    return np.diag(np.diag(tensor)) if boundary == "mixed" else tensor


def store_of(tmp_path, array, microstructure, divisions=1, **cell):
    np.save(tmp_path / "a.npy", array)
    medium = Medium(
        domain={"lower": [0] * array.ndim, "upper": [1] * array.ndim},
        microstructure={"file": str(tmp_path / "a.npy"), **microstructure},
        sampling={"divisions": divisions},
        cell=cell,
    )
    return offline.build(medium)


@settings(max_examples=40)
@given(small_cells(), st.sampled_from(BOUNDARIES), st.booleans())
def test_the_upper_bound_equals_a_dense_solve_with_severed_corners(cell, boundary, full):
    labels, random = cell
    labels, d = labels[:4, :4][..., :4], labels.ndim
    roots = random.normal(size=(3, d, d))
    tensors = (roots @ roots.mT + np.eye(d)) * (1 if full else np.eye(d))
    tensors[0] = 0
    found = batch_of(Picture(labels, tensors), boundary=boundary, bounds=True, resolution=1).values.upper[0]
    assert_allclose(found, dense_severed(labels, tensors, boundary), rtol=0, atol=1e-7 * found.max() + 1e-12)


@settings(max_examples=40)
@given(small_cells(), st.sampled_from(BOUNDARIES), st.booleans())
def test_the_stated_error_covers_the_bounds_of_a_finer_grid(cell, boundary, porous):
    labels, random = cell
    palette = 10 ** random.uniform(-2, 2, size=(3, labels.ndim))
    palette[0] *= not porous
    medium = Picture(labels, palette, spacing=random.uniform(0.5, 2, labels.ndim))
    coarse, fine = (
        batch_of(medium, boundary=boundary, resolution=n * max(labels.shape)).values for n in (1, 3)
    )
    for truth in (fine.lower[0], fine.upper[0]) if fine.upper.any() else ():
        assert error_of(coarse.tensors[0], truth) <= coarse.errors[0] + 1e-6
    assert coarse.tensors.any() == fine.tensors.any()


@pytest.mark.parametrize("palette", [[1, 0], [TILTED, 0 * TILTED], [[[2, 1], [-1, 2]], 0 * TILTED]])
def test_a_diagonal_line_of_voids_seals(palette):
    seal = Picture(np.eye(12, 20, k=4), palette)
    assert tensor_of(seal, boundary="mixed")[0, 0] == 0
    assert tensor_of(seal, boundary="mixed", method="q1")[0, 0] > 0.5


def test_corners_carry_nothing_beside_a_path_that_is_open():
    # The third row touches the teeth of the open path only at corners.
    rows = np.zeros((6, 6))
    rows[0], rows[2], rows[1] = [1, 1, 1, 1, 1, 1], [0, 1, 0, 1, 0, 1], [1, 0, 1, 0, 1, 0]
    with_teeth = tensor_of(Picture(rows, [0, 1]), resolution=6)
    rows[2] = 0
    assert_allclose(with_teeth, tensor_of(Picture(rows, [0, 1]), resolution=6), atol=1e-8)


def test_the_field_jumps_across_a_seal():
    seal = Picture(np.eye(6, 10, k=2), [1, 0])
    fields = cell_fields(seal, state_of(seal), Cell(boundary="mixed"), [1, 0])
    rows, columns = np.indices((6, 10))
    assert_allclose(fields.field[columns < rows + 2], 0, atol=1e-4)
    assert_allclose(fields.field[columns > rows + 2], 10, atol=1e-4)
    assert_allclose(fields.flux, 0, atol=1e-4)


def test_a_slanted_strip_has_a_tortuosity_between_those_of_the_two_schemes():
    strip = np.zeros((20, 21, 21))
    for layer in range(20):
        strip[layer, layer : layer + 2, layer : layer + 2] = 1
    medium = Picture(strip, [0, 1])
    # TauFactor's value is that of finite volumes on the voxels as they are, a lower bound on A.
    plain = batch_of(medium, boundary="mixed", resolution=21).values
    assert strip.mean() / plain.lower[0, 2, 2] == pytest.approx(7.5167, abs=1e-3)
    split = batch_of(medium, boundary="mixed").values
    assert plain.lower[0, 2, 2] < split.lower[0, 2, 2] < split.upper[0, 2, 2] < plain.upper[0, 2, 2]
    assert split.errors[0] < 0.1


@pytest.mark.parametrize("boundary", ["periodic", "mixed"])
@pytest.mark.parametrize("contrast", [4, 1e5])
def test_a_checkerboard_has_the_value_of_keller_and_dykhne(contrast, boundary):
    assert_allclose(
        tensor_of(Picture(BOARD, [1, contrast]), boundary=boundary),
        contrast**0.5 * np.eye(2),
        atol=1e-6 * contrast**0.5,
    )


def test_a_checkerboard_of_full_matrices_has_dykhnes_determinant():
    values = batch_of(Picture(BOARD, [TILTED, 50 * TILTED])).values
    assert np.linalg.det(values.tensors[0]) == pytest.approx(50 * np.linalg.det(TILTED), rel=1e-6)


def test_full_matrices_in_space_get_the_correction_of_their_diagonals():
    matrix = np.array([[1, 0, 0.3], [0, 1, 0], [0.3, 0, 1]])
    columns = Picture(BOARD[None], [matrix, 1e4 * matrix])
    values = batch_of(columns).values
    # Along y2 the board gives about the geometric mean, where `q1` is 16 times too high.
    assert 1 / 1.5 < values.tensors[0, 1, 1] / 100 < 1.5 and values.errors[0] > 0.5
    assert_allclose(tensor_of(Picture(np.zeros((2, 2, 2)), [matrix])), matrix, atol=1e-12)


def test_the_square_of_obnosov_is_closer_than_either_bound():
    values = batch_of(Picture([[1, 0], [0, 0]], [1, 10])).values
    assert error_of(values.tensors[0], 1.5442200 * np.eye(2)) < values.errors[0] / 10 < 3e-4


def test_only_small_arrays_are_split():
    def grid(shape, **options):
        return batch_of(Picture(np.zeros(shape), [1]), **options).grids[0].tolist()

    assert [grid((2, 3)), grid((100, 50)), grid((200, 200))] == [[32, 48], [300, 150], [200, 200]]
    assert grid((2, 3), resolution=3) == grid((2, 3), method="q1") == [2, 3]


@pytest.mark.parametrize(
    ("coefficient", "method"),
    [
        ("where((y1 < 0.5) == (y2 < 0.5), 1 + x1, 1)", "bracketed"),
        ("where(y1 < 0.5 and y2 < 0.2 + x1/2, 2, 1)", "q1"),
        ("where(y1 < 0.5, 2, 1)", "q1"),
    ],
)
def test_formulas_of_fixed_boxes_are_bracketed(coefficient, method):
    assert choose(formula(coefficient), Cell()).method == method


def test_a_formula_of_voids_that_touch_at_corners_does_not_conduct():
    assert_array_equal(tensor_of(formula(known.checkerboard(0).coefficient)), 0)


def test_boxes_that_the_grid_does_not_fit_get_the_value_of_q1():
    square = formula(known.square(10, 0.18).coefficient)
    assert_array_equal(tensor_of(square, resolution=16), tensor_of(square, resolution=16, method="q1"))


@pytest.mark.parametrize("contrast", [400, (400, 500)])
def test_a_tolerance_that_is_out_of_reach_gives_a_warning_on_a_modest_grid(contrast):
    value = "400" if contrast == 400 else "400 + 100*x1"
    board = known.KnownCell(f"where((y1 < 0.5) == (y2 < 0.5), {value}, 1)", None)
    store = offline.build(board.medium({"check_error": False}))
    assert store([[0.5, 0.5]])[0, 0, 0] == pytest.approx(np.mean(contrast) ** 0.5, rel=1e-6)
    assert any("0.01 is out of reach: A" in note for note in store.provenance.notes)


def test_a_wide_bracket_reaches_the_notes_of_the_store_with_both_bounds(tmp_path):
    field = np.ones((4, 4))
    field[2:, 2:] = np.where(BOARD, 1e4, 1)
    store = store_of(tmp_path, field, {"kind": "field"}, divisions=2)
    assert_allclose(store([[0.7, 0.7]])[0], 100 * np.eye(2), atol=1e-4)
    (note,) = store.provenance.notes
    lower, upper = (each[:, 0, 0].max() for each in (store.samples.values.lower, store.samples.values.upper))
    assert f"lies between {lower:.4g} and {upper:.4g} at x = (0.75, 0.75)" in note
    assert "cell.resolution" in note and store.cell_error_kind == "bound"
    assert not store_of(tmp_path, field**0.1, {"kind": "field"}, divisions=2).provenance.notes


def test_a_bracket_that_is_wide_in_an_oblique_direction_names_it(tmp_path):
    rows, columns = np.indices((8, 8))
    field = np.where((rows + columns) % 8 < 2, 1e-3, 1)
    (note,) = store_of(tmp_path, field, {"kind": "field"}, boundary="periodic", resolution=8).provenance.notes
    assert "A along (0.71, 0.71) lies between" in note


@pytest.mark.parametrize("shape", [(48, 48, 64), (300, 300)])
@pytest.mark.parametrize("is_field", [False, True])
def test_memory_is_predicted_where_corners_abound(shape, is_field):
    labels = np.random.default_rng(0).integers(2, size=shape)
    medium = Picture(labels, [0, 1])
    if is_field:
        medium = Picture(np.arange(labels.size).reshape(shape), 1 + labels.ravel() * np.pi)
    batch_of(Picture(np.eye(4)[(None,) * (len(shape) - 2)], [1, 0]))
    tracemalloc.start()
    batch_of(medium, tolerance=0.5, boundary="mixed" if is_field else "dirichlet")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < memory_needed(medium, state_of(medium), Cell()) < 2 * peak
