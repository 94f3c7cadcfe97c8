import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import offline
from offline.refit import refit
from pipelines.studies.known_media import WAVE, example1, waves
from schemas import InputError, Medium, Store

SQUARE = {"lower": [0, 0], "upper": [1, 1]}
POINTS = np.random.default_rng(0).random((2000, 2))


def formula(coefficient, **keys):
    return {"kind": "formula", "coefficient": coefficient, **keys}


def build(coefficient=1, divisions=6, **tables):
    tables = {
        "domain": SQUARE,
        "microstructure": formula(coefficient),
        "sampling": {"divisions": divisions},
    } | tables
    return offline.build(Medium(**tables))


def test_example_1_is_built_from_its_file_in_silence_and_knows_its_error(root, capfd):
    calls = []
    store = offline.build(root / "data/example1/medium.toml", progress=lambda *count: calls.append(count))
    exact = example1(*POINTS.T)
    error = (np.linalg.norm(store(POINTS) - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2))).max()
    assert error / 3 < store.estimated_error < 3 * error
    np.testing.assert_allclose(store.samples.values.tensors, example1(*store.samples.points.T), atol=1e-7)
    assert calls[-1][0] == calls[-1][1] <= 18**2
    assert capfd.readouterr() == ("", "")


def test_identical_cells_are_solved_once():
    store = build(f"2 + x1 + {WAVE}")
    assert len(store.cells.keys) - store.provenance.report.checks == 6


def test_a_lambda_reaches_other_processes_and_its_cells_are_not_kept_for_reuse():
    offset = 2
    coefficient = formula(lambda x, y: offset + x[:, 0] + np.sin(2 * np.pi * y[:, 0]))
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        store = offline.build(
            Medium(domain=SQUARE, microstructure=coefficient, sampling={"divisions": 4}), executor=pool
        )
    np.testing.assert_allclose(
        store.samples.values.tensors, waves(2 + store.samples.points[:, 0], 1), atol=1e-7
    )
    assert len(store.cells.keys) == 0


def test_no_patch_crosses_a_border_and_later_regions_win():
    regions = [
        {"name": "right", "where": "x1 > 0.25", "microstructure": formula("100 + x2")},
        {"name": "far", "where": "x1 > 0.5", "microstructure": formula("7 + x1*x2")},
    ]
    store = build("1 + x2^2", 16, region=regions)
    x1, x2 = POINTS.T
    exact = np.select([x1 > 0.5, x1 > 0.25], [7 + x1 * x2, 100 + x2], 1 + x2**2)
    np.testing.assert_allclose(store(POINTS), np.multiply.outer(exact, np.eye(2)), atol=1e-10)
    assert {name: len(elements) for name, elements in store.mesh.regions.items()} == {"right": 64, "far": 128}
    assert store.provenance.report.misplaced_volume == 0


@pytest.mark.parametrize(("element", "share"), [("box", 0.05), ("simplex", 0.05)])
def test_a_border_that_cuts_elements_is_reported_with_the_volume(element, share):
    region = {"name": "top", "where": "x2 > 0.55", "microstructure": formula(2)}
    store = build(region=[region], sampling={"divisions": 2, "element": element})
    assert store.provenance.report.misplaced_volume == pytest.approx(share, rel=0.01)
    assert any("5 % of the volume" in note for note in store.provenance.notes)


def test_a_region_inherits_the_cell_keys_that_it_leaves_out():
    region = {"name": "top", "where": "x2 > 0.5", "cell": {"boundary": "dirichlet"}}
    zones = build(region=[region], cell={"resolution": 8, "method": "q1"}).provenance.report.zones
    assert [(zone.cell.boundary, zone.cell.resolution) for zone in zones] == [
        ("periodic", 8),
        ("dirichlet", 8),
    ]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"region": [{"name": "a", "where": "x1 > 2"}]}, "region.0: region 'a' gets no element"),
        ({"region": [{"name": "a"}]}, "region.0.name: the mesh has no group 'a'"),
        ({"region": [{"name": "a", "where": "y1 > 0"}]}, "region.0.where: this formula cannot depend on y1"),
        ({"region": [{"name": "a", "where": "sqrt(x1 - 0.5) > 0"}]}, "not a number at x = "),
        ({"region": [{"name": "a", "where": 1}] * 2}, "region.1.name: two regions"),
        (
            {"region": [{"name": "a", "where": "x1 > 0.5", "averages": {"c": 1}}]},
            "averages.c: the domain outside",
        ),
        (
            {
                "microstructure": None,
                "region": [{"name": "a", "where": "x1 > 0.5", "microstructure": formula(1)}],
            },
            r"no region covers x = \(0.08",
        ),
        ({"coefficient": "1 + densty", "parameters": {"density": 1}}, "Did you mean 'density'"),
        ({"coefficient": "x1 - 0.1"}, r"microstructure.coefficient: .* x = \(0.0833"),
    ],
)
def test_bad_media_are_refused_by_key(tables, message):
    with pytest.raises(InputError, match=message) as caught:
        build(**tables)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_layers_turned_by_30_degrees():
    axes = [["cos(pi/6)", "sin(pi/6)"], ["-sin(pi/6)", "cos(pi/6)"]]
    tensors = build(microstructure=formula("where(y1 < 0.5, 1, 4)", axes=axes))(POINTS[:3])
    np.testing.assert_allclose(tensors, [[[1.825, -0.3897114], [-0.3897114, 2.275]]] * 3, atol=1e-7)
    assert np.array_equal(tensors, tensors.mT)


@pytest.mark.parametrize("period", [0.25, "where(x1 < 0.9, 0.25, 0.1)"])
def test_a_thin_part_and_an_unused_parameter_get_warnings(period):
    notes = build(microstructure=formula(1, period=period), parameters={"spare": 1}).provenance.notes
    assert any("only 4 cells thick" in note for note in notes)
    assert any("parameters.spare" in note for note in notes)


def test_a_refit_equals_a_run_with_those_options(root, tmp_path):
    path, overrides = (
        root / "data/example1/medium.toml",
        ["reconstruction.degree=2", "reconstruction.weights=uniform"],
    )
    offline.build(path).write(tmp_path / "store.h5")
    again, direct = (
        refit(Store.read(tmp_path / "store.h5"), overrides),
        offline.build(Medium.read(path, overrides=overrides)),
    )
    assert np.array_equal(again.polynomials.coefficients, direct.polynomials.coefficients)
    assert again.provenance.settings == direct.provenance.settings
    with pytest.raises(InputError, match=r"cell\.size"):
        refit(again, ["cell.size=2"])


def test_a_long_accented_medium_comes_back_whole_and_no_path_with_it(tmp_path):
    np.save(tmp_path / "scan.npy", np.array([[1, 2]], dtype=np.uint8))
    text = "# Zürich, crème, Λ\n" * 5000 + (
        "[domain]\nlower = [0, 0]\nupper = [1, 1]\n[microstructure]\nkind = 'image'\nfile = '{}'\n"
        "phases = [{{ label = 1, coefficient = 1 }}, {{ label = 2, coefficient = 4 }}]\n"
    )
    (tmp_path / "medium.toml").write_text(text.format(tmp_path / "scan.npy"))
    offline.build(tmp_path / "medium.toml").write(tmp_path / "store.h5")
    store = Store.read(tmp_path / "store.h5")
    assert store.provenance.medium == text.format("scan.npy")
    assert str(tmp_path).encode() not in (tmp_path / "store.h5").read_bytes()
    np.testing.assert_allclose(store([[0.5, 0.5]])[0], np.diag([1.6, 2.5]), atol=1e-9)


@pytest.mark.parametrize(
    ("microstructure", "cell", "exact"),
    [
        (formula(f"2 + {WAVE}"), {"boundary": "dirichlet", "size": 2}, waves(2.0, 1.0)),
        (formula(f"2 + {WAVE}", wrap=False), {"boundary": "dirichlet", "size": 4}, waves(2.0, 1.0)),
        (formula(f"2 + {WAVE}", wrap=False), {"boundary": "dirichlet"}, waves(2.0, 1.0)),
    ],
)
def test_the_estimate_holds_the_error_of_a_finite_cell(microstructure, cell, exact):
    store = build(microstructure=microstructure, cell=cell | {"resolution": 16}, divisions=1)
    error = np.linalg.norm(store([[0.5, 0.5]])[0] - exact) / np.linalg.norm(exact)
    assert 0.003 < error / 2 < store.estimated_error < 2 * error


def test_the_blocks_of_a_field_have_no_fit_error_until_they_are_fitted(tmp_path):
    np.save(tmp_path / "rock.npy", np.kron(np.random.default_rng(0).uniform(1, 9, (4, 4)), np.ones((2, 2))))
    store = build(microstructure={"kind": "field", "file": tmp_path / "rock.npy"}, divisions=4)
    assert store.estimated_error < 1e-6
    assert refit(store, ["reconstruction.degree=1"]).estimated_error > 0.1
