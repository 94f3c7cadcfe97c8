from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from pipelines.export import vtk_xml
from pipelines.results import is_result, vtu, write_results
from tests.pipelines.results.snapshots import notched_box, snapshot_of

# GetParametricCoords of VTK 9.7's cells, times the degree.
VTK_NODES = {
    (2, 1, "triangle"): "00 10 01",
    (2, 2, "triangle6"): "00 20 02 10 11 01",
    (2, 4, "VTK_LAGRANGE_TRIANGLE"): "00 40 04 10 20 30 31 22 13 03 02 01 11 21 12",
    (3, 1, "tetra"): "000 100 010 001",
    (3, 2, "tetra10"): "000 200 020 002 100 110 010 001 101 011",
    (3, 4, "VTK_LAGRANGE_TETRAHEDRON"): "000 400 040 004 100 200 300 310 220 130 030 020 010 001 002 003"
    " 301 202 103 031 022 013 101 201 102 121 112 211 011 012 021 110 120 210 111",
}


def tilted(points):
    return points @ np.arange(1, points.shape[1] + 1)


@pytest.mark.parametrize(("d", "degree", "kind"), VTK_NODES)
def test_nodes_lie_where_vtk_expects_them_and_carry_the_fields(tmp_path, monkeypatch, d, degree, kind):
    monkeypatch.setattr(vtk_xml, "_PIECE", 30)
    vtu.write_vtu(tmp_path / "u.vtu", snapshot_of(tilted, notched_box(d), degree))
    grid = meshio.read(tmp_path / "u.vtu")
    nodes = grid.points[grid.cells_dict[kind]]
    reference = np.array([list(map(int, word)) for word in VTK_NODES[d, degree, kind].split()]) / degree
    edges = nodes[:, 1 : d + 1] - nodes[:, :1]
    assert nodes == pytest.approx(nodes[:, :1] + reference @ edges)
    assert np.linalg.det(edges[..., :d]).min() > 0

    assert grid.point_data["u"] == pytest.approx(tilted(grid.points))
    assert grid.point_data["flux"] == pytest.approx(-grid.points)
    at_first = grid.point_data["A_H"][np.argmin(grid.points[:, 0])]
    assert at_first.tolist() == ([1, 2, 0, 3, 4, 0, 0, 0, 0] if d == 2 else [1, 2, 3, 4, 5, 6, 7, 8, 9])


def test_a_time_series_lists_each_state_with_its_time(tmp_path):
    times = [0.0, 0.1, 1 / 3]
    states = (snapshot_of(lambda x, t=t: t * x[:, 0], notched_box(2), 1, t) for t in times)
    fluxes = {"_$x^{$ <&>\x1b": 1.0, "long" * 100: -1.0}
    history = [{"time": t, "min": 0, "max": t, "probes": [t / 2], "boundary_flux": fluxes} for t in times]
    write_results(tmp_path, states, {"history": history})

    entries = ElementTree.parse(tmp_path / "solution.pvd").findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == times
    assert [meshio.read(tmp_path / entry.get("file")).point_data["u"].max() for entry in entries] == times
    assert meshio.read(tmp_path / "solution.vtu").point_data["u"].max() == times[-1]
    written = {each.name for each in tmp_path.iterdir()}
    assert written == {"solution.vtu", "solution.png", "solution.pvd", "solution-series", "history.png"}
    assert all(map(is_result, written))
    assert not is_result("notes.txt")
