import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import offline
from offline.dispatch import Dispatcher
from offline.job.preparation import prepare_all
from offline.run import run_jobs
from pipelines.studies.known_media import WAVE, errors_by_direction, layers, turned, waves
from pipelines.studies.laws import DISC, LAWS
from schemas import InputError, Medium, Store
from schemas.physics import MAIN_BLOCK
from tests.offline import laminates

SQUARE = {"lower": [0, 0], "upper": [1, 1]}
RANDOM = np.random.default_rng(0).random((5, 300))
POINTS = RANDOM[:2].T


def medium(coefficient=None, ranges=None, *, kind=None, parameters=None, **tables):
    free = {name: {"range": list(ends)} for name, ends in (ranges or {}).items()}
    formula = {"kind": "formula"} | ({} if coefficient is None else {"coefficient": coefficient})
    tables = {"domain": {"dimension": 2}, "microstructure": formula | (kind or {})} | tables
    return Medium(parameters=free | (parameters or {}), **tables)


def build(*arguments, **tables):
    return offline.build(medium(*arguments, **tables))


def report(store):
    return store.provenance.report.tolerance


def after_a_journey(store, folder):
    store.write(folder / "store.h5")
    return pickle.loads(pickle.dumps(Store.read(folder / "store.h5")))


@pytest.mark.parametrize(
    ("name", "tolerance"), [("waves", 1e-4), ("a kink", 1e-3), ("four parameters", 1e-3)]
)
def test_the_stated_error_holds_over_the_whole_ranges(name, tolerance):
    store = LAWS[name].card(tolerance)
    assert (
        store.estimated_error / 10 < LAWS[name].true_error(store, 5000) <= store.estimated_error <= tolerance
    )
    assert report(store).met


def test_derivatives_of_graded_discs_are_within_2_percent_of_rayleighs():
    known = LAWS["discs by area"]
    store = known.card(1e-3)
    assert known.derivative_error(store) < 0.02
    assert known.true_error(store, 30) < store.estimated_error


def test_a_law_of_several_parameters_does_not_chase_the_roughness_of_voxels():
    known = replace(LAWS["discs of any contrast"], cell={"resolution": 16})
    store = known.card(0.04)
    assert known.true_error(store, 30) < store.estimated_error <= 0.04
    assert report(store).cells < 150


@pytest.mark.parametrize(
    "coefficient",
    [
        "k * (1 + T/300) * where(y1 < 0.5, 4, 1)",
        "where(y1 < 0.5, 4*k*(1 + T/300), (1 + T/300)*k)",
        ["(1 + T/300) * (k + 3*k*(y1 < 0.5))"] * 2,
    ],
)
def test_parameters_that_only_scale_or_turn_cost_no_cells(coefficient, tmp_path):
    ranges = {"k": (0, 50), "T": (300, 900), "angle": (-4, 4)}
    axes, averages = [["cos(angle + x1)", "sin(angle + x1)"]], {"mass": "where(y1 < 0.5, T - 500, 0)/2"}
    store = after_a_journey(build(coefficient, ranges, kind={"axes": axes}, averages=averages), tmp_path)
    k, temperature, angle = 50 * RANDOM[2], 300 + 600 * RANDOM[3], 8 * RANDOM[4] - 4
    free, points = {"k": k, "T": temperature, "angle": angle}, 1e3 * POINTS
    unit = turned(angle + points[:, 0], layers(0.5 + 0 * k, 4, 1)) * (1 + temperature / 300)[:, None, None]
    exact, quarter = unit * k[:, None, None], np.array([[0, -1], [1, 0]])
    assert report(store).cells == 1
    assert store(points, **free) == pytest.approx(exact, abs=1e-6)
    assert store.average("mass", points, **free) == pytest.approx((temperature - 500) / 4)
    here = store.at(points, free)
    assert here.block(MAIN_BLOCK, by="k") == pytest.approx(unit, abs=1e-7)
    assert here.block(MAIN_BLOCK, by="angle") == pytest.approx(quarter @ exact - exact @ quarter, abs=1e-6)
    assert here.average("mass", by="T") == pytest.approx(0.25)
    assert store.depends_on("mass", average=True) == {"T"}


def test_a_factor_that_turns_negative_is_refused_with_its_value():
    with pytest.raises(InputError, match=r"negative.*in the cell at T = 9"):
        build(f"(900 - T) * (2 + {WAVE})", {"T": (300, 950)})


def test_elastic_moduli_and_expansions_scale_and_turn_for_nothing():
    solid = {"young": "E * where(y1 < 0.5, 1, 10)", "poisson": "where(y1 < 0.5, 0.3, 0.2)"}
    kind = {"elasticity": solid | {"expansion": "a * where(y1 < 0.5, 2, 1)"}, "axes": [["cos(t)", "sin(t)"]]}
    store = build(None, {"E": (1, 9), "a": (0, 5), "t": (0, 1)}, kind=kind, cell={"resolution": 4})
    axes, free = np.array([[0.8, -0.6], [0.6, 0.8]]), {"E": 3, "a": 4, "t": np.arcsin(0.6)}
    stiffness, expansion = laminates.rotated(*laminates.layers([(3, 0.3, 8), (30, 0.2, 4)], [0.5, 0.5]), axes)
    assert report(store).cells == 1
    assert store.stiffness([[0, 0]], **free)[0] == pytest.approx(stiffness, rel=1e-6)
    assert store.expansion([[0, 0]], **free)[0] == pytest.approx(expansion, rel=1e-6)
    # Every block, such as the stress in the solid, is as a cell with those numbers gives it.
    fixed = build(None, parameters=free, kind=kind, cell={"resolution": 4})
    assert store.values_at([[0, 0]], free) == pytest.approx(fixed.values_at([[0, 0]]), rel=1e-6, abs=1e-6)


@pytest.fixture(scope="module")
def lattice():
    kind = {"elasticity": {"young": "where(solid, 7, 0)", "poisson": 0.3, "expansion": 2e-5}}
    tables = {"cell": {"resolution": 24, "check_error": False}, "sampling": {"tolerance": 1e-2}}
    return build(
        "where(solid, 9, 1)", {"p": (0.1, 0.5)}, parameters={"solid": f"{DISC} > p/pi"}, kind=kind, **tables
    )


def test_the_properties_share_their_unit_cells(lattice):
    counts = [report(part).cells for part in lattice.properties.values()]
    assert max(counts) <= lattice.provenance.report.unit_cells <= 25 < sum(counts)


def test_one_solid_with_voids_expands_as_that_solid_all_over_the_range(lattice, tmp_path):
    store, shares = after_a_journey(lattice, tmp_path), 0.1 + 0.4 * RANDOM[2]
    assert store.expansion(POINTS, p=shares) == pytest.approx(
        np.tile(2.6e-5 * np.eye(2), (300, 1, 1)), abs=1e-12
    )
    part, step = store.of("elasticity"), 1e-7
    difference = (part.values_at(POINTS, {"p": shares + step}) - part.values_at(POINTS, {"p": shares})) / step
    assert part.at(POINTS, {"p": shares}).values(by="p") == pytest.approx(difference, rel=1e-4, abs=1e-5)


def test_parameters_mix_with_x_data_and_regions_and_need_no_file_later(tmp_path):
    np.save(data := tmp_path / "rise.npy", np.tile([0.0, 1, 2, 3], (4, 1)))
    core = {
        "name": "core",
        "where": "x1^2 + x2^2 < 0.3",
        "microstructure": {"kind": "formula", "coefficient": "a^2"},
    }
    parameters = {"a": {"range": [2, 5], "default": "2 + 3*x2"}, "rise": {"file": data}}
    made = build(f"a + rise + {WAVE}", parameters=parameters, domain=SQUARE, region=[core])
    data.unlink()
    store, points = after_a_journey(made, tmp_path), 0.125 + 0.75 * POINTS

    def exact(a):
        is_core = ((points**2).sum(axis=1) < 0.3)[:, None, None]
        return np.where(is_core, waves(a**2, 0), waves(a + 4 * points[:, 0] - 0.5, 1))

    a, default = 2 + 3 * RANDOM[2], 2 + 3 * points[:, 1]
    assert errors_by_direction(store(points, a=a), exact(a)).max() < store.estimated_error < 1e-3
    assert errors_by_direction(store(points), exact(default)).max() < store.estimated_error
    # The polynomials are at the defaults, with an error of their own.
    elements = store.locator.find(points)
    errors = errors_by_direction(store.polynomials.evaluate(points, elements), exact(default))
    is_whole = np.abs(np.linalg.norm(points, axis=1) - 0.3**0.5) > 0.03
    assert (errors < 1.5 * (store.errors.fit + store.errors.cells)[elements])[is_whole].all()
    assert (store.patches.stability >= 1 - 1e-9).all()


def test_the_phases_of_an_image_depend_on_temperature(tmp_path):
    np.save(tmp_path / "layers.npy", np.tile(np.array([0, 1, 1, 1], np.uint8), (4, 1)))
    phases = [
        {"label": 0, "coefficient": "1 + T/100", "averages": {"heat": "3*T"}},
        {"label": 1, "coefficient": "9000/T", "averages": {"heat": "T"}},
    ]
    image = {"kind": "image", "file": tmp_path / "layers.npy", "phases": phases}
    store, temperature = build(None, {"T": (300, 2000)}, microstructure=image), 300 + 1700 * RANDOM[2]
    exact = layers(0.25, 1 + temperature / 100, 9000 / temperature)
    assert errors_by_direction(store(POINTS, T=temperature), exact).max() < store.estimated_error < 1e-3
    assert store.average("heat", POINTS, T=temperature) == pytest.approx(1.5 * temperature)


def test_the_run_says_where_percolation_stops_and_the_law_is_definite_up_to_there():
    cell, sampling = {"resolution": 32, "check_error": False}, {"tolerance": 1e-2}
    store = build(f"where({DISC} < r^2, 0, 1)", {"r": (0.2, 0.6)}, cell=cell, sampling=sampling)
    assert "stops percolating between r = 0.49" in store.provenance.notes[0]
    assert np.linalg.eigvalsh(store(POINTS, r=0.2 + 0.299 * RANDOM[2])).min() > 0
    assert not store(POINTS, r=0.505 + 0.09 * RANDOM[2]).any()
    # Perrins et al. give this for holes of area 0.5. Far from the threshold, the tolerance holds.
    here = store.at([[0, 0]], {"r": np.sqrt(0.5 / np.pi)})
    assert abs(here.block(MAIN_BLOCK)[0, 0, 0] / 0.3246545 - 1) < here.errors().sum() < 1e-2


def test_a_value_outside_its_range_is_an_error_unless_the_law_is_extended():
    store, points = build("1 + T^2", {"T": (0.1, 0.6)}), [[0, 0], [3, 4]]
    for wrong, text in [(0.7, "0.7"), (0.0999, "0.0999"), (np.nan, "nan")]:
        with pytest.raises(InputError, match=rf"T = {text} at x = \(3, 4\) is outside its range, 0.1 to 0.6"):
            store(points, T=[0.3, wrong])
    assert store(points, T=np.float32([0.1, 0.6]))[:, 0, 0] == pytest.approx([1.01, 1.36])
    here = store.at(points, {"T": [0.5, -7]}, extend=True)
    assert here.block(MAIN_BLOCK)[:, 0, 0] == pytest.approx([1.25, 1.01])
    assert here.block(MAIN_BLOCK, by="T")[:, 0, 0] == pytest.approx([1, 0])
    with pytest.raises(InputError, match=r"'t' is not a free parameter\. Did you mean 'T'"):
        store(points, t=0.3)
    with pytest.raises(InputError, match=r"values of T do not fit.*\(2,\)"):
        store(points, T=[0.3] * 3)
    assert store(np.empty((0, 2))).shape == (0, 2, 2)
    assert store(np.zeros((3, 4, 2)), T=np.full((3, 4), 0.5))[2, 3, 0, 0] == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"a": {"range": [2, 1]}}}, r"parameters.a.range: .* no range"),
        ({"parameters": {"a": {"default": 2}}}, r"parameters.a.range: this key is missing"),
        ({"parameters": {"a": {"range": [1, 2], "default": 3}}}, r"parameters.a.default: a = 3 is outside"),
        ({"parameters": {"a": {"range": [1, 2], "default": "y1"}}}, r"parameters.a.default: .* depend on y1"),
        ({"parameters": {"pi": {"range": [1, 2]}}}, "'pi' cannot name a parameter"),
        (
            {"parameters": {"a": {"range": [1, 2], "default": "1 + 2*x1"}}, "domain": SQUARE},
            r"a = 3 at x = \(1,",
        ),
        ({"sampling": {"divisions": 3}}, "sampling.divisions: .* to a tolerance"),
        ({"kind": {"coefficient": f"a + x2 + {WAVE}"}}, "depends on x2, but a material card"),
        ({"region": [{"name": "skin", "where": "x1 < 0"}]}, "a material card has no regions"),
        (
            {"region": [{"name": "skin", "where": "x1 < a"}], "domain": SQUARE},
            "region.0.where: .* depend on a",
        ),
        ({"domain": SQUARE | {"dimension": 3}}, "domain.dimension: it is 3"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        build("a", {"a": (1, 2)}, **changes)


def test_a_name_that_python_cannot_take_gets_an_underscore():
    store = build("points + lambda", {"points": (1, 2), "lambda": (0, 5)})
    assert store(points=[[0, 0]], points_=2, lambda_=[4])[0] == pytest.approx(6 * np.eye(2))


def test_an_unused_parameter_is_a_warning():
    assert build(2, {"a": (1, 2)}).provenance.notes == ["parameters.a is not used by any formula."]


def test_workers_and_reuse_change_nothing_and_a_new_default_costs_no_cells(tmp_path):
    first = medium(f"a + b*{WAVE}", {"a": (2, 3), "b": (0, 1)}, sampling={"tolerance": 1e-2})
    offline.build(first).write(tmp_path / "alone.h5")
    with ThreadPoolExecutor(2) as executor:
        offline.build(first, executor=executor).write(tmp_path / "workers.h5")
    assert (tmp_path / "alone.h5").read_bytes() == (tmp_path / "workers.h5").read_bytes()
    dispatcher = Dispatcher(known=[Store.read(tmp_path / "alone.h5").cells])
    store = run_jobs(prepare_all(first.with_defaults({"a": 2, "b": "x1"})), dispatcher)
    assert dispatcher.solved == 0
    assert store([[0.5, 9]]) == pytest.approx(waves(np.array([2.0]), 0.5), rel=1e-2, abs=1e-9)


def test_a_rough_field_is_kept_with_its_law_beside_modest_polynomials(tmp_path):
    values = np.random.default_rng(0).uniform(0.2, 0.6, (12, 12, 12))
    np.save(tmp_path / "share.npy", values)
    parameters = {"share": {"file": tmp_path / "share.npy"}, "level": "abs(y1 - 0.5)"}
    tables = {
        "domain": {"lower": [0] * 3, "upper": [1] * 3},
        "sampling": {"tolerance": 1e-3, "megabytes": 0.5},
    }
    made = build(
        "where(level < quantile(level, share), 10, 1)",
        parameters=parameters,
        cell={"resolution": 4},
        **tables,
    )
    store = after_a_journey(made, tmp_path)
    centres = (np.stack(np.indices(values.shape)[::-1], axis=-1) + 0.5) / 12
    assert store(centres)[..., 1, 1] == pytest.approx(1 + 9 * values, rel=1e-4)
    assert report(store).met and store.errors.fit.max() > 0.1 and not store.provenance.notes
    assert (tmp_path / "store.h5").stat().st_size < 0.7e6


@pytest.mark.parametrize(("name", "tolerance"), [("a kink", 1e-2), ("a kink", 1e-3), ("waves", 1e-2)])
def test_a_run_warns_of_derivatives_if_and_only_if_they_are_far_off(name, tolerance):
    store = LAWS[name].card(tolerance)
    is_warned = any("derivatives by a may be off" in note for note in store.provenance.notes)
    assert is_warned == (LAWS[name].derivative_error(store) > 0.1) == ((name, tolerance) == ("a kink", 1e-2))
