import base64
import csv
from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from pipelines.export.run import export
from pipelines.export.vtk_xml import write_vti
from schemas import InputError
from schemas.errors import collecting
from schemas.meshes.box_mesh import box_mesh
from schemas.polynomials import Polynomials
from schemas.readers.keywords import read_cards
from schemas.readers.mesh import read_listing, read_mesh
from schemas.readers.vtu import read_vtu
from schemas.store import Errors
from tests.schemas.readers.test_abaqus import MODEL
from tests.schemas.store.examples import random_store

SYMMETRIC = np.array([[11.0, 1.2, 1.3], [1.2, 22, 2.3], [1.3, 2.3, 33]])
SKEW = np.array([[11.0, 1.2, 1.3], [2.1, 22, 2.3], [3.1, 3.2, 33]])


def store_of(matrix, d=3, names=("fraction",), upper=(2, 1, 1)):
    """A_H = (1 + x1) · matrix, and each average is 5 · x1."""
    mesh = box_mesh(np.zeros(d), np.array(upper[:d], dtype=float), (2, 1, 1)[:d])
    exponents = np.array([[0, 0, 0], [1, 0, 0]])[:, :d]
    coefficients = np.broadcast_to(matrix[:d, :d], (2, 2, d, d))
    return replace(
        random_store(d=d),
        mesh=mesh,
        errors=Errors(*np.zeros((3, 2))),
        polynomials=Polynomials(exponents, np.zeros((2, d)), np.ones((2, d)), coefficients),
        average_names=names,
        average_coefficients=np.broadcast_to([[0.0], [5.0]], (2, 2, len(names))),
    )


CUBE = np.array([[x, y, z] for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]], dtype=float)
# gmsh's type, the corners of CUBE in the order of Abaqus and VTK 9.7, and the first one's neighbours.
ELEMENTS = {
    "triangle": (2, [0, 1, 3], [1, 2]),
    "quad": (3, [0, 1, 2, 3], [1, 3]),
    "tetra": (4, [0, 1, 3, 4], [1, 2, 3]),
    "hexahedron": (5, list(range(8)), [1, 3, 4]),
    "wedge": (6, [0, 1, 3, 4, 5, 7], [1, 2, 3]),
    "pyramid": (7, [0, 1, 2, 3, 4], [1, 3, 4]),
}


def one_element(folder, shape, *, is_mirrored=False, first_node=1, number=1):
    kind, corners, _ = ELEMENTS[shape]
    points = np.abs(CUBE[corners] - [is_mirrored, 0, 0])
    nodes = "".join(f"{first_node + i} {x} {y} {z}\n" for i, (x, y, z) in enumerate(points))
    element = f"{number} {kind} 2 1 1 " + " ".join(str(first_node + i) for i in range(len(points)))
    (folder / "m.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n{nodes}$EndNodes\n"
        f"$Elements\n1\n{element}\n$EndElements\n"
    )
    return folder / "m.msh"


def rows_of(path):
    return list(csv.reader(path.read_text("utf-8").splitlines()))


def conductivities(*paths):
    """By element number, following the sets, sections and materials as Abaqus would."""
    cards = [card for path in paths for card in read_cards(path)]
    sets = {card.options["ELSET"]: card.words() for card in cards if card.keyword == "ELSET"}
    materials = {
        card.options["NAME"]: cards[i + 1] for i, card in enumerate(cards) if card.keyword == "MATERIAL"
    }
    assert {each.options["TYPE"] for each in materials.values()} == {"ANISO"}
    assert max(len(word) for each in materials.values() for word in each.words()) <= 20
    return {
        int(number): np.array(materials[card.options["MATERIAL"]].words(), dtype=float)
        for card in cards
        if card.keyword == "SOLIDSECTION"
        for number in sets[card.options["ELSET"]]
    }


@pytest.fixture
def meshes(root):
    return root / "tests/schemas/readers/meshes"


def test_a_table_names_each_entry_and_keeps_every_digit(tmp_path):
    (tmp_path / "p.csv").write_text("Y;X\n0,5;1\n1;0,1\n")
    export(store_of(SKEW, 2), tmp_path / "a.CSV", points=tmp_path / "p.csv")
    header, *rows = rows_of(tmp_path / "a.CSV")
    assert header == ["x1", "x2", "a11", "a12", "a21", "a22", "fraction"]
    expected = [[1, 0.5, 22, 2.4, 4.2, 44, 5], [0.1, 1, 12.1, 1.32, 2.31, 24.2, 0.5]]
    assert np.array(rows, dtype=float) == pytest.approx(np.array(expected), rel=1e-15)


@pytest.mark.parametrize("d", [2, 3])
def test_a_vtu_file_holds_matrices_row_by_row(tmp_path, d):
    expected = np.pad(SKEW[:d, :d], (0, 3 - d)).ravel()
    export(store_of(SKEW, d), tmp_path / "a.vtu")
    grid = meshio.read(tmp_path / "a.vtu")
    assert grid.cells[0].type == {2: "quad", 3: "hexahedron"}[d]
    assert grid.cell_data["A_H"][0] == pytest.approx(np.outer([1.5, 2.5], expected))
    np.save(tmp_path / "p.npy", np.ones((1, d), dtype=int))
    export(store_of(SKEW, d), tmp_path / "a.vtu", points=tmp_path / "p.npy")
    data = meshio.read(tmp_path / "a.vtu").point_data
    assert (data["A_H"][0], data["fraction"][0]) == (pytest.approx(2 * expected), 5)


def test_a_mixed_mesh_keeps_its_own_elements_and_their_numbers(tmp_path, meshes):
    export(store_of(SKEW), tmp_path / "a.vtu", mesh=meshes / "block-41-mixed.msh")
    grid = meshio.read(tmp_path / "a.vtu")
    assert [(block.type, len(block)) for block in grid.cells] == [("hexahedron", 2), ("wedge", 4)]
    for block, tensors in zip(grid.cells, grid.cell_data["A_H"], strict=True):
        assert tensors[:, 0] == pytest.approx(11 * (1 + grid.points[block.data, 0].mean(axis=1)))
    last_line = (meshes / "block-41-mixed.msh").read_text().split("\n$EndElements")[0].splitlines()[-1]
    assert grid.cell_data["element"][1][-1] == int(last_line.split()[0])


def test_abaqus_gets_its_own_order_of_entries_under_the_files_numbers(tmp_path, meshes):
    export(store_of(SYMMETRIC), tmp_path / "a.inp", mesh=meshes / "block-order2.inp")
    cards = read_cards(meshes / "block-order2.inp")
    x1 = {line.split(",")[0]: float(line.split(",")[1]) for line in cards[1].lines}
    rows = [line.split(", ") for card in cards if card.options.get("TYPE") == "C3D10" for line in card.lines]
    found = conductivities(tmp_path / "a.inp")
    assert set(found) == {int(row[0]) for row in rows}
    for number, *nodes in rows:
        factor = 1 + np.mean([x1[node] for node in nodes[:4]])
        assert found[int(number)] == pytest.approx(factor * np.array([11, 1.2, 22, 1.3, 2.3, 33]), rel=1e-11)
    assert "*NODE" not in (tmp_path / "a.inp").read_text()


@pytest.mark.parametrize(
    ("name", "d"), [("plate-22.msh", 2), ("block-41-mixed.msh", 3), ("voxels-raw.vtu", 3), ("", 2)]
)
def test_any_other_mesh_is_written_out_for_abaqus_with_its_elements_turned_right(tmp_path, meshes, name, d):
    export(store_of(SYMMETRIC, d), tmp_path / "a.inp", mesh=meshes / name if name else None)
    listing, found = read_listing(tmp_path / "a.inp"), conductivities(tmp_path / "a.inp")
    assert min(found) >= 1 <= listing.node_numbers.min()
    assert set(found) == set(listing.numbers)
    for number, corners in zip(listing.numbers, listing.corners, strict=True):
        points = listing.points[corners[corners >= 0], :d]
        assert found[number][:3] == pytest.approx((1 + points[:, 0].mean()) * np.array([11, 1.2, 22]))
        assert np.linalg.det(points[[1, 2, -1][:d]] - points[0]) > 0
    if name.endswith(".msh"):
        mesh = read_mesh(tmp_path / "a.inp")
        assert {"left", "SET_3"} <= set(mesh.regions)
        assert not mesh.vertices[mesh.boundaries["hot"], 0].any()


@pytest.mark.parametrize("suffix", [".vtu", ".inp"])
@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize("shape", ELEMENTS)
def test_every_shape_is_written_with_a_positive_volume(tmp_path, shape, is_mirrored, suffix):
    neighbours, path = ELEMENTS[shape][2], tmp_path / f"a{suffix}"
    d = len(neighbours)
    export(store_of(SYMMETRIC, d), path, mesh=one_element(tmp_path, shape, is_mirrored=is_mirrored))
    listing = read_listing(path)
    points = listing.points[listing.corners[0], :d]
    assert np.linalg.det(points[neighbours] - points[0]) == pytest.approx(1)


def test_the_wedges_of_a_vtu_file_keep_the_turn_that_its_version_of_vtk_wants(tmp_path):
    # meshio writes wedges as VTK 9.3 wants them.
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(CUBE, [("wedge", [ELEMENTS["wedge"][1]])]))
    export(store_of(SYMMETRIC), tmp_path / "a.vtu", mesh=tmp_path / "m.vtu")
    assert read_vtu(tmp_path / "a.vtu").corners[0, :6].tolist() == [0, 3, 1, 4, 7, 5]


def test_a_plane_material_has_six_entries_an_orientation_and_a_thickness(tmp_path):
    export(store_of(SYMMETRIC, 2), tmp_path / "a.inp")
    assert conductivities(tmp_path / "a.inp")[1] == pytest.approx(1.5 * np.array([11, 1.2, 22, 0, 0, 16.5]))
    cards = {card.keyword: card for card in read_cards(tmp_path / "a.inp")}
    section, axes = cards["SOLIDSECTION"], cards["ORIENTATION"]
    assert (section.options["ORIENTATION"], section.lines) == (axes.options["NAME"], ["1."])
    assert list(map(float, axes.words())) == [1, 0, 0, 0, 1, 0]


def test_numbers_and_lines_stay_within_the_limits_of_abaqus(tmp_path):
    store, path, largest = store_of(SYMMETRIC), tmp_path / "a.inp", 999_999_999
    export(store, path, mesh=one_element(tmp_path, "hexahedron", first_node=largest - 7, number=largest))
    first, second = next(card.lines for card in read_cards(path) if card.keyword == "ELEMENT")
    assert first.endswith(",")
    assert max(len(first), len(second)) <= 80
    assert read_mesh(path).barycentres.tolist() == [[0.5, 0.5, 0.5]]
    for what, numbers in [("node", {"first_node": largest - 6}), ("element", {"number": largest + 1})]:
        with pytest.raises(InputError, match=f"{what} 1000000000, but Abaqus numbers from 1 to"):
            export(store, path, mesh=one_element(tmp_path, "hexahedron", **numbers))
    assert read_listing(path).numbers.tolist() == [largest]


def test_names_that_become_alike_stay_distinct_and_within_80_characters(tmp_path):
    store, names = store_of(SYMMETRIC), [f"{'a' * 70}{i}" for i in range(20)]
    names += [chr(0x4E00 + i) for i in range(100)]
    store = replace(store, mesh=replace(store.mesh, regions=dict.fromkeys(names, np.array([0]))))
    export(store, tmp_path / "a.inp")
    labels = [name for name in read_listing(tmp_path / "a.inp").groups if not name.startswith("EFFMAT_")]
    assert (len(labels), max(map(len, labels))) == (len(names), 80)


def test_a_model_with_parts_gets_its_materials_in_a_second_file(tmp_path):
    store, model = store_of(SYMMETRIC, upper=(20, 9, 9)), tmp_path / "model.inp"
    model.write_text(MODEL.replace("SECOND\n", ""))
    with collecting() as notes:
        export(store, tmp_path / "a.inp", mesh=model)
    assert "a-materials.inp" in notes[0]
    assert "*MATERIAL" not in (tmp_path / "a.inp").read_text()
    assert conductivities(tmp_path / "a.inp", tmp_path / "a-materials.inp")[70][0] == 11.5 * 11
    model.write_text(MODEL.replace("SECOND", "*Instance, name=B, part=My Part\n*End Instance"))
    with pytest.raises(InputError, match="several instances"):
        export(store, tmp_path / "a.inp", mesh=model)


def test_what_abaqus_cannot_hold_never_goes_there_in_silence(tmp_path):
    (tmp_path / "a.inp").write_text("old")
    with pytest.raises(InputError, match=r"not symmetric: at \(.*\.csv or \.vtu"):
        export(store_of(SKEW * 1e-15), tmp_path / "a.inp")
    assert (tmp_path / "a.inp").read_text() == "old"
    for matrix, message in [
        (SYMMETRIC + 1e-3 * SKEW, "symmetric part was written"),
        (0 * SKEW, "does not conduct"),
    ]:
        with collecting() as notes:
            export(store_of(matrix), tmp_path / "a.inp")
        assert message in notes[0]


def test_names_stay_text_and_never_replace_a_column(tmp_path):
    store = store_of(SYMMETRIC, 2, names=("=1+1", "@a", 'b";=c\n', "<&>é", "a11", "A_H"))
    store = replace(
        store, mesh=replace(store.mesh, regions={"a\n*STEP": np.array([0]), "effmat_1": np.array([1])})
    )
    for suffix in ("csv", "vtu", "inp"):
        export(store, tmp_path / f"a.{suffix}")
    assert rows_of(tmp_path / "a.csv")[0][7:] == ["'=1+1", "'@a", 'b"_=c_', "<&>é", "a11_", "A_H"]
    names = list(meshio.read(tmp_path / "a.vtu").cell_data)
    assert names == ["A_H", "element", "=1+1", "@a", 'b";=c_', "<&>é", "a11", "A_H_"]
    assert {"a__STEP", "SET_effmat_1"} <= set(read_mesh(tmp_path / "a.inp").regions)


def test_what_cannot_be_exported_is_refused_with_the_cause(tmp_path, meshes):
    points, plate = tmp_path / "p.csv", meshes / "plate-41.msh"
    points.write_text("x1,x2\n0,0\n2000,1000\n")
    for d, name, options, message in [
        (
            2,
            "a.csv",
            {"points": points},
            r"p.csv: 1 of the 2 .* to \(2000, 1000\), and the store \(0, 0\) to \(2, 1\)",
        ),
        (3, "a.csv", {"points": points}, "no column 'x3'"),
        (3, "a.csv", {"mesh": plate}, "2 dimensions, but the store has 3"),
        (2, "a.csv", {"mesh": tmp_path / "none.msh"}, "No such file"),
        (2, "a.inp", {"points": points}, "Give --mesh"),
        (2, "a.vtu", {"points": points, "mesh": plate}, "both given"),
        (2, "a.xlsx", {}, "not a format of export"),
    ]:
        with pytest.raises(InputError, match=message):
            export(store_of(SYMMETRIC, d), tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == [points]


def test_an_image_has_y1_along_its_first_axis_and_three_components(tmp_path):
    field = np.arange(6.0).reshape(2, 3)
    arrays = {"u": field, "flux": np.stack([field, -field], -1), "a": field[..., None] * [1, 2, 3, 4]}
    write_vti(tmp_path / "c.vti", (0.5, 0.25), arrays)
    image = ElementTree.parse(tmp_path / "c.vti").find("ImageData")
    assert (image.get("WholeExtent"), image.get("Spacing")) == ("0 3 0 2 0 0", "0.5 0.25 0.25")
    u, flux, a = (np.frombuffer(base64.b64decode(each.text)[8:]) for each in image.iter("DataArray"))
    assert u.tolist() == [0, 1, 2, 3, 4, 5]
    assert (flux[3:6].tolist(), a[9:18].tolist()) == ([1, -1, 0], [1, 2, 0, 3, 4, 0, 0, 0, 0])
