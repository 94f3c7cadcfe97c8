"""The toy physics, with two blocks of other shapes than A, goes through all of `offline` and its store."""

import csv
import json

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

from pipelines.offline_cli import app
from pipelines.running.journal import Journal
from pipelines.studies.known_media import errors_by_direction
from schemas import InputError, Store
from tests.offline import toy

MEDIUM = """
domain = { lower = [0, 0], upper = [1, 1] }
averages = { share = "x1*(y1 < 0.5)" }
[microstructure]
kind = "formula"
coefficient = ["where(y1 < 0.5, 1, 3 + x1)", "where(y1 < 0.25, -4, exp(x2))"]
axes = ["cos(x1)", "sin(x1)"]
"""
POINTS = np.random.default_rng(0).random((50, 2))
SAMPLINGS = ["sampling.divisions=18", "sampling.tolerance=1e-5"]


def exact(points):
    """The toy's closed form, rotated as a tensor of fourth order and as a vector."""
    stiffness, drift = [], []
    for x1, x2 in points:
        a, b = 3 + x1, np.exp(x2)
        value = toy.value_of((1 + a) / 2, (1 + a * a) / 2, 0.75 * b - 1, 0.75 * b * b + 4)
        r, basis = np.array([[np.cos(x1), -np.sin(x1)], [np.sin(x1), np.cos(x1)]]), toy.MANDEL_BASIS
        upright = np.einsum("ab,aij,bkl->ijkl", value[:9].reshape(3, 3), basis, basis)
        stiffness.append(np.einsum("pi,qj,rk,sl,ijkl,apq,brs->ab", r, r, r, r, upright, basis, basis))
        drift.append(r @ value[9:])
    return {"stiffness": np.array(stiffness), "drift": np.array(drift)}


def true_error(store):
    truth = exact(POINTS)
    misses = {name: store.evaluate(name, POINTS) - truth[name] for name in truth}
    of_drift = np.linalg.norm(misses["drift"], axis=1) / np.linalg.norm(truth["drift"], axis=1)
    of_stiffness = errors_by_direction(store.evaluate("stiffness", POINTS), truth["stiffness"])
    return max(of_drift.max(), of_stiffness.max())


@pytest.fixture
def run(monkeypatch, tmp_path):
    toy.register(monkeypatch)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "medium.toml").write_text(MEDIUM)

    def invoke(line, *, as_json=True):
        words = line.split() + (["--json"] if as_json else [])
        printed = CliRunner().invoke(app, words, catch_exceptions=False).stdout
        return json.loads(printed) if as_json else printed

    return invoke


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_each_block_reaches_the_store_within_the_stated_error(run, sampling):
    report = run(f"run medium.toml -o s.h5 --workers 1 --set {sampling}")
    store = Store.read("s.h5")
    assert report["estimated_error"] / 10 < true_error(store) < 1.5 * report["estimated_error"] < 1e-3
    with pytest.raises(InputError, match="holds toy, but no conduction"):
        store(POINTS)
    assert run(f"run medium.toml -o t.h5 --workers 1 --set {sampling} --reuse s.h5")["cells_solved"] == 0


def test_the_small_block_alone_sets_the_error_where_it_alone_is_rough(run, tmp_path):
    (tmp_path / "medium.toml").write_text(MEDIUM.replace("exp(x2)", "4*sin(20*x2)"))
    assert run("run medium.toml -o s.h5 --workers 1 --set sampling.divisions=8")["fit_error"] > 0.1


def test_the_journal_keeps_its_cells(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "finish", lambda self: None)
        assert run("run medium.toml -o s.h5 --workers 1 --set sampling.divisions=4")["cells_solved"] >= 16
    first = Store.read("s.h5")
    assert run("run medium.toml -o s.h5 --workers 1 --set sampling.divisions=4")["cells_solved"] == 0
    assert np.array_equal(Store.read("s.h5").polynomials.coefficients, first.polynomials.coefficients)


def test_every_command_shows_every_entry(run, tmp_path):
    cell = run("cell medium.toml --at 0.3,0.6")
    assert run("check medium.toml")["cells"] > 0
    run("run medium.toml -o s.h5 --workers 1 --set sampling.divisions=12")
    run("refit s.h5 -o s4.h5 --set reconstruction.degree=4")
    inspected = run("inspect s4.h5 --at 0.3,0.6 --plot s.png")
    for name, truth in exact([[0.3, 0.6]]).items():
        np.testing.assert_allclose(cell[name], truth[0], rtol=1e-12)
        np.testing.assert_allclose(inspected[name], truth, rtol=1e-4)
    printed = run("inspect s.h5 --at 0.3,0.6", as_json=False)
    assert all(word in printed for word in ("C33", "V2", "C_H(0.3, 0.6)", "V_H(0.3, 0.6)"))
    assert (tmp_path / "s.png").stat().st_size > 10_000

    run("export s.h5 -o a.csv"), run("export s.h5 -o a.vtu")
    with (tmp_path / "a.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == [
        "element",
        "x1",
        "x2",
        "c11",
        "c12",
        "c13",
        "c21",
        "c22",
        "c23",
        "c31",
        "c32",
        "c33",
        "v1",
        "v2",
        "share",
    ]
    table, arrays = np.array(rows, dtype=float), meshio.read("a.vtu").cell_data
    stiffness, drift = exact(table[:, 1:3]).values()
    for found in (table[:, 3:14], np.hstack([arrays["stiffness"][0], arrays["drift"][0][:, :2]])):
        np.testing.assert_allclose(found[:, :9], stiffness.reshape(-1, 9), atol=1e-3)
        np.testing.assert_allclose(found[:, 9:], drift, atol=1e-3 * toy.SMALL)
    with pytest.raises(InputError, match="no Abaqus card for the store's stiffness"):
        run("export s.h5 -o a.inp")

    # The table serves as a medium in its turn.
    domain, kind = MEDIUM.split("averages")[0], 'microstructure = { kind = "table", file = "a.csv" }'
    (tmp_path / "table.toml").write_text(domain + kind)
    run("run table.toml -o t.h5 --set sampling.divisions=12")
    assert true_error(Store.read("t.h5")) < 1.5 * true_error(Store.read("s.h5"))
