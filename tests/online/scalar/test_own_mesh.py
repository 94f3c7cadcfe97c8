import firedrake as fd
import numpy as np
import pytest

import online
from schemas import InputError
from schemas.errors import collecting
from tests.online.problems import store_of, zones_of


@pytest.mark.parametrize("cells", ["triangles", "quadrilaterals", "prisms"])
def test_the_matrix_arrives_untransposed_on_any_kind_of_cell(cells):
    mesh, rows = (
        fd.UnitSquareMesh(3, 2, quadrilateral=cells == "quadrilaterals"),
        [["2 + x1", "1 + x2"], [-1, 3]],
    )
    if cells == "prisms":
        mesh, rows = fd.ExtrudedMesh(mesh, 2), [[*rows[0], 0], [*rows[1], 0], [0, 0, 1]]
    matrix, x = online.coefficient(store_of(rows, len(rows)), mesh), fd.SpatialCoordinate(mesh)
    assert fd.assemble(((matrix[0, 0] - 2 - x[0]) ** 2 + (matrix[0, 1] - 1 - x[1]) ** 2) * fd.dx) < 1e-20


def test_a_jump_stays_sharp_between_cells_and_positive_within_them():
    store, means = zones_of(1, 1000), []
    for divisions in (4, 3):
        mesh = fd.UnitSquareMesh(divisions, divisions)
        matrix = online.coefficient(store, mesh)
        at_corners = fd.Function(fd.FunctionSpace(mesh, "DG", 4, variant="equispaced")).interpolate(
            matrix[0, 0]
        )
        assert at_corners.dat.data_ro.min() == pytest.approx(1)
        means.append(np.unique(at_corners.dat.data_ro.round(6)))
    assert means[0].tolist() == [1, 1000]


def test_a_mesh_that_does_not_match_the_store_is_refused():
    with pytest.raises(InputError, match=r"the mesh spans \(0, 0\) to \(1000, 1000\) and the store"):
        online.coefficient(store_of(), fd.SquareMesh(2, 2, 1000))
    with pytest.raises(InputError, match="the mesh is 2D, but the store is 3D"):
        online.coefficient(store_of(1, 3), fd.UnitSquareMesh(2, 2))


def test_a_mesh_that_sticks_out_a_little_gets_the_extended_matrix_and_a_warning():
    mesh = fd.RectangleMesh(30, 2, 1.01, 1)
    with collecting() as notes:
        matrix = online.coefficient(store_of("1 + x1"), mesh)
    assert fd.assemble((matrix[0, 0] - 1 - fd.SpatialCoordinate(mesh)[0]) ** 2 * fd.dx) < 1e-20
    assert "sticks out of the store's domain by 0.01," in notes[0]
