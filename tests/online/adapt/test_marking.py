import numpy as np
import pytest

from online.adapt.loop import mark


@pytest.mark.parametrize(
    ("fraction", "marked"), [(0.1, [1]), (0.4, [1]), (0.5, [1, 3]), (0.9, [1, 2, 3]), (1, [0, 1, 2, 3])]
)
def test_the_fewest_elements_that_hold_the_fraction_are_marked(fraction, marked):
    times = mark(np.array([1.0, 4, 2, 3]), fraction, dimension=2, degree=1)
    assert np.flatnonzero(times).tolist() == marked


def test_noise_does_not_choose_between_mirror_images():
    indicators = np.repeat([8.0, 4, 2, 1, 1], 4)
    for seed in range(20):
        noisy = indicators * (1 + 1e-7 * np.random.default_rng(seed).normal(size=20))
        assert mark(noisy, 0.5, dimension=2, degree=1).tolist() == [1] * 4 + [0] * 16
        assert mark(noisy, 0.8, dimension=2, degree=1).tolist() == [2] * 4 + [1] * 8 + [0] * 8


def test_an_element_far_above_the_rest_has_its_diameter_halved_and_no_more():
    indicators = np.array([1000.0, *[1] * 2000, 0])
    assert mark(indicators, 0.5, dimension=3, degree=1).tolist() == [3, *[1] * 2000, 0]
