import sys

import meshio
import numpy as np
import pytest

from schemas.errors import InputError, collecting
from schemas.readers.mesh import read_listing, read_mesh
from tests.schemas.readers.measures import area, values_on, volumes

POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1.0]])
CELLS = [("triangle", np.array([[0, 1, 2]])), ("tetra", np.array([[0, 1, 2, 3], [1, 2, 3, 4]]))]
CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
GRIDS = "".join(f"GRID,{number},,{x}.,{y}.,{z}.\n" for number, (x, y, z) in enumerate(CUBE, start=11))
DECK = f"SOL 153\nCEND\nBEGIN BULK\n$ Brick, 1 m\n{GRIDS}CHEXA,70,4,11,12,13,14,15,16,+\n+,17,18\nENDDATA\n"
LARGE = [("CHEXA*", 70, 4, 11, 12), ("*", 13, 14, 15, 16), ("*A", 17, 18, "", "")]
BODY = """<Grid Name="mesh" GridType="Uniform"><Topology TopologyType="Tetrahedron">
<DataItem Dimensions="2 4" NumberType="Int" Format="XML">0 1 2 3 1 2 3 4</DataItem></Topology>
<Geometry GeometryType="XYZ">
<DataItem Dimensions="5 3" Format="XML">0 0 0 1 0 0 0 1 0 0 0 1 1 1 1</DataItem></Geometry></Grid>"""
VTK = "# vtk DataFile Version 3.0\nsquare\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float\n"
VTK += "0 0 0 1 0 0 0 1 0 1 1 0\nCELLS 1 5\n4 0 1 3 2\nCELL_TYPES 1\n7\n"
WITH_STRIP = VTK.replace("3.0", "5.1").partition("CELLS")[0] + "CELLS 3 6\nOFFSETS vtktypeint64\n0 3 6\n"
WITH_STRIP += "CONNECTIVITY vtktypeint64\n0 1 2 1 3 2\nCELL_TYPES 2\n5\n6\n"


def xdmf(grids):
    return f'<Xdmf Version="3.0" xmlns:xi="urn:include"><Domain>{BODY}{grids}</Domain></Xdmf>'


def tag_grid(kind, nodes, tag):
    item = '<DataItem Dimensions="1 {}" NumberType="Int" Format="XML">{}</DataItem>'.format
    return (
        '<Grid Name="tags"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
        f'<Topology TopologyType="{kind}">{item(len(nodes.split()), nodes)}</Topology>'
        f'<Attribute Name="tags" Center="Cell">{item(1, tag)}</Attribute></Grid>'
    )


@pytest.mark.parametrize(
    ("suffix", "left", "hot"),
    [
        ("vtk", "1", "1"),
        ("binary.vtk", "1", "1"),
        ("mesh", "1", "28"),
        ("bdf", "1", "28"),
        ("su2", None, "hot"),
        ("med", "left", "hot"),
    ],
)
def test_what_gmsh_wrote_has_its_groups(meshes, suffix, left, hot, capsys):
    with collecting() as notes:
        mesh = read_mesh(meshes / f"block.{suffix}")
    assert (notes, capsys.readouterr()) == ([], ("", ""))
    assert (volumes(mesh).sum(), area(mesh, hot)) == pytest.approx((2, 1))
    assert values_on(mesh, hot, 0) == {0}
    if left:
        assert list(mesh.regions[left]) == list(np.flatnonzero(mesh.barycentres[:, 0] < 1))


@pytest.mark.parametrize("suffix", ["vtk", "XDMF", "meshb", "avs", "vol.gz"])
def test_numbered_groups_are_regions_and_boundaries(tmp_path, suffix):
    path = tmp_path / f"part v1.2.{suffix}"
    meshio.write(path, meshio.Mesh(POINTS, CELLS, cell_data={"marks": [[5], [7, 8]]}))
    mesh = read_mesh(path)
    assert [volumes(mesh)[mesh.regions[name]].sum() for name in "78"] == pytest.approx([1 / 6, 1 / 3])
    assert (area(mesh, "5"), values_on(mesh, "5", 2)) == (0.5, {0})


def test_names_belong_to_a_number_in_one_dimension(tmp_path):
    data = {"cell_data": {"marks": [[1], [1, 2]]}, "field_data": {"base": [1, 2], "core": [1, 3]}}
    meshio.write(tmp_path / "m.vol", meshio.Mesh(POINTS, CELLS, **data))
    mesh = read_mesh(tmp_path / "m.vol")
    assert (set(mesh.regions), set(mesh.boundaries)) == ({"1", "2", "core"}, {"1", "base"})


def test_a_group_of_nodes_in_a_med_file_is_a_boundary(tmp_path):
    written = meshio.Mesh(POINTS, CELLS[1:], point_data={"point_tags": [1, 1, 2, 0, 0]})
    written.point_tags = {1: ["base"], 2: ["base", "tip"]}
    meshio.write(tmp_path / "m.med", written)
    assert values_on(read_mesh(tmp_path / "m.med"), "base", 2) == {0}


def test_flac3d_names_its_zones_and_faces(saved):
    nodes = "".join(f"G {number} {x} {y} {z}\n" for number, (x, y, z) in enumerate(POINTS, start=1))
    zones = 'Z T4 1 1 2 3 4\nZ T4 2 2 3 4 5\nZGROUP "clay" SLOT 1\n2\n'
    mesh = read_mesh(saved("m.f3grid", f'{nodes}{zones}* FACES\nF T3 1 1 2 3\nFGROUP "base" SLOT 1\n1\n'))
    assert (volumes(mesh)[mesh.regions["clay"]], values_on(mesh, "base", 2)) == (pytest.approx([1 / 3]), {0})


def test_tetgen_is_read_from_its_two_files(saved):
    rows = "".join(f"{number} {x} {y} {z}\n" for number, (x, y, z) in enumerate(POINTS, start=1))
    path = saved("m.1.node", f"5 3 0 0\n{rows}")
    saved("m.1.ele", "# No elements yet\n")
    with pytest.raises(InputError, match=r"m.1.ele: the file holds no numbers"):
        read_mesh(path)
    saved("m.1.ele", "2 4 1\n1 1 2 3 4 7\n2 2 3 4 5 8\n")
    mesh = read_mesh(path)
    assert volumes(mesh)[mesh.regions["8"]] == pytest.approx([1 / 3])


@pytest.mark.parametrize(
    "content",
    [
        DECK,
        DECK.lower().replace("\n", "\r\n").encode("utf-16"),
        DECK.replace(",+\n+", "\n"),
        DECK.replace(",+\n+", "").replace("11,,0.,0.,0.", "11").replace("1.", "1.D+0"),
        DECK.replace("GRID,", "GRID*,"),
        GRIDS + "".join(f"{head:8}{a:16}{b:16}{c:>16}{d:>16}\n" for head, a, b, c, d in LARGE) + "ENDDATA",
        f"{GRIDS}CHEXA\t70\t4\t11\t12\t13\t14\t15\t16\n\t17\t18 $ top\nENDDATA",
    ],
)
def test_a_nastran_deck_keeps_its_numbers_and_properties(saved, content):
    path = saved("m.bdf", content)
    mesh, listing = read_mesh(path), read_listing(path)
    assert (mesh.barycentres.tolist(), list(mesh.regions)) == ([[0.5, 0.5, 0.5]], ["4"])
    assert (list(listing.numbers), listing.node_numbers[0]) == ([70], 11)


def test_what_lies_beside_a_nastran_solid_is_named_if_it_would_carry_heat(saved):
    cards = "CBAR,1,2,11,12,0.,0.,1.\nPBARL,2,1,,ROD\n,0.1\nCBAR,2,3,12,13\nCELAS1,3,9,11,1,12,1\n"
    cards += "CQUAD4,4,5,11,12,13,14,30.,0.\nCTRIA3,5,6,15,16,17,7\nPSHELL,6,1,0.1\nENDDATA"
    with collecting() as notes:
        mesh = read_mesh(saved("m.bdf", DECK.replace("ENDDATA", cards)), simplices=True)
    assert (volumes(mesh).sum(), area(mesh, "5")) == pytest.approx((1, 1))
    assert notes[0].endswith("carry nothing: 1 of type CELAS1, 1 of type CBAR, 1 of type CTRIA3.")


def test_the_mesh_tags_of_fenics_are_groups(saved):
    tags = tag_grid("Tetrahedron", "4 3 2 1", 5) + tag_grid("Triangle", "0 1 2", 5)
    results = tag_grid("PolyLine", "0 1", 6) + '<Grid GridType="Collection" CollectionType="Temporal"/>'
    mesh = read_mesh(saved("m.xdmf", xdmf(tags + results)))
    assert volumes(mesh) == pytest.approx([1 / 6, 1 / 3]) and list(mesh.regions["5"]) == [1]
    assert (area(mesh, "5"), values_on(mesh, "5", 2)) == (0.5, {0})


def test_a_polygon_of_four_corners_is_a_quadrilateral(saved):
    assert volumes(read_mesh(saved("m.vtk", VTK), simplices=True)) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.vtk", "Not a mesh", r"cannot read it in the vtk format \(Illegal VTK header\)"),
        ("m.vtk", VTK.replace("3 2\n", "3 4\n"), "uses a node that is not defined"),
        ("m.vtk", VTK.replace("\n7\n", "\n6\n"), "cannot handle"),
        ("m.vtk", WITH_STRIP, "some cells would be lost"),
        ("m.xdmf", "<Xdmf", "cannot read it in the xdmf format"),
        ("m.mesh", "", "cannot read it in the medit format"),
        ("m.off", "OFF\n", "ends too early"),
        ("m.ply", "ply\n", "ends too early"),
        ("m.exo", "CDF", "needs the package netCDF4. Run pip install netCDF4"),
        ("m.bdf", "BEGIN BULK\n", "no ENDDATA"),
        ("m.bdf", DECK.replace("GRID,12,,", "GRID,12,3,"), "local coordinate system"),
        ("m.bdf", DECK.replace("$", "GRDSET,,3\n$"), "line 4 sets a local coordinate system"),
        ("m.bdf", DECK.replace("$", "INCLUDE 'lid.bdf'\n$"), "line 4 includes another file"),
        ("m.bdf", DECK.replace("+,17,18", "+,17"), "CHEXA 70 lacks some of its 8 corners"),
        ("m.bdf", DECK.replace("$", "=,*1,=,*1.\n$"), "line 4 repeats a card"),
        ("m.xdmf", xdmf(tag_grid("Triangle", "0 1 2", 5) * 2), "two grids use the tag 5"),
        ("m.xdmf", xdmf(BODY.replace("1 1 1", "2 2 2")), "has points of its own"),
        ("m.bdf", DECK.replace("ENDDATA", "CTRIA3,1,,11,12,13\nENDDATA"), "only some of the elements"),
    ],
)
def test_a_bad_file_gets_our_own_error_and_nothing_is_printed(
    saved, capsys, monkeypatch, name, text, message
):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_mesh(saved(name, text))
    assert capsys.readouterr() == ("", "")
