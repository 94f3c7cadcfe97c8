from math import factorial, prod

import numpy as np
import pytest
from scipy.integrate import dblquad, quad

from online.simplex.geometry import inverse_edges, volumes
from online.simplex.lagrange import lagrange
from online.simplex.quadrature import AT_SINGULARITIES, at_jumps, inverse_mass, moments, rule
from schemas.meshes.box_mesh import box_mesh


def integral(field, mesh, accuracy, refinement):
    corners = mesh.vertices[mesh.elements]
    return (
        volumes(corners) @ moments(field, corners, np.arange(len(corners)), 0, accuracy, refinement).ravel()
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_rules_are_exact_with_positive_weights_at_inner_points(dimension):
    for degree in range(17):
        points, weights = rule(dimension, degree)
        assert points.min() > 0 and weights.min() > 0
        powers = lagrange(dimension, degree).indices
        exact = [
            prod(map(factorial, row)) * factorial(dimension) / factorial(degree + dimension) for row in powers
        ]
        assert weights @ np.prod(points[:, None] ** powers, axis=2) == pytest.approx(exact, rel=1e-10, abs=0)


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 4), (3, 2), (3, 4)])
def test_nodal_values_give_a_polynomial_and_its_gradient(dimension, degree):
    random, nodes = np.random.default_rng(1), lagrange(dimension, degree)
    corners, direction = random.random((dimension + 1, dimension)), random.random(dimension)
    values, where = (1 + nodes.nodes @ corners @ direction) ** degree, random.dirichlet([1] * (dimension + 1))
    base = 1 + where @ corners @ direction
    assert nodes.basis(where) @ values == pytest.approx(base**degree)
    gradient = values @ nodes.gradients(where) @ inverse_edges(corners[None])[0]
    assert gradient == pytest.approx(degree * base ** (degree - 1) * direction)


def test_projection_keeps_a_polynomial_also_on_halved_elements():
    mesh, nodes = box_mesh([0, 0, 0], [1, 2, 3], 1, element="simplex"), lagrange(3, 2)

    def field(points, _rows, _time):
        return points[..., :2] * points[..., 2:] - 1

    found = inverse_mass(nodes) @ moments(field, mesh.vertices[mesh.elements], np.arange(6), 2, 4, at_jumps())
    assert found == pytest.approx(field(nodes.nodes @ mesh.vertices[mesh.elements], None, 0))


def test_a_jump_inside_an_element_is_integrated_more_closely():
    mesh, errors = box_mesh([0, 0], [1, 1], 1, element="simplex"), {}
    for name, refinement in {"plain": None, "halved": at_jumps()}.items():
        cuts = np.linspace(0.2, 0.8, 25)
        found = [
            integral(lambda x, *_, cut=cut: 1.0 * (x[..., 0] < cut), mesh, 4, refinement) for cut in cuts
        ]
        errors[name] = np.abs(found - cuts).mean()
    assert errors["halved"] < errors["plain"] / 3


def test_the_energies_of_the_corner_singularities_are_accurate():
    # Over a unit square or cube with the corner at a vertex, ∫ r^p = d/(d + p) · ∫ r^p over one far side.
    square = 2 / (2 - 2 / 3) * quad(lambda y: (1 + y * y) ** (-1 / 3), 0, 1)[0]
    cube = 3 / (3 - 1.6) * dblquad(lambda y, z: (1 + y * y + z * z) ** -0.8, 0, 1, 0, 1)[0]
    for dimension, power, exact in ((2, -2 / 3, square), (3, -1.6, cube)):
        mesh = box_mesh([0.5] * dimension, [1.5] * dimension, 1, element="simplex")

        def field(points, _rows, _time, power=power):
            return np.linalg.norm(points - 0.5, axis=-1) ** power

        assert integral(field, mesh, 5, AT_SINGULARITIES) == pytest.approx(exact, rel=3e-4)
        assert integral(field, mesh, 5, None) != pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize(("dimension", "degree"), [(1, 0), (1, 3), (2, 5), (3, 1), (3, 4)])
def test_the_basis_and_its_gradients_are_fiats(dimension, degree):
    from FIAT import DiscontinuousLagrange, ufc_simplex

    ours = lagrange(dimension, degree)
    theirs = DiscontinuousLagrange(ufc_simplex(dimension), degree, variant="equispaced")
    points = np.random.default_rng(0).dirichlet(np.ones(dimension + 1), 7)
    tables = theirs.tabulate(1, points[:, 1:])
    *slopes, values = (tables[key][ours.numbers_in(theirs)].T for key in sorted(tables, reverse=True))
    assert ours.basis(points) == pytest.approx(values, abs=1e-12)
    assert ours.gradients(points) == pytest.approx(np.stack(slopes, axis=-1), abs=1e-11)
