import numpy as np
import pytest

from offline.job.breaks import find_planes
from offline.sampling.tolerance.variables import Variables
from schemas.formulas import Scope


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("y1", 0),
        ("x1*y1 + sin(x1)*y2 + x1^3", 1),
        ("(x1 + x2*x3)*y1 + exp(x1 + x2*x3)*y2", 1),
        ("x1*y1 + x2*y2 + x1*x2*y3", 2),
        ("(x1 + x2)*y1 + (x1 + x2)*x3*y2 + x3*y3", 2),
        ("x1*y1 + x2*y2 + x3*y3 + x1*x2", 3),
    ],
)
def test_the_variables_are_the_fewest_and_give_the_drivers_back(formula, count):
    position = ["x1", "x2", "x3"]
    drivers = Scope({}, variables=[*position, "y1", "y2", "y3"]).compile(formula).split(position)[0]
    variables, points = Variables.of(drivers, "microstructure"), np.random.default_rng(0).random((7, 3))
    assert variables.at(points).shape == (7, count)
    assert np.array_equal(
        variables.drivers(variables.at(points)), drivers(dict(zip(position, points.T, strict=True)))
    )


@pytest.mark.parametrize(
    ("function", "plane"),
    [
        (lambda x, y: np.where(x < 0.37, 1, 2) + y, 0.37),
        (lambda x, y: np.abs(x - 0.01) * (1 + y) + np.exp(x), 0.01),
        (lambda x, y: np.abs(x - y), np.nan),
        (lambda x, y: np.sin(9 * x), np.nan),
        (lambda x, y: np.sqrt(x), np.nan),
    ],
)
def test_only_breaks_normal_to_the_axis_are_planes(function, plane):
    points, nearby, low, high = np.array([[0.5, 0.5]]), np.array([[0.5, 0.51]]), np.zeros(1), np.ones(1)
    found = find_planes(lambda line: function(line[..., :1], line[..., 1:]), points, nearby, 0, low, high)
    np.testing.assert_allclose(found, [plane], atol=1e-12)
