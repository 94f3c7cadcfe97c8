import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from schemas.errors import InputError, collecting
from tests.offline.media.media_cases import build, make, plan_at

LAYERS = np.array([1.0, 4, 2, 8, 30, 5])


@pytest.fixture
def save(tmp_path):
    def write(array, name="k.npy"):
        np.save(tmp_path / name, array)
        return str(tmp_path / name)

    return write


@pytest.mark.parametrize("divisions", [2, 4])
@pytest.mark.parametrize("order", ["x1-last", "x1-first"])
def test_each_element_gets_the_means_of_its_own_layers(divisions, order, save):
    array = np.outer(LAYERS, np.ones(3))
    table = {"kind": "field", "file": save(array if order == "x1-last" else array.T), "order": order}
    with collecting() as notes:
        store = build(table, sampling={"divisions": [1, divisions]})
    blocks = np.repeat(LAYERS, 2).reshape(divisions, -1)
    found = store([[0.9, (index + 0.9) / divisions] for index in range(divisions)])
    assert_allclose(found[:, 0, 0], blocks.mean(axis=1), rtol=1e-7)
    assert_allclose(found[:, 1, 1], 1 / (1 / blocks).mean(axis=1), rtol=1e-7)
    assert not [note for note in notes if "inside voxels" in note]


def test_a_file_for_each_axis_gives_a_diagonal_coefficient(save):
    files = [save(np.full((2, 3, 4), value, dtype=np.int16), f"{value}.npy") for value in (5, 3, 2)]
    store = build({"kind": "field", "file": files}, 3, sampling={"divisions": 1})
    assert_allclose(store([[0.5] * 3])[0], np.diag([5, 3, 2]), atol=1e-12)


def test_a_cell_has_the_shape_and_the_voxels_of_its_element(save):
    array = np.arange(1.0, 49).reshape(6, 8)
    medium = make("field", file=save(array), upper=[800, 3])
    state = plan_at(medium, [[0, 0]], [[[200, 1], [600, 2.5]]]).states[0, 0]
    voxels = medium.voxels(state, medium.own_grid(state))
    assert_array_equal(voxels.palette[voxels.labels][..., 0], array[2:5, 2:6])
    assert medium.lengths(state) == (400, 1.5)


def test_an_element_that_no_split_of_the_voxels_fits_gets_a_warning(save):
    medium = make("field", file=save(np.ones((4, 100))))
    with collecting() as notes:
        state = plan_at(medium, [[0, 0]], [[[0, 0], [1 / 3, 1]]]).states[0, 0]
    assert medium.own_grid(state) == (4, 33)
    assert "along x1" in notes[0]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ([[[1, 2], [-999.25, 1]]], r"negative: it is -999\.25 in '0\.npy' at index \[1, 0\]"),
        ([[[1, np.nan]]], "not finite"),
        ([np.ones((2, 2, 2))], "the domain is 2D"),
        ([np.ones((2, 2)), np.ones((2, 3))], "one shape"),
        ([np.ones((2, 2))] * 3, "3 files"),
    ],
)
def test_bad_arrays_are_refused_at_once(arrays, message, save):
    with pytest.raises(InputError, match=message) as caught:
        make("field", file=[save(array, f"{index}.npy") for index, array in enumerate(arrays)])
    assert caught.value.key == "microstructure.file"


def test_a_field_asks_for_divisions_in_place_of_a_tolerance(save):
    with pytest.raises(InputError, match="divisions"):
        build({"kind": "field", "file": save(np.ones((2, 2)))}, sampling={"tolerance": 1e-3})
