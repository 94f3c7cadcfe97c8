"""Stores that earlier versions wrote stay readable. The files here are never written again."""

from pathlib import Path

import numpy as np
import pytest

from schemas import Store
from tests.offline import laminates

FOLDER = Path(__file__).parent


def exact(points):
    x1, x2 = points.T
    layers = (1 + x1 + x2**2)[:, None, None] * np.diag([1.6, 2.5])
    skew = np.array([[2, 1], [0, 3]]) + x2[:, None, None] * np.diag([1, 0])
    return np.where((x1 > 1)[:, None, None], skew, layers)


@pytest.fixture(scope="module", params=["1.0", "1.1", "1.2"])
def store(request):
    return Store.read(FOLDER / f"layers-{request.param}.h5")


def test_each_version_gives_the_matrix_and_averages_of_its_medium(store):
    points = np.random.default_rng(0).random((200, 2)) * [2, 1]
    assert store(points) == pytest.approx(exact(points), abs=1e-7)
    capacity = store.average("capacity", points)
    assert capacity == pytest.approx(4 + points[:, 0])
    assert store.errors.fit.max() < 1e-7 and (store.errors.fit_rms <= store.errors.fit).all()
    assert store.estimated_error < 1e-6


def test_each_version_has_its_mesh_with_its_names(store):
    mesh = store.mesh
    assert (mesh.vertices.shape, mesh.elements.shape) == ((66, 2), (50, 4))
    assert list(mesh.regions["côté"]) == list(np.flatnonzero(mesh.barycentres[:, 0] > 1))
    for name, axis, level, count in [
        ("x1min", 0, 0, 5),
        ("x1max", 0, 2, 5),
        ("x2min", 1, 0, 10),
        ("x2max", 1, 1, 10),
    ]:
        assert mesh.vertices[mesh.boundaries[name], axis].tolist() == [[level] * 2] * count


def test_each_version_has_its_samples_cells_and_bounds(store):
    samples, values = store.samples, store.samples.values
    assert samples.points == pytest.approx(store.mesh.barycentres[samples.elements])
    assert samples.solved.all() and np.isnan(values.standard_errors).all() and values.errors.max() < 1e-6
    assert values.tensors == pytest.approx(exact(samples.points), abs=1e-7)
    assert values.averages[:, 0] == pytest.approx(4 + samples.points[:, 0])
    layered = samples.points[:, 0] < 1
    for bound in (values.lower, values.upper):
        assert bound[layered] == pytest.approx(exact(samples.points[layered]), abs=1e-7)
        assert np.isnan(bound[~layered]).all()
    assert len(np.unique(store.cells.keys, axis=0)) == len(store.cells.values)
    known, sampled = (set(each[:, 0, 0].round(6)) for each in (store.cells.values.tensors, values.tensors))
    # The later stores also hold the cells that checked its errors.
    assert known == sampled if store.errors.norm == "frobenius" else known > sampled


def test_each_version_has_its_patches_and_provenance(store):
    patches, centres = store.patches, store.mesh.barycentres
    for element, members in enumerate(np.split(patches.samples, patches.offsets[1:-1])):
        offsets = store.samples.points[members] - centres[element]
        assert set(patches.zones[store.samples.elements[members]]) == {centres[element, 0] > 1}
        assert patches.radius[element] == pytest.approx(np.linalg.norm(offsets, axis=1).max())
        assert patches.depth[element] == round(np.abs(offsets).max() * 5)
    assert (set(patches.degree), set(patches.damping), patches.stability_kind) == ({2}, {1}, "bound")
    assert patches.stability.min() >= 1
    provenance = store.provenance
    assert provenance.medium == (FOLDER / "layers.toml").read_text("utf-8")
    assert (provenance.program, provenance.files, provenance.notes) == ("effmat 0.1.0", {}, [])
    assert provenance.settings["sampling"] == {"divisions": [10, 5]}
    assert [zone.name for zone in provenance.report.zones] == ["", "côté"]


@pytest.mark.parametrize(("version", "norm"), [("1.0", "frobenius"), ("1.1", "directional")])
def test_each_version_says_which_norm_its_errors_are_in(version, norm):
    assert Store.read(FOLDER / f"layers-{version}.h5").errors.norm == norm


def test_the_card_of_version_1_2_gives_its_law():
    store, axes = Store.read(FOLDER / "card-1.2.h5"), np.array([[0.8, -0.6], [0.6, 0.8]])
    point, free = [[150, -7]], {"contrast": 9, "angle": np.arcsin(0.6)}
    assert store.free == {"contrast": (2, 20), "T": (300, 700), "angle": (0, 2)}
    assert (store.is_card, store.title, store.units) == (True, "Layers", "m, kg, s, K")
    assert store(point, **free)[0] == pytest.approx(1.5 * axes @ np.diag([1.8, 5]) @ axes.T, rel=1e-4)
    assert store.average("capacity", point, T=700) == pytest.approx([1400])
    upright = laminates.layers([(1, 0.25, 2), (9, 0.25, 1)], [0.5, 0.5], plane="stress")
    stiffness, expansion = laminates.rotated(*upright, axes)
    assert store.stiffness(point, **free)[0] == pytest.approx(stiffness, abs=1e-3)
    assert store.expansion(point, **free)[0] == pytest.approx(expansion, abs=1e-3)


def test_the_field_of_version_1_2_is_evaluated_through_its_law():
    store, points = Store.read(FOLDER / "field-1.2.h5"), np.random.default_rng(0).random((200, 2))
    pyramid = 4 - 4 * np.abs(points - 0.5).max(axis=1)
    assert store(points)[:, 0, 0] == pytest.approx(np.sqrt(pyramid**2 - 1), rel=1e-4)
    assert store.estimated_error < 1e-4 < 1e-2 < store.errors.fit.max()
