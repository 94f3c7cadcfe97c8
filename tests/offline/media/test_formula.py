import pickle

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from offline.media.validity import InvalidCell
from schemas.errors import InputError, collecting
from tests.offline.media.media_cases import GYROID, IN_DISC, build, effective, formula, plan_at, state_at

POSITIONS = [np.array([[0.1, 0.35, 0.8]]), np.array([[0.2], [0.7]])]
Y1, Y2 = np.broadcast_arrays(*POSITIONS)


def sampled(medium, *points):
    return medium.sample(plan_at(medium, points or [[0.5, 0.5]]).states[:, 0], POSITIONS)


@pytest.mark.parametrize(
    ("coefficient", "entries"),
    [
        ("x1 + y1", [0.5 + Y1]),
        (["1 + y1", "2 + y2"], [1 + Y1, 2 + Y2]),
        ([[3, "y1"], ["-y2", 2]], [3 + 0 * Y1, Y1, -Y2, 2 + 0 * Y1]),
        ([["1 + y1", 0], [0, "2 + y2"]], [1 + Y1, 2 + Y2]),
        ([["1 + y1", 0], [0, "1 + y1"]], [1 + Y1]),
        (lambda x, y: x[:, 0] + y[:, 1], [0.5 + Y2]),
    ],
)
def test_each_form_of_coefficient_is_sampled_with_as_few_entries_as_serve(coefficient, entries):
    medium = pickle.loads(cloudpickle.dumps(formula(coefficient)))
    assert_allclose(sampled(medium)[0], np.stack(entries, axis=-1), rtol=1e-15)


def test_a_matrix_that_is_symmetric_but_for_rounding_becomes_exactly_so():
    entries = sampled(formula([[2, "y1 * 0.1 * 3"], ["y1 * 0.3", 2]]))
    assert_array_equal(entries[..., 1], entries[..., 2])


def test_drivers_are_the_parts_that_depend_on_x_alone():
    medium = formula("(x1 + x2) * (2 + sin(2*pi*y1))", averages={"capacity": "x2^2 * y1"})
    assert sorted(state_at(medium, 0.25, 0.5)) == [0.25, 0.75]
    assert state_at(formula("2 + sin(2*pi*y1)")).shape == (0,)


def test_a_cell_of_several_periods_wraps_only_if_asked():
    assert_allclose(sampled(formula("1 + y1", size=3))[0, 0, :, 0], [1.3, 1.05, 1.4])
    assert_allclose(sampled(formula("1 + y1", size=3, wrap=False))[0, 0, :, 0], [1.3, 2.05, 3.4])


@pytest.mark.parametrize(("wrap", "expected"), [(False, [9.45, 9.95, 10.85]), (True, [0.45, 0.95, 0.85])])
def test_epsilon_centres_the_cell_at_x_over_epsilon(wrap, expected):
    medium = formula("y1", size=2, wrap=wrap, epsilon=0.04)
    assert_allclose(sampled(medium, [0.41, 0.5])[0, 0, :, 0], expected)


@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        ("x1 - y1", r"negative: it is -0\.3 at y = \(0\.8, 0\.2\)"),
        ("sqrt(x1 - y1)", r"not finite: it is nan at y = \(0\.8, 0\.2\)"),
        ("1 / abs(x1 - 0.5)", "not finite: it is inf"),
        ([1, "x1 - y2"], r"negative: it is \(1, -0\.2\) at y = \(0\.1, 0\.7\)"),
        ([["x1", "y1"], ["y1", "x1"]], r"not positive definite: it is \(\(0\.5, 0\.8\), \(0\.8, 0\.5\)\)"),
    ],
)
def test_an_invalid_coefficient_names_its_row_value_and_place(coefficient, message):
    with pytest.raises(InvalidCell, match=message) as caught:
        sampled(formula(coefficient), [1, 0], [0.9, 0], [0.5, 0])
    assert (caught.value.row, caught.value.key) == (2, "microstructure.coefficient")


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_definiteness_in_3d_agrees_with_eigenvalues_in_any_units(scale):
    for matrix in np.random.default_rng(1).normal(size=(25, 3, 3)) + 1.5 * np.eye(3):
        medium, origin = formula((scale * matrix).tolist(), 3), [np.zeros(1)] * 3
        if np.linalg.eigvalsh(matrix + matrix.T)[0] > 0:
            assert_array_equal(medium.sample(np.empty((1, 0)), origin).ravel(), scale * matrix.ravel())
        else:
            with pytest.raises(InvalidCell):
                medium.sample(np.empty((1, 0)), origin)


def test_zero_is_a_void_in_a_matrix_too():
    solid = "(y1 < 0.5)"
    assert not sampled(formula([[f"2*{solid}", solid], [solid, solid]]))[0, :, 2].any()


@pytest.mark.parametrize(
    ("coefficient", "keys", "smooth"),
    [
        ("1 / (2.5 + 1.5*sin(2*pi*y1))", {}, True),
        ("3", {}, True),
        ("where(x1 < 0.5, 2, 3) + abs(x2) * sin(2*pi*y2)", {}, True),
        ("2 + sin(2*pi*y1)", {"size": 3, "epsilon": 1e-6, "wrap": False}, True),
        (lambda x, y: 2 + np.sin(2 * np.pi * y[:, 0]), {}, True),
        ("1 + abs(sin(2*pi*y1))", {}, False),
        ("1 + sin(pi*y1)", {}, False),
        ("1 + y2", {}, False),
        ("2 + sin(2*sqrt(2)*pi*y1)", {"size": 10, "wrap": False}, False),
        (lambda x, y: np.where(np.hypot(*(y - 0.5).T) < 0.03, 5.0, 1.0), {}, False),
    ],
)
def test_smooth_means_smooth_and_periodic_in_y(coefficient, keys, smooth):
    assert formula(coefficient, **keys).smooth == smooth


@pytest.mark.parametrize(
    ("coefficient", "warns"),
    [
        ("1 + y1", True),
        ("2 + sin(2*pi*(0.866*y1 + 0.5*y2))", True),
        ("where(mod(0.866*y1 + 0.5*y2, 1) < 0.5, 1, 4)", True),
        ("where(sin(2*pi*(0.866*y1 + 0.5*y2)) < 0, 1, 4)", True),
        (lambda x, y: 2 + np.sin(y[:, 0]), True),
        ("where(y1 < 0.5, 1, 4)", False),
        (f"where({IN_DISC}, 10, 1)", False),
        ("where(sin(2*pi*y1) > 0, 1, 4)", False),
        ("where(y2 < 0.5 + 0.1*sin(pi*y1), 1, 4)", False),
        ("1 + mod(floor(2*y1) + floor(2*y2), 2)", False),
        ("1 + abs(y1 - 0.5)", False),
        ("2 + sin(2*pi*(y1 + 2*y2))", False),
        (lambda x, y: np.where(y[:, 0] < 0.5, 1.0, 4.0), False),
    ],
)
def test_only_a_formula_that_wrapping_breaks_gets_a_warning(coefficient, warns):
    with collecting() as notes:
        formula(coefficient)
    assert any("not periodic" in note for note in notes) == warns
    with collecting() as notes:
        formula(coefficient, wrap=False)
    assert not notes


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ("min(y1^2 + y3^2, y2^2 + y3^2) < 0.04^2", "y1 and y2 and y3"),
        ("y1^2 + y2^2 + y3^2 < 0.1^2", "y1 and y2 and y3"),
        ("(y1 - 0.5)^2 + (y2 - 0.9)^2 < (0.3*x1)^2", "y2"),
        ("abs(y2) < 0.1", "y2"),
        ("max(abs(y1 - 1), abs(y3 - 0.5)) < 0.2 or y2 < 0.1", "y1"),
        ("abs(y1 - y2) < 0.1", "y1 and y2"),
        ("min(y1, 1 - y1)^2 + min(y2, 1 - y2)^2 < 0.1", None),
        ("y1^2 + (y2 - 0.5)^2 < 0.1 or (y1 - 1)^2 + (y2 - 0.5)^2 < 0.1", None),
        ("(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.6^2", None),
        ("y1 < x1", None),
        ("y1 < 0.5 and y2 < 0.5", None),
        ("max(abs(y1 - 0.25), abs(y2 - 0.25)) < 0.25", None),
        ("(y1 < 0.5) == (y2 < 0.5)", None),
        ("mod(floor(4*y1) + floor(4*y2), 2) == 0", None),
        ("sin(2*pi*y1) * sin(2*pi*y2) > 0", None),
        ("y3 < 0.1 or abs(y3 - y1) < 0.1 or abs(y3 + y1 - 1) < 0.1", None),
        (f"y3 < 0.1 or abs({GYROID}) < 0.3", None),
    ],
)
def test_a_shape_that_the_faces_cut_gets_a_warning_with_its_axes(shape, axes):
    with collecting() as notes:
        formula(f"where({shape}, 50, 0)", 3)
    assert len(notes) == bool(axes)
    assert all(f"in {axes}: opposite faces differ" in note for note in notes)


def test_a_corner_of_a_symmetric_period_is_a_whole_cell_between_mirrors():
    quarter = {"kind": "formula", "coefficient": "where(y1^2 + y2^2 < 1.2/pi, 10, 1)"}
    for boundary, warns in (("mixed", False), ("periodic", True)):
        cell = {"boundary": boundary, "resolution": 8, "check_error": False}
        notes = build(quarter, cell=cell, sampling={"divisions": 1}).provenance.notes
        assert any("opposite faces differ" in note for note in notes) == warns


def test_the_fingerprint_follows_all_that_changes_a_cell_and_not_the_drivers():
    changes = [
        {},
        {"size": 2},
        {"wrap": False},
        {"averaging": False},
        {"epsilon": 0.1},
        {"averages": {"c": 1}},
    ]
    prints = [formula("x1 + y1", **keys).fingerprint for keys in changes]
    assert len({*prints, formula("x1 + y2").fingerprint}) == len(changes) + 1
    assert formula("x2^2 + y1").fingerprint == prints[0]
    assert formula(lambda x, y: 1 + y[:, 0]).fingerprint is None


def test_averages_match_closed_forms():
    averages = {
        "plain": "3 * x1",
        "wave": "1 / (2.5 + 1.5*sin(2*pi*y1))",
        "power": "x1 * y1^2 * exp(y2)",
    }
    medium = formula(1, averages=averages)
    found = medium.averages(plan_at(medium, [[0.2, 0], [0.6, 0]]).states[:, 0])
    assert_allclose(found, [[3 * x, 0.5, x * (np.e - 1) / 3] for x in (0.2, 0.6)], rtol=1e-10)


@pytest.mark.parametrize(
    ("d", "inside", "tolerance"),
    [
        (2, IN_DISC, 1e-5),
        (2, "abs(y1 - 0.37) < x1/2", 1e-12),
        (2, lambda x, y: ((y - 0.5) ** 2).sum(axis=1) < x[:, 0] / np.pi, 2e-5),
        (3, "sqrt((y1 - 0.5)^2 + (y2 - 0.5)^2 + (y3 - 0.5)^2) < (3*x1/(4*pi))^(1/3)", 1e-4),
    ],
)
def test_a_volume_fraction_follows_a_moving_interface(d, inside, tolerance):
    medium, shares = formula(1, d, averages={"solid": inside}), np.linspace(0.1, 0.5, 7)
    found = medium.averages(plan_at(medium, np.outer(shares, np.ones(d))).states[:, 0])
    assert_allclose(found[:, 0], shares, rtol=0, atol=tolerance)


def test_an_average_that_is_not_finite_names_its_key_and_row():
    medium = formula(1, averages={"fine": 1, "capacity": "sqrt(x1 - y1)"})
    with pytest.raises(InvalidCell) as caught:
        medium.averages(plan_at(medium, [[1, 0], [0.5, 0]]).states[:, 0])
    assert (caught.value.key, caught.value.row) == ("averages.capacity", 1)


def test_a_grid_past_the_limit_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match="limit"):
        formula("1 + y1", 3).voxels(np.empty(0), (10**5,) * 3)


def test_layers_of_matrices_are_not_transposed():
    pairs = [[(2, 4), (1, -1)], [(0, 2), (1, 3)]]
    medium = formula([[f"where(y1 < 0.5, {a}, {b})" for a, b in row] for row in pairs])
    assert_allclose(effective(medium, resolution=5), [[8 / 3, 1 / 3], [2 / 3, 7 / 3]], rtol=1e-7)


@pytest.mark.parametrize(
    ("coefficient", "tensor"),
    [
        (0, [[0, 0], [0, 0]]),
        ("max(x1 - 0.7, 0)", [[0, 0], [0, 0]]),
        (["2 + sin(2*pi*y2)", 0], [[2, 0], [0, 0]]),
    ],
)
def test_a_void_without_a_jump_needs_no_choice_of_method(coefficient, tensor):
    assert_allclose(effective(formula(coefficient)), tensor, atol=1e-12)


@pytest.mark.parametrize("name", ["heat capacity", "x1", "pi", "t"])
def test_an_average_that_no_problem_could_name_is_refused_before_any_cell(name):
    with pytest.raises(InputError, match=f"averages.{name}: a problem file could not use"):
        build({"kind": "formula", "coefficient": 1}, averages={name: 2})
