import numpy as np
import pytest
from pytest import approx

from online.simplex.geometry import volumes
from online.simplex.quadrature import rule
from pipelines.studies.paper import baselines
from schemas.errors import InputError
from schemas.meshes.box_mesh import box_mesh

SKEWED = np.array([[2.0, 1.0], [0.0, 3.0]])
MESH = box_mesh([0, 0], [1, 2], 4, element="simplex")


class Cells:
    """Stands for a cell solver whose results are `function` times a matrix, and keeps what it was asked."""

    def __init__(self, function):
        self.function = function

    def __call__(self, points):
        self.points = points
        return self.function(*points.T)[:, None, None] * SKEWED


def on_elements(polynomials, accuracy):
    coordinates, weights = rule(2, accuracy)
    points = (coordinates @ MESH.vertices[MESH.elements]).reshape(-1, 2)
    values = polynomials.evaluate(points, np.repeat(np.arange(len(MESH.elements)), len(weights)))
    return points, np.outer(volumes(MESH.vertices[MESH.elements]), weights).ravel(), values


def test_hmm_with_p1_keeps_the_cell_at_each_barycentre():
    cells = Cells(lambda x, y: np.exp(x - y))
    _, _, values = on_elements(baselines.hmm(MESH, 1, cells), 2)
    assert cells.points == approx(MESH.barycentres)
    assert values == approx(np.repeat(cells(MESH.barycentres), 3, axis=0))


def test_hmm_with_p2_has_the_stiffness_of_the_three_point_rule():
    cells = Cells(lambda x, y: np.exp(x - y))
    polynomials = baselines.hmm(MESH, 2, cells)
    assert len(cells.points) == 3 * len(MESH.elements)

    def two_gradients(points):
        return (1 + 5 * points[:, 0]) * (2 - 7 * points[:, 1])

    points, measure, values = on_elements(polynomials, 6)
    exact = np.einsum("n,nij->ij", measure * two_gradients(points), values)
    points, measure, _ = on_elements(polynomials, 2)
    assert exact == approx(np.einsum("n,nij->ij", measure * two_gradients(points), cells(points)), rel=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_hmm_ls_solves_a_cell_at_each_vertex_and_reproduces_polynomials(degree):
    cells = Cells(lambda x, y: (1 + x + 2 * y) ** degree + x**degree)
    points, _, values = on_elements(baselines.hmm_ls(MESH, degree, cells), 3)
    assert np.array_equal(cells.points, MESH.vertices)
    assert values == approx(cells(points))


def test_hmm_ls_fits_a_plane_to_the_twelve_vertices_of_one_ring():
    cells = Cells(lambda x, y: np.exp(x - y))
    own = np.argmin(np.linalg.norm(MESH.barycentres - [0.45, 0.8], axis=1))
    ring = MESH.vertices[np.unique(MESH.elements[np.isin(MESH.elements, MESH.elements[own]).any(axis=1)])]
    plane = np.linalg.lstsq(np.column_stack([np.ones(12), ring]), cells.function(*ring.T))[0]
    fitted = baselines.hmm_ls(MESH, 1, cells).evaluate(np.array([[0.4, 0.9]]), np.array([own]))
    assert fitted[0] == approx(plane @ [1, 0.4, 0.9] * SKEWED)


def test_hmm_ls_refuses_a_mesh_with_too_few_vertices():
    with pytest.raises(InputError, match="too few vertices"):
        baselines.hmm_ls(box_mesh([0, 0], [1, 1], 2, element="simplex"), 3, Cells(np.add))
