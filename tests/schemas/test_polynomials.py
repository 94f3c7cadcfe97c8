import numpy as np
import pytest

from schemas.polynomials import Polynomials


@pytest.mark.parametrize("shape", [(), (3,), (2, 2), (6, 6)])
@pytest.mark.parametrize("count", [0, 1, 30_000])
def test_evaluation_follows_the_formula(shape, count):
    random = np.random.default_rng(0)
    exponents = np.array([[2, 1], [0, 0], [1, 0], [0, 3], [2, 0]])
    centres, scales = random.uniform(1, 2, (2, 7, 2))
    coefficients = random.normal(size=(7, 5, *shape))
    points, elements = random.normal(size=(count, 2)), random.integers(7, size=count)
    terms = np.prod(((points - centres[elements]) / scales[elements])[:, None] ** exponents, axis=2)
    values = Polynomials(exponents, centres, scales, coefficients).evaluate(points, elements)
    assert values.shape == (count, *shape)
    np.testing.assert_allclose(values, np.einsum("nt,nt...->n...", terms, coefficients[elements]), atol=1e-11)
