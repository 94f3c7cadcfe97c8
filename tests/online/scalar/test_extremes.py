import re

import numpy as np
import pytest

from pipelines.online_commands.table import result_rows
from tests.online.problems import ZERO, problem_of, solve, store_of

HOT = [{"on": "x1min", "value": 100}]


def run(divisions, boundary, end, step, initial, height=1, **tables):
    time = {"end": end, "step": step, "capacity": 4, "initial": initial}
    return solve(
        store_of(3, domain={"lower": [0, 0], "upper": [1, height]}),
        divisions,
        boundary=boundary,
        time=time,
        **tables,
    )


def numbers(pattern, summary):
    (note,) = summary["warnings"]
    return map(float, re.search(pattern, note).groups())


@pytest.mark.parametrize("degree", [1, 2])
def test_either_remedy_for_a_step_too_short_for_the_mesh_cures_the_undershoot(degree):
    summary = run([4, 1], HOT, 4e-4, 2e-4, 20, 0.01, degree=degree)
    assert summary["min"] < 19
    size, step = numbers(r"at or above 20\..*at most (\S+) where.*at least (\S+)\.$", summary)
    finer = run([int(np.ceil(1 / size)), 1], HOT, 4e-4, 2e-4, 20, 0.01, degree=degree)
    for cured in (finer, run([4, 1], HOT, 2 * step, step, 20, 0.01, degree=degree)):
        assert cured["min"] > 19.6 and not cured["warnings"]


@pytest.mark.parametrize("boundary", [ZERO, {"on": "all", "transfer": 1e3, "ambient": 0}])
def test_the_remedy_for_a_step_too_long_cures_the_undershoot(boundary):
    summary = run(8, [boundary], 0.5, 0.5, 50)
    assert summary["min"] > -0.25
    (step,) = numbers(r"too long: u would reach -.*at or above 0,.*time.step to (\S+)\.$", summary)
    cured = run(8, [boundary], 0.5, step, 50)
    assert min(each["min"] for each in cured["history"]) > -0.25 and not cured["warnings"]
    # The slowest mode of the square, with the diffusivity 3/4.
    assert cured["max"] == pytest.approx(50 * 16 / np.pi**2 * np.exp(-0.75 * np.pi**2), rel=0.15)


def test_the_step_after_a_sudden_change_stays_within_the_bounds_and_keeps_the_balance():
    history = run([40, 1], HOT, 0.04, 0.01, 20)["history"]
    assert max(each["max"] for each in history) == 100
    assert (
        max(abs(sum(each["balance"].values()) - 2 * each["balance"]["stored"]) for each in history[1:]) < 1e-7
    )
    # A half-space takes up 2 ΔT √(a t / π).
    assert history[-1]["integral"] - 20 == pytest.approx(160 * np.sqrt(0.75 * 0.04 / np.pi), rel=0.01)


@pytest.mark.parametrize(
    "load", [{"source": -50}, {"source": "500*(x1 - 0.5)"}, {"well": [{"at": [0.5, 0.5], "rate": -9}]}]
)
def test_a_sink_may_take_u_below_its_data(load):
    summary = solve(store_of(3), 4, boundary=[ZERO], **load)
    assert summary["min"] < -0.3 and not summary["warnings"]


def test_a_steady_overshoot_in_a_boundary_layer_is_reported():
    summary = solve(
        store_of(1e-4), 4, boundary=[{"on": "all", "value": 1}], exchange={"transfer": 1, "ambient": 0}
    )
    assert summary["min"] < -0.05 and "maximum principle" in summary["warnings"][0]


def test_the_peak_of_a_pulse_is_reported_with_its_time_and_place():
    # The half-period of a mode: u = sin(πt) sin(πx1), whose source follows from A = 3 and the capacity 4.
    tables = {
        "source": "sin(pi*x1) * (4*pi*cos(pi*t) + 3*pi^2*sin(pi*t))",
        "boundary": [{"on": ["x1min", "x1max"], "value": 0}],
        "time": {"end": 1, "step": 0.05, "capacity": 4},
    }
    summary = solve(store_of(3), [8, 1], **tables)
    peak = summary["peak"]
    assert (peak["value"], peak["time"], peak["at"][0]) == pytest.approx((1, 0.5, 0.5), abs=3e-3)
    assert summary["max"] < 0.01 and ("peak time", 0.5) in list(result_rows(summary, problem_of(**tables)))


@pytest.mark.parametrize(
    "tables",
    [
        {"boundary": [{"on": "all", "transfer": 1e3, "ambient": "20 + 30*x1*x2"}]},
        {"exchange": {"transfer": 1e3, "ambient": "20 + 30*x1"}},
        {"exchange": {"transfer": 1}, "boundary": [{"on": "all", "value": 1}]},
    ],
)
def test_an_ambient_that_varies_or_is_left_at_0_raises_no_alarm(tables):
    assert not solve(store_of(3), 6, **tables)["warnings"]


def test_the_step_that_is_advised_for_a_thin_bar_follows_its_length():
    # The time constant of a bar that is held at one end is 4 L² / (π² a).
    (step,) = numbers(r"time.step to (\S+)\.$", run([8, 1], HOT, 5, 5, 20, 0.01))
    assert 1 / 8 < step / (4 / (np.pi**2 * 0.75)) < 1 / 2
