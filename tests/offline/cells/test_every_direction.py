"""A cell's error holds in its weak direction too, whether that is an axis or oblique."""

import numpy as np
import pytest

from pipelines.studies import known_cells as known
from pipelines.studies.cell_errors import judge
from tests.offline.cells.cell_cases import VOXEL_METHODS, Picture, batch_of, error_of, tensor_of
from tests.offline.media.media_cases import formula

ALONG, ACROSS = np.array([[1, -1], [-1, 1]]) / 2, np.array([[1, 1], [1, 1]]) / 2


def bands(weak):
    """Two staircases of a barrier, between which the phases are random."""
    rows, columns = np.indices((24, 24))
    labels = np.random.default_rng(0).integers(2, size=(24, 24))
    return Picture(np.where((rows + columns) % 12 < 5, 2, labels), [1, 5, weak])


@pytest.mark.parametrize("method", VOXEL_METHODS)
def test_the_voxel_iteration_meets_its_tolerance_across_an_oblique_barrier(method):
    medium = bands(1e-4)
    converged = tensor_of(medium, method=method, tolerance=1e-10)
    assert error_of(tensor_of(medium, method=method, tolerance=1e-2), converged) < 2e-2


def test_the_spectral_iteration_meets_its_tolerance_across_an_oblique_barrier():
    medium = formula("exp(5*sin(2*pi*(y1 + y2))) * (2 + sin(2*pi*y1))")
    converged = tensor_of(medium, resolution=31, tolerance=1e-10)
    assert error_of(tensor_of(medium, resolution=31, tolerance=1e-2), converged) < 2e-2


@pytest.mark.parametrize("method", VOXEL_METHODS)
def test_the_two_schemes_measure_each_other_across_an_oblique_barrier(method):
    medium = bands(1e-6)
    values = batch_of(medium, method=method).values
    finer = np.mean([tensor_of(medium, method=each, resolution=192) for each in VOXEL_METHODS], axis=0)
    assert 1 / 3 < values.errors[0] / error_of(values.tensors[0], finer) < 3


@pytest.mark.parametrize(("strong", "weak"), [(np.diag([0, 1]), np.diag([1, 0])), (ALONG, ACROSS)])
def test_detail_that_only_the_weak_direction_has_is_found(strong, weak):
    # On the first three grids, of 7, 9 and 13 points, the ripple is a constant.
    ripple = "1e-6*(2 + cos(2*pi*7*y1)^2*cos(2*pi*9*y1)^2*cos(2*pi*13*y1)^2)"
    rows = [[f"{strong[i, j]} + {weak[i, j]}*{ripple}" for j in range(2)] for i in range(2)]
    medium = formula(rows)
    converged = tensor_of(medium, resolution=201, tolerance=1e-6)
    assert error_of(tensor_of(medium, resolution_tolerance=1e-3), converged) < 1e-3


def test_rounding_in_an_oblique_direction_does_not_stop_a_run():
    level = "(2 + sin(2*pi*(y1 + y2)))"
    medium = formula([[f"{level}*{each}" for each in row] for row in ALONG + 1e-9 * ACROSS])
    values = batch_of(medium).values
    assert error_of(values.tensors[0], 2 * ALONG + 1e-9 * np.sqrt(3) * ACROSS) < values.errors[0] < 1e-4


@pytest.mark.parametrize(("share", "normal", "resolution"), [(0.01, (1, 1), 32), (0.1, (1, 2), 64)])
def test_the_error_across_an_oblique_barrier_is_stated(share, normal, resolution):
    ratio, _ = judge(known.wall(share, 1e-6, normal), {"resolution": resolution}, None)
    assert 1 / 3 < ratio < 3


def test_a_cell_without_a_path_in_an_oblique_direction_meets_its_tolerance():
    values = batch_of(formula("where(mod(2*y1 + y2, 1) < 0.3, 0, 1)")).values
    assert error_of(values.tensors[0], 0.7 * np.array([[1, -2], [-2, 4]]) / 5) < 1e-2 > values.errors[0]
