"""Errors that the Frobenius norm hides, against the closed forms of layered media."""

from dataclasses import replace

import numpy as np
import pytest

import offline
from offline.dispatch.keys import reusable_cells
from offline.refit import refit
from pipelines.offline_commands.summary import figures
from pipelines.studies.known_media import errors_by_direction
from schemas import Medium, Store

# The barrier's k dips a hundredfold, narrowly. It fills a quarter of each period.
K = "1e-6 * 10^(-2*exp(-((x2 - 0.4)/0.06)^2))"
POINTS = np.column_stack([np.full(4000, 0.3), (np.arange(4000) + 0.5) / 4000])


def build(coefficient, sampling, **keys):
    microstructure = {"kind": "formula", "coefficient": coefficient, **keys}
    domain = {"lower": [0, 0], "upper": [1, 1]}
    return offline.build(Medium(domain=domain, microstructure=microstructure, sampling=sampling))


def layers(along, across, angle=0.0):
    axes = np.moveaxis([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], [0, 1], [-2, -1])
    return axes * np.column_stack([along, across])[:, None] @ axes.mT


def barrier(angle=0.0):
    k = 1e-6 * 10 ** (-2 * np.exp(-(((POINTS[:, 1] - 0.4) / 0.06) ** 2)))
    return layers(0.75 + k / 4, 1 / (0.75 + 0.25 / k), angle)


@pytest.mark.parametrize("angle", [0, 0.5])
def test_a_tolerance_holds_in_the_weak_direction(angle):
    store = build(f"where(y2 < 0.25, {K}, 1)", {"tolerance": 1e-3}, axes=[np.cos(angle), np.sin(angle)])
    true = errors_by_direction(store(POINTS), barrier(angle)).max()
    assert store.provenance.report.tolerance.met and true / 1.5 < store.estimated_error < 1e-3


@pytest.mark.parametrize("angle", [0, 0.5])
@pytest.mark.parametrize("divisions", [12, 50])
def test_the_estimate_of_a_given_mesh_shows_the_weak_direction(angle, divisions):
    store = build(
        f"where(y2 < 0.25, {K}, 1)", {"divisions": [1, divisions]}, axes=[np.cos(angle), np.sin(angle)]
    )
    assert 1 / 3 < store.estimated_error / errors_by_direction(store(POINTS), barrier(angle)).max() < 3


@pytest.mark.parametrize("sampling", [{"tolerance": 1e-4}, {"divisions": 12}])
@pytest.mark.parametrize("angle", ["0", "0.7", "x2"])
def test_a_direction_that_does_not_percolate_costs_no_accuracy(sampling, angle):
    store = build("where(y2 < 0.5, 0, exp(x2))", sampling, axes=[f"cos({angle})", f"sin({angle})"])
    exact = layers(
        np.exp(POINTS[:, 1]) / 2, 0 * POINTS[:, 1], POINTS[:, 1] if angle == "x2" else float(angle)
    )
    true = errors_by_direction(store(POINTS), exact).max()
    assert true / 3 < store.estimated_error < sampling.get("tolerance", 3 * true)


def test_a_direction_that_stops_percolating_is_followed_by_the_law_and_not_the_polynomials():
    store = build(["1", "max(x2 - 0.37, 0)^2"], {"tolerance": 1e-2})
    true = (POINTS[:, 1] - 0.37).clip(min=0) ** 2
    np.testing.assert_allclose(store(POINTS)[:, 1, 1], true, rtol=1e-6, atol=1e-15)
    found = figures(store)
    assert found["has_law"] and found["tolerance"]["met"] and found["polynomial_error"] > 0.5


@pytest.mark.parametrize("height", [-0.9, 30])
def test_what_fresh_cells_find_reaches_the_mean_error_of_every_element_that_shares_it(height):
    # The feature lies between the samples, on the border of two rows of 100 elements.
    store = build(f"1 + {height}*exp(-((x2 - 0.3)/0.012)^2)", {"divisions": [100, 10]})
    truth = 1 + height * np.exp(-(((POINTS[:, 1] - 0.3) / 0.012) ** 2))
    true = np.sqrt(np.mean((np.maximum(truth, 1 / truth) - 1).reshape(10, -1) ** 2, axis=1))
    for each in (store, refit(store, ["reconstruction.degree=2"])):
        found = each.errors.fit_rms.reshape(10, 100)
        assert (found[2:4] > true[2:4, None] / 2).all() and (found[2:4] < 3 * true[2:4, None]).all()
        assert found[6:].max() < 1e-3


def test_errors_in_the_frobenius_norm_are_put_in_the_weakest_direction(tmp_path):
    store = build(["1 + x1^5", "1e-4"], {"divisions": 8})
    replace(store, errors=replace(store.errors, norm="frobenius")).write(tmp_path / "old.h5")
    old = Store.read(tmp_path / "old.h5")
    assert old.estimated_error == store.estimated_error
    for each in (old.with_directional_errors(), refit(old)):
        assert each.errors.norm == "directional"
        assert 1e4 / 2**0.5 <= each.errors.cells.max() / store.errors.cells.max() <= 2e4
    assert len(reusable_cells(old).keys) == 0 < len(reusable_cells(store).keys)
