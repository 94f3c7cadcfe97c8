"""The fit's estimated error against closed forms, where cross-validation alone is more than 3 times off."""

from dataclasses import replace

import numpy as np
import pytest

import offline
from offline.refit import refit
from pipelines.studies.graded_media import CELLS, GRADINGS
from pipelines.studies.known_media import WAVE, KnownMedium, layers, waves
from schemas import Store
from schemas.inputs.medium import Reconstruction
from schemas.store import RunReport


def build(known, divisions, degree=3):
    options = {"reconstruction": Reconstruction(degree=degree)}
    return offline.build(known.medium(divisions=divisions).model_copy(update=options))


def ratio(known, store):
    return store.estimated_error / known.true_error(store, 100_000)


def cross_validated(store, overrides=()):
    """As a store that keeps no spots is refitted."""
    report = RunReport(**store.provenance.report.as_json("spots"))
    return refit(replace(store, provenance=replace(store.provenance, report=report)), overrides)


@pytest.mark.parametrize(("divisions", "degree"), [(8, 2), (13, 3), (30, 3)])
@pytest.mark.parametrize(
    ("level", "exact"),
    [
        ("2 + abs(x1 - 0.43)", lambda x1, x2: 2 + abs(x1 - 0.43)),
        ("max(2, 5*x1*x2)", lambda x1, x2: np.maximum(2, 5 * x1 * x2)),
        ("where(x1 < 0.43, 2, 4)", lambda x1, x2: np.where(x1 < 0.43, 2.0, 4.0)),
    ],
)
def test_the_estimate_finds_the_error_at_a_kink_or_a_jump(level, exact, divisions, degree):
    known = KnownMedium(f"{level} + {WAVE}", lambda *x: waves(exact(*x), 1), 0)
    assert 1 / 1.5 < ratio(known, build(known, divisions, degree)) < 3


@pytest.mark.parametrize(
    ("known", "divisions", "degree"),
    [
        pytest.param(CELLS["waves"].graded(GRADINGS["kink"], as_callable=True), 30, 3, id="callable's kink"),
        pytest.param(CELLS["oblique"].graded(GRADINGS["narrow bump"]), 10, 3, id="bump between samples"),
        pytest.param(CELLS["waves"].graded(GRADINGS["quadratic"]), 3, 2, id="coarse mesh"),
        pytest.param(CELLS["waves"].graded(GRADINGS["front"]), 18, 4, id="front"),
        pytest.param(CELLS["waves"].graded("0.5", angle="2*abs(x1 - 0.43)"), 30, 3, id="kink in the axes"),
    ],
)
def test_fresh_cells_correct_cross_validation(known, divisions, degree):
    store = build(known, divisions, degree)
    assert 1 / 2 < ratio(known, store) < 2
    assert not 1 / 3 < ratio(known, cross_validated(store)) < 3


def test_a_polynomial_on_few_layers_is_known_to_be_exact():
    known = CELLS["scaled"].graded(GRADINGS["quadratic"])
    store = build(known, 3, 2)
    assert (
        known.true_error(store) < store.estimated_error < 1e-7 < 0.01 < cross_validated(store).estimated_error
    )


def test_a_refit_of_a_stored_run_is_checked_on_the_same_cells(tmp_path):
    known, lower = CELLS["waves"].graded(GRADINGS["kink"]), ["reconstruction.degree=2"]
    build(known, 30).write(tmp_path / "store.h5")
    store = Store.read(tmp_path / "store.h5")
    np.testing.assert_array_equal(refit(store).errors.fit, store.errors.fit)
    assert ratio(known, cross_validated(store, lower)) < 1 / 3 < ratio(known, refit(store, lower)) < 3


def test_each_region_is_checked_on_its_own():
    kinked = {"kind": "formula", "coefficient": f"2 + abs(x1 - 0.43) + {WAVE}"}
    region = {"name": "top", "where": "x2 > 0.5", "microstructure": kinked}
    known = KnownMedium(
        "1 + x1",
        lambda x1, x2: waves(np.where(x2 > 0.5, 2 + abs(x1 - 0.43), 1 + x1), 1.0 * (x2 > 0.5)),
        0,
        more={"region": [region]},
    )
    store = build(known, 30)
    assert 1 / 2 < ratio(known, store) < 2
    assert store.errors.fit[store.mesh.barycentres[:, 1] < 0.5].max() < 1e-12


def test_a_medium_that_is_invalid_between_its_samples_gets_a_store_and_a_warning():
    store = build(KnownMedium(f"0.95 + x1 + {WAVE}", lambda x1, _: waves(0.95 + x1, 1), 0), 4)
    np.testing.assert_allclose(
        store.samples.values.tensors, waves(0.95 + store.samples.points[:, 0], 1), atol=1e-7
    )
    assert sum("could not be checked everywhere" in note for note in store.provenance.notes) == 1
    assert store.estimated_error > 0


@pytest.mark.parametrize("divisions", [17, 20, 30])
def test_a_kink_that_arises_inside_the_cell_is_found(divisions):
    known = KnownMedium(
        "where(y1 < 3*x1 - 1.1, 3, 1)", lambda x1, _: layers((3 * x1 - 1.1).clip(0, 1), 3, 1), 0
    )
    assert 1 / 2 < ratio(known, build(known, [divisions, 1])) < 2


@pytest.mark.parametrize(
    "coefficient", ["where(x1 < 0.99, 0, 1)", "where((y1 - 0.5)^2 + (y2 - 0.5)^2 < (0.1 + 0.42*x1)^2, 1, 0)"]
)
def test_a_medium_that_conducts_only_beyond_its_samples_is_wholly_wrong_there(coefficient):
    medium = KnownMedium(coefficient, None, 0, more={"cell": {"resolution": 64}}).medium(divisions=4)
    store = offline.build(medium)
    assert not store([[1, 0.5]]).any() and store.estimated_error == pytest.approx(1)


def test_a_cell_that_nearly_degenerates_at_the_rim_is_measured_on_a_modest_grid():
    known = KnownMedium(f"1 + 0.995*x1*{WAVE}", lambda x1, _: waves(1 + 0 * x1, 0.995 * x1), 0)
    store = build(known, 8)
    assert 1 / 2 < ratio(known, store) < 2 and not store.provenance.notes


def test_a_cell_whose_weak_direction_vanishes_at_the_rim_makes_the_estimate_rough():
    # A₁₁ falls to 0 there, so that no grid has it to any relative accuracy.
    store = build(KnownMedium(f"1 + x1*{WAVE}", None, 0), 8)
    assert store.fit_error_kind == "rough"
    assert any("needs a far finer grid" in note for note in store.provenance.notes)


def test_a_cell_that_needs_a_far_finer_grid_is_given_up_with_a_warning():
    store = build(KnownMedium(f"1 / (1 + x1*{WAVE}*cos(2*pi*y2))", None, 0), 8)
    assert any("needs a far finer grid" in note for note in store.provenance.notes)
