import pickle
from itertools import product

import numpy as np
import pytest

from offline.sampling.tolerance.interpolant import Interpolant
from offline.sampling.tolerance.sparse_grid import SIZES, SparseGrid, nodes_of
from schemas.law.encoding import Floored, Identity, Logarithmic
from schemas.law.law import Box, Law, Piece
from schemas.values import Values
from tests.schemas.store.examples import physics_of

PHYSICS = physics_of(2, (2, 2), (3,))
POINTS = np.random.default_rng(1).uniform([0.1, 300], [0.6, 3000], (40, 2))


def exact(parameters):
    """A matrix that is not symmetric and a vector that changes sign, and an average."""
    rho, t = parameters.T
    matrix = [rho**2 * t, 30 * rho**2, -10 * rho**2, rho * np.sqrt(t) + 50 * rho]
    return np.array([*matrix, rho - 0.3, 1e3 / t, np.sin(rho)]).T, (rho * t)[:, None]


def exact_gradients(parameters):
    (rho, t), zero = parameters.T, np.zeros(len(parameters))
    by_rho = [2 * rho * t, 60 * rho, -20 * rho, np.sqrt(t) + 50, zero + 1, zero, np.cos(rho), t]
    by_t = [rho**2, zero, zero, rho / (2 * np.sqrt(t)), zero, -1e3 / t**2, zero, rho]
    return np.array([by_rho, by_t]).transpose(2, 0, 1)


def law_of(encoding):
    """In two pieces, and in the logarithm of T."""
    grid = SparseGrid(tuple(sorted(product(range(7), repeat=2), key=sum)))
    pieces = []
    for box in Box.around(np.array([[0.1, np.log(300)], [0.6, np.log(3000)]])).halves(0, 0.25, 0.25):
        rho, log_t = box.from_unit(grid.nodes).T
        tensors, averages = exact(np.column_stack([rho, np.exp(log_t)]))
        values = Values.of(tensors, averages=averages)
        series = Interpolant(PHYSICS, grid, values, (encoding, Identity())).series
        plain = Box(
            *(np.array([each[0], np.exp(each[1])]) for each in (box.after, box.until, box.lower, box.upper))
        )
        pieces.append(Piece(plain, np.array([False, True]), series, box.upper[0]))
    return Law(pieces)


def everything(law, *arguments):
    return np.column_stack([law(component, *arguments).reshape(len(POINTS), -1) for component in range(3)])


@pytest.mark.parametrize("encoding", [Logarithmic(), Floored(0.0)])
def test_a_law_gives_values_and_derivatives_after_a_journey(encoding):
    law = pickle.loads(pickle.dumps(law_of(encoding)))
    np.testing.assert_allclose(everything(law, POINTS), np.hstack(exact(POINTS)), rtol=1e-9)
    found = np.stack([everything(law, POINTS, 0 * POINTS + direction) for direction in np.eye(2)], axis=1)
    np.testing.assert_allclose(found, exact_gradients(POINTS), rtol=1e-8, atol=1e-9)
    assert np.array_equal(law.errors(POINTS)[0], np.where(POINTS[:, 0] <= 0.25, 0.25, 0.6))


@pytest.mark.parametrize("outside", [[0.7, 400], [0.3, 200], [0.3, -1], [np.nan, 400]])
def test_a_law_knows_where_it_has_no_cells(outside):
    law, parameters = law_of(Logarithmic()), np.array([[0.3, 400], outside])
    assert law.covers(parameters).tolist() == [True, False]
    assert np.isnan(law.errors(parameters)[0]).tolist() == [False, True]


@pytest.mark.parametrize("encoding", [Logarithmic(), Floored(0.5)])
def test_a_tangent_is_the_limit_of_differences_also_where_eigenvalues_are_lifted(encoding):
    code, change = np.random.default_rng(0).normal(size=(2, 50, 3, 3))
    code[0] = -np.eye(3)
    differences = (encoding.decode(code + 1e-6 * change) - encoding.decode(code - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(encoding.tangent(code, change), differences, atol=1e-7)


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
        Floored(0.5).decode(np.array([[[1.0, 2], [2, 1]]])), [[[1.75, 1.25], [1.25, 1.75]]]
    )
