import json

import numpy as np
import pytest
from pytest import approx

from online.simplex.geometry import signed_volumes
from pipelines.studies.validation.__main__ import run
from pipelines.studies.validation.comparison import Sizes
from pipelines.studies.validation.media import DISCS, disc_mesh
from pipelines.studies.validation.solves import solve_in_full
from tests.online.problems import store_of

SHORT = Sizes(periods=(4, 8), elements=16, divisions=32, voxels=128)
both_media = pytest.mark.parametrize("medium", [0, 1], ids=["smooth", "discs"])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("validation")
    run(folder, SHORT)
    return json.loads((folder / "validation.json").read_text())


def test_the_disc_mesh_fills_the_square_and_gives_each_disc_its_area():
    areas = np.array([0.1, 0.35, 0.6])
    mesh = disc_mesh(areas, 8)
    sizes, discs = signed_volumes(mesh.vertices[mesh.elements]), mesh.regions["discs"]
    assert sizes.min() > 0
    assert sizes.sum() == approx(1, rel=1e-12)
    columns = (3 * mesh.barycentres[discs, 0]).astype(int)
    assert 3 * np.bincount(columns, sizes[discs]) == approx(areas, rel=1e-12)


@pytest.mark.parametrize(("area", "perrins"), [(0.3, 1.6520360), (0.5, 2.4154674)])
def test_the_full_solve_of_one_disc_conducts_as_published(area, perrins):
    # By symmetry, a period between two fixed walls is one of an endless array.
    walls = [{"name": "cold", "where": "x1 < 1e-9", "value": 0}, {"where": "x1 > 1 - 1e-9", "value": 1}]
    mesh, phases = disc_mesh(np.array([area]), Sizes().elements), DISCS.resolve(1, 4)[1]
    solved = solve_in_full(store_of(), mesh, phases, source=0, boundary=walls)
    assert -solved.summary["boundary_flux"]["cold"] == approx(perrins, rel=3e-4)


@both_media
def test_the_homogenized_solution_converges_to_the_full_one(study, medium):
    coarse, fine = (step["homogenized"] for step in study[medium]["steps"])
    assert np.log2(coarse["value"] / fine["value"]) == approx(1, abs=0.1)
    assert fine["value"] < 0.065
    assert fine["integral"] < fine["value"] / 3


@both_media
def test_the_gradient_converges_only_with_the_correctors(study, medium):
    coarse, fine = study[medium]["steps"]
    assert fine["homogenized"]["gradient"] == approx(coarse["homogenized"]["gradient"], rel=0.05)
    assert np.log2(coarse["corrected_gradient"] / fine["corrected_gradient"]) == approx(0.9, abs=0.2)
    assert fine["corrected_gradient"] < fine["homogenized"]["gradient"] / 4


@both_media
def test_the_full_solve_is_far_closer_to_its_limit_than_the_homogenized_one_is(study, medium):
    for step in study[medium]["steps"]:
        for name, distance in step["coarser"].items():
            assert 0 < distance < step["homogenized"][name] / 10
