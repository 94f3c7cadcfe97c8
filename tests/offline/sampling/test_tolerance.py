import numpy as np
import pytest

import offline
from offline.dispatch import Dispatcher
from offline.job.preparation import prepare
from offline.refit import refit
from offline.run import run_job
from offline.sampling.single import cell_at
from pipelines.studies.known_media import MEDIA, WAVE, KnownMedium, layers, waves
from schemas import InputError, Medium, Store

MOST_CELLS = {
    "Example 1": 200,
    "Example 1, x inside": 200,
    "Example 1 as a callable": 200,
    "Example 3, x inside": 1500,
}
GRADED = KnownMedium(f"1.2 + 3*x1*x2 + {WAVE}", lambda x1, x2: waves(1.2 + 3 * x1 * x2, 1), 1e-3)


def report(store):
    return store.provenance.report.tolerance.as_json()


def square(coefficient, tolerance=1e-3, **tables):
    return KnownMedium(coefficient, None, tolerance, more=tables).medium()


@pytest.mark.parametrize("name", MEDIA)
def test_the_true_error_is_under_the_tolerance_and_near_the_estimate(name):
    known = MEDIA[name]
    store = offline.build(known.medium())
    error = known.true_error(store, 50_000)
    assert report(store)["met"]
    assert max(error, store.estimated_error) <= known.tolerance
    assert error <= 3 * store.estimated_error
    assert report(store)["cells"] <= MOST_CELLS.get(name, 1000)


def test_the_cell_depends_on_one_variable_however_often_a_parameter_is_used():
    store = offline.build(square(f"2 + r^2 + r*{WAVE} + 0.1*exp(r)*cos(2*pi*y2)", parameters={"r": "x1*x2"}))
    assert report(store)["variables"] == [1]


def test_turning_axes_cost_no_cells():
    store = offline.build(square(f"2 + {WAVE}", kind={"axes": [["cos(x1*x2)", "sin(x1*x2)"]]}))
    assert report(store)["cells"] == 1
    assert report(store)["met"]


def test_a_variable_with_two_values_costs_two_cells():
    store = offline.build(square(f"where(x1 < 0.3, 2, 5) + {WAVE}"))
    assert report(store)["cells"] == 2
    assert store.samples.solved.all()
    np.testing.assert_allclose(
        store([[0.2999, 0.5], [0.3001, 0.5]]), waves(np.array([2.0, 5.0]), 1), atol=1e-7
    )


def test_the_samples_marked_as_solved_are_cells_that_no_patch_uses():
    store = offline.build(GRADED.medium(tolerance=1e-2))
    solved = np.flatnonzero(store.samples.solved)
    assert len(solved) >= 4
    assert not np.isin(solved, store.patches.samples).any()
    exact = GRADED.exact(*store.samples.points[solved].T)
    np.testing.assert_allclose(store.samples.values.tensors[solved], exact, atol=1e-7)


def test_a_tighter_tolerance_solves_only_the_new_cells(tmp_path):
    offline.build(GRADED.medium(tolerance=1e-3)).write(tmp_path / "loose.h5")
    loose, tight = Store.read(tmp_path / "loose.h5"), GRADED.medium(tolerance=1e-6)
    fresh, reusing = Dispatcher(), Dispatcher(known=[loose.cells])
    stores = [run_job(prepare(tight), dispatcher) for dispatcher in (fresh, reusing)]
    assert fresh.solved - reusing.solved >= report(loose)["cells"] - 4
    assert np.array_equal(stores[0].polynomials.coefficients, stores[1].polynomials.coefficients)


@pytest.mark.parametrize("budget", [1, 3, 8, 12])
def test_a_budget_that_runs_out_is_kept_and_reported(budget):
    dispatcher = Dispatcher()
    store = run_job(prepare(GRADED.medium(tolerance=1e-7, max_cells=budget)), dispatcher)
    assert dispatcher.solved <= budget
    assert not report(store)["met"]
    assert "sampling.max_cells" in " ".join(store.provenance.notes)
    assert store.estimated_error is None or store.estimated_error > GRADED.true_error(store, 5000) / 3


def test_a_curved_jump_defeats_the_polynomials_and_the_law_follows_it():
    store = offline.build(square(f"where(x1^2 + x2^2 < 0.5, 2, 5) + {WAVE}"))
    assert report(store)["met"]
    assert store.errors.fit.max() > 0.1
    np.testing.assert_allclose(
        store([[0.5, 0.4999], [0.5, 0.5001]]), waves(np.array([2.0, 5.0]), 1), atol=1e-7
    )


def test_the_law_follows_a_curved_border_between_regions():
    core = {
        "name": "core",
        "where": "x1^2 + x2^2 < 0.5",
        "microstructure": {"kind": "formula", "coefficient": 5},
    }
    store = offline.build(square(1, region=[core]))
    assert report(store)["met"]
    assert store([[0.5, 0.4999], [0.5, 0.5001]])[:, 0, 0] == pytest.approx([5, 1])
    assert 0 < store.provenance.report.misplaced_volume < 0.01


def test_voxel_error_is_a_floor_that_is_named():
    disc = "where((y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.1 + 0.05*x1, 10, 1)"
    store = offline.build(square(disc, 1e-7, cell={"resolution": 32}))
    assert not report(store)["met"]
    assert 1e-7 < report(store)["surrogate_error"] < report(store)["cell_error"]
    assert report(store)["cells"] < 100  # Of a budget of 2000.
    assert "cell.resolution above 32" in " ".join(report(store)["advice"])


def test_noise_is_a_floor_that_is_named():
    phases = [{"probability": 0.5, "coefficient": "2 + x1"}, {"probability": 0.5, "coefficient": "8 + x1"}]
    medium = Medium(
        domain={"lower": [0, 0], "upper": [1, 1]},
        microstructure={"kind": "checkerboard", "phases": phases, "seed": 1, "realizations": 8},
        cell={"size": 8, "resolution": 4},
        sampling={"tolerance": 1e-4},
    )
    store = offline.build(medium)
    assert not report(store)["met"]
    assert "realizations" in " ".join(report(store)["advice"])
    error = np.abs(store([[1, 0.5]])[0] / np.sqrt(3 * 9) - np.eye(2)).max()
    assert error < 1.5 * store.estimated_error < 0.3


def test_an_invalid_medium_is_named_by_its_place():
    with pytest.raises(InputError, match=r"negative.* x = \(0\.0"):
        offline.build(square(f"2*x1 + {WAVE}", domain={"lower": [0.01, 0]}))


def test_averages_and_bounds_follow_the_tolerance():
    tables = {"averages": {"capacity": "where(y1 < 0.5, exp(3*x2), 1)"}, "cell": {"bounds": True}}
    store = offline.build(square("where(y1 < 0.5, 2 + 8*x1, 1)", 1e-5, **tables))
    points = np.random.default_rng(0).random((500, 2))
    capacity = store.average("capacity", points)
    np.testing.assert_allclose(capacity, (np.exp(3 * points[:, 1]) + 1) / 2, atol=1e-5 * 10.6)
    exact = layers(0.5, 2 + 8 * store.samples.points[:, 0], 1)
    for bound in (store.samples.values.lower, store.samples.values.upper):
        np.testing.assert_allclose(bound, exact, rtol=2e-5, atol=1e-9)


def test_the_choice_does_not_depend_on_units():
    def build(length, scale):
        domain = {"upper": [length, length]}
        return offline.build(square(f"{scale} * (1.2 + 3*x1*x2/{length}^2 + {WAVE})", domain=domain))

    plain, scaled = build(1, 1), build(1e-6, 1e-15)
    assert report(plain)["cells"] == report(scaled)["cells"]
    np.testing.assert_allclose(1e15 * scaled([[3e-7, 8e-7]]), plain([[0.3, 0.8]]), rtol=1e-6, atol=1e-9)


def test_the_store_is_ordinary_and_can_be_fitted_again():
    store = refit(offline.build(GRADED.medium(tolerance=1e-5)), ["reconstruction.degree=2"])
    assert store.patches.degree.max() == 2
    assert store.provenance.report.tolerance is None
    assert 1 / 3 < store.estimated_error / GRADED.true_error(store, 20_000) < 3


def test_a_graded_gyroid_follows_its_own_cells_with_30_of_them():
    density = "0.2 + 0.3*abs(x1 - 0.4) + 0.1*sin(3*x2)"
    gyroid = " + ".join(f"sin(2*pi*y{i})*cos(2*pi*y{i % 3 + 1})" for i in (1, 2, 3))
    medium = Medium(
        domain={"lower": [0, 0, 0], "upper": [1, 1, 1]},
        parameters={"density": density, "g": f"abs({gyroid})"},
        microstructure={"kind": "formula", "coefficient": "where(g < quantile(g, density), 160, 0.03)"},
        cell={"resolution": 32, "check_error": False},
        sampling={"tolerance": 1e-3},
    )
    store, job = offline.build(medium), prepare(medium)
    assert report(store)["cells"] <= 30
    for point in np.random.default_rng(2).random((5, 3)):
        own = cell_at(job, point).values.tensors[0]
        assert np.linalg.norm(store([point])[0] - own) < 1e-3 * np.linalg.norm(own)


def test_a_quantile_of_a_shape_that_changes_with_x_is_sampled_like_any_other():
    thickness = "abs(y1 - 0.5) * (1 + x1)"
    known = KnownMedium(
        f"where({thickness} < quantile({thickness}, 0.5), 10, 1)",
        lambda x1, _: layers(0.5 + 0 * x1, 10, 1),
        1e-2,
    )
    store = offline.build(known.medium())
    assert known.true_error(store, 1000) < 1e-3


def test_regions_on_a_mesh_of_triangles_keep_their_own_sides(tmp_path):
    import meshio

    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    meshio.write_points_cells(
        tmp_path / "two.vtu", np.array(points, float), [("triangle", [[0, 1, 2], [0, 2, 3]])]
    )
    upper = {"name": "upper", "where": "x2 > x1", "microstructure": {"kind": "formula", "coefficient": 9}}
    medium = Medium(
        domain={"file": tmp_path / "two.vtu"},
        microstructure={"kind": "formula", "coefficient": f"2 + x1 + {WAVE}"},
        region=[upper],
        sampling={"tolerance": 1e-4},
    )
    store = offline.build(medium)
    assert report(store)["met"]
    np.testing.assert_allclose(store([[0.6, 0.59], [0.6, 0.61]]), [waves(2.6, 1), 9 * np.eye(2)], atol=3e-4)


def test_a_tolerance_can_be_met_on_simplices():
    known = MEDIA["kink"]
    store = offline.build(known.medium(tolerance=1e-4, element="simplex"))
    assert store.mesh.is_simplicial
    assert known.true_error(store, 20_000) < 1e-4


def test_a_coefficient_that_falls_to_zero_keeps_its_relative_error():
    store, x1 = offline.build(square("x1")), np.geomspace(1e-6, 1, 20)
    assert store(np.column_stack([x1, x1]))[:, 0, 0] == pytest.approx(x1, rel=1e-3)


@pytest.mark.parametrize(
    "seal", ["abs(x1 - 0.4371) < 1e-7", "x1 > 0.4370999 and x1 < 0.4371001", "(x1 - 0.4371)^2 < 1e-14"]
)
def test_a_seal_far_thinner_than_the_probes_lie_apart_is_found(seal):
    store = offline.build(square(f"where({seal}, 1e-7, 1)"))
    points = np.array([[0.4371 + offset, 0.3] for offset in (-2e-7, -0.5e-7, 0.5e-7, 2e-7)])
    assert store(points)[:, 0, 0] == pytest.approx([1, 1e-7, 1e-7, 1], rel=1e-3)
    assert report(store)["met"]


def test_a_thin_seal_that_no_grid_line_can_follow_does_not_meet_its_tolerance():
    assert not report(offline.build(square("where(abs(x1 + 0.3*x2 - 0.6) < 1e-8, 1e-7, 1)")))["met"]
