"""Solids seen by rays: a lattice in its part, and a cell."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from pytest import approx

import online
from pipelines.offline_commands import draw
from pipelines.plots import voxels
from pipelines.plots.lattice import choose_cut
from pipelines.plots.solids import EYE, Solid, look
from pipelines.plots.solution import interpolate
from pipelines.plots.views import size_scale
from pipelines.results.vtu import read_solution, write_vtu
from schemas import InputError, Medium
from schemas.meshes.box_mesh import box_mesh
from tests.online.problems import card_of, held, problem_of, unit_square
from tests.pipelines.results.snapshots import notched_box, snapshot_of

CUBE = box_mesh(np.zeros(3), np.ones(3), [1, 1, 1], element="simplex")
# Walls normal to x1, half a unit apart.
WALLS = {
    "domain": {"dimension": 3},
    "parameters": {"share": {"range": [0.1, 0.9]}, "solid": "y1 < share"},
    "microstructure": {"kind": "formula", "coefficient": "where(solid, 9, 1)", "period": 0.5},
}


def test_a_ball_is_seen_on_its_near_side_and_fills_a_disc():
    ball = Solid(CUBE, lambda points: np.linalg.norm(points - 0.5, axis=1) - 0.4, 0.01, 1)
    sight = look(ball, EYE, 150)
    np.testing.assert_allclose(sight.points, 0.5 + 0.4 * sight.normals, atol=5e-4)
    assert (sight.normals @ EYE > 0).all()
    assert len(np.unique(sight.pixels)) * sight.size**2 == approx(np.pi * 0.4**2, rel=0.01)


@pytest.mark.parametrize("spot", [*product((0, 0.45, 1), (0, 0.45, 1), [0.3])])
def test_the_cut_takes_a_quarter_away_and_leaves_the_hot_spot_in_view(spot):
    eye, cut = choose_cut(CUBE, np.array(spot))
    sight = look(Solid(CUBE, lambda points: -np.ones(len(points)), 0.01, 1), eye, 80, cut)
    assert np.linalg.norm(sight.points - spot, axis=1).min() < 2 * sight.size
    beyond = ((sight.points - cut) * np.sign(eye))[:, :2].min(axis=1)
    assert beyond.max() < 1e-9
    assert (beyond > -1e-4).mean() > 0.1


def test_rays_go_on_through_a_gap_in_the_part():
    mesh = box_mesh(np.zeros(3), np.ones(3), [3, 1, 1], element="simplex")
    mesh = replace(mesh, elements=mesh.elements[np.abs(mesh.barycentres[:, 0] - 0.5) > 1 / 6])
    # The slab in front is empty, and the level would be solid in the gap too.
    sight = look(Solid(mesh, lambda points: points[:, 0] - 0.6, 0.05, 1), np.array([1, 0.01, 0.02]), 60)
    assert np.median(sight.points[:, 0]) == approx(1 / 3, abs=1e-3)


def test_a_cell_shows_its_rod_without_the_air_and_with_the_rods_values(monkeypatch):
    monkeypatch.setattr(voxels, "PIXELS", 80)
    y3, y2, y1 = (np.indices((24, 24, 24)) + 0.5) / 24
    is_rod = np.hypot(y2 - 0.5, y3 - 0.3) < 0.2
    seen = voxels.VoxelSight.of(np.where(is_rod, 160, 0.026), np.ones(3))
    x1, x2, x3 = seen.sight.points.T
    assert np.hypot(x2 - 0.5, x3 - 0.3)[x1 < 0.99] == approx(0.2, abs=0.03)
    assert seen.sample(np.where(is_rod, y1, np.nan)) == approx(x1, abs=0.04)
    assert seen.hides


def test_only_a_flux_that_spans_decades_gets_a_logarithmic_scale():
    assert isinstance(size_scale(np.repeat([0.03, 150], 50)), LogNorm)
    assert not isinstance(size_scale(np.append(1e-9, np.linspace(1, 5, 99))), LogNorm)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_solution_is_read_back_as_its_polynomials(tmp_path, degree):
    def exact(x):
        return (1 + x @ [1, -2, 0.5]) ** degree

    mesh = notched_box(3)
    about = {"quantity": 'T < "°C"', "uses_store": mesh.barycentres[:, 2] > 0.5}
    write_vtu(tmp_path / "u.vtu", replace(snapshot_of(exact, mesh, degree, time=2.5), **about))
    found = read_solution(tmp_path / "u.vtu")
    weights = np.random.default_rng(0).dirichlet(np.ones(4), len(mesh.elements))
    points = np.vecmat(weights, found.mesh.vertices[found.mesh.elements])
    assert interpolate(found, found.u, np.arange(len(points)), weights) == approx(exact(points))
    assert (found.time, found.quantity) == (2.5, about["quantity"])
    assert (found.uses_store == (points[:, 2] > 0.5)).all()


def test_a_solution_holds_the_free_parameters_where_the_store_is_used():
    store = card_of("a + b", {"a": [1, 2], "b": [1, 5]})
    region = [{"where": "x1 > 0.5", "coefficient": 1}]
    problem = problem_of(mesh=unit_square(4), medium={"a": "1 + 2*x1"}, region=region, boundary=held(0, 1))
    (snapshot,) = online.solve(store, problem)._snapshots()
    x1 = np.where(snapshot.points[:, 0] < 0.51, snapshot.points[:, 0], np.nan)
    np.testing.assert_allclose(snapshot.fields["medium.a"], 1 + 2 * x1, atol=1e-5)
    np.testing.assert_allclose(snapshot.fields["medium.b"], 3 + 0 * x1)


@pytest.fixture
def graded(tmp_path):
    """The share grows with x2, and the upper half is a solid region."""
    mesh = box_mesh(np.zeros(3), np.ones(3), [2, 2, 2], element="simplex")
    snapshot = snapshot_of(lambda x: x[:, 0], mesh, 2)
    share = np.where(snapshot.points[:, 2] <= 0.5, 0.1 + 0.7 * snapshot.points[:, 1] ** 2, np.nan)
    fields = {**snapshot.fields, "medium.share": share}
    path = tmp_path / "case" / "solution.vtu"
    write_vtu(path, replace(snapshot, fields=fields, uses_store=mesh.barycentres[:, 2] < 0.5))
    return path


def test_the_walls_have_the_solutions_grading_and_not_the_mediums_default(graded):
    lattice = draw._solved_lattice(Medium(**WALLS), read_solution(graded), "solid", graded)
    x1, x2, x3 = points = np.random.default_rng(0).random((3, 2000))
    assert ((lattice.level(points) < 0) == ((2 * x1 % 1 < 0.1 + 0.7 * x2**2) | (x3 > 0.5))).all()


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({}, {"solution": Path()}, "load cases. Choose one, such as case"),
        ({}, {"field": "flox"}, "--field: .* 'flux'"),
        ({}, {"view": "0,0,1"}, "--view: "),
        ({"parameters": {"solid": "y1 < 0.5"}}, {}, "free parameter 'share'"),
        ({"domain": {"lower": [0, 0, 0], "upper": [1e-3] * 3}}, {}, "domain: the lattice would span"),
        ({"domain": {"dimension": 2}}, {}, "3 dimensions"),
    ],
)
def test_a_picture_that_would_mislead_is_refused(graded, monkeypatch, tables, options, message):
    monkeypatch.chdir(graded.parents[1])
    given = {"solution": graded, "field": None, "solid": "solid", "view": None} | options
    with pytest.raises(InputError, match=message):
        draw.draw_part(Medium(**WALLS | tables), output=Path("a.png"), **given)
