import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from offline.media.material import material_of
from offline.media.table import read_samples
from schemas.errors import InputError, collecting
from tests.offline.media.media_cases import build, table_of


@pytest.fixture
def read(tmp_path):
    def samples(text):
        (tmp_path / "tensors.csv").write_text(text)
        return read_samples(
            table_of(kind="table", file=str(tmp_path / "tensors.csv")), material_of("conduction", 2)
        )

    return samples


@pytest.mark.parametrize(
    ("text", "tensor"),
    [
        ("x1,x2,a\n0.5,1,3", [[3, 0], [0, 3]]),
        ("x1,x2,a11,a22\n0.5,1,3,4", [[3, 0], [0, 4]]),
        ("x1,x2,a11,a12,a22\n0.5,1,3,1,4", [[3, 1], [1, 4]]),
        ("x1,x2,a11,a21,a22\n0.5,1,3,1,4", [[3, 1], [1, 4]]),
        ("x1,x2,a11,a12,a21,a22\n0.5,1,3,1,-2,4", [[3, 1], [-2, 4]]),
        ("Run 7\n\nA_22 [W/mK];X2;A_11 [W/mK];X1\n4,5;1;3;0,5", [[3, 0], [0, 4.5]]),
    ],
)
def test_columns_give_the_matrix(text, tensor, read):
    points, values, names = read(text)
    assert_array_equal(points, [[0.5, 1]])
    assert_array_equal(values.tensors, [tensor])
    assert np.isnan(values.errors).all()
    assert (names, values.averages.shape) == ([], (1, 0))


def test_other_columns_of_numbers_are_averages(read):
    with collecting() as notes:
        _, values, names = read("x1,x2,a,Heat capacity [J/K],specimen,Element\n0,0,1,5,top,0\n1,0,1,6,side,1")
    assert (names, values.averages.tolist()) == (["heat_capacity"], [[5], [6]])
    assert "specimen" in notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1,x2,k\n0,0,1", "neither a nor a11"),
        ("x1,x2,a,a11,a22\n0,0,1,1,1", "both"),
        ("x1,x2,a11\n0,0,1", "no column 'a22'"),
        ("x1,x2,a11,a12,a22\n0,0,1,0,1\n\n1,0,1,2,1", "not positive definite.* on line 4"),
    ],
)
def test_a_bad_table_names_its_file_and_cause(text, message, read):
    with pytest.raises(InputError, match=rf"tensors\.csv.*{message}"):
        read(text)


def test_scattered_rows_of_a_polynomial_are_reproduced(tmp_path):
    points = np.random.default_rng(0).random((60, 2))
    rows = np.column_stack([points, 1 + points[:, 0] * points[:, 1]])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="x1,x2,a")
    store = build({"kind": "table", "file": str(tmp_path / "a.csv")}, sampling={"divisions": 3})
    assert_allclose(store([[0.3, 0.8]])[0], 1.24 * np.eye(2), atol=1e-10)


def test_averages_that_the_table_lacks_come_from_the_medium_file(tmp_path):
    rows = [f"{x1},{x2},2,7" for x1 in (0.1, 0.5, 0.9) for x2 in (0.2, 0.8)]
    (tmp_path / "t.csv").write_text("\n".join(["x1,x2,a,density", *rows]))
    store = build(
        {"kind": "table", "file": str(tmp_path / "t.csv")},
        averages={"capacity": "1 + 2*x1", "density": 0, "cost": 5},
        sampling={"divisions": 1},
    )
    at = np.array([[0.3, 0.4]]), np.array([0])
    found = [store.average(name, at[0])[0] for name in ("capacity", "density", "cost")]
    assert_allclose(found, [1.6, 7, 5])
