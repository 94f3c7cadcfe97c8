import pytest
from pytest import approx

from tests.online.problems import solve, store_of

WALLS = [{"on": "x1min", "value": 294}, {"on": "x1max", "value": 292}]


def barrier(coefficient):
    return [{"where": "abs(x1 - 0.375) < 0.125", "coefficient": coefficient}]


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_the_flux_through_a_barrier_keeps_its_digits(method):
    found = solve(store_of(), 16, region=barrier(1e-14), boundary=WALLS, solver={"method": method})
    fluxes = found["boundary_flux"]
    assert [fluxes["x1min"], fluxes["x1max"]] == approx([8e-14, -8e-14], rel=1e-3, abs=0)
    assert not found["warnings"]


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_it_does_so_beside_large_fluxes(method):
    # The source lifts the barrier's left face by 32 · 0.25² / 2 = 1.
    region = [*barrier(1e-14), {"where": "x1 < 0.25", "source": 32}]
    found = solve(store_of(), 16, region=region, boundary=WALLS, solver={"method": method})
    assert found["boundary_flux"]["x1max"] == approx(-12e-14, rel=1e-3, abs=0)


def test_a_flux_that_cannot_be_mended_gets_a_warning():
    time = {"end": 1, "step": 0.5, "capacity": 1, "initial": "294 - 8*min(max(x1 - 0.25, 0), 0.25)"}
    lost, kept = (
        solve(store_of(), 16, region=barrier(each), boundary=WALLS, time=time) for each in (1e-14, 1e-6)
    )
    assert "lost in the linear solver" in "".join(lost["warnings"])
    assert not kept["warnings"]
