"""Elastic cells against closed forms, and against laws that hold for any geometry."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from offline.cells import memory_needed
from offline.cells.batch import create_solver
from offline.cells.elasticity.element import Element
from offline.cells.elasticity.medium import ElasticMedium
from offline.cells.elasticity.operator import FormOperator, VoxelMesh
from offline.cells.elasticity.preconditioner import Preconditioner
from offline.cells.solver import UnsolvedCell
from offline.cells.voxels.symmetry import VoxelBox
from offline.media.microstructure import Voxels
from schemas.inputs.medium import Cell
from schemas.physics import voigt
from schemas.physics.elasticity import engineering_constants
from tests.offline.cells.cell_cases import state_of
from tests.offline.cells.elasticity.elastic_cases import (
    VOID,
    hooke,
    judged,
    picture,
    response_of,
    solid,
    stiffness_of,
)
from tests.offline.media.media_cases import GYROID, make

UNIT = voigt.identity(6)
GRAINS = np.random.default_rng(0).integers(2, size=(5, 6, 7))


def bulk_modulus(young, poisson):
    return young / (3 - 6 * poisson)


@pytest.mark.parametrize("resolution", [4, 5], ids=["whole voxels", "cut voxels"])
def test_layers(resolution):
    found = response_of(
        solid(*(f"where(y1 < 0.5, {a}, {b})" for a, b in ((1, 10), (0.3, 0.2), (2, 1)))),
        resolution=resolution,
        tolerance=1e-12,
    )
    moduli = voigt.stiffness_to_voigt(found.stiffness)[[0, 0, 1, 1, 3, 4], [0, 1, 1, 2, 3, 4]]
    assert_allclose(moduli, [2.401372213, 0.814751286, 6.034217355, 1.482935304, 2.275641026, 0.704225352])
    assert_allclose(found.expansion[:2], [1.858974359, 1.102564103])


def test_two_phases_obey_levins_relation():
    phases = [(1, 0.3, 3), (10, 0.2, 1)]
    found = response_of(picture(GRAINS, phases), tolerance=1e-12)
    first, second = (1 / (3 * bulk_modulus(*each[:2])) for each in phases)
    share = (np.linalg.solve(found.stiffness, UNIT) - second * UNIT) / (first - second)
    assert_allclose(found.expansion, UNIT + (3 - 1) * share, atol=1e-9)


def test_phases_of_one_shear_modulus_have_hills_bulk_modulus():
    poisson = "where((y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.3/pi, 0.45, 0.1)"
    found, error = judged(solid(f"2 + 2*{poisson}", poisson, d=2), resolution=32)
    longitudinal = 1 / (0.3 / hooke(2.9, 0.45)[0, 0] + 0.7 / hooke(2.2, 0.1)[0, 0])
    assert abs(found.stiffness[0, 0] / longitudinal - 1) < error < 0.01


def test_one_solid_with_voids_expands_as_that_solid_and_without_stress():
    found = response_of(picture(GRAINS, [VOID, (7e10, 0.3, 2e-5)]))
    assert_allclose(found.expansion, 2e-5 * UNIT, atol=1e-18)
    assert found.solid_stress(found.expansion, 1.0) == 0


def test_rods_carry_only_their_own_stress_and_floating_pieces_none():
    labels = np.zeros((8, 8, 8), int)
    labels[:2, :2], labels[4:6, 4:7, 2:5] = 1, 1
    found = response_of(picture(labels, [VOID, (5, 0.3, 1)]))
    assert_allclose(found.stiffness, np.diag([5 / 16, 0, 0, 0, 0, 0]), rtol=1e-8, atol=0)
    # Of the solid's 50 voxels, the rod's 32 have the stress E.
    assert found.solid_stress(np.eye(6)[0]) == pytest.approx(5 * np.sqrt(32 / 50), rel=1e-4)
    assert engineering_constants(found.stiffness)["E2"] == 0


def test_thin_walls_bend_as_beams():
    # Walls one voxel thick. By beam theory G = E·(t/l)³/2, where l is somewhat less than the period.
    labels = np.ones((48, 48), int)
    labels[1:, 1:] = 0
    found = stiffness_of(picture(labels, [VOID, (1, 0.3, 0)], plane="stress"))
    assert 1 / 48**3 < 2 * found[2, 2] < 1 / 47**3


def test_a_corner_between_walls_is_no_crack_but_a_thin_gap_is():
    walls = solid("where(abs(y1 - 0.5) < 0.04 or abs(y2 - 0.5) < 0.04, 1, 0)", d=2, plane="stress")
    found = stiffness_of(walls, resolution=16)
    assert found[0, 0] == pytest.approx(0.08, rel=0.06) and found[2, 2] > 0.08**3 / 2
    cracked = stiffness_of(solid("where(abs(y1 - 0.47) < 0.005, 0, 1)", d=2, plane="stress"), resolution=16)
    assert_allclose(cracked, np.diag([0, 0.99, 0]), atol=1e-8)


@pytest.mark.parametrize("normal", [(1, 0, 1), (1, 0, 0), (1, 1, 1), (1, 0), (1, 1)])
@pytest.mark.parametrize("poisson", [0.3, 0.4999])
def test_a_crack_has_no_negative_energy_however_slightly_it_is_tilted(normal, poisson):
    d, tilts = len(normal), np.logspace(-9, -1, 200)[:, None]
    normals = normal + tilts * np.random.default_rng(0).normal(size=(len(tilts), d))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    palette = np.array([[1, poisson, 0, *VOID, 0.9, *each, 1] for each in normals])
    voxels = Voxels(np.arange(len(palette)).reshape(-1, *[1] * (d - 1)), palette, exact=False)
    medium = ElasticMedium(VoxelBox(voxels, voxels.labels.shape[::-1], "periodic"), "strain")
    operator = FormOperator(VoxelMesh(medium, Element(medium.spacing, is_enhanced=True), severs=False))
    matrices = operator.nodal_matrices(medium.rows).reshape(len(palette), d * 2**d, -1)
    assert np.linalg.eigvalsh(matrices).min() > -1e-11


def test_an_iteration_that_meets_no_curvature_fails_plainly(monkeypatch):
    monkeypatch.setattr(FormOperator, "apply", lambda *_, **__: -1.0)
    with pytest.raises(UnsolvedCell, match="stopped after 0 iterations"):
        response_of(picture(GRAINS, [VOID, (1, 0.3, 0)]))


def test_the_gyroid_is_within_two_percent_at_32_voxels():
    # Where both elements go on grids of up to 96³.
    c11, c12, c44 = 0.1622, 0.0722, 0.0511
    converged = np.diag([c11 - c12] * 3 + [c44] * 3) + np.pad(np.full((3, 3), c12), (0, 3))
    found = stiffness_of(solid(f"where(abs({GYROID}) < 0.464, 1, 0)"), resolution=32, tolerance=1e-4)
    assert_allclose(np.linalg.eigvals(np.linalg.solve(converged, found)).real, 1, atol=0.02)


@pytest.mark.parametrize("inside", [0, 10])
def test_the_stiffness_is_smooth_in_the_radius(inside):
    radii = np.linspace(0.28, 0.33, 12)
    texts = [f"where((y1 - 0.5)^2 + (y2 - 0.5)^2 < {radius}^2, {inside}, 1)" for radius in radii]
    found = np.array([np.diag(stiffness_of(solid(text, d=2), resolution=32)) for text in texts])
    curves = np.polynomial.polynomial.polyval(radii, np.polynomial.polynomial.polyfit(radii, found, 2)).T
    # Whole voxels are up to 2 % off such a curve.
    assert_allclose(found, curves, rtol=3e-3)


@pytest.mark.parametrize("other", [(10, 0.2, 0), VOID])
def test_one_grid_shows_the_error_of_its_voxels(other):
    i, j = np.indices((20, 20))
    medium = picture(np.sin(0.7 * i + 0.3 * j) * np.cos(0.2 * i - 0.6 * j) > 0.4, [(1, 0.3, 0), other])
    solver = create_solver(medium, Cell(tolerance=1e-4))
    own, finer, finest = (solver.solve(state_of(medium)[None], each) for each in (20, 80, 160))
    limit = 2 * finest.tensors - finer.tensors
    assert 0.5 < own.missed / medium.physics.error(own.tensors - limit, limit) < 2


@pytest.mark.parametrize("boundary", ["periodic", "mixed"])
def test_rigid_pieces_speed_up_slender_fibres_and_change_no_value(boundary, monkeypatch):
    i, j = np.indices((48, 48))
    # Wavy fibres, and loose grains that touch them and each other at corners.
    fibres = (np.abs((j + 5 * np.sin(i * np.pi / 12)) % 16 - 8) < 1.4) | (i % 24 < 2)
    labels = fibres | (np.random.default_rng(0).random(i.shape) < 0.2)
    medium = picture(labels, [VOID, (1, 0.3, 0)], [1, 1.3])
    solve = partial(create_solver(medium, Cell(boundary=boundary)).solve, state_of(medium)[None], 48)
    fast = solve()
    monkeypatch.setattr(Preconditioner, "strengthen", lambda _: False)
    slow = solve()
    assert_allclose(fast.tensors[0, :9], slow.tensors[0, :9], rtol=3e-8, atol=1e-10)
    assert 2 * fast.iterations < slow.iterations


def test_a_checkerboard_of_one_solid_in_two_names_is_that_solid():
    phase = {"probability": 0.5, "elasticity": {"young": 2, "poisson": 0.25}}
    found = stiffness_of(make("checkerboard", 2, size=4, phases=[phase, phase]))
    assert_allclose(found, hooke(2, 0.25)[np.ix_([0, 1, 5], [0, 1, 5])], atol=1e-12)


class TestNearlyIncompressible:
    """Rubber around stiff discs. Its shear modulus hardly changes between ν = 0.499 and ½."""

    @staticmethod
    def rubber(poisson):
        i, j = np.indices((32, 32)) - 15.5
        return picture(i * i + j * j < 100, [(1, poisson, 0), (100, 0.3, 0)])

    def test_the_default_element_does_not_lock(self):
        soft, tight = (stiffness_of(self.rubber(each))[2, 2] for each in (0.499, 0.49999))
        assert tight == pytest.approx(soft, rel=0.01)

    def test_q1_says_that_it_locks_and_by_how_much(self, caplog):
        found, error = judged(self.rubber(0.4999), method="q1")
        assert 'cell.method = "q1" locks' in caplog.text
        free = stiffness_of(self.rubber(0.4999))[2, 2]
        assert 0.05 < 1 - free / voigt.stiffness_to_voigt(found.stiffness)[2, 2] < error

    def test_a_solve_that_stops_says_why(self):
        with pytest.raises(UnsolvedCell, match="nearly incompressible"):
            stiffness_of(self.rubber(0.49999), max_iterations=5)


def test_threads_change_no_bit_and_memory_is_predicted():
    waves = np.indices((42, 40, 48)).T @ [0.3, 0.45, 0.26]
    medium = picture(np.sin(waves) > 0.5, [(1, 0.3, 1), (2, 0.2, 2)])
    shared = response_of(medium, threads=2, tolerance=1e-2)
    tracemalloc.start()
    alone = response_of(medium, tolerance=1e-2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(alone.values, shared.values)
    assert peak < memory_needed(medium, state_of(medium), Cell()) < 1.5 * peak
