from collections import Counter
from itertools import combinations

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay

from schemas.errors import InputError, collecting
from schemas.meshes.box_mesh import box_mesh
from schemas.meshes.shapes import HEXAHEDRON, PYRAMID, label_rows, padded, split
from schemas.readers.mesh import read_mesh
from tests.schemas.readers.measures import area, values_on, volumes

FORMS = ["41.msh", "22.msh", "41-binary-order2.msh", "22-binary-order2.msh", "41-mixed.msh", "order2.inp"]
BLOCK_FORMS = [
    f"{form}{binary}.msh"
    for form in ("22-parametric", "22-partitioned", "41-partitioned")
    for binary in ("", "-binary")
]
ENCODINGS = ["ascii", "inline", "appended-zlib", "raw", "raw-lzma-big-endian", "pieces"]
KINDS = {(2, 3): "triangle", (2, 4): "quad", (3, 4): "tetra", (3, 8): "hexahedron"}


@pytest.fixture
def through_vtu(tmp_path):
    def read(vertices, elements, **options):
        vertices, elements = np.array(vertices, dtype=float), np.array(elements)
        cells = [(KINDS[vertices.shape[1], elements.shape[1]], elements)]
        meshio.write(
            tmp_path / "m.vtu", meshio.Mesh(np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1]))), cells)
        )
        return read_mesh(tmp_path / "m.vtu", **options)

    return read


def outer_facets(mesh):
    counts = Counter(
        each for row in np.sort(mesh.elements).tolist() for each in combinations(row, mesh.dimension)
    )
    assert set(counts.values()) == {1, 2}
    return np.array([facet for facet, count in counts.items() if count == 1])


@pytest.mark.parametrize(
    ("part", "d", "form"),
    [*(("plate", 2, form) for form in FORMS), *(("block", 3, form) for form in FORMS + BLOCK_FORMS)],
)
def test_what_gmsh_wrote_has_the_measures_of_its_geometry(meshes, part, d, form, capsys):
    with collecting() as notes:
        mesh = read_mesh(meshes / f"{part}-{form}")
    assert (mesh.dimension, notes, capsys.readouterr()) == (d, [], ("", ""))
    assert volumes(mesh).min() > 0
    assert volumes(mesh).sum() == pytest.approx(2)
    assert len(np.unique(mesh.elements)) == len(mesh.vertices)
    assert volumes(mesh)[mesh.regions["whole"]].sum() == pytest.approx(2)
    assert list(mesh.regions["left"]) == list(np.flatnonzero(mesh.barycentres[:, 0] < 1))
    for name, size, places in [("hot", 1, {0}), ("ends", 2, {0, 2}), ("seam", 1, {1})]:
        assert (area(mesh, name), values_on(mesh, name, 0)) == (pytest.approx(size), places)
    mesh.boundaries["outer"] = outer_facets(mesh)
    assert area(mesh, "outer") == pytest.approx({2: 6, 3: 10}[d])
    if form.endswith(".msh"):
        assert list(mesh.regions["3"]) == list(np.flatnonzero(mesh.barycentres[:, 0] > 1))
        assert (area(mesh, "7"), values_on(mesh, "7", 1)) == (pytest.approx(2), {0})
        assert area(mesh, "5") == area(mesh, "ends")
        assert set(mesh.boundaries) == {"outer", "hot", "ends", "seam", "1", "5", "6", "7"}


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_version_may_end_in_zeros(meshes, saved, version):
    text = (meshes / f"plate-{version.replace('.', '')}.msh").read_text()
    mesh = read_mesh(saved("m.msh", text.replace(f"{version} 0 8", f"{version}00000 0 8")))
    assert volumes(mesh).sum() == pytest.approx(2)


def test_one_partition_is_not_taken_for_the_whole_part(meshes):
    with pytest.raises(InputError, match="only partition 1 of 2"):
        read_mesh(meshes / "piece-41_1.msh")
    with collecting() as notes:
        read_mesh(meshes / "piece-22_1.msh")
    assert "holds only partition 1" in notes[0]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_what_vtk_wrote_is_read_in_every_encoding(meshes, encoding):
    mesh = read_mesh(meshes / f"voxels-{encoding}.vtu")
    assert (mesh.vertices.shape, mesh.elements.shape) == ((18, 3), (4, 8))
    assert sorted(mesh.barycentres[mesh.regions["2"]].tolist()) == [[1.5, 0.25, 0.5], [1.5, 0.75, 0.5]]
    assert volumes(read_mesh(meshes / f"voxels-{encoding}.vtu", simplices=True)) == pytest.approx(
        [1 / 12] * 24
    )


def test_a_vtu_file_names_its_boundaries_by_the_tags_of_its_faces(tmp_path):
    cells = [("line", [[0, 1]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    square = [[0, 0, 7], [1, 0, 7], [1, 1, 7], [0, 1, 7.0]]
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(square, cells, cell_data={"gmsh:physical": [[4], [1, 2]]}))
    mesh = read_mesh(tmp_path / "m.vtu")
    assert (values_on(mesh, "4", 1), list(mesh.regions)) == ({0}, ["1", "2"])


@pytest.mark.parametrize("name", ["plate-41.msh", "plate-22.msh", "plate-order2.inp", "voxels-ascii.vtu"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_text_mesh_saved_on_windows_is_the_same_mesh(meshes, saved, name, encoding):
    text = (meshes / name).read_text().replace("left", "côté").replace("\n", "\r\n")
    mesh, clean = read_mesh(saved(f"my {name.upper()}", text.encode(encoding))), read_mesh(meshes / name)
    assert np.array_equal(mesh.vertices[mesh.elements], clean.vertices[clean.elements])
    assert list(mesh.regions) == [each.replace("left", "côté") for each in clean.regions]


@pytest.mark.parametrize("d", [2, 3])
def test_boxes_in_any_numbering_are_cut_into_simplices_that_match(through_vtu, d):
    boxes = box_mesh(np.zeros(d), np.ones(d), (3,) * d)
    order = np.random.default_rng(0).permutation(len(boxes.vertices))
    mesh = through_vtu(boxes.vertices[order], np.argsort(order)[boxes.elements], simplices=True)
    mesh.boundaries["outer"] = outer_facets(mesh)
    assert (volumes(mesh).sum(), area(mesh, "outer")) == pytest.approx((1, 2 * d))


def test_a_pyramid_and_a_hexahedron_cut_their_common_face_alike():
    for seed in range(20):
        labels = np.random.default_rng(seed).permutation(9)
        corners = np.concatenate([padded(labels[None, :8]), padded(labels[None, 4:])])
        simplices, parents = split(np.array([HEXAHEDRON, PYRAMID]), corners)
        on_face = np.isin(simplices, labels[4:8])
        halves = [
            {
                frozenset(row[mask])
                for row, mask in zip(simplices[own], on_face[own], strict=True)
                if mask.sum() == 3
            }
            for own in (parents == 0, parents == 1)
        ]
        assert halves[0] == halves[1]
        assert len(halves[0]) == 2


def test_rows_of_large_indices_get_distinct_labels():
    rows = np.array([[0, 0, 0, 2**32 - 2], [1, 2, 3, 2**32 - 2], [3, 2**32 - 2, 1, 2], [0, 2, 3, 2**32 - 2]])
    labels = label_rows(rows)
    assert (labels[1] == labels[2], len(set(labels))) == (True, 3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(("d", "element"), [(2, "box"), (2, "simplex"), (3, "box"), (3, "simplex")])
def test_a_mirrored_mesh_of_any_size_is_turned_right_in_silence(through_vtu, d, element, scale):
    grid = box_mesh(np.zeros(d), np.ones(d), (2,) * d, element=element)
    with collecting() as notes:
        mesh = through_vtu(grid.vertices * scale * [-1, 1, 1][:d], grid.elements)
    corners = mesh.vertices[
        mesh.elements[:, [0, 1, 2, 3][: d + 1] if mesh.is_simplicial else [0, 1, 3, 4][: d + 1]]
    ]
    assert (np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0).all()
    assert not notes


@pytest.mark.parametrize("d", [2, 3])
def test_each_element_with_two_nodes_swapped_is_named(through_vtu, d):
    grid = box_mesh(np.zeros(d), np.ones(d), (2, 2, 1)[:d], element="simplex")
    for index in range(len(grid.elements)):
        elements = grid.elements.copy()
        elements[index, :2] = elements[index, 1::-1]
        with pytest.raises(
            InputError, match=rf"m.vtu: element {index} at \({grid.barycentres[index, 0]:.6g}, .* inverted"
        ):
            through_vtu(grid.vertices, elements)


def test_a_node_pushed_through_its_neighbours_is_named(through_vtu):
    vertices = [[0, 0], [1, 0], [1, 1], [0, 1], [1.3, 0.5]]
    with pytest.raises(InputError, match=r"element 1 at \(1.1, 0.5\) is inverted: it overlaps"):
        through_vtu(vertices, [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])


@pytest.mark.parametrize(
    ("vertices", "element", "message"),
    [
        ([[0, 0], [0.1, 0.1], [0.5, 0.5]], [0, 1, 2], r"element 0 at \(0.2, 0.2\) is flat"),
        ([[0, 0], [1, 0], [1, 1]], [0, 1, 1, 0], "collapsed"),
        ([[0, 0], [1, 0], [1, 1]], [0, 1, 1], "collapsed"),
        ([[0, 0], [1, 0], [1, 1]], [1, 0, 1, 2], "collapsed"),
        ([[0, 0], [1, 0], [0, 1], [2, 1]], [0, 1, 2, 3], "twisted"),
        ([[0, 0], [1, 0], [0, np.nan]], [0, 1, 2], "node 2 has a coordinate that is not finite"),
        ([[0, 0], [1, 0], [0, 1]], [0, 1, 3], "node 3 is used but not defined"),
    ],
)
def test_an_unusable_element_is_named(through_vtu, vertices, element, message):
    with pytest.raises(InputError, match=message):
        through_vtu(vertices, [element])


def test_a_sound_mesh_without_a_convention_is_read_with_a_warning(through_vtu):
    points = np.random.default_rng(1).random((40, 3))
    with collecting() as notes:
        assert volumes(through_vtu(points, Delaunay(points).simplices)).min() > 0
    assert "do not all turn the same way: element" in notes[0]


def test_pieces_that_touch_without_sharing_nodes_get_a_warning(through_vtu):
    with collecting() as notes:
        through_vtu([[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]], [[0, 1, 2], [3, 4, 5]])
    assert "separate nodes at 2 shared places, such as (0, 0)" in notes[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plate-41.msh", "4.1 0 8", "4 0 8", "format 4 is not read"),
        ("plate-41.msh", "$EndElements", "", "no end"),
        ("plate-41.msh", "$MeshFormat", "(0 Fluent", "not a gmsh mesh"),
        ("plate-22.msh", "$Nodes\n9", "$Nodes\n999999999999", "less than it declares"),
        ("plate-22.msh", "$Nodes\n9", "$Nodes\n8", "more than it declares"),
        ("plate-22.msh", "\n3 2 0 0", "\n3 2 0 1", "only surface elements.*Physical Volume"),
        ("plate-22.msh", "\n3 2 0 0", "\n30 2 0 0", "node 3 is used but not defined"),
        ("plate-22.msh", "\n3 2 0 0", "\n2 2 0 0", "node 2 is defined twice"),
        ("voxels-ascii.vtu", "UnstructuredGrid", "PolyData", "holds PolyData"),
        ("voxels-ascii.vtu", "11 11 11 11", "42 42 42 42", "cell type 42"),
        ("voxels-ascii.vtu", "<VTKFile", '<!DOCTYPE a [<!ENTITY b "c">]><VTKFile', "not a VTK XML file"),
        ("voxels-ascii.vtu", 'NumberOfPoints="18"', 'NumberOfPoints="18000000000"', "more than the limit"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_with_the_cause(meshes, saved, name, old, new, message):
    text = (meshes / name).read_text()
    assert old in text
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_mesh(saved(name, text.replace(old, new)))


def test_other_extensions_are_refused_with_the_list(saved):
    with pytest.raises(InputError, match=r"'.step' is not the extension of a mesh.*\.msh"):
        read_mesh(saved("part.step", "solid"))


@pytest.mark.parametrize(
    "name", [*(f"plate-{each}" for each in FORMS), *(f"voxels-{each}.vtu" for each in ENCODINGS)]
)
def test_a_damaged_file_gives_a_mesh_or_a_message_and_never_a_crash(meshes, saved, name):
    content, rng, refused = (meshes / name).read_bytes(), np.random.default_rng(0), 0
    for trial, place in enumerate(rng.integers(len(content), size=40)):
        changed = content[:place] + bytes([rng.choice(list(b"\0\xff9-, \n"))]) + content[place + 1 :]
        try:
            read_mesh(saved(name, changed if trial % 4 else content[:place]))
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused >= 10


def test_a_named_face_that_no_element_has_is_left_out_with_a_warning(tmp_path):
    cells = [("line", [[0, 1], [1, 3], [3, 1]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    square = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]]
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(square, cells, cell_data={"region": [[4, 4, 5], [1, 1]]}))
    with collecting() as notes:
        boundaries = read_mesh(tmp_path / "m.vtu").boundaries
    assert {name: facets.tolist() for name, facets in boundaries.items()} == {"4": [[0, 1]]}
    assert "1 of the 2 faces of '4' lie on no element" in notes[0]
