"""Elasticity beside the scalar problem, load cases and time."""

import json

import meshio
import numpy as np
import pytest
from pytest import approx

import online
from online.equations import elasticity
from tests.online.elastic.parts import STEEL, box, figures, rollers, solve

E, NU, ALPHA = STEEL.values()
GRADIENT = [{"on": "x1min", "value": 300}, {"on": "x1max", "value": 400}]
ENDS = [{"on": ["x1min", "x1max"], "displacement": [0, "free"]}, rollers(2)[1]]

BRACKET = """
mesh.divisions = [8, 3]
output.probes = [[1, 0.5], [0.3, 1]]
boundary = [{ on = "x1min", value = 0 }, { on = "x1max", flux = "power" }]
case = [{ name = "high", parameters.power = 9 }]
solver.method = "iterative"
region = [{ where = 1, elasticity = { young = "1e4*(1 + x2) - u", poisson = 0.3, expansion = 1e-4 } }]
[elasticity]
temperature = "u"
force = [0, "-x1"]
boundary = [
    { on = "x1min", displacement = [0, 0] },
    { on = "x2min", where = "x1 > 0.5", name = "rail", displacement = ["free", "x1/1e4"], traction = [1, 0] },
    { on = "x2max", pressure = "power" },
]
"""


def test_the_conduction_of_the_same_file_heats_a_bar_between_walls():
    # Without Poisson's effect and far from a free side, the force is E α times the mean rise.
    solid = STEEL | {"poisson": 0}
    tables = {"boundary": GRADIENT, "output": {"probes": [[0.5, 0]]}}
    solution = solve(box(1, 1e-3), ENDS, solid, [8, 1], tables, temperature="u - 300", plane="stress")
    found = solution.summary["elasticity"]
    assert found["reactions"]["x1min"] == approx([E * ALPHA * 50 * 1e-3, 0], rel=1e-4)
    assert found["probes"][0][0] == approx(-ALPHA * 100 / 8, rel=1e-4)
    assert solution.summary["probes"] == approx([350])
    assert solution.function.ufl_shape == ()
    assert solution.elasticity.function.ufl_shape == (2,)


def test_a_file_without_a_scalar_problem_reports_none():
    solution = solve(box(1, 1), rollers(2), temperature=1)
    assert set(solution.summary) == {"dofs", "elasticity", "seconds", "warnings"}
    assert solution.summary["dofs"] == 50
    assert solution.function is solution.elasticity.function


@pytest.fixture
def assemblies(monkeypatch):
    calls, left_side = [], elasticity.left_side
    monkeypatch.setattr(elasticity, "left_side", lambda *given: calls.append(1) or left_side(*given))
    return calls


def test_cases_share_a_matrix_unless_their_material_differs(assemblies):
    cases = [
        {"name": name, "parameters": {"pull": pull, "stiff": stiff}}
        for name, pull, stiff in ("a11", "b21", "c14")
    ]
    sides, solid = [*rollers(2), {"on": "x1max", "force": ["pull", 0]}], {"young": "1e3*stiff", "poisson": 0}
    solved = solve(box(1, 1), sides, solid, scalar={"case": cases}).summary["cases"]
    assert [each["elasticity"]["compliance"] for each in solved.values()] == approx([1e-3, 4e-3, 0.25e-3])
    assert len(assemblies) == 2


def test_a_transient_is_stressed_at_each_saved_time(assemblies):
    # The whole part warms by 10 a second for two seconds, and then cools as fast.
    time = {"end": 3, "step": 1, "capacity": 1, "save": [0, 1, 2]}
    tables = {"source": "where(t < 2, 10, -10)", "time": time}
    found = figures(box(1, 1), ENDS, scalar=tables, temperature="u + t", plane="stress")
    assert [each["time"] for each in found["history"]] == [0, 1, 2, 3]
    rises = [each["max_stress"] / (E * ALPHA) for each in found["history"]]
    assert rises == approx([0, 11, 22, 13], abs=1e-6)
    assert (found["peak"]["time"], found["peak"]["value"]) == approx((2, 22 * E * ALPHA))
    assert found["max_stress"] == approx(13 * E * ALPHA)
    assert len(assemblies) == 1


def numbers(value):
    if isinstance(value, dict):
        return numbers([each for key, each in value.items() if key not in ("seconds", "files")])
    if isinstance(value, list):
        return [number for each in value for number in numbers(each)]
    return [] if isinstance(value, str) else [value]


def test_two_ranks_give_the_results_and_files_of_one(tmp_path, command):
    box(1, 1).write(tmp_path / "s.h5")
    (tmp_path / "p.toml").write_text(BRACKET)
    serial = online.solve(tmp_path / "s.h5", tmp_path / "p.toml")
    printed = command("online", "run", "s.h5", "p.toml", "-o", "out", ranks=2, cwd=tmp_path).stdout
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    for name, case in serial.cases.items():
        ours, theirs = (numbers(each["elasticity"]) for each in (case.summary, summary["cases"][name]))
        assert theirs == approx(ours, rel=1e-6, abs=1e-9)
    assert summary["warnings"] == serial.summary["warnings"]
    assert summary["cases"]["high"]["files"] == ["elasticity.png", "solution.png", "solution.vtu"]
    assert all(
        label in printed for label in ("compliance", "max solid stress", "reaction at rail", "integral of u")
    )
    written, (snapshot,) = (
        meshio.read(tmp_path / "out/high/solution.vtu"),
        serial.cases["high"].elasticity._snapshots(),
    )
    assert written.point_data["displacement"][:, :2] == approx(snapshot.u, abs=1e-9)
    assert written.point_data["stress"].reshape(-1, 3, 3) == approx(snapshot.fields["stress"], abs=1e-4)
    assert written.point_data["u"] == approx(9 * written.points[:, 0], abs=1e-6)
    found = serial.cases["high"].summary["elasticity"]
    supports = np.sum([found["reactions"][name] for name in ("x1min", "rail")], axis=0)
    assert supports == approx([-0.5, 9.5], rel=1e-7)


def test_a_peak_between_saved_times_gets_a_warning():
    time = {"end": 4, "step": 1, "capacity": 1, "save": [1]}
    found = figures(
        box(1, 1), ENDS, scalar={"source": "where(t < 2, 10, -10)", "time": time}, temperature="u"
    )
    assert any("may peak higher between t = 0 and 4" in each for each in found["warnings"])
