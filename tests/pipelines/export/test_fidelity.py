"""An export follows the store, or says where it does not."""

import math
from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.linalg import eigh

import offline
from pipelines.export import grading
from pipelines.export.run import export
from schemas import InputError, Medium
from schemas.errors import collecting
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import grid_mesh
from schemas.polynomials import Polynomials
from schemas.readers.keywords import read_cards
from schemas.readers.mesh import read_listing, read_mesh
from schemas.store import Errors
from tests.pipelines.export.test_export import SYMMETRIC, conductivities, rows_of, store_of


def built(coefficient, domain=(), **tables):
    domain = {"lower": [0, 0], "upper": [2, 1], **dict(domain)}
    microstructure = {"kind": "formula", "coefficient": coefficient}
    return offline.build(Medium(domain=domain, microstructure=microstructure, **tables))


@pytest.fixture(scope="module")
def graded():
    return built("1 + 9*x2", averages={"rho": "1000*(1 + x2)", "density": 0.3, "capacity": "2e6*(2 - x2)"})


@pytest.fixture(scope="module")
def sealed():
    seal = {"kind": "formula", "coefficient": 1e-3}
    return built(1, region=[{"name": "seal", "where": "0.3 < x2 < 0.301", "microstructure": seal}])


def part(path, x1, x2, **sets):
    """An Abaqus mesh between grid lines, with a set for each test of the elements' centres."""
    mesh = grid_mesh([np.array(x1, dtype=float), np.array(x2, dtype=float)])
    lines = [
        "*NODE",
        *(f"{i}, {x}, {y}" for i, (x, y) in enumerate(mesh.vertices, 1)),
        "*ELEMENT, TYPE=DC2D4",
    ]
    lines += [", ".join(map(str, [i, *row + 1])) for i, row in enumerate(mesh.elements, 1)]
    for name, test in sets.items():
        lines += [f"*ELSET, ELSET={name}", *map(str, 1 + np.flatnonzero(test(*mesh.barycentres.T)))]
    path.write_text("\n".join(lines) + "\n")
    return path


def exported(*arguments, **options):
    with collecting() as notes:
        return export(*arguments, **options), " ".join(notes)


def deck(path):
    """The corners (n, k, 2) of the elements, and their k11, k12 and k22."""
    listing, found = read_listing(path), conductivities(path)
    corners = listing.corners[:, listing.corners[0] >= 0]
    return listing.points[corners, :2], np.array([found[number][:3] for number in listing.numbers])


def test_a_deck_keeps_a_grading_that_the_store_holds_on_one_element(graded, tmp_path):
    summary, notes = exported(graded, tmp_path / "a.inp")
    corners, entries = deck(tmp_path / "a.inp")
    assert (len(graded.mesh.elements), notes, summary.capped) == (1, "", False)
    assert np.ptp(corners[..., 0], axis=1) == pytest.approx(2)
    errors = np.abs(entries[:, 2:] / (1 + 9 * corners[..., 1]) - 1)
    assert summary.variation == pytest.approx(errors.max(), rel=0.02) and errors.max() < 1.2e-3
    resistance = np.sum(np.ptp(corners[..., 1], axis=1) / entries[:, 2])
    assert resistance == pytest.approx(math.log(10) / 9, rel=1e-5)


def test_a_table_keeps_the_stores_rows_unless_asked_and_a_vtu_file_names_them(graded, tmp_path):
    _, notes = exported(graded, tmp_path / "a.csv")
    assert len(rows_of(tmp_path / "a.csv")) == 2 and "too coarse" in notes and "--split" in notes
    assert exported(graded, tmp_path / "a.inp", split=False)[0].elements == 1
    summary, notes = exported(graded, tmp_path / "a.csv", split=True, tolerance=0.05)
    # Each element spans a tenth of a factor e.
    assert len(rows_of(tmp_path / "a.csv")) - 1 == summary.elements == math.ceil(10 * math.log(10))
    export(graded, tmp_path / "a.vtu", tolerance=0.05)
    assert meshio.read(tmp_path / "a.vtu").cell_data["element"][0].tolist() == [0] * summary.elements
    assert notes == ""


@pytest.mark.parametrize("element", ["box", "simplex"])
def test_splitting_keeps_a_cutout_regions_and_boundaries_and_stops_at_the_cap(element, tmp_path, monkeypatch):
    monkeypatch.setattr(grading, "MOST_ELEMENTS", 500)
    store = built(
        "1 + x1*x2",
        {"cutout": {"lower": [1, 0.5], "upper": [2, 1]}},
        sampling={"divisions": 8, "element": element},
        region=[{"name": "left", "where": "x1 < 1"}],
    )
    assert export(store, tmp_path / "a.inp").elements == len(store.mesh.elements)
    summary = export(store, tmp_path / "a.inp", split=True)
    assert summary.capped and 250 < summary.elements <= 500
    mesh = read_mesh(tmp_path / "a.inp")
    assert mesh.regions["left"].tolist() == np.flatnonzero(mesh.barycentres[:, 0] < 1).tolist()
    assert {"cutout", "x1min"} <= set(mesh.boundaries) and not (mesh.barycentres > [1, 0.5]).all(axis=1).any()


def test_a_weak_direction_alone_is_a_grading_too(tmp_path):
    export(built([1000, "1 + x1"]), tmp_path / "a.inp", tolerance=0.01)
    corners, entries = deck(tmp_path / "a.inp")
    assert entries[:, 2] == pytest.approx(1 + corners[..., 0].mean(axis=1), rel=0.01)
    assert entries[:, 2].min() < 1.02 and entries[:, 2].max() > 2.94


def test_a_mesh_that_misses_a_layer_or_a_grading_is_told_where(graded, sealed, tmp_path):
    mesh, output = tmp_path / "m.inp", tmp_path / "a.csv"
    notes = exported(sealed, output, mesh=part(mesh, [0, 1, 2], np.linspace(0, 1, 5)))[1]
    assert ", 0.300" in notes and "a factor of 1e+03" in notes and "Refine m.inp" in notes
    assert exported(sealed, output, mesh=part(mesh, [0, 1, 2], [0, 0.3, 0.301, 1]))[1] == ""
    assert "element 1 is off by" in exported(graded, output, mesh=part(mesh, [0, 2], [0, 0.5, 1]))[1]
    assert exported(graded, output, mesh=part(mesh, [0, 2], np.linspace(0, 1, 60)))[1] == ""


def test_skins_outside_the_store_are_named_and_get_no_value(graded, tmp_path):
    heights = [-100, *np.linspace(0, 1000, 61), 1100]
    mesh = part(tmp_path / "m.inp", [0, 1000, 2000], heights, lid=lambda x, y: y > 1000)
    summary, notes = exported(graded, tmp_path / "a.csv", mesh=mesh, scale=0.001)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert table["element"].tolist() == list(range(3, 123)) and (summary.elements, summary.outside) == (
        120,
        4,
    )
    assert table["a11"] == pytest.approx(1 + 9 * (np.arange(120) // 2 + 0.5) / 60)
    assert "all of 'lid' (numbers 1 to 2, 123 to 124)" in notes
    export(graded, tmp_path / "a.vtu", mesh=mesh, scale=0.001)
    assert meshio.read(tmp_path / "a.vtu").cell_data["element"][0].tolist() == list(range(3, 123))
    notes = exported(graded, tmp_path / "a.inp", mesh=mesh, scale=0.001)[1]
    assert "store's units" in notes and sorted(conductivities(tmp_path / "a.inp")) == list(range(3, 123))
    (rest,) = (card for card in read_cards(tmp_path / "a.inp") if card.options == {"ELSET": "EFFMAT_OUTSIDE"})
    assert rest.words() == ["1", "2", "123", "124"]


def test_a_skin_within_the_reach_of_a_curved_store_is_no_part_of_it(tmp_path):
    store = store_of(SYMMETRIC, 2)
    store = replace(store, mesh=Mesh(store.mesh.vertices, np.roll(store.mesh.elements, 1, axis=1)))
    mesh = part(tmp_path / "m.inp", [0, 1, 2], [0, 1, 1.01], lid=lambda x, y: y > 1)
    assert export(store, tmp_path / "a.csv", mesh=mesh).outside == 2


def test_a_wrong_unit_is_no_skin(graded, tmp_path):
    output, x1, x2 = tmp_path / "a.csv", np.linspace(0, 2, 21), np.linspace(0, 1, 21)
    mesh = part(tmp_path / "m.inp", x1, x2, whole=lambda x, y: x > 0)
    for scale in (2.54, 10, 1000):
        with pytest.raises(InputError, match=r"m.inp: .* outside the store's domain.*Check the units"):
            export(graded, output, mesh=mesh, scale=scale)
    assert "1000 times smaller" in exported(graded, output, mesh=mesh, scale=0.001)[1]
    part(mesh, 10 * x1, 10 * x2, insert=lambda x, y: (x < 2) & (y < 1))
    assert export(graded, output, mesh=mesh).elements == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 2}, "--scale: only --mesh or --points"),
        ({"scale": 0, "points": "p.csv"}, "--scale: 0 is not"),
        ({"scale": math.nan, "points": "p.csv"}, "--scale: nan is not"),
        ({"tolerance": 5}, "--tolerance: 5 is not"),
        ({"split": True, "mesh": "m.msh"}, "--split: only the store's own"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(graded, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        export(graded, tmp_path / "a.csv", **options)


def cards_of(path, keyword):
    return np.array([float(card.words()[0]) for card in read_cards(path) if card.keyword == keyword])


def test_a_deck_has_the_density_and_the_specific_heat_of_the_capacity(graded, tmp_path):
    export(graded, path := tmp_path / "a.inp", tolerance=0.02)
    heights = (np.unique([each[0] for each in conductivities(path).values()]) - 1) / 9
    assert cards_of(path, "DENSITY") == pytest.approx(1000 * (1 + heights))
    assert cards_of(path, "SPECIFICHEAT") == pytest.approx(2000 * (2 - heights) / (1 + heights))
    assert "density is 1" in exported(store_of(SYMMETRIC, names=("capacity",)), path)[1]
    assert (cards_of(path, "DENSITY") * cards_of(path, "SPECIFICHEAT")).tolist() == [2.5, 7.5]
    export(store_of(SYMMETRIC, names=("Density",)), path)
    assert (cards_of(path, "DENSITY").tolist(), cards_of(path, "SPECIFICHEAT").tolist()) == ([2.5, 7.5], [])


def test_materials_are_binned_within_the_stores_error_in_every_direction(tmp_path):
    # Only the weak direction changes, and it lies along no axis.
    strong, weak = 1e4 * np.outer([0.6, 0.8], [0.6, 0.8]), np.outer([0.8, -0.6], [0.8, -0.6])
    store = store_of(SYMMETRIC, 2)
    polynomials = replace(store.polynomials, coefficients=np.array([[strong + weak, weak]] * 2))
    store = replace(store, polynomials=polynomials, errors=Errors(*np.full((3, 2), [[0.004], [0], [0.006]])))
    mesh = part(tmp_path / "m.inp", np.linspace(0, 2, 1001), [0, 1])
    summary, worst = export(store, tmp_path / "a.inp", mesh=mesh), 0
    for number, (a, b, c, *_) in conductivities(tmp_path / "a.inp").items():
        true = strong + (1 + (number - 0.5) / 500) * weak
        worst = max(worst, np.abs(eigh([[a, b], [b, c]], true)[0] - 1).max())
    assert summary.binning_error == pytest.approx(worst, rel=1e-4) and worst <= 0.01
    # No fewer bins of ±1 % span a factor of 3.
    assert 1 <= summary.materials / (math.log(3) / 0.02) < 2
    assert export(store, tmp_path / "a.inp", mesh=mesh, tolerance=1e-9).materials == 1000


def test_a_void_shares_no_material_and_does_not_stall_the_splitting(tmp_path):
    store = store_of(SYMMETRIC, 2)
    polynomials = replace(
        store.polynomials,
        coefficients=store.polynomials.coefficients * np.reshape([0, 0, -1, 1], (2, 2, 1, 1)),
    )
    export(replace(store, polynomials=polynomials), tmp_path / "a.inp", split=True, tolerance=0.05)
    corners, entries = deck(tmp_path / "a.inp")
    assert entries[:, 0] == pytest.approx(11 * (corners[..., 0].mean(axis=1) - 1).clip(min=0), rel=0.05)
    assert 20 < len(entries) < 200


def test_a_wave_that_the_centre_and_the_corners_miss_is_found(tmp_path):
    store = store_of(SYMMETRIC, 2)
    # 1 + ξ − ξ³ on each element.
    coefficients = np.multiply.outer([[1, 1, -1]] * 2, np.eye(2))
    wave = Polynomials(
        np.array([[0, 0], [1, 0], [3, 0]]), store.mesh.barycentres, np.full((2, 2), 0.5), coefficients
    )
    store, dip = replace(store, polynomials=wave, average_names=()), 2 / 27**0.5
    assert export(store, tmp_path / "a.csv").variation == pytest.approx(dip / (1 - dip), rel=1e-3)
    assert export(store, tmp_path / "a.csv", split=True, tolerance=0.01).variation < 0.03
