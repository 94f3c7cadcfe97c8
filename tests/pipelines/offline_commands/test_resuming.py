"""Work that was done is kept, and used only where it applies."""

import logging
from pathlib import Path

import numpy as np
import pytest

import offline.cells as cells
from schemas import InputError
from schemas.errors import warn

RUN = ("run", "layers.toml", "-o", "s.h5", "--json")
PHASES = '[{label=0, coefficient=1}, {label=1, coefficient="s"}]'
SCAN = f'microstructure={{kind="image", file="scan.npy", phases={PHASES}}}'


@pytest.mark.parametrize("sampling", ["divisions=2", "tolerance=1e-3"])
def test_with_no_time_at_all_each_call_solves_a_cell_and_the_store_is_the_unbroken_one(offline, sampling):
    settings = ("--set", f"sampling.{sampling}", "--set", "reconstruction.degree=1")
    count = offline(*RUN, *settings).fields["cells_solved"]
    unbroken = Path("s.h5").read_bytes()
    Path("s.h5").unlink()
    for done in range(1, count):
        stopped = offline(*RUN, *settings, "--max-seconds", 0, status=75)
        assert (stopped.fields["finished"], stopped.fields["cells_solved"]) == (False, 1)
        assert f"keeps {done} cell" in stopped.log and not Path("s.h5").exists()
    assert offline(*RUN, *settings, "--max-seconds", 0).fields["cells_solved"] == 1 < count
    assert Path("s.h5").read_bytes() == unbroken and not Path("s.h5.partial").exists()


def test_a_warning_about_a_journalled_cell_is_said_again_and_does_not_change_the_store(
    offline, monkeypatch, caplog
):
    offline(*RUN)
    unbroken, solve = Path("s.h5").read_bytes(), cells.solve_cells
    with monkeypatch.context() as patch:
        patch.setattr(cells, "solve_cells", lambda *each, **more: warn("odd cell") or solve(*each, **more))
        offline(*RUN, "--max-seconds", 0, status=75)
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        offline(*RUN)
    assert caplog.messages == ["odd cell"] and Path("s.h5").read_bytes() == unbroken


def test_the_journal_of_another_medium_is_not_used(offline):
    offline(*RUN, "--max-seconds", 0, status=75)
    result = offline(*RUN, "--set", "microstructure.coefficient=s * (3 + sin(2*pi*y1))")
    assert result.fields["cells_solved"] == 20 and "No earlier cell applied" in result.log


@pytest.mark.parametrize(("changed", "solved"), [(False, 19), (True, 20)])
def test_the_journal_of_a_scan_is_used_only_while_the_scan_is_the_same(offline, changed, solved):
    scan = np.tri(4, dtype=np.uint8)
    np.save("scan.npy", scan)
    offline(*RUN, "--set", SCAN, "--max-seconds", 0, status=75)
    np.save("scan.npy", scan[::-1] if changed else scan)
    assert offline(*RUN, "--set", SCAN).fields["cells_solved"] == solved


@pytest.mark.parametrize("bad", ["-1", "sqrt(-1 - x1)"])
def test_a_coefficient_that_is_invalid_at_one_sample_is_named_and_the_solved_cells_are_kept(offline, bad):
    formula = f"parameters.s=where(abs(x1 - 0.5) + abs(x2 - 0.875) < 1e-6, {bad}, 1 + x1 + 2*x2)"
    with pytest.raises(InputError, match=r"layers\.toml: microstructure.* x = \(0\.5, 0\.875\)"):
        offline(*RUN, "--set", formula)
    assert not Path("s.h5").exists()
    assert offline(*RUN).fields["cells_solved"] <= 15


@pytest.mark.parametrize("microstructure", [SCAN, "microstructure.coefficient=where(y1 < 0.5, s, 1)"])
def test_an_invalid_cell_is_named_also_if_it_is_met_while_sizing_the_run(offline, microstructure):
    np.save("scan.npy", np.tri(4, dtype=np.uint8))
    with pytest.raises(InputError, match=r"negative.* x = \(0\.1, 0\.125\)"):
        offline(*RUN, "--set", microstructure, "--set", "parameters.s=x1 + x2 - 0.3")


def test_reuse_solves_only_the_new_cells_and_gives_the_store_of_a_fresh_run(offline):
    offline("run", "layers.toml", "-o", "old.h5", "--set", "sampling.divisions=[1, 4]")
    offline(*RUN)
    fresh = Path("s.h5").read_bytes()
    assert offline(*RUN, "--reuse", "old.h5").fields["cells_solved"] == 16
    assert Path("s.h5").read_bytes() == fresh
    assert offline(*RUN, "--reuse", "s.h5", "--set", "reconstruction.degree=1").fields["cells_solved"] == 0
    assert offline(*RUN, "--reuse", "s.h5", "--set", "cell.tolerance=1e-9").fields["cells_solved"] == 20
