import subprocess
import sys

import numpy as np
import pytest

from schemas.errors import InputError
from schemas.meshes import Locator, Mesh, place
from schemas.meshes.box_mesh import box_mesh
from tests.offline.fit.media import delaunay, fichera, l_shape, shaken, unit


def turned(mesh):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(mesh.dimension,) * 2))[0]
    return Mesh(mesh.vertices @ rotation.T, mesh.elements)


MESHES = {
    "squares": l_shape(6),
    "triangles": l_shape(6, element="simplex"),
    "cubes": fichera(4),
    "tetrahedra": fichera(4, element="simplex"),
    "delaunay": delaunay(7),
    "quadrilaterals": shaken(6),
    "turned cubes": turned(unit(3, 3)),
    "warped hexahedra": shaken(3, 3),
    "shaken tetrahedra": shaken(3, 3, "simplex"),
    "tiny and far": Mesh(delaunay(5).vertices * 1e-6 + 1e-2, delaunay(5).elements),
    "one triangle": Mesh(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]])),
}


@pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
def test_a_point_made_in_an_element_is_found_there(mesh):
    random = np.random.default_rng(0)
    elements = random.integers(len(mesh.elements), size=2000)
    points = place(mesh, elements, random.uniform(0.03, 0.97, (2000, 1, mesh.dimension)))[:, 0]
    found, distances = Locator(mesh).nearest(points)
    np.testing.assert_array_equal(found, elements)
    assert not distances.any()


@pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
def test_a_vertex_gets_the_lowest_of_its_elements(mesh):
    lowest = [(mesh.elements == vertex).any(axis=1).argmax() for vertex in range(len(mesh.vertices))]
    found, distances = Locator(mesh).nearest(mesh.vertices)
    np.testing.assert_array_equal(found, lowest)
    assert not distances.any()


@pytest.mark.parametrize(
    "mesh", [unit(3), delaunay(4), shaken(4), unit(2, 3, element="simplex"), shaken(3, 3)]
)
def test_distances_to_the_unit_box_are_exact(mesh):
    points = np.random.default_rng(0).uniform(-1, 2, (500, mesh.dimension))
    expected = np.linalg.norm(points - points.clip(0, 1), axis=1)
    np.testing.assert_allclose(Locator(mesh).nearest(points)[1], expected, rtol=1e-10)


def test_a_point_in_the_cutout_is_outside():
    locator = Locator(l_shape(4))
    assert locator.nearest(np.array([[0.3, -0.8]]))[1] == pytest.approx(0.3)
    with pytest.raises(InputError, match=r"\(0.3, -0.8\) lies outside"):
        locator.find(np.array([[-0.5, 0.5], [0.3, -0.8]]))


def test_rounding_is_within_reach_and_nan_is_not():
    locator = Locator(unit(4))
    assert locator.find(np.array([[1 + 1e-7, 0.1]])) == [3]
    assert locator.find(np.empty((0, 2))).shape == (0,)
    with pytest.raises(InputError, match="not finite"):
        locator.find(np.array([[np.nan, 0.1]]))


def test_the_reach_of_a_thin_plate_is_less_than_its_thickness():
    with pytest.raises(InputError, match="outside"):
        Locator(box_mesh([0, 0], [1, 1e-6], 4)).find(np.array([[0.5, 2e-6]]))


def test_a_circle_is_within_reach_of_its_polygon():
    angles = np.arange(80) * np.pi / 40
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    fan = Mesh(np.vstack([circle[::10], [0, 0]]), np.array([[i, (i + 1) % 8, 8] for i in range(8)]))
    np.testing.assert_array_equal(Locator(fan).find(circle[5::10]), np.arange(8))


def test_fitting_and_evaluating_on_a_grid_need_no_compiler(root, environment):
    script = """
import sys
from tests.offline.fit.media import Locator, example1, fitted, unit
fit, points = fitted(unit(6), example1), unit(12).vertices
fit.polynomials.evaluate(points, Locator(fit.mesh).find(points))
print({"numba", "scipy.optimize"} & {*sys.modules})
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=root, env=environment, text=True)
    assert output.strip() == "set()"
