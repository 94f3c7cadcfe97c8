"""A slit that fills the share h of the period p has K11 = p²h³/12, and no path along x2."""

import csv
from pathlib import Path

import numpy as np
import pytest

from schemas.readers.volumes import open_volume
from schemas.store import Store

SLIT = """
domain = { lower = [0, 0], upper = [1, 1] }
parameters = { h = "0.05 + 0.75*x1" }
[microstructure]
kind = "formula"
coefficient = "1 + h"
fluid = "y2 < h"
period = 0.01
[sampling]
tolerance = 2e-2
"""
POINTS = np.array([[0, 0.2], [0.13, 0.9], [0.6, 0.5], [1, 1]])


def slit(points, period=0.01):
    return period**2 * (0.05 + 0.75 * points[:, 0]) ** 3 / 12


@pytest.fixture(autouse=True)
def medium(offline):
    Path("slit.toml").write_text(SLIT)


def test_a_cell_gives_its_permeability_porosity_and_velocity_in_true_units(offline):
    found = offline(
        "cell", "slit.toml", "--at", "0.6,0.5", "--flow", "2,0", "--fields", "cell.vti", "--json"
    ).fields
    assert np.array(found["permeability"]) == pytest.approx(np.diag([slit(POINTS)[2], 0]), rel=0.01, abs=0)
    assert (found["porosity"], found["connected_share"]) == (0.5, 1)
    assert 1e-4 < found["estimated_errors"]["permeability"] < 0.01
    with open_volume(Path("cell.vti"), 2, "velocity") as volume:
        assert volume.read(0)[..., 0].max() == pytest.approx(2 * 0.005**2 / 8, rel=0.01)
        assert volume.frame.sides(2)[0] == 0.01


def test_a_store_holds_it_over_decades_beside_conduction_and_exports_it(offline):
    offline("run", "slit.toml", "-o", "slit.h5", "--workers", 1)
    store = Store.read("slit.h5")
    assert store.permeability(POINTS)[:, 0, 0] == pytest.approx(slit(POINTS), rel=0.02)
    assert not store.permeability(POINTS)[:, 1].any()
    np.savetxt("points.csv", POINTS, delimiter=",", header="x1,x2", comments="")
    offline("export", "slit.h5", "--points", "points.csv", "-o", "out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [float(row["k11"]) for row in rows] == pytest.approx(slit(POINTS), rel=0.02)
    assert [float(row["porosity"]) for row in rows] == pytest.approx(0.05 + 0.75 * POINTS[:, 0], abs=0.01)
    again = ["--set", "microstructure.period=0.02", "--reuse", "slit.h5", "--workers", 1]
    assert "0 cells solved" in offline("run", "slit.toml", "-o", "twice.h5", *again).text
    assert Store.read("twice.h5").permeability(POINTS) == pytest.approx(4 * store.permeability(POINTS))


@pytest.mark.parametrize("sampling", ["tolerance = 1e-2", "divisions = 4"])
def test_a_period_that_varies_costs_no_cells(offline, sampling):
    text = SLIT.replace("0.05 + 0.75*x1", "0.5").replace("period = 0.01", 'period = "0.01 * (1 + x2)"')
    Path("slit.toml").write_text(text.replace("tolerance = 2e-2", sampling).replace("coefficient", "#"))
    run = offline("run", "slit.toml", "-o", "slit.h5", "--workers", 1, "--set", "cell.check_error=false")
    assert "this run 1 cell solved" in run.text
    expected = (0.01 * (1 + POINTS[:, 1])) ** 2 * 0.5**3 / 12
    store = Store.read("slit.h5")
    assert store.permeability(POINTS)[:, 0, 0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("header", "properties"), [("k11,k22,porosity", ["permeability"]), ("a,k,porosity", ["conduction"])]
)
def test_a_table_gives_a_permeability_by_its_diagonal_and_porosity(offline, header, properties):
    Path("k.csv").write_text(f"x1,x2,{header}\n0.5,0.5,2,3,0.4\n")
    Path("k.toml").write_text(
        'domain = { lower = [0, 0], upper = [1, 1] }\nmicrostructure = { kind = "table", file = "k.csv" }\n'
        "sampling = { divisions = 1 }\nreconstruction = { degree = 0 }"
    )
    offline("run", "k.toml", "-o", "k.h5")
    store = Store.read("k.h5")
    assert list(store.properties) == properties
    if "permeability" in properties:
        assert store.permeability([0.1, 0.2]) == pytest.approx(np.diag([2, 3]))
        assert store.evaluate("connected_share", [0.1, 0.2]) == 1
