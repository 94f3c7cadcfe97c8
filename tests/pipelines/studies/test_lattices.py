import numpy as np
import trimesh
from pytest import approx

from pipelines.studies.lattices.blocks import COLUMN, FITTED, HELD_OUT, PERIOD
from pipelines.studies.lattices.printed import body_within
from pipelines.studies.lattices.resolved import lattice, properties, resolve
from pipelines.studies.lattices.voxels import Body, conducting, isotropic


def test_the_column_converges_to_that_of_cut_cell_finite_volumes():
    coarse, fine = (resolve(COLUMN, voxels)[0] for voxels in (12, 24))
    assert fine + (fine - coarse) / 3 == approx(79.2, rel=0.005)


def test_the_gyroid_has_its_wetted_area():
    assert properties(lattice("gyroid", 12).cell(0.3), False)["S"] * PERIOD == approx(5.93, rel=0.01)


def test_layers_have_their_means():
    indices = np.argwhere(np.ones((4, 3, 3)))
    solid = np.where(indices[:, :1] < 2, 1, np.full(64, 0.25))
    cell = Body((4, 3, 3), 0.5, (True,) * 3, indices, solid, np.zeros((len(indices), 8)))
    assert cell.effective(conducting(4), np.eye(3)[:, None]) == approx(np.diag([1.6, 2.5, 2.5]))
    # Across the layers, the moduli λ + 2μ = 4.8 and μ = 1.6 act in series.
    strains = np.eye(9).reshape(9, 3, 3)[[0, 1]]
    assert cell.effective(isotropic(4, 0.25), strains) == approx(0.4 * np.diag([4.8, 1.6]))


def test_a_heated_ball_from_triangles_has_its_exact_peak():
    ball = trimesh.creation.icosphere(4, 0.9)
    body = body_within(ball.triangles, -np.ones(3), (16, 16, 16), 1 / 8, np.ones(len(ball.faces), dtype=bool))
    free = np.full(len(body.places), np.nan)
    u = body.conduct(1, body.gather(body.walls) / 2, body.volumes, free)[0]
    assert body.largest(u) == approx(0.9 / 1.5 + 0.9**2 / 6, rel=0.01)


def test_no_block_is_both_fitted_and_held_out():
    assert not {each.name for each in FITTED} & {each.name for each in HELD_OUT}
