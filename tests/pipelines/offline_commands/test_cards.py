import csv
from pathlib import Path

import meshio
import numpy as np
import pytest

from pipelines.plots.law import curves_along
from schemas import InputError, Store

# Smooth layers, whose tensor is k · diag(√(a² − 1), a).
CARD = """
title = "Layers"
units = "m, W"
domain = { dimension = 2 }
parameters = { a = { range = [2, 5], default = 3 }, k = { range = [1, 9], default = 1 } }
microstructure = { kind = "formula", coefficient = "k * (a + sin(2*pi*y1))", period = 0.5 }
averages = { rho = "7*a" }
"""
TABLE = "x1,x2,a,other\n0,0,2,4\n10,0,5,4\n0,10,2,4\n10,10,5,4\n"


def exact(a, k=1):
    return pytest.approx(k * np.diag([np.sqrt(a**2 - 1), a]), rel=1e-4, abs=1e-9)


@pytest.fixture
def run(offline):
    Path("card.toml").write_text(CARD)
    Path("design.csv").write_text(TABLE)
    return offline("run", "card.toml", "-o", "card.h5", "--set", "sampling.tolerance=1e-4", "--json").fields


def test_inspect_says_what_a_card_is(offline, run):
    assert run["free"] == {"a": [2, 5], "k": [1, 9]} and run["warnings"] == []
    text = offline("inspect", "card.h5").text
    for words in (
        "title Layers",
        "units m, W",
        "material card",
        "a from 2 to 5, by default 3",
        "rho 14 to 35",
    ):
        assert words in text
    assert "sampling.tolerance = 0.0001" in text


@pytest.mark.parametrize(
    ("value", "a"), [("4", 4), ("2 + x1/5", 3), ("design.csv", 3.5), ("design.csv:other", 4)]
)
def test_with_sets_a_parameter_alike_in_every_command(offline, run, value, a):
    given = ("--with", f"a={value}", "--with", "k=2")
    fields = offline("inspect", "card.h5", "--at", "5,2", *given, "--json").fields
    assert fields["values"][0] == exact(a, 2) and fields["averages"] == {"rho": [pytest.approx(7 * a)]}
    fields = offline("cell", "card.toml", "--at", "5,2", *given, "--json").fields
    assert fields["tensor"] == exact(a, 2) and fields["with"] == pytest.approx({"a": a, "k": 2})
    Path("points.csv").write_text("x1,x2\n5,2\n")
    offline("export", "card.h5", "-o", "out.csv", "--points", "points.csv", *given)
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert float(row["a22"]) == pytest.approx(2 * a)


def test_a_card_is_exported_on_any_mesh(offline, run):
    corners = np.array([[0, 0, 0], [90, 0, 0], [0, 90, 0]], float)
    meshio.write_points_cells("part.vtu", corners, [("triangle", [[0, 1, 2]])])
    offline("export", "card.h5", "-o", "out.csv", "--mesh", "part.vtu", "--with", "a=4 + x1/300")
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert float(row["a22"]) == pytest.approx(4.1)
    with pytest.raises(InputError, match="no mesh of its own"):
        offline("export", "card.h5", "-o", "out.csv")


@pytest.mark.parametrize("command", [("inspect", "card.h5"), ("cell", "card.toml")])
def test_a_wrong_with_is_named(offline, run, command):
    for value, message in [
        ("a=6", "--with a: a = 6 is outside its range, 2 to 5"),
        ("a=x1", r"a = 7 at x = \(7, 1\) is outside its range"),
        ("A=3", "--with A: this is not a free parameter. Did you mean 'a'"),
        ("a", "NAME=VALUE"),
        ("a=2,5", "decimals with a point"),
        ("a=lost.vtu", "--with a.*lost.vtu"),
    ]:
        with pytest.raises(InputError, match=message):
            offline(*command, "--at", "7,1", "--with", value)


def test_a_card_resumes_is_reused_checked_and_fitted_again(offline, run):
    again = ("run", "card.toml", "-o", "again.h5", "--set", "sampling.tolerance=1e-4", "--json")
    first = offline(*again, "--max-seconds", 0, status=75).fields["cells_solved"]
    assert 0 < first == run["cells"] - offline(*again).fields["cells_solved"]
    assert Path("again.h5").read_bytes() == Path("card.h5").read_bytes()
    assert offline(*again, "--reuse", "card.h5").fields["cells_solved"] == 0
    assert run["cells"] / 2 < offline("check", "card.toml", "--json").fields["cells"] < 2 * run["cells"]
    offline("refit", "card.h5", "-o", "refitted.h5")
    assert offline("inspect", "refitted.h5", "--with", "a=5", "--json").fields["values"][0] == exact(5)


def test_the_picture_has_each_distinct_entry_against_each_parameter(offline, run):
    offline("inspect", "card.h5", "--plot", "law.png")
    assert Path("law.png").stat().st_size > 10_000
    values, held, curves = curves_along(Store.read("card.h5"), "a")
    assert (held, list(curves), list(curves["conductivity"])) == (
        "k = 1",
        ["conductivity", "mean of rho"],
        ["A₁₁", "A₂₂"],
    )
    assert curves["conductivity"]["A₂₂"] == pytest.approx(values)
    offline("run", "card.toml", "-o", "even.h5", "--set", "microstructure.coefficient=a*k")
    assert list(curves_along(Store.read("even.h5"), "k")[2]["conductivity"]) == ["A₁₁ = A₂₂"]
