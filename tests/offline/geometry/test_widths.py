"""Walls and pores against closed forms."""

import numpy as np
import pytest
from numpy import sqrt

from offline.geometry.widths import Widths
from tests.schemas.shapes.shape_cases import scope_with


def widths(shape, test, d=3):
    return Widths(scope_with(shape, d).compile(test), d)


@pytest.mark.parametrize(
    ("shape", "d", "test", "wall", "pore"),
    [
        # The window is an equilateral triangle with sides of 1/√2.
        ("octet", 3, "w < 0.04", 0.08, 1 / sqrt(6) - 0.08),
        ("honeycomb", 2, "w < 0.001", 0.002, 0),
        ("honeycomb", 3, "w < 0.02", 0.04, 0.46),
        # Two slits, of which the narrower counts. One wall begins on the cell's face.
        ("honeycomb", 2, "y1 < 0.05 or 0.25 < y1 < 0.5", 0.05, 0.2),
    ],
)
def test_the_thinnest_wall_and_the_narrowest_pore(shape, d, test, wall, pore):
    found = widths(shape, test, d)
    assert found.thinnest() == pytest.approx(wall, rel=0.02)
    assert found.narrowest_pore() == pytest.approx(pore, abs=0.01)


def test_a_thin_sheet_is_thinnest_where_its_function_is_steepest():
    assert widths("gyroid", "w < 0.01").thinnest() == pytest.approx(0.02 / (2 * np.pi * sqrt(3)), rel=0.01)


def test_the_mouth_of_a_pocket_counts_although_a_wide_channel_passes_by():
    ring = "0.2^2 < (y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.25^2"
    assert widths("honeycomb", ring, 2).narrowest_pore() == 0
    with_mouth = widths("honeycomb", f"{ring} and not (y1 > 0.5 and abs(y2 - 0.5) < 0.04)", 2)
    assert with_mouth.narrowest_pore() == pytest.approx(0.08, abs=0.005)
