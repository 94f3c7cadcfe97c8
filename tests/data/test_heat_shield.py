"""The example in data/heat-shield, against ordinary differential equations with the store's properties."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import cumulative_simpson

import offline
import online
from schemas import Medium, Problem

FOLDER = Path(__file__).parents[2] / "data" / "heat-shield"
TEMPERATURES = np.linspace(300, 2200, 1901)


@pytest.fixture(scope="module")
def store():
    return offline.build(
        Medium.read(FOLDER / "medium.toml", ["cell.resolution=12", "sampling.tolerance=0.1"])
    )


def test_under_an_even_jet_the_tile_follows_kirchhoffs_transform(store):
    problem = Problem.read(FOLDER / "steady.toml", ["parameters.jet=8e5", "mesh.divisions=[1, 192]"])
    summary = online.solve(store, problem).summary
    conductivity = store(np.zeros((len(TEMPERATURES), 2)), T=TEMPERATURES)[:, 1, 1]
    potential = cumulative_simpson(conductivity, x=TEMPERATURES, initial=0)
    hot = np.interp(8e5, potential / 0.04 + 0.85 * 5.67e-8 * (TEMPERATURES**4 - 300**4), TEMPERATURES)
    middle = np.interp(np.interp(hot, TEMPERATURES, potential) / 2, potential, TEMPERATURES)
    assert summary["probes"] == approx([hot, middle], abs=0.1)
    assert summary["integrals"]["mass"] == approx(395 * 0.1 * 0.04, rel=1e-3)


def test_without_radiation_the_tile_and_its_skin_keep_the_heat_of_a_pulse(store):
    heat = "where(x2 < 0, 2.4e6*(u - 300), rho*(1300*(u - 300) - 520*300*log(u/300)))"
    changes = ['boundary.0.flux="where(t < 100, 1e4, 0)"', f'output.integrals.heat="{heat}"', "time.end=400"]
    problem = Problem.read(FOLDER / "entry.toml", [*changes, "time.step=50", "mesh.divisions=[1, 21]"])
    time = problem.time.model_copy(update={"tolerance": None})
    summary = online.solve(store, problem.model_copy(update={"time": time})).summary
    # The store's capacity is a fit of the one that `heat` integrates.
    assert summary["integrals"]["heat"] == approx(1e4 * 100 * 0.1, rel=5e-3)
