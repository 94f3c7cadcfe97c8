"""What the commands say about an error that was checked, and about one that was not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from offline import cells
from offline.dispatch import dispatcher
from schemas import Store
from schemas.store import RunReport

RUN = ("run", "layers.toml", "-o", "s.h5")
DISC = (
    *("--set", "microstructure.coefficient=where((y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.3/pi, 10, 1)"),
    *("--set", "cell.resolution=32"),
)
UNCHECKED = ("--set", "cell.check_error=false")


def test_a_cell_knows_its_error_against_the_value_of_perrins(offline):
    fields = offline("cell", "layers.toml", *DISC, "--json").fields
    true = abs(fields["tensor"][0][0] / 1.6520360 - 1)
    assert true / 3 < fields["estimated_error"] < 3 * true and fields["error_kind"] == "estimate"
    assert offline("cell", "layers.toml", *DISC, *UNCHECKED, "--json").fields["error_kind"] == "rough"


def test_errors_that_were_not_checked_are_called_rough(offline):
    curved = ("--set", "parameters.s=exp(x1)")
    assert "roughly" not in offline(*RUN, *curved).text
    assert "roughly" not in offline("refit", "s.h5", "-o", "same.h5").text
    offline("refit", "s.h5", "-o", "other.h5", "--set", "reconstruction.degree=1")
    assert "fit roughly" in offline("inspect", "other.h5").text
    kinds = [offline("inspect", each, "--json").fields["fit_error_kind"] for each in ("same.h5", "other.h5")]
    assert kinds == ["estimate", "rough"]
    assert "fit roughly" in offline(*RUN, *curved, *UNCHECKED).text
    text = offline(*RUN, *DISC, *UNCHECKED).text
    assert "cells roughly" in text and "not confirmed by other grids" in text


@pytest.mark.parametrize(("medium", "count"), [((), 20), (DISC, 1)])
def test_checks_are_not_counted_as_cells_and_are_used_again(offline, monkeypatch, medium, count):
    medium += ("--set", "parameters.s=1 + x1 + pi*x2")
    fields = offline(*RUN, *medium, "--json").fields
    assert fields["cells"] == fields["cells_solved"] == count
    first = Path("s.h5").read_bytes()
    monkeypatch.delattr(cells, "solve_cells")
    assert offline(*RUN, *medium, "--reuse", "s.h5", "--json").fields["cells"] == count
    assert Path("s.h5").read_bytes() == first


def test_long_checks_stop_at_the_time_limit_and_go_on(offline, monkeypatch):
    small = ("--set", "sampling.divisions=[3, 1]", "--set", "parameters.s=exp(x1)")
    offline(*RUN, *small)
    unbroken = Path("s.h5").read_bytes()
    monkeypatch.setattr(dispatcher, "GRACE_SECONDS", 0)
    stops = [offline(*RUN, *small, "--max-seconds", 0, "--json", status=75).fields for _ in range(4)]
    assert [each["cells_solved"] for each in stops] == [1, 1, 1, 0]
    assert stops[2]["cells_left"] == stops[3]["cells_left"] + 1 > 1
    offline(*RUN, *small)
    assert Path("s.h5").read_bytes() == unbroken


def test_a_store_without_checks_can_be_refitted_and_reused(offline, root):
    old = root / "tests/schemas/stores/layers-1.0.h5"
    fields = offline("refit", old, "-o", "s.h5", "--set", "reconstruction.degree=3", "--json").fields
    assert 0 < fields["estimated_error"] < 1e-6
    again = offline("run", old.with_name("layers.toml"), "-o", "s.h5", "--reuse", old, "--json").fields
    assert (again["cells"], again["cells_solved"]) == (fields["cells"], 0)


def test_a_saturated_error_in_a_store_without_checks_is_not_used_again(offline):
    board = ("--set", "microstructure.coefficient=where((y1 < 0.5) == (y2 < 0.5), 1e4, 1)", *DISC[2:])
    board += ("--set", "cell.method=q1")
    offline(*RUN, *board)
    store = Store.read("s.h5")
    store.cells.values.errors[:] = 0.5
    report = RunReport(**store.provenance.report.as_json("checks", "spots"))
    replace(store, provenance=replace(store.provenance, report=report)).write("old.h5")
    fields = offline(*RUN, *board, "--reuse", "old.h5", "--json").fields
    true = Store.read("s.h5")([[0.5, 0.5]])[0, 0, 0] / 100 - 1
    assert true / 3 < fields["estimated_error"] < 3 * true


def test_only_a_fit_that_cannot_err_is_called_exact(offline):
    assert "fit exact" in offline(*RUN, "--set", "parameters.s=2", "--set", "sampling.divisions=1").text
    hidden = ("--set", "microstructure.coefficient=where(x1 < 0.99, 0, 1)")
    assert "fit none seen" in offline(*RUN, *hidden, *UNCHECKED).text


def test_the_estimate_says_that_it_leaves_out_a_border_inside_elements(offline):
    region = 'region=[{name="a", where="x1 > 0.55", microstructure={kind="formula", coefficient=2}}]'
    assert "leaves out the parts of elements" in offline(*RUN, "--set", region).text
    assert "leaves out" not in offline(*RUN, "--set", region.replace("0.55", "0.6")).text


def test_every_command_states_the_size_and_threshold_of_a_scan(offline, monkeypatch):
    np.save("scan.npy", 128 + 200 * gaussian_filter(np.random.default_rng(0).normal(size=(32, 32)), 2))
    Path("scan.toml").write_text(
        "domain = { lower = [0, 0], upper = [1, 1] }\n"
        '[microstructure]\nkind = "image"\nfile = "scan.npy"\n'
        "phases = [{ range = [0, 128], coefficient = 1 }, { range = [128.000001, 300], coefficient = 20 }]"
    )
    run = ("run", "scan.toml", "-o", "s.h5")
    cell, ran = offline("cell", "scan.toml", "--json").fields, offline(*run, "--json").fields
    assert ran["cells"] == ran["cells_solved"] == 1
    assert cell["estimated_error"] == pytest.approx(ran["cell_error"])
    for zone in (ran["zones"][0], offline("inspect", "s.h5", "--json").fields["zones"][0]):
        assert zone["size_error"] == pytest.approx(cell["zone"]["size_error"]) and zone["size_error"] > 0.05
        assert zone["threshold_sensitivity"] == pytest.approx(cell["zone"]["threshold_sensitivity"])
    for text in (offline("cell", "scan.toml").text, offline("inspect", "s.h5").text):
        assert "a larger scan" in text and "grey values changes" in text and "cell.size" not in text
    for command in (("cell", "scan.toml"), ("run", "scan.toml", "-o", "unchecked.h5")):
        assert "not checked, since cell.check_error = false" in offline(*command, *UNCHECKED).text
    monkeypatch.delattr(cells, "solve_cells")
    assert offline(*run, "--reuse", "s.h5", "--json").fields["zones"] == ran["zones"]
