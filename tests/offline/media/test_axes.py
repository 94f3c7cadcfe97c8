import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from offline.media.axes import rotations
from schemas.errors import InputError
from tests.offline.media.media_cases import build, scope_of, table_of


def turned(axes, points):
    d = len(points[0])
    table = table_of(d, kind="formula", coefficient=1, axes=axes)
    return pickle.loads(pickle.dumps(rotations(table, scope_of(d), "microstructure")))(
        np.array(points, float)
    )


@pytest.mark.parametrize(
    "axes", [[["cos(pi/6)", "sin(pi/6)"], ["-sin(pi/6)", "cos(pi/6)"]], [["sqrt(3)", 1]], ["-sqrt(3)", -1]]
)
def test_layers_turned_by_30_degrees_give_the_turned_tensor(axes):
    table = {"kind": "formula", "coefficient": "where(y1 < 0.5, 1, 4)", "axes": axes}
    store = build(table, sampling={"divisions": 1})
    assert_allclose(store([[0.5, 0.5]])[0], [[1.825, -0.3897114], [-0.3897114, 2.275]], atol=1e-7)


def test_one_direction_is_completed_to_a_rotation_wherever_it_points():
    directions = np.concatenate([np.eye(3), -np.eye(3), np.random.default_rng(0).normal(size=(20, 3))])
    found = turned([["x1", "x2", "x3"]], 1e-200 * directions)
    assert_allclose(found[:, :, 0], directions / np.linalg.norm(directions, axis=1, keepdims=True))
    assert_allclose(found @ found.mT, np.broadcast_to(np.eye(3), found.shape), atol=1e-15)
    assert_allclose(np.linalg.det(found), 1)
    assert_allclose(found[0], np.eye(3))


def test_rows_that_are_nearly_perpendicular_are_made_so():
    assert_allclose(
        turned([[0, 2, 0], [0, 0.01, 1]], [[0, 0, 0]])[0], np.roll(np.eye(3), 1, axis=0), atol=1e-15
    )


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ([[1, 0], [1, 1]], "meet at 45°"),
        ([["x1 - 0.5", 0]], r"direction is \(0, 0\) at x = \(0\.5, 0\.25\)"),
        ([["sqrt(-x1)", 1]], "nan"),
        ([[1, 0, 0]], "wrong shape"),
        ([["y1", 1]], "cannot depend on y1"),
    ],
)
def test_axes_that_are_no_frame_are_refused(axes, message):
    with pytest.raises(InputError, match=rf"microstructure\.axes.*{message}"):
        turned(axes, [[0.5, 0.25]])


@pytest.mark.parametrize("axes", ["fibre", ["fibre"], [["fibre"]], ["fibre", "across"]])
def test_the_name_of_a_direction_stands_for_its_row(axes, tmp_path):
    np.save(tmp_path / "fibre.npy", [[[1, 1], [-1, -1]]])
    np.save(tmp_path / "across.npy", [[[1, -1]]])
    store = build(
        {"kind": "formula", "coefficient": [4, 1], "axes": axes},
        parameters={name: {"file": str(tmp_path / f"{name}.npy")} for name in ("fibre", "across")},
        sampling={"divisions": 1},
    )
    assert_allclose(store([[0.5, 0.5]])[0], [[2.5, 1.5], [1.5, 2.5]])
