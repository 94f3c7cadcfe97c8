import pytest

from pipelines.online_commands.table import plus_minus, result_rows
from pipelines.terminal import print_table
from tests.online.problems import problem_of


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (83.912, 0.27, "83.9 ± 0.3"),
        (83.94, 0.29, "83.9 ± 0.4"),
        (83.912, 0.121, "83.91 ± 0.13"),
        (-12345.0, 420.0, "-12300 ± 500"),
        (2.004e-12, 3e-14, "2.00e-12 ± 4e-14"),
        (-1e-9, 0.5, "0.0 ± 0.6"),
        (0.0, 1.5e-14, "0 ± 1.5e-14"),
        (1 / 3, 1e-15, "0.3333333 ± 0.0000001"),
        (2.0, 0.0, "2 ± 0"),
        (83.912, None, "83.912 ± not known"),
    ],
)
def test_the_printed_range_holds_the_stated_one(value, uncertainty, text):
    assert plus_minus(value, uncertainty) == text


def test_the_rows_show_each_plus_minus():
    numbers = {"integral": 1.0, "min": 0.0, "max": 83.9, "h1_seminorm": 1.0, "probes": [40.0]}
    numbers |= {"boundary_flux": {"lid": -7.0, "wall": 0.0}, "balance": {"source": 7.0, "wells": 0.0}}
    stated = {
        "max": 0.3,
        "probes": [0.5],
        "boundary_flux": {"lid": 0.04},
        "balance": {"source": 0.0, "wells": 0.0},
    }
    summary = numbers | {"uncertainty": stated, "dofs": 9, "max_at": [0, 0], "seconds": {"total": 1}}
    summary["errors"] = {"mesh": 0.012345, "cells": 2.5, "fit": None, "solver": 1e-14}
    rows = dict(result_rows(summary, problem_of(output={"probes": [[0, 1]]})))
    assert [rows[each] for each in ("max", "u at (0, 1)", "flux in through lid")] == [
        "83.9 ± 0.3",
        "40.0 ± 0.5",
        "-7.00 ± 0.04",
    ]
    assert "wells" not in rows
    assert "flux in through wall" not in rows
    assert [rows[f"error from the {each}"] for each in summary["errors"]] == [
        "1.2 % (energy norm)",
        "250 % (energy norm)",
        "not known",
        "negligible",
    ]


@pytest.mark.parametrize(
    ("is_screen", "text"),
    [(True, f"advice  {'word ' * 5}word\n        word word\n"), (False, f"advice  {'word ' * 7}word\n")],
)
def test_a_sentence_stays_in_its_column_on_a_screen(monkeypatch, capsys, is_screen, text):
    monkeypatch.setenv("COLUMNS", "40")
    monkeypatch.setattr("sys.stdout.isatty", lambda: is_screen)
    print_table([("advice", "word " * 8)])
    assert capsys.readouterr().out == text
