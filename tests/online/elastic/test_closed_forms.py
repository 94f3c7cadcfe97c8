"""Elastic solves against the textbook."""

import numpy as np
import pytest
from pytest import approx

from tests.online.elastic.parts import STEEL, box, figures, quarter_ring, rollers, solve
from tests.online.problems import rate

E, NU, ALPHA = STEEL.values()
CLAMP = {"on": "x1min", "displacement": [0, 0]}


def mises(stress):
    deviator = stress - np.trace(stress) / 3 * np.eye(3)
    return np.sqrt(1.5 * np.sum(deviator**2))


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_the_patch_test_holds_for_a_solid_without_symmetry(method):
    random = np.random.default_rng(1)
    root, gradient = random.normal(size=(6, 6)), 1e-3 * random.normal(size=(3, 3))
    stiffness, expansion = root @ root.T + np.eye(6), np.array([[1, 2, 3], [2, 4, 5], [3, 5, 6]]) * 1e-5
    strain = (gradient + gradient.T) / 2
    e = strain - 20 * expansion
    s = stiffness @ [e[0, 0], e[1, 1], e[2, 2], 2 * e[1, 2], 2 * e[0, 2], 2 * e[0, 1]]
    stress = s[[[0, 5, 4], [5, 1, 3], [4, 3, 2]]]
    linear = [" + ".join(f"{each}*x{j + 1}" for j, each in enumerate(row)) for row in gradient]
    sides = [{"on": "all", "displacement": linear}, {"on": "x3max", "traction": stress[2]}]
    solid = {"stiffness": stiffness, "expansion": expansion}
    tables = {"output": {"probes": [[0.3, 0.9, 2.2]]}, "solver": {"method": method}}
    solution = solve(box(1, 2, 3), sides, solid, temperature=20, scalar=tables)
    found, (snapshot,) = solution.summary["elasticity"], solution._snapshots()
    assert found["probes"][0] == approx(gradient @ [0.3, 0.9, 2.2], rel=1e-7)
    assert found["reactions"]["x1max"] == approx(6 * stress[0], rel=1e-6)
    assert found["reactions"]["x2min"] == approx(-3 * stress[1], rel=1e-6)
    assert found["load"] == approx(2 * stress[2])
    assert [found["max_stress"], found["max_solid_stress"]] == approx([mises(stress)] * 2, rel=1e-6)
    assert snapshot.fields["stress"] == approx(np.broadcast_to(stress, (len(snapshot.u), 3, 3)), rel=1e-5)
    assert snapshot.fields["strain"] == approx(np.broadcast_to(strain, (len(snapshot.u), 3, 3)), rel=1e-5)
    assert not found["singular"]
    assert not [each for each in solution.summary["warnings"] if "stress" in each or "lost" in each]


@pytest.mark.parametrize("load", [{"force": [6e6, 0]}, {"traction": [3e6, 0]}, {"pressure": -3e6}])
@pytest.mark.parametrize(("plane", "along", "across"), [("stress", 1, NU), ("strain", 1 - NU**2, NU + NU**2)])
def test_a_bar_stretches_by_hookes_law(load, plane, along, across):
    tables = {"output": {"probes": [[5, 2]]}}
    found = figures(box(5, 2), [*rollers(2), {"on": "x1max", **load}], plane=plane, scalar=tables)
    assert found["probes"][0] == approx([3e6 / E * 5 * along, -3e6 / E * 2 * across], rel=1e-9)
    assert found["compliance"] == approx(6e6 * found["probes"][0][0])
    assert found["max_displacement"] == approx(np.hypot(*found["probes"][0]))
    assert found["max_stress"] == approx(mises(np.diag([3e6, 0, 3e6 * NU * (plane == "strain")])))
    assert found["reactions"] == {"x1min": approx([-6e6, 0]), "x2min": approx([0, 0], abs=1e-3)}
    assert not found["warnings"]


def test_a_heated_body_in_plane_strain_is_stressed_only_across_the_plane():
    found = figures(box(1, 1), rollers(2), temperature=50)
    assert found["max_displacement"] == approx(2**0.5 * (1 + NU) * ALPHA * 50)
    assert found["max_stress"] == approx(E * ALPHA * 50)
    assert found["compliance"] == 0
    assert not found["warnings"]


def test_lames_thick_cylinder(tmp_path):
    a, b, pressure = 0.1, 0.2, 1e8
    sides = [
        {"where": "x1^2 + x2^2 < 0.1^2", "pressure": pressure},
        {"where": "x1 < 1e-9", "displacement": [0, "free"]},
        {"where": "x2 < 1e-9", "displacement": ["free", 0], "name": "cut"},
    ]
    tables = {
        "mesh": quarter_ring(tmp_path / "ring.msh", a, b, 12, 64),
        "output": {"probes": [[a, 0], [b, 0]]},
    }
    found = figures(box(1, 1), sides, scalar=tables)
    mean = pressure * a**2 / (b**2 - a**2)
    radial = [(1 + NU) / E * mean * ((1 - 2 * NU) * r + b**2 / r) for r in (a, b)]
    assert np.array(found["probes"])[:, 0] == approx(radial, rel=1e-3)
    assert found["reactions"]["cut"] == approx([0, -pressure * a], rel=1e-9)
    bore = mean * np.diag([1 - b**2 / a**2, 1 + b**2 / a**2, 2 * NU])
    assert found["max_stress"] == approx(mises(bore), rel=1e-2)
    assert found["probe_stress"] == approx([mises(bore), mises(mean * np.diag([0, 2, 2 * NU]))], rel=1e-2)
    assert not found["singular"]


def test_timoshenkos_bimetal_strip():
    (thin, soft, more), (thick, stiff, less), rise = (0.25, 70e9, 23e-6), (0.75, 200e9, 12e-6), 100
    m, n = thin / thick, soft / stiff
    curvature = (
        6 * (more - less) * rise * (1 + m) ** 2 / (3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n)))
    )
    layers = [
        {"where": "x2 < 0.25", "elasticity": {"young": soft, "poisson": 0.33, "expansion": more}},
        {"where": "x2 > 0.25", "elasticity": {"young": stiff, "poisson": 0.3, "expansion": less}},
    ]
    tables = {"region": layers, "output": {"probes": [[8, 0], [10, 0], [12, 0]]}}
    found = figures(box(20, 1), [CLAMP], None, [20, 4], tables, temperature=rise, plane="stress")
    assert np.array(found["probes"])[:, 1] @ [1, -2, 1] / 4 == approx(curvature, rel=1e-4)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_errors_fall_at_the_rates_of_the_degree(degree):
    # With λ = μ = 1000 (1 + x1), this force gives u = (sin πx1 · sin πx2, 0) / 1000.
    ss, cc = "sin(pi*x1)*sin(pi*x2)", "cos(pi*x1)*cos(pi*x2)"
    force = [
        f"4*pi^2*(1 + x1)*{ss} - 3*pi*cos(pi*x1)*sin(pi*x2)",
        f"-2*pi^2*(1 + x1)*{cc} - pi*sin(pi*x1)*cos(pi*x2)",
    ]
    solid, walls = {"young": "2500*(1 + x1)", "poisson": 0.25}, [{"on": "all", "displacement": [0, 0]}]
    points = np.random.default_rng(0).uniform(size=(400, 2))
    exact = np.sin(np.pi * points).prod(axis=1, keepdims=True) * [1e-3, 0]
    errors = []
    for divisions in (12, 24):
        found = figures(
            box(1, 1),
            walls,
            solid,
            divisions,
            {"degree": degree, "output": {"probes": points.tolist()}},
            force=force,
        )
        errors.append(
            np.array([1.5e-3 * np.pi**2 - found["compliance"], np.linalg.norm(found["probes"] - exact)])
        )
    assert rate(*errors) == approx([2 * degree, degree + 1], abs=0.2)
