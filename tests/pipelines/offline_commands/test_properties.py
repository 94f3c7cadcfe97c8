"""Conduction and elasticity of one medium go through every command of `offline`."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from offline.sampling.tolerance import variables
from pipelines.running.journal import Journal
from pipelines.studies.known_media import errors_by_direction
from schemas import InputError, Store
from schemas.readers.volumes import read_volume
from tests.offline.laminates import layers, rotated

HEAD = """
domain = { lower = [0, 0], upper = [1, 1] }
parameters = { first = "y1 < 0.5", k = "1 + x2" }
averages = { share = "(1 + x1)*first" }
cell = { resolution = 2, check_error = false }
[microstructure]
kind = "formula"
axes = ["cos(x1/2)", "sin(x1/2)"]
"""
CONDUCTS = 'coefficient = "where(first, k, 3)"\n'
ELASTIC = """
[microstructure.elasticity]
young = "where(first, 1e9, 1e9*(3 + 4*x1))"
poisson = "where(first, 0.3, 0.2)"
expansion = "where(first, 2e-5, 1e-5)"
"""
POINTS = np.random.default_rng(0).random((30, 2))
RUN = ["run", "both.toml", "--workers", 1, "--json", "-o"]
COARSE = ["--set", "sampling.divisions=4"]


def exact(points, plane="strain"):
    found = []
    for x1, _ in points:
        upright = layers([(1e9, 0.3, 2e-5), (1e9 * (3 + 4 * x1), 0.2, 1e-5)], [0.5, 0.5], 2, plane)
        c, s = np.cos(x1 / 2), np.sin(x1 / 2)
        found.append(rotated(*upright, np.array([[c, -s], [s, c]])))
    return map(np.array, zip(*found, strict=True))


@pytest.fixture(autouse=True)
def media(offline, monkeypatch):
    # Layers hide nothing between the points at which a tolerance probes them.
    monkeypatch.setitem(variables.POINTS, 2, 2**11)
    for name, text in {"both": CONDUCTS + ELASTIC, "heat": CONDUCTS, "elastic": ELASTIC}.items():
        Path(f"{name}.toml").write_text(HEAD + text)


def test_the_closed_form_gives_the_published_laminate():
    stiffness, expansion = layers([(1, 0.3, 2), (10, 0.2, 1)], [0.5, 0.5], 3)
    assert_allclose(
        stiffness[[0, 0, 1, 3, 4], [0, 1, 2, 3, 4]],
        [2.401372213, 0.814751286, 1.482935304, 2.275641026, 0.704225352],
    )
    assert_allclose(expansion.diagonal(), [1.858974359, 1.102564103, 1.102564103])


@pytest.mark.parametrize(
    ("sampling", "plane"), [("divisions=[10, 4]", "strain"), ("tolerance=1e-4", "stress")]
)
def test_the_store_has_stiffness_and_expansion_within_their_own_stated_error(offline, sampling, plane):
    report = offline(*RUN, "s.h5", "--set", f"sampling.{sampling}", "--set", f"domain.plane={plane}").fields
    store, (stiffness, expansion) = Store.read("s.h5"), exact(POINTS, plane)
    stated = report["estimated_errors"]["elasticity"]
    assert stated / 30 < errors_by_direction(store.stiffness(POINTS), stiffness).max() < stated < 2e-3
    assert_allclose(store.expansion(POINTS), expansion, atol=2e-5 * stated)
    assert store.plane == plane and report["estimated_error"] == report["estimated_errors"]["conduction"]


@pytest.mark.parametrize("sampling", ["divisions=4", "tolerance=1e-2"])
def test_a_property_owes_nothing_to_the_other(offline, sampling):
    options = ["--set", f"sampling.{sampling}"]
    alone = offline("run", "heat.toml", *RUN[2:], "heat.h5", *options).fields
    both = offline(*RUN, "both.h5", *options, "--reuse", "heat.h5").fields
    assert both["cells_solved"] == both["properties"]["elasticity"]["cells"] > 0
    assert both["estimated_error"] == alone["estimated_error"]
    assert_array_equal(Store.read("both.h5")(POINTS), Store.read("heat.h5")(POINTS))
    changed = offline(*RUN, "k.h5", *options, "--reuse", "both.h5", "--set", "parameters.k=5 + x1*x2").fields
    assert changed["cells_solved"] == changed["properties"]["conduction"]["cells"]
    other_plane = offline(*RUN, "p.h5", *options, "--reuse", "both.h5", "--set", "domain.plane=stress").fields
    assert other_plane["cells_solved"] == other_plane["properties"]["elasticity"]["cells"]


def test_the_journal_keeps_the_cells_of_both_and_refit_fits_both(offline, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "finish", lambda self: None)
        assert offline(*RUN, "s.h5", *COARSE).fields["cells_solved"] == 16
    first = Path("s.h5").read_bytes()
    assert offline(*RUN, "s.h5", *COARSE).fields["cells_solved"] == 0
    assert Path("s.h5").read_bytes() == first
    refitted = offline("refit", "s.h5", "-o", "t.h5", "--set", "reconstruction.degree=1", "--json").fields
    assert [each["degree"] for each in refitted["properties"].values()] == [1, 1]
    assert offline("check", "both.toml", *COARSE, "--json").fields["cells"] == 16


def test_a_store_of_elasticity_alone_has_the_averages_and_says_what_it_lacks(offline):
    offline("run", "elastic.toml", *RUN[2:], "s.h5", *COARSE)
    inspected = offline("inspect", "s.h5", "--at", "0.3,0.6", "--json").fields
    for name, truth in zip(["stiffness", "expansion"], exact([[0.3, 0.6]]), strict=True):
        assert_allclose(inspected[name], truth, atol=2e-3 * truth.max())
    store = Store.read("s.h5")
    assert list(store.average_names) == ["share"]
    with pytest.raises(InputError, match=r"holds elasticity, but no conduction. Give coefficient"):
        store(POINTS)


def test_a_cell_gives_its_tensors_and_engineering_constants(offline):
    found = offline("cell", "both.toml", "--at", "0.6,0.5", "--json", "--plot", "c.png").fields
    (stiffness,), (expansion,) = exact([[0.6, 0.5]])
    assert_allclose(found["stiffness"], stiffness, rtol=1e-7)
    assert_allclose(found["expansion"], expansion, rtol=1e-7)
    s = np.linalg.inv(stiffness)
    expected = {"E1": 1 / s[0, 0], "E2": 1 / s[1, 1], "G12": 1 / s[2, 2], "nu12": -s[0, 1] / s[0, 0]}
    assert found["moduli"] == pytest.approx(expected | {"K": 1 / s[:2, :2].sum()})
    assert np.trace(found["tensor"]) == pytest.approx(2 + 2.25)
    assert list(found["estimated_errors"]) == ["conduction", "elasticity"]
    assert Path("c.png").stat().st_size > 10_000


def test_the_stress_in_a_cell_averages_to_that_of_its_stiffness_under_an_engineering_strain(offline):
    strain = np.array([1e-3, -2e-3, 3e-3])
    options = ["--strain", ",".join(map(str, strain)), "--fields", "c.vti", "--plot", "c.png"]
    assert "in plane strain" in offline("cell", "both.toml", "--at", "0,0", *options).text
    stress = read_volume(Path("c.vti"), (np.zeros(2), np.ones(2)), "stress", "x1-last")[0]
    (stiffness,), _ = exact([[0, 0]])
    assert_allclose(stress.mean(axis=(0, 1))[[0, 4, 1]], stiffness @ strain, rtol=1e-6)


def test_each_property_has_its_own_method_and_options(offline):
    def cells(*settings):
        options = [word for each in settings for word in ("--set", each)]
        found = offline("cell", "both.toml", "--json", *options).fields["properties"]
        return {name: (own["zone"]["cell"]["method"], own["grid"][0]) for name, own in found.items()}

    default = cells()["elasticity"][0]
    chosen = cells("cell.method=finite-volume", "cell.elasticity.resolution=6")
    assert chosen == {"conduction": ("finite-volume", 2), "elasticity": (default, 6)}
    assert {method for method, _ in cells("cell.method=q1").values()} == {"q1"}


def test_a_cell_that_is_a_mechanism_says_so(offline):
    options = ["--at", "0,0", "--set", "microstructure.elasticity.young=where(first, 0, 1e9)"]
    text = offline("cell", "elastic.toml", *options).text
    assert "has no stiffness C11" in text and "has no stiffness C33" in text and "nu12 not defined" in text


SKIN = '[[region]]\nname = "skin"\nwhere = "x2 > 0.5"\nmicrostructure = { kind = "formula", coefficient = 9 }'
PHASES = (
    "[{probability=0.5, coefficient=1}, {probability=0.5, coefficient=2, elasticity={young=1, poisson=0}}]"
)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "",
            "",
            "microstructure.coefficient: this key is missing. Give at least one of coefficient, elasticity",
        ),
        ("elasticity = { young = 1 }", "", "microstructure.elasticity.poisson: this key is missing"),
        (
            "elasticity = { yung = 1 }",
            "",
            "microstructure.elasticity.yung: unknown key. Did you mean 'young'?",
        ),
        ("elasticity = { young = 1, poisson = 0.5 }", "", "microstructure.elasticity.poisson: "),
        ("elasticity = { stiffness = [[2, 1, 0], [0, 2, 0], [0, 0, 1]] }", "", "not symmetric"),
        ("elasticity = { stiffness = [[1, 2, 0], [2, 1, 0], [0, 0, 1]] }", "", "not positive"),
        (ELASTIC + "stiffness = 1", "", "microstructure.elasticity: the stiffness is given twice"),
        (
            CONDUCTS + ELASTIC + SKIN,
            "",
            "region.0.microstructure: it gives no elasticity, but microstructure does",
        ),
        (ELASTIC, "--set cell.method=spectral", "cell.method: elasticity has no method 'spectral'"),
        (ELASTIC, "--gradient 1,0", "--gradient: the medium has no conduction"),
        (CONDUCTS + ELASTIC, "--gradient 1,0 --strain 1,0,0", "are both given"),
        (ELASTIC, "--strain 1,0", "--strain: '1,0' does not fit a domain in 2 dimensions. Give 3 numbers"),
        (ELASTIC, "--set domain={lower=[0,0,0],upper=[1,1,1],plane='stress'}", "domain.plane: only a 2D"),
    ],
)
def test_bad_input_is_named(offline, text, options, message):
    Path("bad.toml").write_text(HEAD + text)
    with pytest.raises(InputError, match=re.escape(message)):
        offline("cell", "bad.toml", *options.split())


def test_phases_must_agree_on_their_properties(offline):
    options = ["--set", f'microstructure={{kind="checkerboard", phases={PHASES}}}']
    with pytest.raises(InputError, match=r"phases.0.elasticity: this key is missing, though phase 1 has it"):
        offline("cell", "layers.toml", *options)


def test_an_image_with_long_voxels_and_a_region_give_both_properties(offline):
    np.save("i.npy", np.array([[0, 1, 1, 1]] * 2, np.uint8))
    Path("image.toml").write_text("""
        domain = { lower = [0, 0], upper = [1, 1] }
        [microstructure]
        kind = "image"
        file = "i.npy"
        spacing = [1, 3]
        phases = [
            { label = 0, coefficient = 1, elasticity = { young = 1, poisson = 0.3, expansion = 2 } },
            { label = 1, coefficient = 3, elasticity = { young = 10, poisson = 0.2 } },
        ]
        [[region]]
        name = "skin"
        where = "x2 > 0.75"
        microstructure = { kind = "formula", coefficient = 9, elasticity = { young = 4, poisson = 0 } }
    """)
    offline("run", "image.toml", *RUN[2:], "s.h5", "--set", "cell.check_error=false")
    store, points = Store.read("s.h5"), [[0.5, 0.7], [0.5, 0.8]]
    stiffness, expansion = layers([(1, 0.3, 2), (10, 0.2, 0)], [0.25, 0.75])
    assert_allclose(store.stiffness(points), [stiffness, np.diag([4, 4, 2])], atol=1e-6)
    assert_allclose(store.expansion(points), [expansion, 0 * expansion], atol=1e-6)
    assert_allclose(store(points), [np.diag([2, 2.5]), np.diag([9, 9])], atol=1e-6)
