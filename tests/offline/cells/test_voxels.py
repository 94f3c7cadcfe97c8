"""The voxel solvers on awkward media, against dense matrices that are assembled here."""

import itertools
import tracemalloc
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from offline.cells import memory_needed
from offline.cells.diffusion.voxels.finite_volume import TwoPoint
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.preconditioner import Preconditioner
from offline.cells.diffusion.voxels.q1 import Multilinear
from offline.cells.voxels.lattice import VoxelLattice, ends_of
from schemas.inputs.medium import Cell
from tests.offline.cells.cell_cases import BOUNDARIES, VOXEL_METHODS, Picture, batch_of, state_of, tensor_of
from tests.offline.media.media_cases import formula

GRADES = np.geomspace(1e-4, 1, 30)


def dense_q1(labels, tensors, boundary):
    """A by Gauss quadrature and a least-squares solve, which voids do not upset."""
    d, sides = labels.ndim, np.array(labels.shape[::-1])
    corners = np.array(list(itertools.product((0, 1), repeat=d)))
    nodes = np.array(list(np.ndindex(*sides + 1)))
    matrix = np.zeros((len(nodes), len(nodes)))
    for point in itertools.product((0.5 - 12**-0.5, 0.5 + 12**-0.5), repeat=d):
        hats = np.where(corners, point, 1 - np.array(point))
        slopes = (2 * corners - 1) * hats.prod(axis=1, keepdims=True) / hats
        for voxel in np.ndindex(*sides):
            own = np.ravel_multi_index((corners + voxel).T, sides + 1)
            matrix[np.ix_(own, own)] += slopes @ tensors[labels[voxel[::-1]]] @ slopes.T / 2**d
    fields, outer = nodes.astype(float), nodes % sides == 0
    for j in range(d):
        if boundary == "periodic":
            spread = np.eye(labels.size)[np.ravel_multi_index(nodes.T, sides, mode="wrap")]
        else:
            spread = np.eye(len(nodes))[:, ~(outer[:, j] if boundary == "mixed" else outer.any(axis=1))]
        inverse = np.linalg.pinv(spread.T @ matrix @ spread, rcond=1e-12)
        fields[:, j] -= spread @ inverse @ spread.T @ matrix @ nodes[:, j]
    tensor = fields.T @ matrix @ fields / labels.size
    return np.diag(np.diag(tensor)) if boundary == "mixed" else tensor


@st.composite
def small_cells(draw):
    """Labels of three phases, and the generator that drew them."""
    grid = draw(st.lists(st.integers(2, 5), min_size=2, max_size=3))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    return random.choice(3, size=grid, p=random.dirichlet([2, 1, 1])), random


@given(small_cells(), st.sampled_from(BOUNDARIES), st.booleans(), st.booleans())
def test_q1_equals_a_dense_solve(cell, boundary, porous, skewed):
    labels, random = cell
    d = labels.ndim
    roots, turns = random.normal(size=(2, 3, d, d))
    tensors = roots @ roots.mT + np.eye(d) + skewed * (turns - turns.mT) / 2
    tensors[0] *= not porous
    found = tensor_of(Picture(labels, tensors), method="q1", boundary=boundary)
    assert_allclose(
        found, dense_q1(labels, tensors, boundary), rtol=0, atol=1e-7 * np.abs(found).max() + 1e-12
    )


@settings(max_examples=100)
@given(small_cells(), st.sampled_from(BOUNDARIES), st.sampled_from(VOXEL_METHODS), st.booleans())
def test_bounds_are_ordered_and_within_those_of_wiener(cell, boundary, method, porous):
    labels, random = cell
    d = labels.ndim
    palette = 10 ** random.uniform(-3, 3, size=(3, d))
    palette[0] *= not porous
    medium = Picture(labels, palette, spacing=random.uniform(0.5, 2, d))
    coarse, fine = (
        batch_of(medium, boundary=boundary, method=method, bounds=True, resolution=split * max(labels.shape))
        for split in (1, 2)
    )
    entries = palette[labels].reshape(-1, d)
    harmonic = 1 / np.mean(1 / np.maximum(entries, 1e-300), axis=0)
    rising = [np.diag(harmonic), coarse.values.lower[0], fine.values.lower[0], fine.values.tensors[0]]
    rising += [fine.values.upper[0], coarse.values.upper[0], np.diag(entries.mean(axis=0))]
    for below, above in itertools.pairwise(rising):
        assert (
            np.linalg.eigvalsh(above - below + 1e-6 * np.diag(np.diag(above)) + 1e-15 * np.eye(d)).min() >= 0
        )


def test_bounds_bracket_a_cell_with_laminate_voxels():
    disc = formula("where((y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.3/pi, 10, 1)")
    values = batch_of(disc, resolution=64, bounds=True).values
    finer = batch_of(disc, resolution=128).values.tensors[0, 0, 0]
    assert 0.97 * finer < values.lower[0, 0, 0] < 0.999 * finer
    assert_array_equal(values.upper, values.tensors)


@pytest.mark.parametrize("scheme", [Multilinear, TwoPoint])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("grid", [(3, 4, 5), (2, 2, 2), (4, 240), (3, 243), (3, 240, 2), (300, 3)])
def test_the_preconditioner_inverts_a_constant_medium(scheme, boundary, grid):
    def alone(work, count):
        work(0, count)

    medium = UnitMedium(np.zeros(grid, np.uint8), np.array([[1, 0.5, 0.2][: len(grid)]]), grid[::-1])
    medium.precision = np.float64
    for direction in range(len(grid)):
        lattice = VoxelLattice(grid, ends_of(boundary, len(grid), direction), scheme.centred)
        values, load, found = lattice.zeros(), lattice.zeros(), lattice.zeros()
        inner = lattice.box(values)[lattice.unknowns]
        inner[...] = np.random.default_rng(0).normal(size=inner.shape)
        # A periodic line of constants is shifted a little, so leave out that one wave.
        inner -= lattice.periodic * inner.mean(axis=tuple(range(1, len(grid))), keepdims=True)
        lattice.copy_to_images(values)
        stencil = scheme(lattice, medium.labels, medium.palette)
        energy = stencil.apply(values, load, alone)
        preconditioner = Preconditioner(stencil, medium, lattice.zeros(), alone)
        assert preconditioner.analyse(load)[0] == pytest.approx(energy, rel=1e-9)
        preconditioner.blend(found, 0.0)
        assert_allclose(found, values, atol=1e-7)


@pytest.mark.parametrize("method", VOXEL_METHODS)
@pytest.mark.parametrize("boundary", ["periodic", "mixed"])
class TestVoids:
    def test_a_void_column_blocks_exactly(self, method, boundary):
        tensor = tensor_of(
            Picture(np.tile(np.arange(16) == 5, (16, 1)), [1, 0]), method=method, boundary=boundary
        )
        assert_allclose(tensor, np.diag([0, 15 / 16]), rtol=1e-12, atol=0)
        assert not np.signbit(tensor).any()

    def test_dead_ends_and_islands_carry_nothing(self, method, boundary):
        labels = np.zeros((9, 9))
        labels[2, :6] = labels[6, 6] = 1
        values = batch_of(Picture(labels, [0, 1]), method=method, boundary=boundary, bounds=True).values
        assert_array_equal([values.tensors, values.lower, values.upper], 0)
        assert np.isfinite(values.errors).all()

    def test_an_empty_cell_carries_nothing(self, method, boundary):
        assert_array_equal(tensor_of(Picture(np.zeros((3, 3, 3)), [0]), method=method, boundary=boundary), 0)

    def test_a_layer_that_conducts_only_along_itself_blocks(self, method, boundary):
        layers = Picture(np.tile(np.arange(8) == 5, (4, 1)), [[1, 1], [0, 3]])
        assert_allclose(tensor_of(layers, method=method, boundary=boundary), np.diag([0, 10 / 8]), rtol=1e-12)


def test_a_staircase_conducts_only_along_its_slope():
    rows, columns = np.indices((8, 8))
    tensor = tensor_of(Picture((columns - rows) % 8 < 2, [0, 1], spacing=[1, 1]), method="finite-volume")
    # Sixteen unit resistors in series, under a drop of 8 along either axis.
    assert_allclose(tensor, np.full((2, 2), 1 / 16), rtol=1e-8)
    assert abs(np.linalg.det(tensor)) < 1e-17


def test_corner_contacts_show_as_a_wide_bracket():
    values = batch_of(Picture(np.eye(6), [0, 1]), method="q1", bounds=True).values
    assert_array_equal(values.lower, 0)
    assert values.upper[0, 0, 0] > 0.05
    assert values.errors[0] == pytest.approx(1)  # Finite volumes find no path, so the truth may be 0.


@pytest.mark.parametrize("method", VOXEL_METHODS)
def test_a_shifted_inclusion_gives_the_same_matrix(method):
    labels = np.zeros((12, 12))
    labels[3:9, 2:7] = 1
    centred = tensor_of(Picture(labels, [1, 10]), method=method)
    straddling = tensor_of(Picture(np.roll(labels, (6, 7), (0, 1)), [1, 10]), method=method)
    assert_allclose(straddling, centred, atol=2e-8)


@pytest.mark.parametrize("method", VOXEL_METHODS)
@pytest.mark.parametrize("phases", [[1, 1, 0], [1, 1, 1e6], [1, 1, 30], GRADES, [*GRADES, 0, 0, 0]])
def test_the_iteration_meets_its_tolerance(method, phases):
    medium = Picture(np.random.default_rng(2).integers(len(phases), size=(24, 24)), phases)
    converged = np.diag(tensor_of(medium, method=method, tolerance=1e-10))
    for tolerance in (1e-2, 1e-4, 1e-6):
        errors = np.diag(tensor_of(medium, method=method, tolerance=tolerance)) / converged - 1
        assert (errors > -1e-9).all()
        assert (errors <= tolerance).all()


@pytest.mark.parametrize("filler", [0, 0.03])
def test_slivers_of_solid_do_not_slow_the_iteration(filler):
    waves = " + ".join(f"sin(2*pi*y{i})*cos(2*pi*y{i % 3 + 1})" for i in (1, 2, 3))
    gyroid = formula(f"where(abs({waves}) < 0.31, 160, {filler})", 3)
    assert batch_of(gyroid, resolution=16).iterations[0] < 35


def test_many_phases_equal_few():
    labels = np.random.default_rng(3).integers(3, size=(20, 20))
    palette = np.array([1.0, 0.0, 7.0])
    one_each = Picture(np.arange(400).reshape(20, 20), palette[labels].ravel())
    for method, boundary in itertools.product(VOXEL_METHODS, BOUNDARIES):
        few = tensor_of(Picture(labels, palette), method=method, boundary=boundary)
        assert_allclose(
            tensor_of(one_each, method=method, boundary=boundary), few, rtol=0, atol=2e-8 * few.max()
        )


@pytest.fixture(scope="module")
def blobs():
    waves = reduce(np.add.outer, [np.sin(np.arange(side) * 0.3) for side in (70, 66, 68)])
    return Picture(waves > 0.5, [1, 5])


@pytest.mark.parametrize("method", VOXEL_METHODS)
def test_threads_change_no_bit(blobs, method):
    alone, shared = (batch_of(blobs, threads=n, method=method, tolerance=1e-3).values for n in (1, 3))
    assert_array_equal(alone.tensors, shared.tensors)
    assert_array_equal(alone.errors, shared.errors)


def test_memory_is_predicted_and_small(blobs):
    batch_of(blobs, tolerance=0.1)
    tracemalloc.start()
    batch_of(blobs, tolerance=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < memory_needed(blobs, state_of(blobs), Cell()) < 1.5 * peak < 1.5 * 50 * blobs.labels.size
