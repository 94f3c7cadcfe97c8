from itertools import product

import numpy as np
import pytest

from offline.job.breaks import find_planes
from offline.sampling.tolerance.variables import Variables
from schemas.formulas.scope import Scope
from schemas.law.encoding import Logarithmic, Plain
from schemas.law.sparse_grid import SIZES, SparseGrid, nodes_of


@pytest.mark.parametrize("size", [3, 5, 9, 17, 33, 65])
def test_whole_levels_are_chebyshev_lobatto_points(size):
    nodes = nodes_of([(level,) for level in range(SIZES.index(size) + 1)])
    np.testing.assert_allclose(np.sort(nodes[:, 0]), -np.cos(np.linspace(0, np.pi, size)), atol=1e-15)


def test_a_sparse_grid_reproduces_the_polynomials_of_its_blocks():
    grid = SparseGrid(
        tuple(sorted((block for block in product(range(5), repeat=2) if sum(block) <= 4), key=sum))
    )
    points = np.random.default_rng(0).uniform(-1, 1, (50, 2))

    def polynomial(at):
        return at[:, 0] ** 12 - at[:, 0] ** 4 * at[:, 1] ** 4 + at[:, 0] ** 2 * at[:, 1] ** 8

    np.testing.assert_allclose(
        grid.basis(points) @ grid.surpluses(polynomial(grid.nodes)), polynomial(points), atol=1e-13
    )


def test_any_code_is_a_positive_definite_tensor_and_comes_back():
    code = np.random.default_rng(0).normal(size=(100, 3, 3))
    tensors = Logarithmic().decode(code)
    assert np.linalg.eigvalsh(tensors + tensors.mT).min() > 0
    np.testing.assert_allclose(Logarithmic().encode(tensors), code, atol=1e-9)


def test_plain_entries_are_lifted_to_the_floor():
    np.testing.assert_allclose(
        Plain(0.5).decode(np.array([[[1.0, 2], [2, 1]]])), [[[1.75, 1.25], [1.25, 1.75]]]
    )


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
    variables, points = Variables.of(drivers), np.random.default_rng(0).random((7, 3))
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
