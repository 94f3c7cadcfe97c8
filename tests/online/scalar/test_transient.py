import numpy as np
import pytest
from pytest import approx

import online
from tests.online.problems import ZERO, problem_of, rate, solve, store_of


def test_loads_and_values_that_depend_on_time_converge_at_second_order_with_their_fluxes():
    tables = {
        "exact": {"solution": "(1 + x1^2 + x2) * sin(3*t + 1)"},
        "source": "(1 + x1) * (1 + x1^2 + x2) * 3 * cos(3*t + 1) - 4 * sin(3*t + 1)",
        "boundary": [
            ZERO | {"value": "exact"},
            {"on": "x2min", "flux": "-2 * sin(3*t + 1)"},
            {"on": "x2max", "transfer": 1, "ambient": "exact + 2 * sin(3*t + 1)"},
        ],
    }
    # The capacity comes from the store. The solution is quadratic in x, so all error is from the steps.
    store = store_of(2, averages={"capacity": "1 + x1 + sin(2*pi*y1)"})
    coarse, fine = (
        solve(store, time={"end": 1, "step": 1 / n, "initial": "exact"}, **tables) for n in (32, 64)
    )
    for key in ("l2_error", "h1_error"):
        assert rate(coarse[key], fine[key]) == approx(2, abs=0.1)
    assert rate(*(each["boundary_flux"]["x1max"] - 4 * np.sin(4) for each in (coarse, fine))) == approx(
        2, abs=0.1
    )
    assert fine["l2_error"] < 1e-4
    for entry in fine["history"][1:]:
        balance = entry["balance"]
        assert balance["boundary"] + balance["source"] == approx(balance["stored"], abs=1e-10)


def test_a_manufactured_load_includes_the_capacity():
    exact = {"solution": "(1 + x1^2) * (1 + t)", "coefficient": 2}
    time = {"end": 1, "step": 0.5, "capacity": "1 + x2", "initial": "exact"}
    assert solve(store_of(2), exact=exact, time=time, boundary=[ZERO | {"value": "exact"}])["l2_error"] < 1e-8


def test_a_sudden_boundary_value_converges_at_second_order_to_its_fourier_series():
    waves = (2 * np.arange(50) + 1) * np.pi / 2
    exact, boundary = 1 - np.sum(2 / waves**2 * np.exp(-(waves**2) * 0.2)), [{"on": "x1min", "value": 1}]
    times = [{"end": 0.2, "step": 0.2 / n, "capacity": 1} for n in (8, 16)]
    misses = [solve(store_of(), [64, 1], boundary=boundary, time=time)["integral"] - exact for time in times]
    assert rate(*misses) == approx(2, abs=0.1)


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_one_huge_step_damps_a_rough_start(method):
    time = {"end": 1e6, "step": 1e6, "capacity": 1, "initial": "x1 > 0.4"}
    summary = solve(store_of(), 8, boundary=[ZERO], time=time, solver={"method": method})
    assert max(-summary["min"], summary["max"]) < 1e-6


def test_a_pulse_that_ends_with_a_step_puts_in_exactly_its_energy():
    summary = solve(
        store_of(),
        well=[{"at": [0.3, 0.3], "rate": "where(t <= 0.3, 10, 0)"}],
        region=[{"where": "x1 > 0.5", "capacity": 5}],
        time={"end": 100, "step": 1, "capacity": 1, "initial": 7, "save": [0.3]},
    )
    assert summary["history"][0]["integral"] == approx(7)
    assert [summary["min"], summary["max"]] == approx([8, 8], rel=1e-9)


def test_steps_land_on_the_saved_times_and_never_exceed_the_step():
    time = {"end": 1, "step": 0.3, "capacity": 2, "save": [0.7, 0, 0.1]}
    solution = online.solve(store_of(), problem_of(source="4 * t", time=time))
    assert [entry["time"] for entry in solution.summary["history"]] == approx([0, 0.1, 0.4, 0.7, 1])
    assert {t: u.dat.data_ro.mean() for t, u in solution.saved.items()} == approx(
        {0: 0, 0.1: 0.01, 0.7: 0.49, 1: 1}
    )
    assert [snapshot.time for snapshot in solution._snapshots()] == [0, 0.1, 0.7, 1]
    default = online.solve(store_of(), problem_of(1, time={"end": 0.7, "step": 0.01, "capacity": 1}))
    assert list(default.saved) == approx([*np.arange(0, 0.7, 0.04), 0.7])


def test_a_flux_that_is_infinite_at_the_start_tends_to_its_energy():
    tables = {"boundary": [{"on": "x1min", "flux": "1 / sqrt(t)"}]}
    times = [{"end": 1, "step": 1 / n, "capacity": 1} for n in (16, 32)]
    misses = [solve(store_of(), 1, time=time, **tables)["integral"] - 2 for time in times]
    assert rate(*misses) == approx(0.5, abs=0.05)
    assert abs(misses[1]) < 0.1


def test_an_insulated_part_keeps_its_energy_over_a_step_far_longer_than_its_diffusion_time():
    summary = solve(store_of(), 8, source=1e-12, time={"end": 1e12, "step": 1e12, "capacity": 1})
    assert summary["integral"] == pytest.approx(1, rel=1e-9)
