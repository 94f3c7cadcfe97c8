import csv
from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import offline
from offline.sampling.tolerance import variables
from pipelines.export.run import export
from schemas import InputError, Medium
from schemas.errors import collecting
from tests.offline.laminates import isotropic

# No two entries are alike, so a wrong order shows.
STIFFNESS = np.diag([90.0, 80, 70, 60, 50, 40]) + np.add.outer(2.0 ** np.arange(6), 2.0 ** np.arange(6)) / 10
EXPANSION = np.array([[11, 1.2, 1.3], [1.2, 22, 2.3], [1.3, 2.3, 33]]) * 1e-6
VOIGT = {"11": 0, "22": 1, "33": 2, "23": 3, "13": 4, "12": 5}
# As the Abaqus Keywords Guide lists them.
ELASTIC_ORDER = (
    "1111 1122 2222 1133 2233 3333 1112 2212 3312 1212 1113 2213 3313 1213 1313 1123 2223 3323 1223 1323 2323"
)
STRAIN_ORDER = ["11", "22", "33", "12", "13", "23"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(variables.POINTS, 2, 2**11)


def from_table(header, rows, d=3, divisions=1):
    lines = [header, *([repr(float(each)) for each in row] for row in rows)]
    Path("t.csv").write_text("\n".join(map(",".join, lines)))
    return build({"kind": "table", "file": "t.csv"}, d, {"divisions": divisions})


def build(microstructure, d, sampling, **domain):
    box = {"lower": [0] * d, "upper": [1] * d} | domain
    return offline.build(
        Medium(
            domain=box,
            microstructure=microstructure,
            sampling=sampling,
            cell={"resolution": 2, "check_error": False},
        )
    )


def anisotropic():
    """The stiffness grows along x1 and the conductivity along x2."""
    upper = np.transpose(np.triu_indices(6))
    header = ["x1", "x2", "x3", "a", "rho", *(f"C{i + 1}{j + 1}" for i, j in upper)]
    header += [f"alpha{i}{j}" for i in "123" for j in "123"]
    points = np.random.default_rng(0).random((60, 3))
    rows = [[*x, 1 + x[1], 5, *(1 + x[0]) * STIFFNESS[*upper.T], *EXPANSION.ravel()] for x in points]
    return from_table(header, rows, divisions=2)


def materials(path):
    """For each, its cards by their keyword."""
    found = []
    for text in Path(path).read_text().split("*MATERIAL, NAME")[1:]:
        cards = [each.splitlines() for each in text.split("*")[1:]]
        assert all(line.count(",") < 8 for card in cards for line in card)
        found.append({card[0]: np.array(",".join(card[1:]).split(","), float) for card in cards})
    return found


def in_voigt(cards):
    """The stiffness and the free strain of an Abaqus material."""
    stiffness, strain = np.empty((6, 6)), np.empty(6)
    for name, entry in zip(ELASTIC_ORDER.split(), cards["ELASTIC, TYPE=ANISO"], strict=True):
        stiffness[VOIGT[name[:2]], VOIGT[name[2:]]] = stiffness[VOIGT[name[2:]], VOIGT[name[:2]]] = entry
    strain[[VOIGT[name] for name in STRAIN_ORDER]] = cards["EXPANSION, TYPE=ANISO"]
    return stiffness, strain


def test_a_table_gives_both_properties_and_its_export_reads_back():
    with collecting() as notes:
        store = anisotropic()
    assert any("does not tell the stress in the solid" in note for note in notes)
    assert list(store.average_names) == ["rho"]
    export(store, Path("a.csv"), split=True, tolerance=0.1), export(store, Path("a.vtu"), split=False)
    with Path("a.csv").open() as file:
        row = next(csv.DictReader(file))
    assert float(row["c46"]) == pytest.approx((1 + float(row["x1"])) * STIFFNESS[3, 5])
    assert float(row["alpha23"]) == pytest.approx(EXPANSION[1, 2])
    again, point = build({"kind": "table", "file": "a.csv"}, 3, {"divisions": 2}), [[0.3, 0.6, 0.1]]
    assert_allclose(again.stiffness(point), [1.3 * STIFFNESS])
    assert_allclose(again.expansion(point), [EXPANSION])
    assert_allclose(again(point), [1.6 * np.eye(3)], atol=1e-12)
    arrays = meshio.read("a.vtu").cell_data
    assert_allclose(arrays["stiffness"][0][0], 1.25 * STIFFNESS.ravel())
    assert_allclose(arrays["expansion"][0][0], EXPANSION.ravel())


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("c11 c22 c33 c12 c21", [4, 4, 1, 1, 2], "stiffness is not symmetric.*line 2"),
        ("c11 c22 c33 c12", [4, 4, 1, 5], "stiffness is not positive definite.*line 2"),
        ("c11 c22 c33 c66", [4, 4, 4, 1], "column c66, but in 2D the stiffness ends at c33"),
        ("c11 c22 c33 alpha11", [4, 4, 1, 1], "no column 'alpha22'"),
    ],
)
def test_a_bad_table_of_stiffnesses_is_refused(header, row, message):
    with pytest.raises(InputError, match=message):
        from_table(["x1", "x2", *header.split()], [[0.5, 0.5, *row]], d=2)


def test_a_table_without_an_expansion_says_so():
    with collecting() as notes:
        store = from_table(["x1", "x2", "c11", "c22", "c33", "cte"], [[0.5, 0.5, 4, 4, 2, 1e-5]], d=2)
    assert "'t.csv' has no column alpha, so the expansion is 0." in notes
    assert not store.expansion([[0.5, 0.5]]).any()


def test_abaqus_gets_its_own_order_and_a_material_for_each_distinct_pair_of_properties():
    store = anisotropic()
    with collecting() as notes:
        assert export(store, Path("a.inp"), split=False, tolerance=0.01).materials == 4
    assert any("Halve them for CalculiX" in note for note in notes)
    assert "TYPE=C3D8\n" in Path("a.inp").read_text()
    pairs = set()
    for cards in materials("a.inp"):
        stiffness, strain = in_voigt(cards)
        factor = stiffness[0, 0] / STIFFNESS[0, 0]
        assert_allclose(stiffness, factor * STIFFNESS)
        assert_allclose(strain, np.array([11, 22, 33, 4.6, 2.6, 2.4]) * 1e-6)
        pairs.add((factor.round(6), cards["CONDUCTIVITY, TYPE=ANISO"][0].round(6)))
    assert pairs == {(a, b) for a in (1.25, 1.75) for b in (1.25, 1.75)}
    assert export(store, Path("k.inp"), split=False, tolerance=0.01, only="conduction").materials == 2
    assert "TYPE=DC3D8\n" in Path("k.inp").read_text() and "ELASTIC" not in Path("k.inp").read_text()
    with pytest.raises(
        InputError, match=r"--property: the store holds no 'elastic'. Did you mean 'elasticity'"
    ):
        export(store, Path("a.csv"), only="elastic")


@pytest.mark.parametrize(("plane", "element"), [("strain", "CPE4"), ("stress", "CPS4")])
def test_plane_elements_get_the_stresses_of_the_solid(plane, element):
    solid = {"kind": "formula", "elasticity": {"young": 7, "poisson": 0.3, "expansion": 2e-3}}
    export(build(solid, 2, {"divisions": 1}, plane=plane), Path("a.inp"))
    assert f"TYPE={element}\n" in Path("a.inp").read_text()
    strain = np.array([1e-3, 4e-3, 0, 0, 0, 3e-3])

    def stress(stiffness, free):
        found = stiffness @ (strain - free)
        return found - (plane == "stress") * stiffness[2] * found[2] / stiffness[2, 2]

    (cards,) = materials("a.inp")
    expected = stress(isotropic(7, 0.3, 3), 2e-3 * (np.arange(6) < 3))
    assert_allclose(stress(*in_voigt(cards)), expected, atol=1e-9)
    assert np.linalg.eigvalsh(in_voigt(cards)[0]).min() > 0


def test_the_exported_grid_follows_the_jumps_of_each_property():
    elasticity = {"young": "where(x1 < 0.3, 1, 2)", "poisson": 0}
    medium = {"kind": "formula", "coefficient": "where(x2 < 0.6, 1, 5)", "elasticity": elasticity}
    done = export(build(medium, 2, {"tolerance": 1e-2}), Path("a.inp"))
    assert done.elements == done.materials == 4 and done.variation < 1e-9
