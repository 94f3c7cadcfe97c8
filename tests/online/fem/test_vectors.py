"""`online.fem` serves an unknown and data of other shapes than conduction's."""

import numpy as np
from pytest import approx
from ufl import as_tensor, grad, indices, inner

from online.fem.assembly import Matrix, load_term
from online.fem.boundary import FixedFacets
from online.fem.data import in_cells, on_facets
from online.fem.linear import LinearSystem
from online.fem.space import DistributedMesh, LagrangeSpace
from online.model.fields import Piecewise
from online.model.topology import find_surface
from schemas.inputs.problem import Solver
from schemas.meshes.box_mesh import box_mesh


class Graded:
    names = frozenset({"x2"})

    def __init__(self, value):
        self.value = np.array(value, dtype=float)

    def __call__(self, points, _rows, _time):
        return np.multiply.outer(1 + points[..., 1], self.value)


def test_a_graded_plate_under_a_matching_pull_stretches_evenly():
    # With Lamé constants (1 + x2) · (2, 1), the stress 3 (1 + x2) along x1 gives the strains 1 and −1/2.
    mesh, eye = box_mesh([0, 0], [1, 1], 3, element="simplex"), np.eye(2)
    lame = sum(c * np.einsum(f"{a}->ijkl", eye, eye) for c, a in ((2, "ij,kl"), (1, "ik,jl"), (1, "il,jk")))
    space, surface = LagrangeSpace(DistributedMesh(mesh), 2, (2,)), find_surface(mesh)
    on = {name: np.isin(range(len(surface)), rows) for name, rows in surface.groups.items()}

    stiffness = Piecewise([Graded(lame)], np.zeros(len(mesh.elements), dtype=int), lame.shape)
    i, j, k, m = indices(4)
    matrix = Matrix.of_gradients(
        space,
        lambda C: inner(as_tensor(C[i, j, k, m] * grad(space.u)[k, m], (i, j)), grad(space.v)),
        lambda: in_cells(space, stiffness, 2),
    )
    pull = Piecewise([None, Graded([3, 0])], on["x1max"].astype(int), (2,))
    load = load_term(lambda g: inner(g, space.v), lambda _: on_facets(space, surface, pull, 2), set())
    left, bottom = FixedFacets(space, surface, on["x1min"], 0), FixedFacets(space, surface, on["x2min"], 1)
    fixed = np.concatenate([left.unknowns, bottom.unknowns])
    u, reactions = LinearSystem(space, matrix, fixed, Solver()).solve({"pull": [load(0)]}, 0.0 * fixed)

    assert space.values(u) == approx(space.element.nodes @ space.mesh.corners(slice(None)) * [1, -0.5])
    assert reactions[: len(left.unknowns)].sum() == approx(-4.5)
