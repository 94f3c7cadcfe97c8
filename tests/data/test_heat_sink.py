"""The example in data/heat-sink, with coarse cells."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import offline
import online
from pipelines.offline_commands import draw
from pipelines.results.vtu import write_vtu
from pipelines.studies.probing import ProbedSolution
from schemas import Medium, Problem

FOLDER = Path(__file__).parents[2] / "data" / "heat-sink"
AIR = 25
# Watts from the chip, and the film coefficient.
LOADS = {"rated": (65, 20), "boost": (110, 20), "slow-fan": (65, 8)}


def changed(document, **tables):
    return document.model_copy(
        update={name: getattr(document, name).model_copy(update=keys) for name, keys in tables.items()}
    )


@pytest.fixture(scope="module")
def store():
    medium = Medium.read(FOLDER / "medium.toml")
    return offline.build(
        changed(medium, cell={"resolution": 24, "check_error": False}, sampling={"tolerance": 0.05})
    )


@pytest.fixture(scope="module")
def cases(store):
    return {
        name: ProbedSolution.of(each)
        for name, each in online.solve(store, FOLDER / "problem.toml").cases.items()
    }


def heat_out(store, solved, film):
    """Newton's law of cooling, summed with rules that are exact for quadratics."""
    mesh = solved.snapshot.mesh

    def rise(points, weight=None):
        flat = points.reshape(-1, 3)
        values = (solved.at(flat)[0] - AIR) * (weight(flat) if weight else 1)
        return values.reshape(points.shape[:2]).mean(axis=1)

    def through(faces, weight=None):
        areas = np.linalg.norm(np.cross(*np.diff(faces, axis=1).swapaxes(0, 1)), axis=1) / 2
        return areas @ rise((faces + np.roll(faces, 1, axis=1)) / 2, weight)

    cells = mesh.vertices[mesh.elements[mesh.regions["lattice"]]]
    volumes = np.abs(np.linalg.det(np.diff(cells, axis=1))) / 6
    inner = (5 - 5**0.5) / 20 + np.eye(4) / 5**0.5
    is_low = np.abs(cells[..., 2]) < 1e-9
    floor = cells[is_low & (is_low.sum(axis=1, keepdims=True) == 3)].reshape(-1, 3, 3)
    walls = volumes @ rise(inner @ cells, lambda points: store.average("wetted", points))
    return film * (through(mesh.vertices[mesh.boundaries["air"]]) + (1 - 0.45) * through(floor) + walls)


@pytest.mark.parametrize("name", LOADS)
def test_heat_in_equals_heat_out(store, cases, name):
    (power, film), summary = LOADS[name], cases[name].summary
    assert summary["boundary_flux"]["chip"] == approx(power, rel=1e-12)
    lost = (
        summary["boundary_flux"]["air"] + summary["boundary_flux"]["floor"] + summary["balance"]["exchange"]
    )
    assert -lost == approx(power, rel=1e-8)
    # The wetted area is no polynomial, so that rule is not exact for it.
    assert heat_out(store, cases[name], film) == approx(power, rel=1e-5)


def test_heat_in_equals_heat_out_with_the_iterative_solver(store, cases):
    problem = changed(Problem.read(FOLDER / "problem.toml"), solver={"method": "iterative"})
    solution = online.solve(store, problem.model_copy(update={"case": []}))
    assert heat_out(store, ProbedSolution.of(solution), 20) == approx(
        heat_out(store, cases["rated"], 20), rel=1e-8
    )


def test_the_three_gradings_have_one_mass_and_the_taper_cools_best(store):
    found = online.solve(store, FOLDER / "gradings.toml").summary["cases"]
    metal = 0.066**2 * 0.005 + np.pi * 0.03**2 * 0.04 * 0.325
    assert [each["integrals"]["mass"] for each in found.values()] == approx([2700 * metal] * 3, rel=4e-3)
    assert found["tapered"]["max"] < found["dense-core"]["max"] < found["uniform"]["max"]


def test_the_lattice_cools_like_a_fin_with_the_stores_conductivity(store, cases):
    radius, height, film = 0.03, 0.04, 20

    def fin(z, state):
        wetted = store.average("wetted", [[0, 0, z]])[0]
        return [state[1] / store([[0, 0, z]])[0, 2, 2], film * (wetted + 2 / radius) * state[0]]

    top_over_foot = 1 / solve_ivp(fin, [height, 0], [1, -film], rtol=1e-8).y[0, -1]
    # Rings of equal area, so that a plain mean is the mean over the section.
    rings = radius * np.sqrt((np.arange(40) + 0.5) / 40)[:, None] * np.exp(2j * np.pi * np.arange(7) / 7)
    foot, top = (
        cases["rated"].at(np.array([[each.real, each.imag, z] for each in rings.ravel()]))[0].mean() - AIR
        for z in (0, height)
    )
    assert top / foot == approx(top_over_foot, rel=3e-3)


def test_the_warm_up_stores_heat_in_the_metal_that_the_medium_describes(store):
    problem = changed(
        Problem.read(FOLDER / "warm-up.toml"),
        time={"end": 600.0, "step": 30.0, "save": []},
    )
    parameters = problem.parameters | {"film": 0.0}
    summary = online.solve(store, problem.model_copy(update={"parameters": parameters})).summary
    metal = 0.066**2 * 0.005 + np.pi * 0.03**2 * 0.04 * (0.45 + 0.2) / 2
    # The mesh has 36 chords for the circle, and so 0.5 % less lattice.
    assert np.array(summary["probes"]) - AIR == approx(65 * 120 / (2.4e6 * metal), rel=5e-3)


def test_the_picture_shows_a_hot_chip_under_a_cool_lattice(cases, tmp_path, monkeypatch):
    from matplotlib.image import imread

    monkeypatch.setattr(draw, "PIXELS", 150)
    write_vtu(tmp_path / "solution.vtu", cases["rated"].snapshot)
    medium = Medium.read(FOLDER / "medium.toml")
    report = draw.draw_part(medium, tmp_path, tmp_path / "sink.png", field=None, solid="solid", view=None)
    assert report.fields["cut"] == approx([0, 0], abs=1e-3)
    assert report.fields["cells"] == approx(np.pi * 0.03**2 * 0.04 / 0.004**3, rel=0.01)
    image = imread(tmp_path / "sink.png")
    warmth = (image[..., 0] - image[..., 2])[:, : 3 * image.shape[1] // 4]
    hot, cool = (np.nonzero(sign * warmth > 0.2)[0] for sign in (1, -1))
    assert len(cool) > len(hot) > 0
    assert hot.mean() > cool.mean()
