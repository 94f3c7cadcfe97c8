"""Print files as trimesh reads them back, against the closed forms of their volumes."""

import meshio
import numpy as np
import pytest
import trimesh
from numpy import pi, sqrt
from numpy.testing import assert_allclose

from offline.printing import surface
from offline.printing.part import Part
from offline.printing.plan import PrintGrid
from offline.printing.preparation import prepare_lattice
from online.result import Snapshot
from pipelines.offline_commands.geometry import write_part
from pipelines.results.vtu import write_vtu
from schemas.errors import InputError, collecting
from schemas.inputs.free import read_with
from schemas.inputs.medium import Medium
from schemas.meshes import scatter
from schemas.meshes.box_mesh import grid_mesh
from schemas.meshes.search_tree import split_into_simplices

GRADED = "wall < quantile(wall, density)"
BALL = "(y1 - 0.5)^2 + (y2 - 0.5)^2 + (y3 - 0.5)^2"
# Two bricks, one on top of the other, in millimetres.
BRICKS = "\n".join(
    [
        "*NODE",
        *(
            f"{1 + 4 * layer + corner}, {x}, {y}, {z}"
            for layer, z in enumerate((-1, 0, 4))
            for corner, (x, y) in enumerate([(0, 0), (8, 0), (8, 8), (0, 8)])
        ),
        "*ELEMENT, TYPE=C3D8, ELSET=skin\n1, 1, 2, 3, 4, 5, 6, 7, 8",
        "*ELEMENT, TYPE=C3D8, ELSET=core\n2, 5, 6, 7, 8, 9, 10, 11, 12\n",
    ]
)


def medium(shape="gyroid", solid=GRADED, *, domain=None, density=0.3, more=None, table=None, **tables):
    keys = {"kind": "formula", "coefficient": "where(solid, 100, 1)", "period": 1} | (table or {})
    return Medium(
        domain=domain or {"lower": [0, 0, 0], "upper": [2, 2, 2]},
        parameters={"wall": {"shape": shape}, "density": density, "solid": solid} | (more or {}),
        microstructure=keys,
        **tables,
    )


def printed(model, path, **options):
    report = write_part(model, path, **options).fields
    mesh = trimesh.load_mesh(path)
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert len(mesh.faces) == report["triangles"]
    if report["fragment_volume"] < mesh.volume / 100:
        assert report["triangles"] == pytest.approx(report["predicted_triangles"], rel=0.1)
        assert report["bytes"] == pytest.approx(report["predicted_bytes"], rel=0.25)
    assert mesh.volume == pytest.approx(report["volume"] * options.get("output_scale", 1) ** 3, rel=1e-4)
    return mesh, report


def test_a_graded_sheet_has_the_volume_of_its_density_in_any_number_of_slabs(tmp_path, monkeypatch):
    monkeypatch.setattr(surface, "SLAB_NODES", 2**13)
    mesh, report = printed(medium(density="0.45 - 0.125*x3"), tmp_path / "part.stl", resolution=22)
    assert mesh.volume == pytest.approx(8 * 0.325, rel=5e-3)
    assert report["density_integral"] == pytest.approx(8 * 0.325, rel=2e-3)
    assert_allclose(mesh.bounds, [[0, 0, 0], [2, 2, 2]], atol=1e-4)
    assert mesh.body_count == 1 and not report["warnings"]


def test_struts_on_a_coarse_grid_keep_their_volume(tmp_path):
    mesh, _ = printed(medium("cubic", "wall < 0.1"), tmp_path / "part.stl", resolution=18)
    assert mesh.volume == pytest.approx(8 * (3 * pi * 0.1**2 - 8 * sqrt(2) * 0.1**3), rel=5e-3)


def test_the_grid_follows_the_thinnest_wall(tmp_path):
    domain, path = {"lower": [0, 0, 0], "upper": [9, 9, 9]}, tmp_path / "part.stl"
    sheet, strut = (medium(each, "wall < 0.02", domain=domain) for each in ("honeycomb", "bcc"))
    report = write_part(sheet, path, dry_run=True).fields
    assert report["resolution"] in (30, 31) and report["thinnest_wall"] == pytest.approx(0.04, rel=0.02)
    assert (
        "may come out with holes"
        in write_part(strut, path, dry_run=True, resolution=20).fields["warnings"][0]
    )
    assert not path.exists()


def test_a_card_fills_one_group_of_a_mesh_and_joins_the_rest(tmp_path):
    (tmp_path / "part.inp").write_text(BRICKS)
    card = medium(
        "bcc",
        domain={"dimension": 3},
        density={"range": [0.1, 0.5]},
        table={"period": 0.004},
        units="m, kg, s",
    )
    card = card.with_defaults(read_with(["density=0.2 + 25*x1"], card.free))
    options = {"mesh": tmp_path / "part.inp", "fill": ["core"], "scale": 1e-3, "resolution": 16}
    mesh, report = printed(card, tmp_path / "part.3mf", output_scale=1000, **options)
    assert mesh.volume == pytest.approx(64 + 256 * 0.3, rel=5e-3)
    assert mesh.body_count == 1 and report["cells"] == pytest.approx(4)
    assert trimesh.load_scene(tmp_path / "part.3mf").units.startswith("millimeter")


@pytest.mark.parametrize("text", ["{}", "r={}"])
def test_a_design_file_grades_the_lattice(tmp_path, text):
    mesh, path = grid_mesh([np.array([0, 1, 2.0])] * 3), tmp_path / "design.vtu"
    fields = {"r": 0.1 + 0.05 * mesh.vertices[:, 0], "other": mesh.vertices[:, 1]}
    meshio.Mesh(mesh.vertices, [("hexahedron", mesh.elements)], point_data=fields).write(path)
    free = medium("cubic", "wall < r", more={"r": {"range": [0.1, 0.2]}})
    lattice = prepare_lattice(free.with_defaults(read_with([text.format(path)], free.free)))
    # On and off the strut along x1, whose radius is 0.125 at x1 = 0.5 and 0.175 at 1.5.
    x = np.array([[0.5, 1.12, 1], [0.5, 1.13, 1], [1.5, 1.17, 1], [1.5, 1.18, 1]]).T
    assert_allclose(lattice.level(x), [-0.005, 0.005, -0.005, 0.005], atol=1e-9)
    with pytest.raises(InputError, match="no field with the name of a free parameter"):
        read_with([str(path)], ["density"])


def test_the_solid_regions_of_a_design_are_printed_or_missed_aloud(tmp_path):
    mesh, path = split_into_simplices(grid_mesh([np.array([0, 1, 2.0])] * 3)), tmp_path / "design.vtu"
    nodes, graded = (mesh.vertices, mesh.elements), mesh.barycentres[:, 2] > 1
    write_vtu(path, Snapshot(mesh, 1, *nodes, {"r": np.full(27, 0.1)}, np.empty((0, 2)), uses_store=graded))
    free = medium("cubic", "wall < r", more={"r": {"range": [0.1, 0.2]}})
    designed = free.with_defaults(read_with([str(path)], free.free))
    with collecting() as notes:
        assert prepare_lattice(designed, mesh=path).part.volume(filled=False) == pytest.approx(4)
        prepare_lattice(designed, solid="solid or x3 < 1")
        assert not notes
        prepare_lattice(designed)
    assert ["but lattice is printed there" in each for each in notes] == [True]


def test_loose_fragments_go_with_their_cavities_and_closed_cavities_are_named(tmp_path):
    """A slab with a hollow in each of its four cells, and four hollow balls that float above it."""
    solid = f"where(x3 < 1, {BALL} > 0.3^2, 0.15^2 < {BALL} < 0.3^2)"
    mesh, report = printed(medium(solid=solid), tmp_path / "part.stl", resolution=20)
    assert mesh.volume == pytest.approx(4 * (1 - 4 / 3 * pi * 0.3**3), rel=3e-3)
    assert (report["fragments"], report["cavities"], mesh.body_count) == (4, 4, 5)
    assert report["fragment_volume"] == pytest.approx(16 / 3 * pi * (0.3**3 - 0.15**3), rel=0.03)
    cavities, volume = report["warnings"]
    assert "4 closed cavities" in cavities and "loose fragments that were removed" in volume


def test_a_part_that_is_lighter_than_its_density_says_so(tmp_path):
    domain = {"lower": [0.2, 0, 0], "upper": [1.8, 1, 1]}
    _, report = printed(medium("cubic", "wall < 0.15", domain=domain), tmp_path / "part.stl", resolution=16)
    assert "below the integral of the density" in report["warnings"][-1]


def test_the_cell_turns_with_constant_axes_and_a_cutout_is_empty():
    domain = {"lower": [0, 0, 0], "upper": [2, 2, 2], "cutout": {"lower": [1, 1, 0], "upper": [2, 2, 2]}}
    lattice = prepare_lattice(
        medium(solid="y1 < 0.25", domain=domain, table={"axes": [[0, 1, 0]], "period": 0.5})
    )
    x = 2 * scatter(1000, 3).T
    assert ((lattice.level(x) < 0) == ((x[1] % 0.5 < 0.125) & (x[:2].min(axis=0) < 1))).all()


def test_a_blend_that_changes_with_x_keeps_its_density():
    more = {"mixed": "(1 - x1/2)*abs(y1 - 0.5) + x1*abs(y2 - 0.5)"}
    lattice = prepare_lattice(medium(solid="mixed < quantile(mixed, 0.2 + 0.1*x3)", more=more))
    x = np.array([[0.3, 1, 0], [1.17, 1, 2]]).T
    levels = lattice.cell_level(x[:, :, None], scatter(2**14, 3).T[:, None])
    assert_allclose((levels < 0).mean(axis=1), [0.2, 0.4], atol=2e-3)


def test_any_pattern_of_nodes_gives_a_closed_surface(monkeypatch):
    monkeypatch.setattr(surface, "SLAB_NODES", 2**12)
    noise = "mod(1e4*sin(91*x1 + 57*x2*x2 + 33*x3*x1), 1) < 0.5 + 0*y1"
    lattice = prepare_lattice(medium(solid=noise))
    found = surface.triangulate(lattice, PrintGrid.around(lattice.part.mesh.bounds, 2 / 30))
    mesh = trimesh.Trimesh(found.vertices.astype(np.float32), found.faces)
    assert len(mesh.vertices) == len(found.vertices) and mesh.is_watertight and mesh.is_winding_consistent


def test_a_skin_has_its_thickness():
    mesh = grid_mesh([np.array([0, 50, 100.0]), np.array([0, 100.0]), np.array([0, 0.5, 9])])
    assert Part(mesh, mesh.barycentres[:, 2] > 1).solid_thickness() == pytest.approx(0.5, rel=0.02)


SKIN = {"name": "skin", "where": "x3 < 0.5", "microstructure": {"kind": "formula", "coefficient": 100}}
FAR = {"lower": [1e5, 0, 0], "upper": [1e5 + 2, 2, 2]}


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"table": {"axes": [[1, "x1", 0]]}}, {}, "axes that turn with x cannot be printed"),
        ({"table": {"period": None}}, {}, "microstructure.period: this key is missing"),
        ({"table": {"period": "1 + x1"}}, {}, "a period that varies cannot be printed"),
        ({"table": {"period": "-density"}}, {}, "-0.3 is not a positive number"),
        ({"domain": {"dimension": 3}}, {}, "a material card has no part"),
        ({"shape": "honeycomb", "domain": {"lower": [0, 0], "upper": [1, 1]}}, {}, "only a part in 3 dim"),
        ({}, {"solid": "wall"}, "'wall' is no test of y"),
        ({}, {"solid": "sold"}, "Did you mean 'solid'"),
        ({}, {"solid": "wall < -1"}, "the lattice has no solid"),
        ({}, {"solid": "wall < sqrt(x1 - 1)"}, "not a number at x = "),
        ({}, {"fill": ["core"]}, "the mesh has no group 'core'"),
        ({}, {"mesh": "part.inp"}, r"the lattice would span \(0, 0, -1\)"),
        ({"region": [SKIN]}, {}, "region 'skin' has a microstructure of its own"),
        ({"domain": FAR}, {}, "too far from the origin"),
        ({"table": {"period": 1e-3}}, {}, "a surface of about .* triangles"),
    ],
)
def test_what_cannot_be_printed_is_refused(tmp_path, keys, options, message):
    (tmp_path / "part.inp").write_text(BRICKS)
    options = options | ({"mesh": tmp_path / "part.inp"} if "mesh" in options else {})
    with pytest.raises(InputError, match=message):
        write_part(medium(**keys), tmp_path / "part.stl", **options)
    assert not (tmp_path / "part.stl").exists()
