"""The compiled stencils against scikit-fem's matrices, among voids and however threads share the lattice."""

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose, assert_array_equal
from skfem.helpers import ddot, dot, grad, mul, sym_grad, trace

from offline.cells.diffusion.voxels.q1 import Multilinear
from offline.cells.elasticity.element import Element
from offline.cells.elasticity.medium import ElasticMedium
from offline.cells.elasticity.operator import FormOperator, VoxelMesh
from offline.cells.voxels.lattice import VoxelLattice
from offline.cells.voxels.symmetry import VoxelBox
from offline.media.microstructure import Voxels

GRIDS = [(9, 70), (5, 6, 29)]


def alone(work, count):
    work(0, count)


def chunk_by_chunk(work, count):
    for index in reversed(range(count)):
        work(index, index + 1)


def porous(grid):
    """Runs of two solids and a void, the label 2, of all lengths. A long one fills a whole chunk."""
    random, size = np.random.default_rng(0), np.prod(grid)
    labels = random.choice([0, 1, 2, 2], size).repeat(random.integers(1, 10, size))[:size]
    labels[200:480] = 2
    return labels.reshape(grid).astype(np.uint8)


def elements_of(labels):
    """The mesh, its element, the label of each voxel, and the point of the lattice at each node."""
    kind, element = (
        (skfem.MeshQuad, skfem.ElementQuad1) if labels.ndim == 2 else (skfem.MeshHex, skfem.ElementHex1)
    )
    mesh = kind.init_tensor(*(np.arange(side + 1.0) for side in labels.shape[::-1]))
    own = labels[tuple(mesh.p[:, mesh.t].min(axis=1).astype(int)[::-1])]
    return (
        mesh,
        element(),
        own,
        np.ravel_multi_index(tuple(mesh.p.astype(int)[::-1]), np.add(labels.shape, 1)),
    )


def load_of(operator, values):
    loads = np.zeros((2, len(values)))
    energies = [
        operator.apply(values, load, team) for load, team in zip(loads, (alone, chunk_by_chunk), strict=True)
    ]
    assert_array_equal(*loads)
    assert energies[0] == energies[1] == pytest.approx(loads[0] @ values, rel=1e-12)
    return loads[0]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("kind", ["scalar", "diagonal", "full"])
def test_conduction(grid, kind):
    labels, d, random = porous(grid), len(grid), np.random.default_rng(1)
    matrices = random.uniform(1, 2, (3, d, d)) * np.array([1, 1, 0])[:, None, None]
    if kind != "full":
        matrices = (matrices[:, :1, :1] if kind == "scalar" else matrices) * np.eye(d)
    palette = matrices.reshape(3, -1)[:, :: 1 if kind == "full" else d + 1]
    stencil = Multilinear(VoxelLattice(grid, ("insulated",) * d, centred=False), labels, palette)
    mesh, element, own, points = elements_of(labels)
    coefficient = np.moveaxis(matrices[own], 0, -1)[..., None]
    form = skfem.BilinearForm(lambda u, v, _: dot(mul(coefficient, grad(u)), grad(v)))
    values = stencil.lattice.zeros(np.float32)
    values[points] = random.normal(size=len(points))
    expected = form.assemble(skfem.Basis(mesh, element, intorder=2)) @ values[points]
    assert_allclose(load_of(stencil, values)[points], expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("grid", GRIDS)
def test_elasticity(grid):
    labels, palette = porous(grid), np.array([[1, 0.3, 0], [0.4, 0.1, 0], [0, 0, 0]])
    medium = ElasticMedium(VoxelBox(Voxels(labels, palette, exact=True), grid[::-1], "mixed"), "strain")
    voxels = VoxelMesh(medium, Element(medium.spacing, is_enhanced=False), severs=False)
    mesh, element, own, points = elements_of(labels)
    young, poisson = palette[own, :2].T[..., None]
    shear, lame = young / (2 + 2 * poisson), young * poisson / (1 + poisson) / (1 - 2 * poisson)

    @skfem.BilinearForm
    def form(u, v, _):
        return 2 * shear * ddot(sym_grad(u), sym_grad(v)) + lame * trace(grad(u)) * trace(grad(v))

    values, nodal = voxels.zeros(), np.random.default_rng(1).normal(size=(len(points), len(grid)))
    voxels.components(values)[:, points] = nodal.T
    expected = form.assemble(skfem.Basis(mesh, skfem.ElementVector(element), intorder=2)) @ nodal.ravel()
    found = voxels.components(load_of(FormOperator(voxels), values))[:, points]
    assert_allclose(found.T.ravel(), expected, rtol=0, atol=1e-13)
