import numpy as np
import pytest

import offline
from pipelines.offline_commands.exact import modelling_error
from schemas import Medium
from schemas.errors import collecting
from schemas.meshes import place, tensor_points
from tests.offline.fit.media import delaunay, example1, fitted, isotropic, shaken, unit


def everywhere(mesh, polynomials):
    """(E, p, ...) on a lattice over each element."""
    elements = np.arange(len(mesh.elements))
    points = place(mesh, elements, tensor_points(np.linspace(0, 1, 9), mesh.dimension))
    values = polynomials.evaluate(points.reshape(-1, mesh.dimension), np.repeat(elements, points.shape[1]))
    return values.reshape(*points.shape[:2], *values.shape[1:])


def smallest(matrices):
    return np.linalg.eigvalsh(matrices + matrices.swapaxes(-1, -2))[..., 0] / 2


def test_the_guard_is_idle_on_example_1():
    with collecting() as notes:
        assert (fitted(unit(18), example1).patches.damping == 1).all()
    assert notes == []


def test_a_line_is_damped_just_down_to_half_the_smallest_sample():
    # The line through 1 and 9 falls by 4 to the border, where it may fall by 1/2.
    with collecting() as notes:
        fit = fitted(unit((2, 1)), isotropic(lambda x: 16 * x[:, 0] - 3), degree=1, varies=[[True, False]])
    assert fit.patches.damping == pytest.approx([1 / 8, 1])
    assert "on 1 of 2 elements, at (0.25, 0.5)" in notes[0]


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize("mesh", [unit(7), delaunay(6), shaken(7), unit(3, 3, element="simplex"), unit(6, 3)])
def test_rough_non_symmetric_samples_give_a_positive_fit(mesh, degree):
    random, d = np.random.default_rng(0), mesh.dimension
    roots, skew = random.normal(size=(2, len(mesh.elements), d, d))
    tensors = (
        roots @ roots.swapaxes(1, 2) * 10 ** random.uniform(0, 3, (len(roots), 1, 1))
        + skew
        - skew.swapaxes(1, 2)
    )
    fit = fitted(mesh, lambda _: tensors, degree=degree, estimate=False)
    floors = np.minimum.reduceat(smallest(tensors)[fit.patches.samples], fit.patches.offsets[:-1]) / 2
    assert (smallest(everywhere(mesh, fit.polynomials)).min(axis=1) >= floors * (1 - 1e-5)).all()
    assert fit.patches.damping.min() < 1


def test_a_void_stays_zero_and_its_neighbours_positive():
    mesh = unit(8)
    fit = fitted(mesh, isotropic(lambda x: 1.0 * (x[:, 0] > 0.5)))
    values, void = everywhere(mesh, fit.polynomials), mesh.barycentres[:, 0] < 0.5
    assert not values[void].any()
    assert smallest(values[~void]).min() >= 0.5 - 1e-12
    assert np.isfinite(fit.errors.fit).all()


@pytest.mark.parametrize("direction", [[0, 1], [0.6, 0.8]])
def test_a_direction_that_never_conducts_does_not_wake_the_guard(direction):
    def medium(x):
        return np.multiply.outer(2 + x[:, 0] ** 3 - x[:, 1], np.outer(direction, direction))

    assert modelling_error(fitted(unit(6), medium), medium)[1] < 1e-13


def test_an_average_keeps_its_sign_and_is_otherwise_left_alone():
    mesh = unit(8)
    x = mesh.barycentres[:, 0]
    fit = fitted(
        mesh, example1, known={"averages": np.column_stack([np.where(x > 0.5, 2e6, 1e3), x, x - 0.3])}
    )
    averages = type(fit.polynomials)(**vars(fit.polynomials) | {"coefficients": fit.average_coefficients})
    assert everywhere(mesh, averages)[..., 0].min() > 0
    np.testing.assert_allclose(
        averages.evaluate(np.zeros((1, 2)), np.array([0]))[0, 1:], [0, -0.3], atol=1e-9
    )


@pytest.mark.parametrize(
    ("young", "axes"),
    [
        ("where(y1 < 0.5, 1, 3) * (1e-3 + (x1 > 0.5))", None),
        ("where(y1 < 0.5, 0, 3)", ["cos(x1)", "sin(x1)"]),
    ],
    ids=["damped", "lifted"],
)
def test_solids_that_expand_alike_keep_their_expansion_where_the_guard_acts(young, axes):
    elasticity = {"young": young, "poisson": 0.3, "expansion": 2e-5}
    medium = Medium(
        domain={"lower": [0, 0], "upper": [1, 1], "plane": "stress"},
        microstructure={"kind": "formula", "elasticity": elasticity, "axes": axes},
        cell={"resolution": 2, "check_error": False},
        sampling={"divisions": [8, 1]},
    )
    store, points = offline.build(medium), np.random.default_rng(0).random((50, 2))
    assert (store.patches.damping.min() < 1) == (axes is None)
    assert np.linalg.eigvalsh(store.stiffness(points)).min() > 0
    assert np.abs(store.expansion(points) / 2e-5 - np.eye(2)).max() < 1e-6
