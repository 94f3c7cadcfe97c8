"""Solvers that share no numerics, on media that have no closed form."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from offline.cells.diffusion.voxels.effective import VoxelProblem
from offline.cells.diffusion.voxels.finite_volume import TwoPoint
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.q1 import Multilinear
from tests.offline.cells.cell_cases import BOUNDARIES, SKEWED, TANGLED, Picture, batch_of, error_of, tensor_of
from tests.offline.media.media_cases import formula


@pytest.fixture(scope="module")
def skewed():
    medium = formula(SKEWED)
    return medium, tensor_of(medium, tolerance=1e-12)


@pytest.mark.parametrize(("method", "rate", "largest"), [("q1", 2, 1e-4), ("p2", 4, 2e-7)])
def test_finite_elements_approach_the_spectral_matrix_at_their_rate(skewed, method, rate, largest):
    medium, exact = skewed
    errors = [error_of(tensor_of(medium, method=method, resolution=n), exact) for n in (16, 32, 64)]
    assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), rate, atol=0.15)
    assert errors[-1] < largest
    assert abs(exact[0, 1] - exact[1, 0]) > 0.5


def test_the_spectral_error_falls_geometrically(skewed):
    medium, exact = skewed
    errors = [error_of(tensor_of(medium, resolution=n, tolerance=1e-12), exact) for n in (7, 13, 19)]
    assert errors[1] < errors[0] / 30
    assert errors[2] < errors[1] / 30


@pytest.mark.parametrize(
    ("method", "resolution"), [("spectral", 9), ("q1", 32), ("q1", 128), ("q1", 4), ("p2", 8), ("p2", 24)]
)
def test_the_error_of_a_fixed_grid_is_estimated_within_a_factor_of_three(skewed, method, resolution):
    medium, exact = skewed
    values = batch_of(medium, method=method, resolution=resolution).values
    assert 1 / 3 < values.errors[0] / error_of(values.tensors[0], exact) < 3


@pytest.mark.parametrize("boundary", ["dirichlet", "mixed"])
@pytest.mark.parametrize("coefficient", [TANGLED, SKEWED])
def test_all_methods_agree_in_bounded_cells(boundary, coefficient):
    medium = formula(coefficient)
    spectral = tensor_of(medium, boundary=boundary, tolerance=1e-5)
    assert error_of(tensor_of(medium, boundary=boundary, method="p2", resolution=32), spectral) < 5e-5
    assert error_of(tensor_of(medium, boundary=boundary, method="q1", resolution=64), spectral) < 1e-3


@pytest.mark.parametrize("skew", ["0", "0.6*sin(2*pi*y3)"])
def test_q1_has_second_order_for_a_full_matrix_in_three_dimensions(skew):
    xy, xz, yz = "0.6*sin(2*pi*(y1 + y3))", "0.5*cos(2*pi*(y2 - y1))", "0.2 + 0.5*sin(2*pi*(y2 + y3))"
    rows = [["3 + sin(2*pi*y2)", f"{xy} + {skew}", xz], [xy, "2 + 0.5*cos(2*pi*y3)", yz], [xz, yz, "2"]]
    medium = formula(rows, 3)
    exact = tensor_of(medium, tolerance=1e-6)
    coarse, fine = (error_of(tensor_of(medium, method="q1", resolution=n), exact) for n in (12, 24))
    assert 3.6 < coarse / fine < 4.4


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_stretched_voxels_equal_repeated_ones(boundary):
    labels = np.random.default_rng(1).integers(2, size=(3, 4))
    stretched = batch_of(Picture(labels, [1, 3], spacing=[2, 1]), boundary=boundary, resolution=128)
    repeated = batch_of(Picture(labels.repeat(2, axis=1), [1, 3]), boundary=boundary, resolution=256)
    assert error_of(stretched.values.tensors[0], repeated.values.tensors[0]) < 1e-3
    assert (
        error_of(
            tensor_of(Picture(labels, [1, 3]), boundary=boundary, resolution=128), repeated.values.tensors[0]
        )
        > 5e-3
    )


def test_cast_iron_gives_the_recorded_values(scans):
    labels = np.fromfile(scans / "cast-iron.raw", np.uint8).reshape(100, 100, 100) == 182
    values = batch_of(Picture(labels, [129, 80.4]), method="q1", bounds=True).values
    assert_allclose(np.diag(values.tensors[0]), [85.24925, 85.16646, 85.03290], rtol=1e-6)
    assert_allclose(np.diag(values.lower[0]), [85.21195, 85.13016, 84.99895], rtol=1e-6)


@pytest.mark.parametrize(
    ("phases", "scheme", "boundary", "recorded"),
    [
        ([1, 0], TwoPoint, "periodic", [0.645329, 0.743647, 0.703179]),
        ([1, 0], Multilinear, "periodic", [0.659367, 0.751871, 0.712876]),
        ([0.0257, 12], TwoPoint, "periodic", [0.052745, 0.495945, 0.229179]),
        ([0.0257, 12], Multilinear, "periodic", [0.054955, 0.535574, 0.249402]),
        ([1, 0], TwoPoint, "mixed", [0.634374]),
    ],
)
def test_the_felt_gives_the_recorded_values(scans, phases, scheme, boundary, recorded):
    labels = (tifffile.imread(scans / "fiberform.tif") >= 90).astype(np.uint8)
    medium = UnitMedium(labels, np.array(phases, dtype=float)[:, None], (1, 1, 1))
    found = VoxelProblem(medium, scheme, boundary, 2e-6, 1000).effective(directions=range(len(recorded)))
    assert_allclose(np.diag(found.tensor)[: len(recorded)], recorded, rtol=1e-5)
