"""The area behind an image's staircase, against closed forms."""

import numpy as np
import pytest

from offline.geometry.images.areas import border_area
from offline.geometry.window import centres


@pytest.mark.parametrize("grid", [(40, 40, 40), (30, 40, 60), (64, 64)])
def test_a_ball_has_its_own_area_and_not_the_staircase_of_it(grid):
    ball = sum((y - 0.51) ** 2 for y in centres(grid)) < 0.3**2
    exact = 4 * np.pi * 0.3**2 if len(grid) == 3 else 2 * np.pi * 0.3
    assert border_area(ball, [1 / n for n in grid[::-1]], periodic=False) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("normal", [(1, 0, 0), (1, 1, 0), (1, 2, 3)])
def test_planes_of_any_slope(normal):
    layers = sum(k * y for k, y in zip(normal, centres((48,) * 3), strict=True)) % 1 < 0.499
    assert border_area(layers, [1 / 48] * 3, periodic=True) == pytest.approx(
        2 * np.linalg.norm(normal), rel=0.01
    )


def test_a_wall_of_one_voxel_has_two_sides_and_the_faces_of_a_sample_have_none():
    wall = np.zeros((8, 10), bool)
    wall[:, [0, 5]] = True
    assert border_area(wall, [2, 1], periodic=True) == pytest.approx(4 / 20)
    assert border_area(wall, [2, 1], periodic=False) == pytest.approx(3 / 20)
