"""Tables of struts, against the named lattices and a search through all images."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from schemas.errors import InputError, collecting
from tests.schemas.shapes.shape_cases import POINTS, level, scope_with


def table(folder, text):
    (folder / "struts.csv").write_text(text)
    return folder / "struts.csv"


@pytest.mark.parametrize(
    ("text", "box"),
    [
        ("0,0,0,1,0,0\n0,0,0,0,1,0\n1,1,1,1,1,0\n", {}),
        ("0.0, 0.0, 0.0, 1.0, 0.0, 0.0\n0, 0, 0, 0, 1, 0\n1, 1, 1, 1, 1, 0\n", {}),
        (
            "x1;x2;y1;y2;z1;z2\n0;2,5;0;0;0;0\n0;0;0;2,5;0;0\n0;0;0;0;0;2,5\n",
            {"lower": [0] * 3, "upper": [2.5] * 3},
        ),
        ("a1 a2 a3 b1 b2 b3\n0 0 1 0 0 0\n0 1 0 1 1 0\n1 0 0 1 1 0\n0 0 0 0 1 0\n", {}),
    ],
)
def test_struts_on_edges_get_their_images(tmp_path, text, box):
    with collecting() as notes:
        found = level(scope_with(table(tmp_path, text), **box))
    assert_allclose(found, level(scope_with("cubic")), atol=1e-12)
    assert not notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "0,0,0,1,1,1\n0.5,0.5,0.5,1,0.3,0.5\n",
            "a strut ends on its face at (1, 0.3, 0.5), and none goes on",
        ),
        # In metres, and so within the unit cube.
        ("0,0,0,0.005,0.005,0.005\n", "does not tile"),
        ("0.2,0.2,0.2,0.8,0.8,0.8\n", "the cells do not join"),
    ],
)
def test_struts_that_do_not_tile_get_a_warning(tmp_path, text, message):
    with collecting() as notes:
        scope_with(table(tmp_path, text))
    assert [message in each for each in notes] == [True]


def test_the_header_pairs_the_ends_in_any_order(tmp_path):
    scope = scope_with(table(tmp_path, "x2,x1,y1,y2,z1,z2\n1,0,0,1,0,1\n"))
    assert_allclose(level(scope, [[0.25, 0.25, 0.25]]), 0, atol=1e-8)


def test_the_distance_is_that_to_the_nearest_image(tmp_path):
    ends, points = np.random.default_rng(1).random((7, 2, 3)), POINTS[:2000]
    np.savetxt(tmp_path / "struts.csv", ends.reshape(7, 6), delimiter=",")
    least = np.inf
    for (start, end), shift in product(ends, product(range(-2, 3), repeat=3)):
        offsets, step = points - start - shift, end - start
        feet = np.clip(offsets @ step / (step @ step), 0, 1)[:, None] * step
        least = np.minimum(least, np.linalg.norm(offsets - feet, axis=1))
    assert_allclose(level(scope_with(tmp_path / "struts.csv"), points), least, atol=1e-8)


def test_a_column_of_radii_is_not_dropped_in_silence(tmp_path):
    with collecting() as notes:
        scope_with(table(tmp_path, "index,x1,y1,z1,x2,y2,z2,radius\n1,0,0,0,1,1,1,0.1\n"))
    assert ["and not index, radius" in each for each in notes] == [True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,0,1,1,1\n0,0,0,4,4,0\n", r"struts.csv: parameters.w: line 2 has the end \(4, 4, 0\), outside"),
        ("0,0,0,1,1,1\n1,0,0,1,0,0\n", r"line 2 has both ends at \(1, 0, 0\)"),
        ("0,0,0,1,1,1,0.1\n", "the table has 7 columns"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        scope_with(table(tmp_path, text))
