"""Transients with fields in u, transfers in t, and steps chosen to a tolerance."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from schemas import InputError, SolverError
from tests.online.problems import card_of, everywhere, rate, solve, store_of, unit_square


def test_a_transfer_in_t_is_of_second_order():
    errors = [
        solve(
            store_of(),
            1,
            exchange={"transfer": "t"},
            time={"end": 2, "step": step, "capacity": 1, "initial": 1},
        )["max"]
        - np.exp(-2)
        for step in (0.2, 0.1)
    ]
    assert rate(*errors) == approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("capacity", "enthalpy"),
    [
        ("1 + u/2", "u + u^2/4"),
        (
            "(1 + x2/4)*(1 + where(abs(u - 3) < 0.01, 100, 0))",
            "(1 + x2/4)*(u + 100*min(max(u - 2.99, 0), 0.02))",
        ),
        ("1 + 100*(1 - tanh((u - 3)*100)^2)", "u + 1 + tanh((u - 3)*100)"),
    ],
)
def test_long_steps_conserve_the_enthalpy_even_of_a_narrow_peak(capacity, enthalpy):
    summary = solve(
        store_of(),
        2,
        region=everywhere("1 + u/10"),
        boundary=[{"on": "x1min", "flux": "where(t < 3, 3, 0)"}],
        time={"end": 4, "step": 1, "capacity": capacity},
        output={"integrals": {"heat": enthalpy}},
    )
    history = summary["history"]
    assert summary["min"] > 3.1
    assert [each["integrals"]["heat"] for each in history] == approx(
        [3 * min(each["time"], 3) for each in history], abs=1e-6
    )
    assert all(
        each["balance"]["stored"] == approx(each["balance"]["boundary"], abs=1e-7) for each in history[1:]
    )


def test_the_stores_capacity_in_u_conserves_energy():
    card = card_of(1, {"T": [0, 10]}, averages={"capacity": "1 + T"})
    summary = solve(card, mesh=unit_square(1), medium={"T": "u"}, source=12, time={"end": 1, "step": 1})
    # u + u²/2 = 12
    assert summary["max"] == approx(4, rel=1e-4)


@pytest.mark.parametrize("capacity", ["{}", "where(y1 < 0.5, 1, 2*({}) - 1)"])
def test_a_narrow_peak_in_the_stores_capacity_keeps_its_latent_heat(capacity):
    peak = "1 + 200*exp(-100*(T - 340.3)^2)/sqrt(pi)"
    card = card_of(1, {"T": [300, 400]}, averages={"capacity": capacity.format(peak)})
    time = {"end": 100, "step": 50, "initial": 300}
    summary = solve(card, mesh=unit_square(1), medium={"T": "u"}, source=1, time=time)
    assert summary["max"] == approx(300 + 100 - 20, abs=1e-4)


def test_a_radiating_body_cools_as_its_closed_form_says(monkeypatch):
    monkeypatch.setattr("online.fem.stepping.DEFAULT_SAVES", 4)
    time = {"end": 100, "tolerance": 1e-2, "capacity": 1e3, "initial": 2000}
    history = solve(store_of(), 1, source="-5.67e-8*u^4", time=time)["history"]
    exact = [(2000**-3 + 3 * 5.67e-11 * each["time"]) ** (-1 / 3) for each in history]
    assert [each["max"] for each in history] == approx(exact, abs=1e-2 * np.ptp(exact))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_error_of_a_whole_run_is_below_the_tolerance_but_not_by_far(tolerance):
    time = {"end": 20, "tolerance": tolerance, "capacity": 1, "initial": 302, "save": [1.234]}
    summary = solve(store_of(), 1, exchange={"transfer": 1, "ambient": "300 + sin(t)"}, time=time)
    times, values = np.array([[each["time"], each["max"]] for each in summary["history"]]).T
    exact = solve_ivp(lambda t, u: np.sin(t) - u, [0, 20], [2], t_eval=times, rtol=1e-10, atol=1e-10).y[0]
    assert tolerance / 30 < np.abs(values - 300 - exact).max() / np.ptp(exact) < tolerance
    assert 1.234 in times


@pytest.mark.parametrize(
    "source",
    [
        "where(t > 3.21 and t < 3.2100001, 1e7, 0)",
        "2*x1*exp(-((t - 3.21)/1e-4)^2)/sqrt(pi)*1e4",
        "where(t > 3.21, 1e4*exp(-1e4*(t - 3.21)), 0)",
        "1e4*max(0, 1 - 1e4*abs(t - 3.21))",
        "where(mod(t, 1) < 1e-3, 100, 0)",
        "0.5/sqrt(10*t)",
    ],
)
def test_no_step_passes_over_a_pulse(source):
    summary = solve(store_of(), 1, source=source, time={"end": 10, "tolerance": 1e-2, "capacity": 1})
    assert summary["integral"] == approx(1, rel=1e-2)
    assert len(summary["history"]) < 200


def test_a_runaway_is_a_failure_that_names_its_time():
    time = {"end": 2, "step": 0.25, "capacity": 1, "initial": 1}
    with pytest.raises(SolverError, match=r"at t = (0\.[89]|1\.0).*runs away"):
        solve(store_of(), 1, source="u^2", time=time)


def test_an_undershoot_past_the_range_is_a_warning_and_true_cooling_an_error():
    card = card_of("T/300", {"T": [300, 2000]})
    tables = {"mesh": unit_square([4, 1]), "medium": {"T": "u"}}
    tables["time"] = {"end": 1e-3, "step": 1e-3, "capacity": 1, "initial": 300}
    summary = solve(card, boundary=[{"on": "x1min", "value": 2000}], **tables)
    assert any("outside its range, 300 to 2000, because the mesh" in each for each in summary["warnings"])
    with pytest.raises(InputError, match=r"medium.T: T = 299\.\d+ at x = \(0, .*\) and t = 0.001 is outside"):
        solve(card, boundary=[{"on": "x1min", "flux": -10}], **tables)
    del tables["time"]["initial"]
    with pytest.raises(InputError, match=r"T = 0 at .* Set time.initial"):
        solve(card, boundary=[{"on": "x1min", "value": 2000}], **tables)


@pytest.mark.parametrize(("centre", "is_warned"), [("2.3", False), ("2.1 + x1/2", True)])
@pytest.mark.parametrize("peak", ["where(abs(u - ({})) < 0.01, 9, 0)", "9*exp(-((u - ({}))/0.01)^2)"])
def test_a_peak_of_the_capacity_that_moves_with_x_gets_a_warning(peak, centre, is_warned):
    time = {"end": 1, "step": 1, "initial": 2, "capacity": f"1 + x2 + {peak.format(centre)}"}
    summary = solve(store_of(), 1, source="0.001*x1", exchange={"transfer": 1e-3, "ambient": 2}, time=time)
    assert any("narrow peak" in each for each in summary["warnings"]) == is_warned
