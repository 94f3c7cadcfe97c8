"""The error of taking a scan for its material, and the effect of its thresholds."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from offline import cells
from offline.checks.scans import distance
from offline.geometry.images.sub_volumes import role_of
from schemas.errors import SolverError
from schemas.physics import CONDUCTION, PHYSICS
from tests.offline.media.media_cases import build

ONE_CELL = {"sampling": {"divisions": 1}}


def blobs(shape, seed=0, blur=2):
    """Equal shares of two phases that are alike, cut from a larger image."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=np.add(shape, 16)), blur)
    return (noise[(slice(8, -8),) * len(shape)] > 0).astype(np.uint8)


def image(folder, greys, second=9, **keys):
    np.save(folder / "scan.npy", greys)
    phases = [{"label": 0, "coefficient": 1}, {"label": 1, "coefficient": second}]
    return {"kind": "image", "file": str(folder / "scan.npy"), "phases": phases} | keys


def zone_of(store):
    return store.provenance.report.zones[0]


def gyroid(side, level):
    a, b, c = 2 * np.pi * (np.indices((side,) * 3) + 0.3) / side
    return abs(np.sin(a) * np.cos(b) + np.sin(b) * np.cos(c) + np.sin(c) * np.cos(a)) < level


ROW, COLUMN = np.indices((40, 40))
DISC = (ROW - 19.5) ** 2 + (COLUMN - 19.5) ** 2 < 150
NOISE = np.random.default_rng(0).integers(0, 2, (12, 12, 12))
IMAGES = {
    "unit cell": [
        DISC,
        np.roll(DISC, (13, 22), (0, 1)),
        gyroid(24, 0.25),
        gyroid(32, 0.7) | (np.arange(32) < 3),
        np.tile(np.random.default_rng(0).integers(0, 9, 50), (7, 1)),
        np.zeros((3, 3)),
    ],
    "drawing": [
        (ROW < 20) == (COLUMN < 20),
        (ROW < 20) & (COLUMN < 20),
        (ROW // 4 + COLUMN // 4) % 2,
        abs(2 * ROW - COLUMN - 20) < 5,
        np.eye(40),
    ],
    "sample": [
        blobs((24, 24)),
        blobs((16, 16, 16)),
        np.stack([blobs((32, 32))] * 5),
        NOISE,
        np.kron(NOISE[0], np.ones((8, 8))),
        np.tile(DISC, (2, 2))[:60, :60],
        np.hstack([blobs((32, 32)), blobs((32, 32))[:, ::-1]]),
        np.random.default_rng(0).random((40, 40)) < ROW / 40,
    ],
}


@pytest.mark.parametrize("role", IMAGES)
def test_samples_are_told_from_unit_cells_and_drawings(role):
    assert [role_of(each.astype(np.uint8)) for each in IMAGES[role]] == [role] * len(IMAGES[role])


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet"])
def test_the_error_is_that_against_the_value_of_dykhne(tmp_path, boundary):
    stated, true = np.empty((2, 10))
    for seed in range(10):
        store = build(image(tmp_path, blobs((40, 40), seed)), cell={"boundary": boundary}, **ONE_CELL)
        stated[seed] = zone_of(store).size_error
        true[seed] = np.linalg.norm(store.samples.values.tensors[0] / 3 - np.eye(2), 2)
        assert store.errors.cells[0] > stated[seed]
    # One scan may hit the truth by luck, so only the whole set shows whether the figure is too high.
    assert (stated > true / 3).all() and 2 / 3 < np.linalg.norm(stated) / np.linalg.norm(true) < 1.5


def test_bias_and_scatter_both_count_in_the_weak_direction():
    physics, own = PHYSICS[CONDUCTION](2), np.diag([1e6, 1.0])

    def error(*weak):
        return distance(physics, own, np.array([np.diag([1e6, each]) for each in weak]))

    assert error(1.01, 1.01, 1.01, 1.01) == pytest.approx(0.01, rel=0.01)
    assert error(0.9, 1.1, 0.9, 1.1) == pytest.approx(np.std([0.9, 1.1] * 2, ddof=1) / 2)
    assert 1 < distance(physics, 0 * own, np.array([own, 0 * own])) < 10


def test_a_unit_cell_has_no_size_error_unless_its_boundary_is_wrong(tmp_path):
    periodic, dirichlet = (
        build(image(tmp_path, DISC), cell={"boundary": each}, **ONE_CELL)
        for each in ("periodic", "dirichlet")
    )
    assert zone_of(periodic).size_error == 0 == periodic.provenance.report.checks
    true = dirichlet.samples.values.tensors[0, 0, 0] / periodic.samples.values.tensors[0, 0, 0] - 1
    assert zone_of(dirichlet).size_error == pytest.approx(true, rel=0.1)
    assert not any("too small" in note for note in dirichlet.provenance.notes)


@pytest.mark.parametrize("second", [30, "1 + 30*x1"])
def test_the_default_tolerance_costs_few_cells_and_gives_one_warning(tmp_path, second):
    store = build(image(tmp_path, blobs((32, 32)), second))
    report = store.provenance.report
    (note,) = (each for each in store.provenance.notes if "scan" in each or "tolerance" in each)
    assert "too small" in note and "larger scan" in note and "cell.size" not in note
    assert not report.tolerance.met and "larger scan" in report.tolerance.advice[0]
    assert len(store.cells.keys) - report.checks == report.tolerance.cells <= (1 if second == 30 else 20)


def test_each_of_several_scans_is_checked(tmp_path):
    scans = []
    for place, greys in enumerate([DISC, blobs((32, 32)), DISC]):
        np.save(tmp_path / f"{place}.npy", greys)
        scans.append({"file": str(tmp_path / f"{place}.npy"), "at": {"x1": place / 2}})
    alone = image(tmp_path, blobs((32, 32)))
    several = {"kind": "image", "scans": scans, "phases": alone["phases"]}
    found = [zone_of(build(each, sampling={"divisions": [4, 1]})).size_error for each in (alone, several)]
    assert found[0] == found[1] > 0.02


def test_a_threshold_moves_the_interface_of_a_blurred_laminate(tmp_path):
    # The phases' mean greys are 100 apart, so the threshold rises by 5, and 100 of 200 layers become 105.
    phases = [{"range": [0, 99], "coefficient": 1}, {"range": [100, 65535], "coefficient": 9}]
    store = build(image(tmp_path, np.tile(np.arange(200), (4, 1)), phases=phases), **ONE_CELL)
    assert zone_of(store).threshold_shifts == [5] and store.errors.cells[0] < 1e-6
    assert zone_of(store).threshold_sensitivity == pytest.approx(1 - (105 + 95 * 9) / 1000, rel=0.02)
    segmented = build(image(tmp_path, 255 * DISC, phases=phases), **ONE_CELL)
    assert zone_of(segmented).threshold_sensitivity is None


def test_a_sub_volume_that_fails_is_a_warning(tmp_path, monkeypatch):
    def only_whole(medium, *arguments, solve=cells.solve_cells, **options):
        if len(medium.scans) > 1:
            raise SolverError("it stopped")
        return solve(medium, *arguments, **options)

    monkeypatch.setattr(cells, "solve_cells", only_whole)
    store = build(image(tmp_path, blobs((16, 16))), **ONE_CELL)
    assert not zone_of(store).size_checked and "could not be checked" in " ".join(store.provenance.notes)


@pytest.mark.skipif("EFFMAT_SCANS" not in os.environ, reason="EFFMAT_SCANS names no folder of scans")
def test_a_piece_of_the_felt_is_too_small():
    phases = [{"range": [0, 89], "coefficient": 0.0257}, {"range": [90, 255], "coefficient": 12}]
    file, crop = Path(os.environ["EFFMAT_SCANS"]) / "fiberform.tif", {"upper": [100, 40, 40]}
    store = build({"kind": "image", "file": str(file), "phases": phases, "crop": crop}, 3, **ONE_CELL)
    assert store.estimated_error > 0.3 and zone_of(store).threshold_sensitivity > 0
