import numpy as np
import pytest

from schemas.errors import InputError, collecting
from schemas.readers.mesh import read_listing, read_mesh
from tests.schemas.readers.measures import area, values_on, volumes

CUBE = """*Node
 11, 0., 0., 0.
 12, 1., , 0.
 13, 1.D0, 1., 0.
 14, 0., 1.
 15, 0., 0., 1.
 16, 1., 0., 1.
 17, 1., 1., 1.
 18, 0., 1., 1.
"""
BRICK = CUBE + "*Element, type=DC3D8,\n elset=Core\n70, 11, 12, 13, 14,\n 15, 16, 17, 18\n"
MODEL = f"""*Heading
** A comment, with *stars
*Part, name="My Part"
{BRICK}*Nset, nset=Base, generate
 11, 14, 1
*End Part
*Assembly, name=Assembly
*Instance, name=A-1, part="my part"
 10., 0., 0.
*End Instance
SECOND
*Elset, elset=_Top_S2, internal, instance=A-1
 70,
*Surface, type=ELEMENT, name="Top, cold"
_TOP_S2, S2
*Nset, nset=Side, instance=A-1
 11, 14, 15, 18
*Elset, elset=Side, instance=A-1
 70
*Surface, name=Skin
A-1.Core,
*End Assembly
*Material, name=Steel
*Conductivity
 50.,
*Step
*Node Output
NT
*End Step
"""


@pytest.mark.parametrize(
    ("element", "planes"),
    [
        ("DC3D8\n1, 11, 12, 13, 14, 15, 16, 17, 18", [(2, 0), (2, 1), (1, 0), (0, 1), (1, 1), (0, 0)]),
        ("DC3D4\n1, 11, 12, 14, 15", [(2, 0), (1, 0), None, (0, 0)]),
        ("C3D10MT\n1, 11, 12, 14, 15, 91, 92, 93, 94, 95, 96", [(2, 0), (1, 0), None, (0, 0)]),
        ("DC3D6\n1, 11, 12, 14, 15, 16, 18", [(2, 0), (2, 1), (1, 0), None, (0, 0)]),
        ("DC3D5\n1, 11, 12, 13, 14, 15", [(2, 0), (1, 0), None, None, (0, 0)]),
        ("DC2D4\n1, 11, 12, 13, 14", [(1, 0), (0, 1), (1, 1), (0, 0)]),
        ("STRI3\n1, 11, 12, 14", [(1, 0), None, (0, 0)]),
        ("STRI65\n1, 11, 12, 14, 91, 92, 93", [(1, 0), None, (0, 0)]),
        ("CPE3T\n1, 11, 12, 14", [(1, 0), None, (0, 0)]),
    ],
)
def test_the_sides_s1_to_s6_are_those_of_abaqus(saved, element, planes):
    surfaces = "".join(f"*SURFACE, NAME=F{i}\n1, S{i + 1}\n" for i in range(len(planes)))
    mesh = read_mesh(saved("m.inp", f"{CUBE}*ELEMENT, TYPE={element}\n{surfaces}"))
    for index, plane in enumerate(planes):
        if plane:
            assert values_on(mesh, f"F{index}", plane[0]) == {plane[1]}
        else:
            assert len(values_on(mesh, f"F{index}", 0)) == len(values_on(mesh, f"F{index}", 1)) == 2


def test_a_model_as_abaqus_cae_writes_it_has_its_sets_and_surfaces(saved):
    path = saved("m.inp", MODEL.replace("SECOND\n", ""))
    mesh = read_mesh(path)
    assert np.array_equal(mesh.bounds, [[10, 0, 0], [11, 1, 1]])
    assert set(mesh.regions) == {"Core", "Side"}
    areas = {name: area(mesh, name) for name in mesh.boundaries}
    assert areas == {"Top, cold": 1, "Base": 1, "Side": 1, "Skin": 6}
    assert (values_on(mesh, "Top, cold", 2), values_on(mesh, "Base", 2)) == ({1}, {0})
    assert values_on(mesh, "Side", 0) == {10}
    assert (read_listing(path).numbers[0], read_listing(path).nesting) == (70, "part")


def test_an_instance_is_shifted_and_then_turned(saved):
    second = '*Instance, name=B, part="My Part"\n2, 0, 0\n0, 0, 0, 0, 0, 5, 90\n*End Instance'
    mesh = read_mesh(saved("m.inp", MODEL.replace("SECOND", second)), simplices=True)
    assert mesh.barycentres[mesh.regions["B.Core"]].mean(axis=0) == pytest.approx([-0.5, 2.5, 0.5])
    assert volumes(mesh)[mesh.regions["Core"]].sum() == pytest.approx(2)


@pytest.mark.parametrize(
    ("placement", "centre"),
    [
        # The axis stays where it is given, and is not shifted with the part.
        ("2, 0, 0\n1, 1, 0, 1, 1, 5, 90", [1.5, 2.5, 0.5]),
        ("0, 0, 0\n0, 0, 0, -1, 0, 0, 90", [0.5, 0.5, -0.5]),
        ("\n1, 1, 0, 1, 1, 5, 90", [1.5, 0.5, 0.5]),
    ],
)
def test_a_turn_is_right_handed_about_an_axis_of_the_assembly(saved, placement, centre):
    path = saved("m.inp", f"*Part, name=P\n*End Part\n*Instance, name=A, part=P\n{placement}\n{BRICK}")
    assert read_mesh(path).barycentres[0] == pytest.approx(centre)
    assert read_listing(path).nesting == "assembly"


@pytest.mark.parametrize(
    "cards",
    [
        "*NSET, NSET=Base, GEN\n11, 14, 1",
        "*Nse, ns=Base,\n generate\n11, 14",
        "*ELSE, EL=a, GENER\n1, 70, 1\n*SURF, NA=Base, TY=ELEM\na, S1",
        "*Surface, name=Base\n70, S1\n*Surface, name=Less, crop\nBase, 0, 0, 0, 1, 1, 1",
    ],
)
def test_keywords_and_options_may_be_cut_short_or_go_on_in_the_next_line(saved, cards):
    mesh = read_mesh(saved("m.inp", f"{BRICK.replace('*Element, type', '*Elem, typ')}{cards}\n*End\n"))
    assert list(mesh.boundaries) == ["Base"]
    assert (area(mesh, "Base"), values_on(mesh, "Base", 2)) == (1, {0})


def test_a_surface_without_sides_has_the_exposed_faces_of_its_own_elements(saved):
    nodes = "".join(f"{1 + 2 * x + y}, {x}, {y}\n" for x in range(4) for y in range(2))
    strip = f"*Node\n{nodes}*Element, type=DC2D4, elset=All\n1, 1, 3, 4, 2\n2, 3, 5, 6, 4\n3, 5, 7, 8, 6\n"
    mesh = read_mesh(saved("m.inp", f"{strip}*Surface, name=Ends\n1\n3\n*Surface, name=All\nAll,\n"))
    assert {name: area(mesh, name) for name in mesh.boundaries} == {"Ends": 6, "All": 8}
    skin = "*Element, type=DS4\n5, 15, 16, 17, 18\n*Surface, name=Top\n5\n*Surface, name=All\n70\n"
    mesh = read_mesh(saved("m.inp", BRICK + skin))
    assert {name: area(mesh, name) for name in mesh.boundaries} == {"Top": 1, "All": 6}


def test_included_files_are_read_in_place(saved):
    saved("the nodes.inp", CUBE.removeprefix("*Node\n"))
    saved("elements.inp", BRICK.removeprefix(CUBE))
    mesh = read_mesh(saved("m.inp", '*NODE, INPUT=".\\the nodes.inp"\n*INCLUDE, INPUT=elements.inp\n'))
    assert mesh.barycentres.tolist() == [[0.5, 0.5, 0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BRICK.replace("DC3D8", "DCAX4"), "line 11: the element type 'DCAX4' is not read.*axisymmetric"),
        (BRICK.replace("DC3D8", "DC3D20"), "lacks rows of a number and 20 nodes"),
        (BRICK.replace("1.D0", "one"), r"\*NODE at line 1 is damaged"),
        (BRICK.replace("*Node", "*Node, system=C"), "Cartesian"),
        (BRICK + "*NGEN\n1, 5, 1\n", r"line 14: this \*NGEN is not read"),
        (BRICK + "*SURFACE, NAME=a\nCoer, S1\n", "no set 'COER'.*Did you mean 'CORE'"),
        (BRICK + "*SURFACE, NAME=a\nCore, S7\n", "element 70 has no side S7"),
        (BRICK.replace("17, 18\n", "17, 19\n"), "node 19 is used but not defined"),
        (BRICK.replace("17, 18\n", "17, 12\n"), "element 70 at .* is collapsed until it is flat or folded"),
        (CUBE + "*Element, type=C3D4\n1, 11, 12, 14,\n12, 12, 13, 14, 17\n", "a number and 4 nodes"),
        ("*System\n0, 0, 0, 0, 0, 1\n" + BRICK, r"\*SYSTEM at line 1 is damaged .its points give no axes"),
        (BRICK.replace("DC3D8", "COH3D8"), "'COH3D8' is not read"),
        ("*INCLUDE, INPUT=m.inp\n", "no file includes itself"),
        (CUBE, "no surface or volume elements"),
    ],
)
def test_what_would_give_another_mesh_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_mesh(saved("m.inp", text))


def read_with_notes(path):
    with collecting() as notes:
        return read_mesh(path, simplices=True), " ".join(notes)


def assembly(in_part, outside):
    return (
        f"*Part, name=P\n{BRICK}{in_part}\n*End Part\n*Instance, name=I, part=P\n*End Instance\n{outside}\n"
    )


BOTTOM = ["*Surface, name=Face\n70, S1", "*Nset, nset=Face\n11, 12, 13, 14"]
TOP = [
    "*Surface, name=FACE\nI.70, S2",
    "*Nset, nset=FACE, instance=I\n15, 16, 17, 18",
    "*Surface, name=FACE, type=node\nI.15\nI.16\nI.17\nI.18",
]


@pytest.mark.parametrize("in_part", BOTTOM)
@pytest.mark.parametrize("outside", TOP)
def test_the_assembly_keeps_a_name_that_its_part_has_too(saved, in_part, outside):
    mesh, notes = read_with_notes(saved("m.inp", assembly(in_part, outside)))
    assert {name: values_on(mesh, name, 2) for name in mesh.boundaries} == {"FACE": {1}, "I.Face": {0}}
    assert not notes


def test_element_sets_of_one_name_stay_apart(saved):
    tets = "*Element, type=DC3D4, elset=Set-1\n1, 11, 12, 14, 15\n*Element, type=DC3D4\n2, 12, 13, 14, 17"
    outside = "*Elset, elset=Set-1, instance=I\n2"
    mesh = read_mesh(saved("m.inp", assembly("", outside).replace(BRICK, CUBE + tets)))
    assert {name: list(rows) for name, rows in mesh.regions.items()} == {"I.Set-1": [0], "Set-1": [1]}


def test_a_surface_is_not_merged_with_sets_of_its_name(saved):
    sets = "*Element, type=S4, elset=Core\n5, 11, 12, 16, 15\n*Nset, nset=Core\n11, 12, 13, 14\n"
    mesh = read_mesh(saved("m.inp", f"{BRICK}{sets}*Surface, name=Core\n70, S2\n"))
    assert (values_on(mesh, "Core", 2), list(mesh.regions)) == ({1}, ["Core"])


def test_a_name_that_different_parts_share_gets_a_warning(saved):
    other = f"*Part, name=Q\n{BRICK}*End Part\n*Instance, name=J, part=Q\n3, 0, 0\n*End Instance"
    assert (
        "different parts use the same names: 'Core'"
        in read_with_notes(saved("m.inp", assembly("", other)))[1]
    )
    assert not read_with_notes(saved("m.inp", assembly("", other.replace("part=Q", "part=P"))))[1]


@pytest.mark.parametrize(
    ("elements", "volume", "skin"),
    [
        # The two wedges list their common face with different nodes repeated.
        ("DC3D8\n1, 11, 12, 13, 13, 15, 16, 17, 17\n2, 11, 11, 13, 14, 15, 15, 17, 18", 1, 6),
        ("DC3D8\n1, 11, 12, 13, 14, 15, 15, 15, 15", 1 / 3, 2 + 2**0.5),
        (
            "DC3D8\n1, 11, 12, 14, 14, 15, 15, 15, 15\n*Element, type=DC3D4\n2, 12, 14, 15, 17",
            1 / 2,
            1.5 + 1.5 * 3**0.5,
        ),
        ("DC3D6\n1, 11, 12, 14, 15, 15, 15", 1 / 6, 1.5 + 3**0.5 / 2),
        ("DC2D4\n1, 11, 12, 13, 13\n2, 11, 13, 14, 11", 1, 4),
    ],
)
def test_a_collapsed_element_is_the_shape_that_is_left(saved, elements, volume, skin):
    text = f"{CUBE}*Element, type={elements}\n*Elset, elset=All, generate\n1, 2\n*Surface, name=Skin\nAll\n"
    with collecting() as notes:
        mesh = read_mesh(saved("m.inp", text))
    assert (volumes(mesh)[mesh.regions["All"]].sum(), area(mesh, "Skin")) == pytest.approx((volume, skin))
    assert not notes


@pytest.mark.parametrize(
    ("system", "centre"),
    [
        ("5, 6, 7", [5.5, 6.5, 7.5]),
        ("5, 6, 7, 5, 9, 20", [4.5, 6.5, 7.5]),
        ("5, 6, 7, 5, 6, 9\n2, 6, 11", [4.5, 5.5, 7.5]),
        ("5, 6, 7\n*System", [0.5, 0.5, 0.5]),
    ],
)
def test_a_system_places_the_nodes_that_follow_it(saved, system, centre):
    mesh = read_mesh(saved("m.inp", f"*System\n{system}\n{BRICK}*System\n9, 9, 9\n*Node\n99, 0, 0, 0\n"))
    assert mesh.barycentres[0] == pytest.approx(centre)


@pytest.mark.parametrize(
    ("cards", "note"),
    [
        ("*Element, type=MASS, elset=Core\n1, 17\n2, 18", "2 of type MASS"),
        ("*Element, type=SpringA\n1, 17, 18\n*Elset, elset=Core\n1", "1 of type SPRINGA"),
        ("*Element, type=CONN3D2\n1, , I.17", "1 of type CONN3D2"),
        ("*Element, type=B31\n1, 11, 17, 12\n*Surface, name=Tip\n1, END1", "1 of type B31"),
        ("*Element, type=B32R\n1, 11, 99, 17", "1 of type B32R"),
        ("*Element, type=DS3, elset=Foil\n1, 11, 12, 13\n*Shell Section, elset=Foil\n1.", "1 of type DS3"),
        ("*Elset, elset=Core\n70, 71, 72", "element 71 and 1 more in 'Core' (line 14)"),
        ("*Nset, nset=Old\n11, 29", "node 29 in 'Old'"),
        ("*Surface, name=Old\n71, S1", "element 71 in 'Old'"),
    ],
)
def test_what_is_no_part_of_the_solid_is_skipped_with_a_warning(saved, cards, note):
    mesh, notes = read_with_notes(saved("m.inp", f"{BRICK}{cards}\n"))
    assert volumes(mesh)[mesh.regions["Core"]].sum() == pytest.approx(1)
    assert note in notes


def test_beams_name_the_edges_of_a_plane_mesh(saved):
    cards = "*Element, type=R3D4\n1, 11, 12, 13, 14\n*Element, type=B31H, elset=Edge\n2, 12, 13\n"
    assert values_on(read_mesh(saved("m.inp", CUBE + cards)), "Edge", 0) == {1}


@pytest.mark.parametrize("surplus", [", 5,", ", 0, 0, 0, 0, 0", ", 91, 92, 93, 94, 95, 96"])
def test_surplus_numbers_do_not_shift_the_next_row(saved, surplus):
    rows = f"1, 11, 12, 14, 15{surplus}\n2, 12, 14,\n15, 17\n"
    mesh, notes = read_with_notes(saved("m.inp", f"{CUBE}*Element, type=C3D4\n{rows}"))
    assert volumes(mesh) == pytest.approx([1 / 6, 1 / 3])
    assert "more than the 4 nodes of a C3D4 in 1 of its rows" in notes


def test_nested_paths_start_from_the_folder_of_the_main_file(saved, tmp_path):
    (tmp_path / "mesh").mkdir()
    saved("mesh/all.inp", "*Include, input=brick.inp\n")
    saved("mesh/brick.inp", f"*System\n9, 9, 9\n{BRICK}")
    path = saved("m.inp", "*Include, input=mesh/all.inp\n")
    with pytest.raises(InputError, match=r"line 1 of all.inp: there is no file.*the folder of m.inp"):
        read_mesh(path)
    saved("brick.inp", BRICK)
    assert read_mesh(path).barycentres.tolist() == [[0.5, 0.5, 0.5]]
