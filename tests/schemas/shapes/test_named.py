"""Each named cell against published values, closed forms or marching cubes."""

import pickle

import numpy as np
import pytest
from numpy import cos, pi, sin, sqrt
from numpy.testing import assert_allclose
from skimage.measure import marching_cubes, mesh_surface_area

from offline.job.preparation import prepare
from schemas.errors import InputError
from schemas.formulas import Scope
from schemas.inputs.medium import Medium
from schemas.inputs.shape import ShapeParameter
from schemas.readers.data import load_parameters
from tests.offline.media.media_cases import formula, matrices, state_at
from tests.schemas.shapes.shape_cases import along_x1, level, scope_with

X, Y, Z = np.meshgrid(*[np.linspace(0.01, 0.01 + 2 * pi, 65)] * 3, indexing="ij", sparse=True)
# The function as the literature gives it, and the area of the true minimal surface (Schoen, 1970).
MINIMAL = {
    "gyroid": (sin(X) * cos(Y) + sin(Y) * cos(Z) + sin(Z) * cos(X), 3.0915),
    "schwarz-p": (cos(X) + cos(Y) + cos(Z), 2.3451),
    "diamond": (cos(X - Y) * sin(Z) + sin(X + Y) * cos(Z), 3.8377),
    "iwp": (
        2 * (cos(X) * cos(Y) + cos(Y) * cos(Z) + cos(Z) * cos(X)) - (cos(2 * X) + cos(2 * Y) + cos(2 * Z)),
        3.4641,
    ),
    "neovius": (3 * (cos(X) + cos(Y) + cos(Z)) + 4 * cos(X) * cos(Y) * cos(Z), 3.5105),
}


@pytest.mark.parametrize("name", MINIMAL)
def test_a_network_and_its_sheet_lie_on_the_minimal_surface(name):
    values, minimal_area = MINIMAL[name]
    points = np.stack(np.broadcast_arrays(X, Y, Z), axis=-1) / (2 * pi)
    network = scope_with(f"{name}-network")
    assert_allclose(level(network, points), values, atol=1e-12)
    assert_allclose(level(scope_with(name), points), np.abs(values), atol=1e-12)
    area = along_x1(network, "surface(w < x1)", 0)
    assert area == pytest.approx(mesh_surface_area(*marching_cubes(values, 0)[:2]) / 64**2, rel=3e-3)
    assert area == pytest.approx(minimal_area, rel=0.03)


def test_the_sheet_gyroid_has_its_known_levels_and_areas():
    scope, densities = scope_with("gyroid"), [0.15, 0.6]
    assert_allclose(along_x1(scope, "quantile(w, x1)", densities), [0.2329, 0.9140], atol=3e-4)
    assert_allclose(along_x1(scope, "surface(w < quantile(w, x1))", densities), [6.12, 5.07], rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "length", "from_centre", "from_corner"),
    [
        ("cubic", 3, sqrt(1 / 2), 0),
        ("bcc", 4 * sqrt(3), 0, 0),
        ("fcc", 6 * sqrt(2), 1 / 2, 0),
        ("octet", 12 * sqrt(2), sqrt(1 / 8), 0),
        ("kelvin", 6 * sqrt(2), sqrt(9 / 32), sqrt(9 / 32)),
    ],
)
def test_a_lattice_has_the_length_of_its_struts(name, length, from_centre, from_corner):
    """The area is 2πrL − cr², where c is what the joints hide."""
    scope, radii = scope_with(name), np.array([0.02, 0.06])
    thin, thick = along_x1(scope, "surface(w < x1)", radii) / (2 * pi * radii)
    assert (3 * thin - thick) / 2 == pytest.approx(length, rel=5e-3)
    assert_allclose(level(scope, [[0.5, 0.5, 0.5], [3, -1, 0]]), [from_centre, from_corner], atol=1e-8)


@pytest.mark.parametrize("d", [2, 3])
def test_the_honeycomb_has_the_area_of_four_hexagons(d):
    """At the distance t from its walls, a hexagon with angles of 120° is 12t·tan 30° shorter around."""
    slanted = 0.25 / cos(pi / 6)
    around = 4 * slanted + 2 * (0.5 - slanted / 2)
    scope = scope_with("honeycomb", d)
    assert along_x1(scope, "surface(w < x1)", 0.002) == pytest.approx(
        4 * (around - 0.024 / sqrt(3)), rel=2e-3
    )
    density = 4 * (around * 0.03 - 6 * 0.03**2 / sqrt(3))
    assert along_x1(scope, "quantile(w, x1)", density) == pytest.approx(0.03, rel=2e-3)


def cubic_struts(wall):
    return Medium(
        domain={"lower": [0, 0, 0], "upper": [1, 1, 1]},
        parameters={"wall": wall, "surface": 0.1, "solid": "wall < surface"},
        microstructure={"kind": "formula", "coefficient": "where(solid, 10, 1)"},
        averages={"density": "solid", "surface": "surface(solid)"},
        sampling={"divisions": 1},
    )


def test_struts_are_averaged_in_the_voxels_that_they_cut():
    """A file may also have its own `surface`."""
    medium = prepare(cubic_struts({"shape": "cubic"})).zones[0].microstructure
    state = state_at(medium)
    expected = [3 * pi * 0.1**2 - 8 * sqrt(2) * 0.1**3, 6 * pi * 0.1 - 24 * sqrt(2) * 0.1**2]
    assert_allclose(medium.averages(state[None])[0], expected, rtol=2e-3)
    # Half-way between the joints, the voxels are those of a cylinder that a formula spells out.
    cylinder = formula("where(min(y1, 1 - y1)^2 + min(y2, 1 - y2)^2 < 0.01, 10, 1)", 3)
    assert_allclose(*(matrices(each, (24, 24, 24))[12] for each in (medium, cylinder)), atol=0.01)


def test_a_shape_keeps_its_identity_on_the_way_to_a_worker():
    octet, fcc = (scope_with(name).compile("w < quantile(w, x1)") for name in ("octet", "fcc"))
    assert pickle.loads(pickle.dumps(octet)) == octet
    assert octet.digest == scope_with("octet").compile("w < quantile(w, x1)").digest != fcc.digest


@pytest.mark.parametrize(
    ("wall", "message"),
    [
        ({"shape": "giroid"}, "parameters.wall.shape: unknown shape 'giroid'. Did you mean 'gyroid'"),
        ({"shape": "cell.step"}, "'.step' is not the extension of a shape"),
        ({"shape": "cell.stl"}, "there is no file"),
        ({"shape": "bcc", "upper": [2, 2, 2]}, "parameters.wall.upper: only a shape from a file takes a box"),
    ],
)
def test_a_wrong_shape_is_named(wall, message):
    with pytest.raises(InputError, match=message):
        cubic_struts(wall)


def test_a_shape_needs_a_medium_of_its_dimension():
    with pytest.raises(InputError, match="3 dimensions, but the domain has 2"):
        scope_with("bcc", 2)
    parameters = load_parameters({"w": ShapeParameter(shape="gyroid")}, (np.zeros(3), np.ones(3)))
    with pytest.raises(InputError, match="w: a shape is only allowed in a medium"):
        Scope(parameters, variables=["x1", "x2", "x3", "t"])
