"""Probes by name, from the problem file to the table."""

import pytest
from pytest import approx

import online
from pipelines.online_commands.table import result_rows
from schemas import InputError, Problem
from tests.online.problems import held, problem_of, solve, store_of

NAMED = {"probes": {"near": [0.25, 0.5], "far end": [0.875, 0.1]}}


def test_named_probes_are_reported_and_verified_under_their_names():
    problem = problem_of(boundary=held(0, 8), output=NAMED)
    summary = online.solve(store_of(), problem, verify=True).summary
    assert summary["probes"] == approx({"near": 2, "far end": 7})
    assert list(summary["uncertainty"]["probes"]) == ["near", "far end"]
    assert dict(result_rows(summary, problem))["u at far end"].startswith("7.0")
    assert Problem(**problem.model_dump(exclude_unset=True)).output == problem.output


def test_the_advice_names_a_probe_on_a_well():
    wells = [{"at": NAMED["probes"]["near"], "rate": 1}]
    problem = problem_of(boundary=held(0, 8), well=wells, output=NAMED)
    assert "probes.near" in online.solve(store_of(), problem, verify=True).summary["advice"]


def test_each_time_step_has_the_names():
    time = {"end": 1, "step": 0.5, "capacity": 1, "initial": "8*x1"}
    history = solve(store_of(), boundary=held(0, 8), output=NAMED, time=time)["history"]
    assert [each["probes"] for each in history] == [approx({"near": 2, "far end": 7})] * 3


@pytest.mark.parametrize(
    ("probes", "message"),
    [
        ({"lost": [2, 2]}, r"output\.probes\.lost: .* outside the mesh"),
        ({"tip": [0, "a"]}, r"output\.probes\.tip\.1: .* not a number"),
        ([[0, 0], [0]], r"output\.probes\.1: "),
    ],
)
def test_an_error_names_the_probe(probes, message):
    with pytest.raises(InputError, match=message):
        solve(store_of(), boundary=held(0, 8), output={"probes": probes})
