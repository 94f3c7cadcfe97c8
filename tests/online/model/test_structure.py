"""Layers thinner than an element, against the resistances of layers in series and in parallel."""

import re

import numpy as np
import pytest

import offline
import online
from online.model.plan import plan
from online.model.structure import missed_structure
from schemas import Medium
from schemas.errors import collecting
from schemas.meshes.box_mesh import box_mesh
from tests.online.problems import problem_of, solve, store_of, write_mesh

ACROSS = [{"on": "x1min", "value": 1}, {"on": "x1max", "value": 0}]
BY_PLACE = [{"where": "x1 < 1e-9", "name": "hot", "value": 1}, {"where": "x1 > 1 - 1e-9", "value": 0}]
SEAL = "where(abs(x1 - 0.6213) < 0.002, 1e-5, 1)"
SEALED = 1 / (0.996 + 0.004 / 1e-5)


def following(coefficient, dimension=2):
    return store_of(coefficient, dimension, sampling={"tolerance": 1e-3}, reconstruction={})


def layer(where, coefficient, dimension=2):
    region = {
        "name": "layer",
        "where": where,
        "microstructure": {"kind": "formula", "coefficient": coefficient},
    }
    return store_of(1, dimension, sampling={"tolerance": 1e-3}, reconstruction={}, region=[region])


def field(folder, values):
    np.save(folder / "k.npy", values)
    medium = Medium(
        domain={"lower": [0, 0], "upper": [1, 1]},
        microstructure={"kind": "field", "file": str(folder / "k.npy")},
        sampling={"divisions": list(values.shape[::-1])},
        cell={"method": "finite-volume"},
    )
    return offline.build(medium)


def shaken(folder, divisions):
    mesh = box_mesh([0, 0], [1, 1], divisions, element="simplex")
    shifts = np.random.default_rng(0).uniform(-0.2, 0.2, mesh.vertices.shape) / divisions
    return write_mesh(folder / "a.msh", mesh.vertices + shifts * (mesh.vertices % 1 > 0), mesh.elements)


@pytest.mark.parametrize(
    ("store", "flux"),
    [
        (lambda: following(SEAL), SEALED),
        (lambda: layer("abs(x1 - 0.6213) < 0.002", 1e-5, 3), SEALED),
        (lambda: layer("abs(x2 - 0.277) < 0.0005", 1e4), 0.999 + 10),
    ],
)
def test_divisions_get_grid_lines_on_a_seal_or_a_fracture(store, flux):
    summary = solve(store(), 5, boundary=ACROSS)
    assert summary["boundary_flux"]["x1min"] == pytest.approx(flux, rel=1e-6)
    assert summary["warnings"] == ["mesh.divisions: grid lines were added on the store's jumps, 2 in all."]


def test_a_smooth_store_keeps_its_mesh_although_its_fit_has_seams():
    store = store_of("2 + sin(6*x1)*cos(5*x2)", reconstruction={"degree": 0})
    summary = solve(store, 5, boundary=ACROSS)
    assert (summary["dofs"], summary["warnings"]) == (11**2, [])


def test_lines_go_on_the_largest_jumps_while_there_is_room_and_the_rest_is_said(tmp_path, monkeypatch):
    monkeypatch.setitem(online.model.plan.ALWAYS_AFFORDABLE, 2, 0)
    values = np.tile([1.0, 2.0], (1, 15))
    values[0, 7] = 1e-6
    summary = solve(field(tmp_path, values), 2, boundary=ACROSS)
    assert summary["boundary_flux"]["x1min"] == pytest.approx(1 / np.mean(1 / values), rel=1e-4)
    assert summary["dofs"] <= 2 * 5**2 and "straddle a jump" in summary["warnings"][1]


@pytest.mark.parametrize(
    ("coefficient", "resistance"),
    [(SEAL, 1 / SEALED), ("1 / (1 + 100*exp(-((x1 - 0.6213)/0.004)^2))", 1.709)],
)
def test_a_mesh_file_is_told_what_it_misses_and_where(tmp_path, coefficient, resistance):
    with collecting() as notes:
        (layout,) = plan(following(coefficient), problem_of(mesh=shaken(tmp_path, 8), boundary=BY_PLACE))
    place = re.search(r"thin layer.*At \((\S+),.*mesh.file", notes[0])[1]
    assert float(place) == pytest.approx(0.6213, abs=1 / 8)
    missed, corners = missed_structure(layout), layout.mesh.vertices[layout.mesh.elements]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))[missed.elements] / 2
    assert 1 + areas @ (1 / missed.lower[:, 0, 0] - 1) == pytest.approx(resistance, rel=0.1)
    assert missed.upper[:, 0, 0].min() > 0.7


def test_an_oblique_fracture_in_a_store_on_its_own_mesh_is_found(tmp_path):
    left = np.array([[0, 0], [0.3, 0], [0.301, 0], [1, 0]])
    vertices = np.vstack([left, left + np.array([[0, 1], [0.4, 1], [0.4, 1], [0, 1]])])
    triangles = [[i, i + 1, i + 5] for i in range(3)] + [[i, i + 5, i + 4] for i in range(3)]
    domain = write_mesh(tmp_path / "store.msh", vertices, triangles)
    region = {"name": "a", "where": "abs(x1 - 0.4*x2 - 0.3005) < 0.0005"}
    region["microstructure"] = {"kind": "formula", "coefficient": 1e4}
    store = store_of(1, domain=domain, sampling={}, region=[region], reconstruction={"degree": 0})
    (layout,) = plan(store, problem_of(mesh=shaken(tmp_path, 8), boundary=BY_PLACE))
    missed, corners = missed_structure(layout), layout.mesh.vertices[layout.mesh.elements]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))[missed.elements] / 2
    assert areas @ (missed.upper[:, 0, 0] - 1) == pytest.approx(10, rel=0.1)


def test_adaptivity_does_not_converge_before_it_has_resolved_a_seal(tmp_path):
    store, tables = (
        layer("abs(x1 - 0.6213) < 0.03", 1e-3),
        {"mesh": shaken(tmp_path, 3), "boundary": BY_PLACE},
    )
    starved = solve(store, adapt={"tolerance": 0.4, "max_dofs": 100}, degree=1, **tables)
    assert not starved["converged"] and "thin layer" in starved["warnings"][-1]
    summary = solve(store, adapt={"tolerance": 0.4}, degree=1, **tables)
    # The error of this flux is the square of that in the energy norm, which is estimated to a factor 1.5.
    assert summary["converged"] and summary["boundary_flux"]["hot"] == pytest.approx(
        1 / 60.94, rel=(1.5 * 0.4) ** 2
    )


@pytest.mark.parametrize("inside", [1e-4, 1e4])
def test_a_layer_between_the_samples_of_the_store_is_reported(inside):
    store = store_of(f"where(abs(x1 - 0.56) < 0.01, {inside}, 1)")
    (note,) = solve(store, boundary=ACROSS)["warnings"]
    assert float(re.search(r"misses a feature at \((\S+),", note)[1]) == pytest.approx(0.56, abs=0.01)
