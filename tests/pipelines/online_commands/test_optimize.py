"""`online optimize`: its files, and what becomes of them."""

import json
import sys

import pytest
from pytest import approx

import online
from online.design.evaluation import Evaluator
from pipelines.online_commands.optimize import CHECKPOINT, OptimizeJob
from pipelines.online_commands.run import run_problem
from schemas import Problem
from tests.online.problems import card_of

PROBLEM = """
source = 1
mesh = { lower = [0, 0], upper = [1, 1], divisions = [6, 2] }
medium = { a = 0.5, b = 0.5 }
boundary = [{ on = "x1min", value = 0 }]
output.integrals.mass = "a + b"

[optimize]
vary = ["a", "b"]
minimize = "max"
limits.integrals.mass = 1
smoothing = 0.1
max_iterations = 6
"""


@pytest.fixture
def files(tmp_path):
    card_of("a*b", {"a": [0.1, 1], "b": [0.1, 1]}).write(tmp_path / "store.h5")
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path / "store.h5", tmp_path / "problem.toml"


def starting_from(path):
    return [f"medium.{name}={{file = '{path}'}}" for name in "ab"]


def test_two_ranks_find_the_design_of_one_and_its_file_gives_the_reported_numbers(command, files, tmp_path):
    alone = online.optimize(*files).summary
    result = command("online", "optimize", *files, "-o", tmp_path / "out", "--verify", "--json", ranks=2)
    summary = json.loads(result.stdout)
    assert summary["max"] == approx(alone["max"], rel=1e-6)
    assert summary["optimize"]["final"] == summary["max"] < 0.9 * summary["optimize"]["initial"]
    assert summary["uncertainty"]["max"] > 0
    assert result.stderr.count("iteration 1: max = ") == result.stderr.count("did not converge") == 1
    assert {"design.vtu", "design.png", "design-history.png"} < {*summary["files"]}
    assert not (tmp_path / "out" / CHECKPOINT).exists()
    again = Problem.read(files[1], overrides=starting_from(tmp_path / "out" / "design.vtu"))
    assert online.solve(files[0], again).summary["max"] == approx(summary["max"], rel=1e-10)


def test_a_run_that_is_stopped_leaves_a_design_to_go_on_from(files, tmp_path, monkeypatch, capsys, ctrl_c):
    evaluate, calls, out = Evaluator.__call__, [], tmp_path / "out"

    def stopped(*arguments):
        calls.append(None)
        if len(calls) == 3:
            raise MemoryError
        if len(calls) == 5:
            ctrl_c()
        return evaluate(*arguments)

    monkeypatch.setattr(Evaluator, "__call__", stopped)
    monkeypatch.setattr(sys, "argv", ["online"])
    with pytest.raises(MemoryError):
        run_problem(*files, out, [], verify=False, as_json=True, job=OptimizeJob)
    second = capsys.readouterr().err.split("iteration 1: max = ")[1].partition(",")[0]
    checkpoint = (out / CHECKPOINT).read_bytes()
    with pytest.raises(SystemExit, match="130"):
        run_problem(*files, out, starting_from(out / CHECKPOINT), verify=False, as_json=True, job=OptimizeJob)
    assert [path.read_bytes() for path in out.glob("best-so-far*")] == [checkpoint]
    found = json.loads((out / "summary.json").read_text())["optimize"]
    assert (found["stopped"], found["converged"]) == ("interrupt", False)
    assert [found["initial"], found["history"][0]["objective"]] == approx([float(second)] * 2, rel=1e-5)
    # A run that reads the design must not clear it away as an earlier result.
    run_problem(*files, out, starting_from(out / "design.vtu"), verify=False, as_json=True)
    assert (out / "design.vtu").exists()
    assert json.loads((out / "summary.json").read_text())["max"] == approx(found["final"], rel=1e-10)
