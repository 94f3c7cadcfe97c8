"""A part that is not held is refused, with its free motion."""

import re

import numpy as np
import pytest

from online.model.elastic import supports
from online.model.plan import plan
from online.model.topology import find_surface
from schemas import InputError
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import box_mesh
from tests.online.elastic.parts import box, problem, rollers
from tests.online.problems import two_squares


@pytest.mark.parametrize(
    ("dimension", "sides", "motion"),
    [
        (2, [], "move along x1 and x2, and to turn about (0.5, 0.5)."),
        (2, rollers(2)[:1], "move along x2."),
        (
            2,
            [{"on": "x1min", "displacement": ["free", 0]}, {"on": "x2min", "displacement": [0, "free"]}],
            "turn about (0, 0).",
        ),
        (3, rollers(3)[1:], "move along x1."),
        (
            3,
            rollers(3)[2:],
            "move along x1 and x2, and to turn about an axis along x3 through (0.5, 0.5, 0.5).",
        ),
    ],
)
def test_the_free_motion_is_named(dimension, sides, motion):
    with pytest.raises(
        InputError, match=re.escape(f"elasticity.boundary: the part is not held: it is free to {motion}")
    ):
        plan(box(*[1] * dimension), problem(sides))


def test_a_piece_apart_needs_a_support_of_its_own(tmp_path):
    left = [{"where": "x1 < 0.01", "displacement": [0, 0]}]
    with pytest.raises(
        InputError, match=re.escape("spans (0.6, 0) to (1, 1) is not held: it is free to move")
    ):
        plan(box(1, 1), problem(left, scalar={"mesh": two_squares(tmp_path / "a.msh")}))


def check_blocks(corners, holds):
    """Unit blocks at `corners`, clamped on the facets whose centre `holds`."""
    d, size = len(corners[0]), np.max(corners, axis=0) + 1
    grid = box_mesh(np.zeros(d), size, size.tolist(), element="simplex")
    mesh = Mesh(
        grid.vertices, grid.elements[(grid.barycentres[:, None] // 1 == corners).all(axis=2).any(axis=1)]
    )
    surface = find_surface(mesh)
    supports.check_held(mesh, surface, np.repeat(holds(*surface.corners.mean(axis=1).T)[:, None], d, axis=1))


@pytest.mark.parametrize("most_dense", [600, 0])
@pytest.mark.parametrize(
    ("corners", "motion"),
    [
        ([[0, 0], [1, 1]], "only at nodes such as (1, 1), is not held: it is free to turn about (1, 1)."),
        ([[0, 0, 0], [1, 1, 0]], "it is free to turn about an axis along x3 through (1, 1, 0.5)."),
    ],
)
def test_a_hinge_does_not_hold(corners, motion, most_dense, monkeypatch):
    monkeypatch.setattr(supports, "MOST_DENSE", most_dense)
    with pytest.raises(InputError, match=re.escape(motion)):
        check_blocks(corners, lambda x1, *_: x1 == 0)


def test_an_arch_with_three_hinges_is_held_unless_they_are_in_line():
    check_blocks([[0, 0], [1, 1], [2, 2], [3, 1]], lambda x1, x2: (x1 == 0) | (x1 == 4))
    with pytest.raises(InputError, match="is free to turn"):
        check_blocks([[0, 0], [1, 1], [2, 2], [3, 3]], lambda x1, x2: (x1 == 0) | (x1 == 4))


def test_a_very_slender_rod_is_held_by_a_clamp():
    assert plan(box(1e4, 1), problem([{"on": "x1min", "displacement": [0, 0]}]))
