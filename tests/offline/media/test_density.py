import numpy as np
from numpy.testing import assert_allclose

from tests.offline.media.media_cases import scope_of


def test_a_quantile_gives_a_ball_its_volume_smoothly():
    shares = np.linspace(0.1, 0.45, 100)
    level = scope_of(3).compile("quantile((y1 - 0.5)^2 + (y2 - 0.5)^2 + (y3 - 0.5)^2, x1)")
    errors = 4 * np.pi / 3 * level({"x1": shares})[:, 0] ** 1.5 - shares
    assert np.abs(errors).max() < 1e-4
    assert np.abs(np.diff(errors, 2)).max() < 1.5e-5


def test_a_quantile_keeps_the_steps_of_its_function():
    level = scope_of(2).compile("quantile(floor(4*y1), x1)")
    assert_allclose(level({"x1": np.array([0, 0.249, 0.251, 0.6, 1])})[:, 0], [0, 0, 1, 2, 3], atol=0)
