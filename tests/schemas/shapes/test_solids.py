"""Cells from CAD, as programs really save them, against the closed forms of boxes and spheres."""

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

from offline.geometry.widths import Widths
from schemas.errors import InputError, collecting
from schemas.readers.triangles import read_triangles
from schemas.shapes.named import struts_of
from schemas.shapes.repair import orient
from tests.schemas.shapes.shape_cases import POINTS, along_x1, level, scope_with


def bars():
    """Three bodies that overlap, with their ends on the box of a 5 mm cell far from the origin."""
    return [
        trimesh.creation.box(np.roll([5, 1, 1], axis)).apply_translation([100, 0, 7]) for axis in range(3)
    ]


def saved(folder, *bodies, name="cell.stl"):
    trimesh.util.concatenate(bodies).export(folder / name)
    return folder / name


def test_a_sphere_has_its_distance_in_every_period(tmp_path):
    path = saved(tmp_path, trimesh.creation.icosphere(5, 0.3).apply_translation([0.6, 0.5, 0.5]))
    scope = scope_with(path, lower=[0, 0, 0], upper=[1, 1, 1])
    offsets = POINTS - [0.6, 0.5, 0.5]
    exact = np.linalg.norm(offsets - np.rint(offsets), axis=1) - 0.3
    errors = np.abs(level(scope, np.add(POINTS, [2, -1, 0])) - exact)
    assert errors[np.abs(exact) < 0.02].max() < 5e-4 and errors.max() < 1e-2
    assert along_x1(scope, "quantile(w, x1)", 4 / 3 * np.pi * 0.25**3) == pytest.approx(-0.05, abs=5e-4)


def test_only_the_outside_of_overlapping_and_flipped_bodies_is_a_wall(tmp_path):
    _, second, third = bars()
    second.invert()
    third.faces[[2, 7]] = third.faces[[2, 7], ::-1]
    third.faces = np.vstack([third.faces, third.faces[:1], [[0, 0, 1]]])
    # One bar is in two halves that touch.
    halves = [trimesh.creation.box([2.5, 1, 1]).apply_translation([100 + x, 0, 7]) for x in (-1.25, 1.25)]
    with collecting() as notes:
        scope = scope_with(saved(tmp_path, *halves, second, third))
    assert not notes
    assert along_x1(scope, "surface(w < x1)", 0) == pytest.approx(3 * 0.8 * 0.8, rel=3e-3)
    assert (level(scope) < 0).mean() == pytest.approx(3 * 0.2**2 - 2 * 0.2**3, rel=5e-3)
    places = [[0, 0.5, 0.5], [0.5, 0.5, 0.5], [0.5, 0.75, 0.0]]
    assert_allclose(level(scope, places), [-0.1, -0.1 * np.sqrt(2), 0.15], atol=7e-3)


def test_a_cavity_stays_one_in_a_file_that_is_inside_out(tmp_path):
    block, cavity = trimesh.creation.box([2, 2, 3]), trimesh.creation.box([1, 1, 1.5])
    block.invert()
    with collecting() as notes:
        scope = scope_with(saved(tmp_path, block, cavity))
    assert (level(scope) < 0).mean() == pytest.approx(7 / 8, rel=2e-3)
    assert ["sides (2, 2, 3), and is stretched" in each for each in notes] == [True]


def test_thousands_of_bodies_are_turned_outwards():
    box, copies = trimesh.creation.box(), np.arange(9000)[:, None, None]
    vertices, faces = (box.vertices + 2 * copies).reshape(-1, 3), (box.faces + 8 * copies).reshape(-1, 3)
    assert_array_equal(orient(vertices, faces[:, ::-1]), faces)


def test_round_struts_that_stick_out_need_the_corners_of_their_cell(tmp_path):
    rods = [trimesh.creation.cylinder(0.06, segment=ends, sections=48) for ends in struts_of("octet")]
    with collecting() as notes:
        scope_with(path := saved(tmp_path, *rods))
    assert ["give the cell's corners as lower and upper" in each for each in notes] == [True]
    widths = Widths(scope_with(path, lower=[0, 0, 0], upper=[1, 1, 1]).compile("w < 0"), 3)
    assert widths.thinnest() == pytest.approx(0.12, rel=0.02)


def test_a_body_that_only_touches_its_bounding_box_gets_a_warning(tmp_path):
    with collecting() as notes:
        scope_with(saved(tmp_path, trimesh.creation.icosphere(3)))
    assert ["give the cell's corners as lower and upper" in each for each in notes] == [True]


def test_an_open_surface_is_refused_with_the_place(tmp_path):
    ball = trimesh.creation.icosphere(3, 10.0)
    gap = ball.triangles[77]
    ball.faces = np.delete(ball.faces, 77, axis=0)
    with pytest.raises(InputError, match=r"cell.stl: parameters.w: the surface is open at \(") as caught:
        scope_with(saved(tmp_path, ball))
    place = np.array(caught.value.cause.split("(")[1].strip(")").split(","), dtype=float)
    assert np.linalg.norm(gap - place, axis=1).min() < 1e-3


def test_a_tube_without_caps_is_open(tmp_path):
    tube = trimesh.creation.box()
    tube.faces = tube.faces[tube.face_normals[:, 2] == 0]
    with pytest.raises(InputError, match=r"is open at .*, and at 1 more"):
        scope_with(saved(tmp_path, tube))


def test_a_cell_that_does_not_tile_is_refused_with_the_place(tmp_path):
    stub = trimesh.creation.box([1, 2, 1]).apply_translation([101.5, 1.5, 7])
    with pytest.raises(InputError, match=r"solid at \(101.[45]\d*, 2.5, [67][\d.]*\), but not at \(101"):
        scope_with(saved(tmp_path, *bars(), stub))


def test_a_box_beside_the_surface_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no wall lies inside the cell.* spans \(97.5, -2.5, 4.5\)"):
        scope_with(saved(tmp_path, *bars()), lower=[0, 0, 0], upper=[1, 1, 1])


def test_every_format_gives_the_same_triangles(tmp_path):
    def sorted_corners(path):
        return np.sort(read_triangles(path).reshape(-1, 3), axis=0)

    whole, expected = trimesh.util.concatenate(bars()), sorted_corners(saved(tmp_path, *bars()))
    scene = trimesh.Scene()
    for axis in range(3):
        shift = trimesh.transformations.translation_matrix([100, 0, 7])
        scene.add_geometry(trimesh.creation.box(np.roll([5, 1, 1], axis)), transform=shift)
    text, binary = whole.export(file_type="stl_ascii"), whole.export(file_type="stl")
    files = {
        "placed.3mf": scene.export(file_type="3mf"),
        "text.STL": text.upper().replace("\n", "\r\n").encode("utf-16"),
        "commas.stl": text.replace(".", ",").encode(),
        "solid.stl": b"solid" + binary[5:] + b"\0\0",
        "notes.obj": f"# Träger\nmtllib gone.mtl\n{whole.export(file_type='obj')}".encode("cp1252"),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
        assert_array_equal(sorted_corners(tmp_path / name), expected)


@pytest.mark.parametrize(("suffix", "message"), [("stl", "cut short"), ("3mf", "cannot be read as 3MF")])
def test_a_damaged_file_is_refused(tmp_path, suffix, message):
    path = saved(tmp_path, *bars(), name=f"cell.{suffix}")
    path.write_bytes(path.read_bytes()[:-70])
    with pytest.raises(InputError, match=message):
        scope_with(path)
