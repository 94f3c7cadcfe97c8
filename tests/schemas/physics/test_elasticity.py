"""Solids and their responses, against the closed forms of textbooks."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from schemas.errors import InputError, collecting
from schemas.formulas import Scope
from schemas.inputs.elasticity import Elasticity
from schemas.physics import solids, voigt
from schemas.physics.elasticity import (
    Response,
    elasticity,
    engineering_constants,
    expansion_of,
    von_mises,
    young_along,
)

E, NU, ALPHA = 70e9, 0.3, 2e-5
ENTRIES = np.array([E, NU, ALPHA])
ORTHOTROPIC = np.diag([9.0, 5, 4, 1, 2, 3]) + np.pad(1 - np.eye(3), (0, 3))


def entries_of(dimension, plane="strain", **given):
    table = Elasticity(**given)
    return solids.compile_solid(
        table, Scope({}, variables=["x1", "x2", "x3"][:dimension]), "elasticity", plane
    )({}).ravel()


@pytest.mark.parametrize(
    ("dimension", "plane", "young", "poisson", "expansion", "free_stress"),
    [
        (3, "strain", E, NU, ALPHA, 0),
        (2, "stress", E, NU, ALPHA, 0),
        (2, "strain", E / (1 - NU**2), NU / (1 - NU), (1 + NU) * ALPHA, E * ALPHA),
    ],
)
@pytest.mark.parametrize("is_general", [False, True])
def test_an_isotropic_solid(dimension, plane, young, poisson, expansion, free_stress, is_general):
    entries = solids.widened(ENTRIES, dimension) if is_general else ENTRIES
    found = Response.of(elasticity(dimension), solids.response_of(entries, dimension, plane).values)
    constants = engineering_constants(found.stiffness)
    assert [constants[name] for name in ("E1", "nu12", "G12")] == pytest.approx([young, poisson, E / 2.6])
    assert voigt.from_mandel(found.expansion) == pytest.approx(expansion * np.eye(dimension))
    assert found.stress(found.expansion, 1.0) == pytest.approx([0, 0, -free_stress, 0, 0, 0], abs=1e-6)
    assert found.solid_stress(found.expansion, 1.0) == pytest.approx(free_stress, abs=1e-6)
    strain = 1e-3 * np.random.default_rng(0).normal(size=len(found.stiffness))
    assert found.solid_stress(strain, 50.0) == pytest.approx(von_mises(found.stress(strain, 50.0)))


def test_von_mises_of_tension_and_shear():
    stresses = np.array([[5.0, 0, 0, 0, 0, 0], [7, 7, 7, 0, 0, 2]]) * voigt.weights(6)
    assert von_mises(stresses) == pytest.approx([5, 2 * np.sqrt(3)])


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_rotated_solid_answers_a_rotated_strain_alike(dimension):
    entries = entries_of(dimension, stiffness=ORTHOTROPIC.tolist(), expansion=[1, 2, 4][:dimension])
    physics, own = elasticity(dimension), solids.response_of(entries, dimension, "strain")
    rotation = Rotation.from_rotvec([0.3, -0.5, 0.8] if dimension == 3 else [0, 0, 0.7]).as_matrix()
    part = rotation[:dimension, :dimension]
    turned = Response.of(physics, physics.rotate(part[None], own.values[None])[0])
    strain = np.random.default_rng(1).normal(size=(dimension, dimension))
    before, after = voigt.to_mandel(strain), voigt.to_mandel(part @ strain @ part.T)
    expected = rotation @ voigt.from_mandel(own.stress(before, 2.0)) @ rotation.T
    assert voigt.from_mandel(turned.stress(after, 2.0)) == pytest.approx(expected)
    assert turned.solid_stress(after, 2.0) == pytest.approx(own.solid_stress(before, 2.0))


def test_a_mechanism_expands_as_its_solid_and_has_no_modulus_across():
    rods = np.diag([3.0, 0, 0, 0, 0, 0])
    assert expansion_of(rods, rods @ (ALPHA * voigt.identity(6))) == pytest.approx(ALPHA * voigt.identity(6))
    assert young_along(rods, np.array([[1, 0, 0], [0.6, 0.8, 0]])).tolist() == [3, 0]
    assert np.isnan(engineering_constants(rods)["nu12"])


def test_a_thermal_stress_that_cancels_is_measured_against_the_solids():
    own = solids.response_of(ENTRIES, 3, "strain")
    values = [
        Response(
            own.stiffness, share * own.thermal_stress, own.normal, own.stress_form, own.solid_expansion
        ).values
        for share in (1e-6, 2e-6)
    ]
    assert 1e-6 < elasticity(3).error(values[1] - values[0], values[0]) < 1e-5


@pytest.mark.parametrize(
    ("given", "key", "words"),
    [
        ({"young": 1, "poisson": 0.5}, "poisson", "below 0.5"),
        ({"young": 1, "poisson": -1}, "poisson", "above -1"),
        ({"young": -1, "poisson": 0}, "young", "negative"),
        ({"stiffness": [[2, 1, 0], [0.5, 2, 0], [0, 0, 1]]}, "stiffness", "not symmetric"),
        ({"stiffness": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "stiffness", "not positive"),
        ({"stiffness": [[2, 1, 0], [1, 2, 0], [0, 0, 0]]}, "stiffness", "not positive"),
        ({"stiffness": (np.eye(6) + 0.1).tolist()}, "stiffness", "out of it"),
        ({"young": 1, "poisson": 0, "expansion": [[1, 1], [0, 1]]}, "expansion", "not symmetric"),
    ],
)
def test_faults(given, key, words):
    fault = next(each for each in solids.faults_of(entries_of(2, "stress", **given), 2) if each.invalid)
    assert fault.key == key
    assert words in fault.cause


def test_three_rows_serve_only_the_plane_and_say_what_they_lack():
    with pytest.raises(InputError, match="6 rows of 6"):
        entries_of(3, stiffness=np.eye(3).tolist())
    with collecting() as notes:
        entries = entries_of(2, stiffness=np.eye(3).tolist(), expansion=2)
    assert "along x3" in notes[0]
    assert solids.response_of(entries, 2, "strain").expansion == pytest.approx([2, 2, 0])
