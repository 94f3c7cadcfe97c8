import numpy as np
import pytest
from scipy.linalg import inv, sqrtm
from scipy.stats import ortho_group

from tests.schemas.store.examples import physics_of


def block_of(k):
    return physics_of(2, (k, k)).blocks[0]


@pytest.mark.parametrize("k", [1, 2, 3, 6])
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_error_is_the_spectral_norm_between_inverse_roots(k, unit):
    factors, differences, skew = np.random.default_rng(k).normal(size=(3, 20, k, k))
    symmetric = factors @ factors.mT + 1e-3 * np.eye(k)
    roots = np.array([inv(sqrtm(each)) for each in symmetric])
    found = block_of(k).error(unit * differences, unit * (symmetric + skew - skew.mT))
    np.testing.assert_allclose(found, np.linalg.norm(roots @ differences @ roots, 2, axis=(1, 2)), rtol=1e-7)


@pytest.mark.parametrize(
    ("sizes", "errors", "floor", "expected"),
    [
        ([1, 1e-8, 5], [1e-3, 1e-9, 0], 0, 0.1),
        ([1, 1e-8, 5], [1e-3, 1e-9, 0], 1e-7, 0.01),
        # A blocked direction takes the size of the weakest that conducts.
        ([2, 0, 0.5], [0, 1e-3, 0], 0, 2e-3),
        ([2, 0, 0], [2e-4, 0, 1e-3], 0, 5e-4),
        ([0, 0, 0], [0, 1e-3, 0], 0.1, 0.01),
        ([0, 0, 0], [0, 0, 0], 0, 0),
    ],
)
@pytest.mark.parametrize("axes", [np.eye(3), ortho_group.rvs(3, random_state=1)])
def test_each_direction_is_measured_by_itself(sizes, errors, floor, expected, axes):
    tensor, difference = (axes * each @ axes.T for each in (sizes, errors))
    assert block_of(3).error(difference, tensor, floor) == pytest.approx(expected, rel=1e-6)
    assert block_of(3).is_singular(tensor) == (0 in sizes)
    assert block_of(3).weakest(tensor) == pytest.approx(min(filter(None, sizes), default=np.inf), rel=1e-6)


def test_along_an_axis_any_contrast_counts():
    assert block_of(2).error(np.diag([0, 1e-31]), np.diag([1, 1e-30])) == pytest.approx(0.1)


def test_noise_in_a_weak_direction_shows():
    assert block_of(2).noise(np.diag([1e-3, 2e-8]), np.diag([1, 1e-7])) == pytest.approx(0.2)
