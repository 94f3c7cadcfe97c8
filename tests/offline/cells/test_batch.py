"""What `solve_cells` and its companions promise for every method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from offline.cells import cell_fields, choose, settle, solve_cells
from offline.cells.diffusion.voxels.solvers import Q1
from offline.media.validity import InvalidCell
from pipelines.studies.multipoles import discs
from schemas.errors import InputError, SolverError
from schemas.inputs.medium import Cell
from tests.offline.cells.cell_cases import (
    BOUNDARIES,
    EXAMPLE_1,
    METHODS,
    SKEWED,
    TANGLED,
    VOXEL_METHODS,
    Picture,
    batch_of,
    error_of,
    state_of,
    tensor_of,
)
from tests.offline.media.media_cases import formula, make, plan_at

DISC = "where((y1 - 0.5)^2 + (y2 - 0.5)^2 < x1/pi, 10, 1)"
SPECKLE = np.random.default_rng(0).integers(2, size=(6, 8))


def states_along(medium, places):
    return plan_at(medium, [[x, 0.5] for x in places]).states[:, 0]


def test_defaults_follow_the_medium():
    def chosen(medium, **keys):
        options = choose(medium, Cell(**keys))
        assert choose(medium, options) == options
        return options.method, options.boundary, options.resolution_tolerance

    assert chosen(formula(TANGLED), tolerance=1e-6) == ("spectral", "periodic", 1e-6)
    assert chosen(formula(TANGLED), method="q1", boundary="mixed") == ("q1", "mixed", 1e-3)
    assert chosen(formula(DISC)) == ("q1", "periodic", 1e-2)
    assert chosen(Picture(SPECKLE, [1, 2])) == ("bracketed", "periodic", None)


@pytest.mark.parametrize("skew", ["0", "max(x1 - 0.5, 0)"])
def test_a_cell_does_not_depend_on_its_batch(skew):
    graded = "1 / (1 + x1*sin(2*pi*y1)*sin(2*pi*(y1 + y2)))"
    medium = formula([[graded, f"{skew} * {graded} * sin(2*pi*y1)"], ["0", graded]])
    states, options = states_along(medium, np.linspace(0, 0.7, 80)), Cell(tolerance=1e-5)
    together = solve_cells(medium, states, options)
    assert len(np.unique(together.grids)) > 1
    for rows in ([0], [79], [60, 3, 41], list(range(79, 50, -1))):
        apart = solve_cells(medium, states[rows], options)
        assert_array_equal(apart.values.tensors, together.values.tensors[rows])
        assert_array_equal(apart.values.errors, together.values.errors[rows])
        assert_array_equal(apart.iterations, together.iterations[rows])


def test_no_states_give_no_values():
    assert solve_cells(formula(DISC), np.empty((0, 1)), Cell()).values.tensors.shape == (0, 2, 2)


@pytest.mark.parametrize("factor", [1e-15, 1e12, 1e-200])
def test_a_smooth_cell_does_not_depend_on_units(factor):
    plain, scaled = batch_of(formula(TANGLED)), batch_of(formula(f"{factor} * {TANGLED}"))
    assert_allclose(scaled.values.tensors / factor, plain.values.tensors, rtol=1e-13)
    assert_array_equal(scaled.iterations, plain.iterations)


@pytest.mark.parametrize("method", [*VOXEL_METHODS, "p2"])
@pytest.mark.parametrize(("factor", "spacing"), [(1e-15, 1), (1e12, 1), (1, 1e-6), (1e-200, 1e100)])
def test_results_do_not_depend_on_units(method, factor, spacing):
    plain = batch_of(Picture(SPECKLE, [1, 7]), method=method, resolution=16)
    scaled = batch_of(Picture(SPECKLE, [factor, 7 * factor], spacing), method=method, resolution=16)
    assert_allclose(scaled.values.tensors / factor, plain.values.tensors, rtol=0, atol=1e-12)
    assert_array_equal(scaled.iterations, plain.iterations)
    assert_allclose(scaled.values.errors, plain.values.errors, rtol=1e-6)


@pytest.mark.parametrize(
    "profile",
    [
        "2 + sin(2*pi*9*y1)",
        "2 + cos(2*pi*7*y1) * cos(2*pi*9*y1) * cos(2*pi*13*y1)",
        "1 - 0.5*exp(-(sin(pi*(y1 - 0.455))/0.045)^2)",
    ],
)
def test_detail_that_coarse_grids_miss_is_found(profile):
    medium = formula(profile)
    assert medium.smooth

    def at(y):
        return medium.sample(state_of(medium)[None], [np.array([y]), np.array([0.5])]).item()

    across, along = (quad(f, 0, 1, points=[0.455], limit=500)[0] for f in (lambda y: 1 / at(y), at))
    assert error_of(tensor_of(medium, tolerance=1e-4), np.diag([1 / across, along])) < 1e-4


@pytest.mark.parametrize(
    ("inside", "areas", "exact"), [(10, [0.3, 0.5], [1.6520360, 2.4154674]), (0, [0.5], [0.3246545])]
)
@pytest.mark.parametrize("tolerance", [1e-2, 3e-4])
def test_the_resolution_is_raised_until_the_tolerance_is_met(inside, areas, exact, tolerance):
    medium = formula(DISC.replace("10", str(inside)))
    values = solve_cells(medium, states_along(medium, areas), Cell(resolution_tolerance=tolerance)).values
    assert (values.errors <= tolerance).all()
    for tensor, each in zip(values.tensors, exact, strict=True):
        assert error_of(tensor, each * np.eye(2)) < tolerance


@pytest.mark.parametrize("inside", [10, 0, 1000])
def test_the_largest_error_along_a_grading_is_estimated_within_a_factor_of_three(inside):
    # Cut voxels make the error of a single cell swing through zero, so only the largest is held.
    medium, areas = formula(DISC.replace("10", str(inside))), np.linspace(0.1, 0.6, 6)
    values = solve_cells(medium, states_along(medium, areas), Cell(resolution=64)).values
    exact = [discs(area, inside) * np.eye(2) for area in areas]
    assert 1 / 3 < values.errors.max() / max(map(error_of, values.tensors, exact)) < 3


def test_a_named_method_refines_an_image_only_on_request():
    board = Picture([[0, 1], [1, 0]], [1, 4])
    assert batch_of(board, method="q1").grids.tolist() == [[2, 2]]
    assert batch_of(Picture(SPECKLE, [1, 4]), resolution=20).grids.tolist() == [[18, 24]]
    assert error_of(tensor_of(board, method="q1", resolution_tolerance=2e-3), 2 * np.eye(2)) < 2e-3


def test_the_squares_of_a_random_checkerboard_are_resolved():
    phases = [{"probability": 0.5, "coefficient": 2}, {"probability": 0.5, "coefficient": 8}]
    medium = make("checkerboard", size=8, phases=phases)
    found, closer = batch_of(medium, size=8).values, tensor_of(medium, size=8, method="p2", resolution=8)
    assert error_of(found.tensors[0], closer) < found.errors[0] <= 1e-2


def test_settling_fixes_the_first_grid_that_resolves_all_pilots():
    medium, options = formula(DISC), Cell(resolution_tolerance=3e-4)
    pilots, worst = states_along(medium, [0.05, 0.75]), {}

    def solve(cell):
        values = solve_cells(medium, pilots, cell).values
        worst[cell.resolution] = values.errors.max()
        return values

    settled = settle(medium, pilots, options, solve)
    assert settled.resolution == max(worst) > min(worst)
    assert worst.pop(settled.resolution) < 3e-4 < min(worst.values())
    for other in (formula(TANGLED), Picture(SPECKLE, [1, 2])):
        assert settle(other, state_of(other)[None], options, solve) is options


def test_a_ladder_that_runs_out_is_an_error(monkeypatch):
    monkeypatch.setattr(Q1, "widest", {2: 64})
    medium = formula(DISC)
    with pytest.raises(SolverError, match=r"at resolution 64.*set cell.resolution") as caught:
        solve_cells(medium, states_along(medium, [0, 0.5]), Cell(resolution_tolerance=1e-6))
    assert caught.value.row == 1
    pilots = states_along(medium, [0.5])
    with pytest.raises(SolverError, match="at resolution 64"):
        settle(
            medium,
            pilots,
            Cell(resolution_tolerance=1e-6),
            lambda cell: solve_cells(medium, pilots, cell).values,
        )


@pytest.mark.parametrize("method", ["spectral", *VOXEL_METHODS])
def test_an_iteration_that_runs_out_is_an_error(method):
    medium = formula(f"{TANGLED}^(3*x1)")
    with pytest.raises(SolverError, match="stopped after 2 iterations") as caught:
        solve_cells(medium, states_along(medium, [0, 0, 1]), Cell(method=method, max_iterations=2))
    assert caught.value.row == 2


@pytest.mark.parametrize("method", ["spectral", "q1"])
def test_an_iteration_without_symmetry_that_runs_out_is_an_error(method):
    with pytest.raises(SolverError, match="stopped after 2 iterations"):
        batch_of(formula(SKEWED), method=method, max_iterations=2)


def test_a_contrast_beyond_double_precision_is_an_error():
    with pytest.raises(SolverError, match="Write 0"):
        batch_of(Picture([[0, 0, 1, 1]] * 2, [1, 1e-20]))


@pytest.mark.parametrize("method", METHODS)
def test_a_negative_coefficient_names_its_row(method):
    medium = formula("x1 + 0.1*sin(2*pi*y1)")
    with pytest.raises(InvalidCell) as caught:
        solve_cells(medium, states_along(medium, [1, 0.8, 0.05, 0.9]), Cell(method=method))
    assert caught.value.row == 2


@pytest.mark.parametrize(
    ("palette", "options", "words"),
    [
        ([1, 0], {"method": "spectral"}, "vanishes"),
        ([1, 0], {"method": "p2"}, "vanishes"),
        ([[[2, 1], [1, 2]]] * 2, {"method": "finite-volume"}, "full matrix"),
        ([[[2, 1], [0, 2]]] * 2, {"bounds": True}, "symmetric"),
        ([1, 2], {"resolution": 10**6}, "more than the limit"),
    ],
)
def test_what_a_method_cannot_do_is_refused(palette, options, words):
    with pytest.raises(InputError, match=words):
        batch_of(Picture(SPECKLE, palette), **options)


def test_an_error_that_cannot_be_known_is_not_a_number():
    # A large image of full matrices has no counterpart, no coarser grid and no affordable finer one.
    stripes = Picture(np.tile(np.arange(300) % 2, (300, 1)), [[[2, 1], [1, 2]], [[3, 0], [0, 1]]])
    assert np.isnan(batch_of(stripes, method="q1").values.errors[0])


def test_a_smooth_cell_gets_bounds_from_voxels():
    values = batch_of(formula(TANGLED), bounds=True).values
    assert error_of(values.lower[0], values.tensors[0]) < 2e-3
    assert np.linalg.eigvalsh(values.upper[0] - values.lower[0]).min() > 0


@pytest.mark.parametrize("method", VOXEL_METHODS)
@pytest.mark.parametrize("boundary", ["periodic", "mixed"])
def test_the_field_in_layers_is_a_broken_line(method, boundary):
    layers = Picture([[0, 0, 1, 1]] * 3, [1, 4], spacing=[0.5, 2])
    fields = cell_fields(layers, state_of(layers), Cell(method=method, boundary=boundary), [1, 2])
    assert (fields.grid, fields.spacing) == ((3, 4), (0.5, 2))
    assert_allclose(fields.flux[1], [[1.6, 2], [1.6, 2], [1.6, 8], [1.6, 8]], atol=1e-6)
    assert_allclose(np.diff(fields.field[1]), [0.8, 0.5, 0.2], atol=1e-6)
    assert_allclose(np.diff(fields.field, axis=0), 4, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_flux_of_example_1_is_the_known_one(method):
    medium = formula(EXAMPLE_1, size=2)
    fields = cell_fields(medium, state_of(medium), Cell(method=method, size=2, resolution=24), [3, 0])
    y2 = (np.arange(fields.grid[0])[:, None] + 0.5) * fields.spacing[1]
    expected = 3 / (2.5 * (2.5 + 1.5 * np.sin(2 * np.pi * y2)))
    assert_allclose(fields.flux[..., 0], np.broadcast_to(expected, fields.grid), rtol=1e-5)
    slope = np.gradient(fields.field, fields.spacing[0], axis=1)
    assert_allclose((fields.coefficient[..., 0] * slope)[:, 1:-1], fields.flux[:, 1:-1, 0], rtol=0.05)


@pytest.mark.parametrize("boundary", BOUNDARIES[:2])
@pytest.mark.parametrize(("method", "within"), [("spectral", 1e-3), ("q1", 1e-7)])
def test_the_mean_flux_is_the_matrix_times_the_gradient(boundary, method, within):
    medium, options = formula(SKEWED), {"boundary": boundary, "method": method, "resolution": 15}
    flux = cell_fields(medium, state_of(medium), Cell(**options), [1, -2]).flux
    assert_allclose(flux.mean(axis=(0, 1)), tensor_of(medium, **options) @ [1, -2], rtol=within)


def test_a_gradient_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match="2 finite numbers"):
        cell_fields(formula(TANGLED), np.empty(0), Cell(), [1, 0, 0])
