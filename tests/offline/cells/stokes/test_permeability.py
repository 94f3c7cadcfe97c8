"""Expected values are closed forms, a direct solve, and those of Zick, Homsy, Sangani and Acrivos (1982)."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from offline import cells
from offline.cells.voxels import team
from offline.cells.voxels.transforms import face_transform, transform
from offline.job.preparation import prepare
from offline.sampling.single import cell_at, check_cell
from schemas.errors import InputError, SolverError, collecting
from schemas.inputs.medium import Medium


def job_of(microstructure, d, **cell):
    return prepare(
        Medium(domain={"lower": [0] * d, "upper": [99] * d}, microstructure=microstructure, cell=cell)
    )


def formula(fluid, d, period=1, **cell):
    return job_of({"kind": "formula", "fluid": fluid, "period": period}, d, **cell)


@pytest.fixture
def image(tmp_path):
    def make(fluid, spacing=None, **cell):
        np.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", fluid.astype(np.uint8))
        phases = [{"label": 0, "fluid": False}, {"label": 1, "fluid": True}]
        table = {"kind": "image", "file": path, "phases": phases, "spacing": spacing or [1] * fluid.ndim}
        return job_of(table, fluid.ndim, **{"check_error": False} | cell)

    return make


def solve(job, threads=1):
    """K, the porosity, its connected share, and the stated error."""
    values = cell_at(job, np.ones(job.mesh.dimension), threads=threads).values
    return *job.physics.split(values.tensors[0]).values(), values.errors[0]


def outside(radius, d):
    return " + ".join(f"(y{axis + 1} - 0.5)^2" for axis in range(d)) + f" > {radius**2}"


def blobs(shape, width, porosity, seed=1):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return noise < np.quantile(noise, porosity)


@pytest.mark.parametrize(
    ("solid", "drag", "resolution", "allowed"),
    [
        (0.027, 2.008, 32, 0.005),
        (0.125, 4.292, 32, 0.005),
        (0.216, 7.442, 32, 0.005),
        (0.45, 28.1, 64, 0.003),
    ],
)
def test_spheres_have_the_drag_of_zick_and_homsy(solid, drag, resolution, allowed):
    radius = (3 * solid / (4 * np.pi)) ** (1 / 3)
    K, porosity, connected, error = solve(formula(outside(radius, 3), 3, resolution=resolution))
    assert K * 6 * np.pi * radius * drag == pytest.approx(np.eye(3), abs=allowed)
    assert (porosity, connected) == pytest.approx((1 - solid, 1), abs=1e-4)
    assert abs(K[0, 0] * 6 * np.pi * radius * drag - 1) < error < allowed


@pytest.mark.parametrize(("solid", "drag"), [(0.05, 15.56), (0.3, 102.9), (0.5, 532.55), (0.7, 13520)])
def test_cylinders_meet_the_tolerance_over_three_decades(solid, drag):
    K = solve(formula(outside((solid / np.pi) ** 0.5, 2), 2, period=0.003))[0]
    assert K * drag / 0.003**2 == pytest.approx(np.eye(2), abs=5e-3)


def test_curved_walls_are_of_second_order():
    radii = np.linspace(0.3, 0.35, 5)
    errors = [
        [
            solve(formula(f"not ({outside(r, 2)})", 3, resolution=n))[0][2, 2] / (np.pi * r**4 / 8) - 1
            for r in radii
        ]
        for n in (16, 64)
    ]
    # Along a straight pipe, the correction takes off most of the second order too.
    assert 2 < np.log(np.divide(*np.abs(errors).mean(axis=1))) / np.log(4) < 3
    radius = (3 * 0.45 / (4 * np.pi)) ** (1 / 3)
    jobs = (formula(outside(radius, 3), 3, resolution=n) for n in (16, 32))
    errors = [solve(job)[0][0, 0] * 6 * np.pi * radius * 28.1 - 1 for job in jobs]
    assert 1.8 < np.log2(errors[0] / errors[1]) < 2.8


def test_the_permeability_is_smooth_while_a_wall_crosses_voxels():
    radii = np.linspace(0.28, 0.32, 21)
    logs = np.log([solve(formula(outside(r, 2), 2, resolution=32))[0][0, 0] for r in radii])
    # Walls on the voxels' faces would give steps of 10 %, and cut ones without their correction nearly 1 %.
    assert (np.diff(logs) < 0).all()
    assert logs == pytest.approx(np.polynomial.Polynomial.fit(radii, logs, 2)(radii), abs=0.004)


@pytest.mark.parametrize("width", [0.3, 0.008, 0.992])
@pytest.mark.parametrize("d", [2, 3])
def test_a_slit_has_poiseuilles_flow_and_none_across_however_thin_it_or_its_wall_is(width, d):
    K = solve(formula(f"mod(y2 - 0.406, 1) < {width}", d))[0]
    assert np.diag(K)[::2] == pytest.approx(width**3 / 12, rel=0.01)
    assert not K[1].any()


@pytest.mark.parametrize("share", [0.4, 0.995])
def test_an_oblique_slit_carries_flow_along_itself_alone(share):
    K = solve(formula(f"mod(y1 - y2 + 0.013, 1) < {share}", 2))[0]
    assert pytest.approx(np.full((2, 2), share**3 / 48), rel=0.01) == K
    assert abs(np.linalg.det(K)) < 1e-14 * K[0, 0] ** 2


def test_closed_pores_count_in_the_porosity_alone():
    pocket = "(y1 - 0.5)^2 + (y2 - 0.6)^2 < 0.04"
    K, porosity, connected, _ = solve(formula(pocket, 2))
    assert not K.any()
    assert (porosity, connected) == (pytest.approx(0.04 * np.pi, rel=1e-4), 0)
    K, porosity, connected, _ = solve(formula(f"y2 < 0.25 or {pocket}", 2, resolution=64))
    assert np.array_equal(K, solve(formula(f"y2 < 0.25 or ({pocket} and y2 < 0)", 2, resolution=64))[0])
    assert connected == pytest.approx(0.25 / porosity, rel=0.01)


def test_a_pore_that_the_grid_misses_is_not_passed_off_as_closed():
    K, _, _, error = solve(formula("abs(y2 - 0.42) < 0.004", 2, resolution=16))
    assert not K.any()
    assert error >= 1


def directly(fluid, sides):
    """K of a periodic image, from the assembled saddle-point system of the staggered grid."""
    d, count, eye = fluid.ndim, fluid.size, sparse.eye_array(fluid.size, format="csr")
    numbers = np.arange(count).reshape(fluid.shape)
    gradients = [(eye - eye[np.roll(numbers, 1, k).ravel()]) / sides[k] for k in range(d)]
    laplacians, is_open = [], []
    for k in range(d):
        buried = ~fluid & ~np.roll(fluid, 1, k)
        ghosts = sum(np.roll(buried, s, a) / sides[a] ** 2 for a in range(d) if a != k for s in (1, -1))
        laplacians.append(sum(each.T @ each for each in gradients) + sparse.diags_array(ghosts.ravel()))
        is_open.append((fluid & np.roll(fluid, 1, k)).ravel())
    kept = np.concatenate(is_open)
    viscous, gradient = (
        sparse.block_diag(laplacians, "csr")[kept][:, kept],
        sparse.vstack(gradients, "csr")[kept],
    )
    system = sparse.block_array([[viscous, gradient], [gradient.T, -1e-11 * eye]], format="csc")
    loads = np.vstack([np.repeat(np.eye(d), count, axis=0)[kept], np.zeros((count, d))])
    return (loads.T @ splu(system).solve(loads) / count)[::-1, ::-1]


@pytest.mark.parametrize(("shape", "spacing"), [((14, 111), [2, 3]), ((6, 7, 8), [1.5, 1, 2])])
def test_the_full_tensor_of_voxels_that_are_no_cubes_agrees_with_a_direct_solve(image, shape, spacing):
    fluid = blobs(shape, 1, 0.8)
    expected = directly(fluid, spacing[::-1])
    assert solve(image(fluid, spacing, tolerance=1e-9))[0] == pytest.approx(
        expected, abs=1e-6 * expected.max()
    )


def test_a_cell_whose_axes_are_alike_gets_its_oblique_entries_from_one_flow(image):
    noise = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(7, 7, 7)), 1, mode="wrap")
    noise = np.max([noise, noise.transpose(1, 2, 0), noise.transpose(2, 0, 1)], axis=0)
    fluid = noise < np.quantile(noise, 0.8)
    assert solve(image(fluid, tolerance=1e-9))[0] == pytest.approx(directly(fluid, [1, 1, 1]), rel=1e-5)


@pytest.mark.parametrize("shape", [(9, 12), (4, 5, 6)])
def test_a_mixed_cell_is_the_sample_with_its_mirror_images(image, shape):
    fluid, spacing = blobs(shape, 1, 0.8), [1, 2, 1.5][: len(shape)]
    mirrored = np.pad(fluid, [(0, side) for side in shape], "symmetric")
    expected = directly(mirrored, spacing[::-1])
    for job in (
        image(fluid, spacing, boundary="mixed", tolerance=1e-9),
        image(mirrored, spacing, tolerance=1e-9),
    ):
        assert solve(job)[0] == pytest.approx(expected, abs=1e-6 * expected.max())


def test_curved_walls_may_cross_the_mirrors():
    centred = solve(formula(outside(0.3, 2), 2, resolution=31, tolerance=1e-8))[0]
    assert solve(formula(outside(0.3, 2), 2, resolution=31, tolerance=1e-8, boundary="mixed"))[
        0
    ] == pytest.approx(centred, abs=1e-7)
    quarter = solve(formula("y1^2 + y2^2 > 0.36", 2, period=0.5, resolution=16, boundary="mixed"))[0]
    assert quarter == pytest.approx(solve(formula(outside(0.3, 2), 2, resolution=32))[0], rel=1e-3)


def test_the_iteration_stops_within_its_tolerance_in_tight_pores(image):
    fluid = blobs((64, 64), 2, 0.62, seed=3)
    close = solve(image(fluid, tolerance=1e-9))[0]
    for tolerance in (1e-2, 1e-3):
        loose = solve(image(fluid, tolerance=tolerance))[0]
        assert np.diag(loose) == pytest.approx(np.diag(close), rel=2 * tolerance)
    with pytest.raises(SolverError, match="max_iterations"):
        solve(image(fluid, max_iterations=3))


@pytest.mark.parametrize("width", [2, 5])
def test_the_stated_error_of_a_slit_of_voxels_is_its_true_one(image, width):
    K, _, _, error = solve(image(np.tile(np.arange(8)[:, None] < width, 3)))
    assert error == pytest.approx(K[0, 0] / (width**3 / 12 / 8) - 1, rel=0.01)


@pytest.mark.parametrize(("width", "porosity"), [(1, 0.75), (3, 0.85)])
def test_the_stated_error_of_a_scan_is_near_its_true_one(image, width, porosity):
    fluid = blobs((24, 24), width, porosity)
    (K, _, _, error), middle, fine = (solve(image(fluid, resolution=24 * split)) for split in (1, 4, 8))
    limit = np.diag(2 * fine[0] - middle[0])
    assert 1 / 2 < error / (np.diag(K) / limit - 1).max() < 2


def test_narrow_pores_get_a_warning(image):
    slits = [np.tile(np.arange(8)[:, None] < width, 3) for width in (2, 6)]
    for fluid, warns in zip([np.eye(8), *slits], (True, True, False), strict=True):
        job = image(fluid)
        with collecting() as notes:
            check_cell(job, cell_at(job, np.ones(2)), room=lambda *_: None)
        assert any("only a few voxels wide" in note and "finer voxels" in note for note in notes) == warns


def test_the_velocity_has_the_mean_of_darcys_law_and_is_zero_in_the_solid(image):
    fluid, gradient = blobs((12, 16), 1.5, 0.8), np.array([1.0, -2.0])
    for boundary in ("periodic", "mixed"):
        job = image(fluid, [2, 3], boundary=boundary)
        zone, load = job.zones[0], gradient * [1, boundary == "periodic"]
        velocity = cells.cell_fields(zone.microstructure, np.zeros(1), zone.cell, load).flux
        mean, expected = velocity.mean(axis=(0, 1)), solve(job)[0] @ load
        assert mean[load != 0] == pytest.approx(expected[load != 0], rel=5e-3)
        assert not velocity[~fluid].any()


def test_threads_change_no_bit(image, monkeypatch):
    monkeypatch.setattr(team, "VOXELS_PER_THREAD", 1)
    job = image(blobs((30, 32, 36), 3, 0.8), tolerance=0.1)
    assert np.array_equal(solve(job)[0], solve(job, threads=3)[0])


def test_a_voxel_costs_under_100_bytes_and_about_what_is_predicted(image):
    job = image(blobs((40, 40, 40), 4, 0.8), tolerance=0.5)
    tracemalloc.start()
    solve(job)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    zone = job.zones[0]
    assert peak < 100 * 40**3
    assert 0.7 < cells.memory_needed(zone.microstructure, np.zeros(1), zone.cell) / peak < 1.5


def test_the_felt_has_its_known_permeability_within_100_iterations(scans):
    from offline.cells.stokes.forces import WallForces
    from offline.cells.stokes.pores import Pores

    phases = [{"range": [0, 89], "fluid": True}, {"range": [90, 255], "fluid": False}]
    table = {"kind": "image", "file": scans / "fiberform.tif", "phases": phases, "spacing": [1, 1, 1]}
    medium = job_of(table, 3, check_error=False).zones[0].microstructure
    pores = Pores.of(medium, np.zeros(1), (100,) * 3, "periodic")
    with team.team_for(0, 1) as alone:
        flow = WallForces(pores.walls, ("periodic",) * 3, alone).solve(np.eye(3)[2], 1e-3, 99)
    assert (flow.rates[2] - flow.forces @ flow.residual) / 100**3 == pytest.approx(19.48, rel=1e-3)
    assert pores.porosity == pytest.approx(1 - 0.16714, abs=1e-5)


@pytest.mark.parametrize(
    ("table", "cell", "message"),
    [
        ({"fluid": "y1 < 0.5"}, {}, r"microstructure\.period.*true size"),
        ({"fluid": "y1 < 0.5", "period": "x1 - 50"}, {}, r"microstructure\.period.*positive"),
        ({"fluid": True, "period": 1}, {}, "no solid.*infinite"),
        ({"fluid": "y1 < 2", "period": 1}, {}, "no solid.*infinite"),
        ({"fluid": "y1", "period": 1}, {}, r"microstructure\.fluid.*neither true nor false"),
        ({"fluid": "y1 < 0.5", "period": 1}, {"boundary": "dirichlet"}, r"cell\.permeability"),
    ],
)
def test_bad_input_gets_its_cause_and_remedy(table, cell, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        solve(job_of({"kind": "formula"} | table, 2, **cell))


def test_an_image_needs_the_sides_of_its_voxels(tmp_path):
    np.save(tmp_path / "scan.npy", np.eye(4, dtype=np.uint8))
    phases = [{"label": 0, "fluid": True}, {"label": 1, "fluid": False}]
    with pytest.raises(InputError, match=r"spacing.*true size"):
        job_of({"kind": "image", "file": tmp_path / "scan.npy", "phases": phases, "period": 1}, 2)


def test_a_solid_too_small_for_the_first_grids_is_found():
    # Hasimoto's drag of a dilute square array.
    solid = np.pi * 0.01**2
    K = solve(formula("(y1 - 0.47)^2 + (y2 - 0.46)^2 > 0.01^2", 2))[0]
    assert K[0, 0] == pytest.approx((-np.log(solid) / 2 - 0.738 + solid) / (4 * np.pi), rel=0.01)


@pytest.mark.parametrize("side", [32, 35])
def test_the_fast_transform_of_faces_turns_differences_into_factors(side):
    values = np.random.default_rng(0).normal(size=(side, 3))
    faces, centres = face_transform(side, "periodic"), transform(side, "periodic", True, float)
    waves = faces.forward(np.roll(values, 1, axis=0) - values, axis=0)
    assert waves == pytest.approx(centres.eigenvalues[:, None] ** 0.5 * centres.forward(values, axis=0))
    assert faces.backward(faces.forward(values, axis=0), axis=0) == pytest.approx(values)
