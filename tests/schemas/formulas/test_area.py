"""surface(test) against closed forms."""

import numpy as np
import pytest
from numpy import pi, sqrt

from schemas.errors import InputError
from tests.offline.media.media_cases import GYROID, formula, scope_of, state_at

BALL = "(y1 - 0.5)^2 + (y2 - 0.5)^2 + (y3 - 0.5)^2"


@pytest.mark.parametrize(
    ("d", "test", "area"),
    [
        (2, "(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.09", 0.6 * pi),
        (2, "y1 < 0.3", 2),
        (2, "y1 < 0.3 or 0.3 <= y1 < 0.6", 2),
        (2, "abs(y1 - y2) < 1e-4", 2 * sqrt(2)),
        (2, "mod(floor(4*y1) + floor(4*y2), 2)", 8),
        (2, "mod(y1 + 0.2*floor(2*y2), 1) < 0.5", 2.8),
        (3, f"0.01 < {BALL} < 0.16", 4 * pi * 0.17),
        (3, f"{BALL} < 0.16 and y1 + y2 + y3 < 1.5", 3 * pi * 0.16),
        (3, "max(abs(y1 - 0.5), abs(y2 - 0.5), abs(y3 - 0.5)) < 0.2", 6 * 0.16),
    ],
)
def test_the_area_of_a_border(d, test, area):
    assert scope_of(d).compile(f"surface({test})")({})[0] == pytest.approx(area, rel=3e-3)


def test_the_area_is_smooth_in_the_level():
    program = scope_of(3).compile(f"surface(abs({GYROID}) < x1)")
    first, second = np.diff(program({"x1": np.array([0.4, 0.402, 0.404])})[:, 0])
    assert first == pytest.approx(second, rel=0.02)


def test_the_area_adds_no_driver():
    """It would otherwise be found at every point at which a run looks at the grading."""
    disc = "(y1 - 0.5)^2 + (y2 - 0.5)^2 < x1"
    medium = formula(f"where({disc}, 2, 1)", averages={"wetted": f"surface({disc})/0.5"})
    assert len(medium.drivers.outputs) == 1
    assert medium.averages(state_at(medium, 0.04, 0)[None])[0, 0] == pytest.approx(0.8 * pi, rel=1e-4)


@pytest.mark.parametrize("text", ["surface(y1 - 0.5)", "surface(x1 < 0.5)", "surface(f > 0.5)"])
def test_only_a_formula_that_tests_y_has_an_area(text):
    with pytest.raises(InputError, match=r"surface\(test\)"):
        scope_of(2, {"f": lambda x, y: y[:, 0]}).compile(text)
