"""The `online` executable, as users run it."""

import json
import subprocess
import sys

import meshio
import numpy as np
import pytest
from pytest import approx

import online
from pipelines.online_commands.outputs import write_outputs
from schemas import Problem
from tests.online.problems import store_of

EVERYTHING = """
source = "power * (x1 < 0.45)"
mesh.divisions = [7, 5]
exchange = { transfer = "x1", ambient = 1 }
region = [{ where = "x2 > 0.8", coefficient = [[3, 1], [0, "2 + sin(5*x1)"]] }]
well = [{ at = [0.1, 0.2], to = [0.9, 0.7], rate = "power" }]
boundary = [
    { on = ["x1min", "x2min"], value = "sin(3*x1) + x2" },
    { on = "x2max", transfer = "1 + x1", ambient = 3 },
    { on = "x1max", where = "x2 < 0.6", name = "inlet", flux = "exp(x2)" },
]
exact.solution = "sqrt(x1 + x2)"
output.probes = [[0, 0], [0.5, 0.5], [0.1, 0.9], [1, 1]]
case = [{ name = "../low", parameters.power = 1 }, { name = "high", parameters.power = 9 }]
"""

# Each runs on one rank in this process, and on three in one job, which saves starting Firedrake again.
NONLINEAR = """
source = "where(x1 < 0.3, 3 - u, 0)"
mesh.divisions = 4
output.integrals = { square = "u^2" }
region = [{ name = "skin", where = "x1 > 0.5", coefficient = "1 + u^2" }]
boundary = [
    { on = "x1max", value = 1 },
    { on = "x2min", flux = "2 - u^4" },
    { between = "skin", name = "wall", transfer = "1 + u^2", ambient = 0 },
]
"""
FLOW = """
mesh.divisions = 4
adapt.tolerance = 0.2
region = [{ where = 1, permeability = "1 + x1" }, { where = "x2 > 0.75", permeability = 0 }]
flow.viscosity = 1
flow.density = 1
flow.boundary = [{ on = "x1min", where = "x2 < 0.5", inflow = 1 }, { on = "x1max", pressure = 0 }]
"""
OTHER_KINDS = {
    "flow": FLOW,
    "floating": 'source = "x1 - 0.5"\nmesh.divisions = 6\nsolver.method = "iterative"',
    "transient": EVERYTHING + 'time = { end = 1, step = 0.4, capacity = "1 + x2", initial = "x1" }',
    "adaptive": EVERYTHING + "adapt = { max_dofs = 300, tolerance = 1e-4 }",
    "nonlinear": NONLINEAR,
    "chosen": NONLINEAR + 'time = { end = 0.01, tolerance = 0.5, capacity = "1 + u^2", initial = 1 }',
    "tiny": 'source = 1\nmesh.divisions = [2, 1]\nboundary = [{ on = "x1min", value = 1 }]',
}
MANY_PROBLEMS = """
import json, sys
from pathlib import Path
import online
from schemas import InputError
from online.fem import stepping
import firedrake

stepping.DEFAULT_SAVES = 2
results = {}
for path in Path().glob("*.toml"):
    try:
        results[path.stem] = online.solve("store.h5", path).summary
    except InputError as error:
        results[path.stem] = str(error)
Path(f"{firedrake.COMM_WORLD.rank}.json").write_text(json.dumps(results))
"""


@pytest.fixture
def folder(tmp_path):
    store_of(["1 + x1", "2 + 3*x2"]).write(tmp_path / "store.h5")
    (tmp_path / "problem.toml").write_text(EVERYTHING)
    return tmp_path


def leaves(value, path=""):
    """The values of a summary by their paths, without timings and texts."""
    if not isinstance(value, dict | list):
        return {} if value is None else {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {
        k: v
        for key, each in items
        if key not in ("seconds", "warnings", "files", "changes")
        for k, v in leaves(each, f"{path}.{key}").items()
    }


def test_two_ranks_give_the_results_and_files_of_one(command, folder):
    words = ("run", "store.h5", "problem.toml", "-o", "two", "--json", "--set", "degree=3")
    alone = online.solve(folder / "store.h5", Problem.read(folder / "problem.toml", overrides=["degree=3"]))
    write_outputs(folder / "one", alone, None, 0.0)
    result = command("online", *words, ranks=2, cwd=folder)

    summary = json.loads(result.stdout)
    assert summary == json.loads((folder / "two/summary.json").read_text())
    assert leaves(summary["cases"]) == approx(leaves(alone.summary["cases"]), rel=1e-10)
    assert result.stderr.count("The case '../low' is written to the folder '__low'") == 1
    assert sorted(path.name for path in (folder / "two").iterdir()) == ["__low", "high", "summary.json"]
    assert summary["cases"]["high"]["files"] == ["solution.png", "solution.vtu"]
    one, two = (meshio.read(folder / each / "high/solution.vtu") for each in ("one", "two"))
    assert np.array_equal(one.points, two.points) and np.array_equal(one.cells[0].data, two.cells[0].data)
    for name, values in one.point_data.items():
        assert two.point_data[name] == approx(values, abs=1e-9)


def test_every_kind_of_problem_and_a_fault_in_one_corner_reach_all_ranks_alike(command, folder, monkeypatch):
    # Few steps, since three ranks on two cores wait long for each message.
    monkeypatch.setattr("online.fem.stepping.DEFAULT_SAVES", 2)
    # Only the initial state meets this fault, at one node.
    fault = 'mesh.divisions = 6\ntime = { end = 1, step = 1, capacity = 1, initial = "1 / (x1 + x2)" }'
    for name, text in (OTHER_KINDS | {"fault": fault}).items():
        (folder / f"{name}.toml").write_text(text)
    # These come first, since ranks would spin while one of them compiles the forms.
    alone = {name: online.solve(folder / "store.h5", folder / f"{name}.toml").summary for name in OTHER_KINDS}
    command("python", "-c", MANY_PROBLEMS, ranks=3, cwd=folder)
    results = [json.loads((folder / f"{rank}.json").read_text()) for rank in range(3)]
    assert leaves(results[0]) == leaves(results[1]) == leaves(results[2])
    assert "time.initial: this is not finite at (0, 0)" in results[0]["fault"]
    for name in OTHER_KINDS:
        assert leaves(results[0][name]) == approx(leaves(alone[name]), rel=1e-8, abs=1e-10)


def test_bad_input_under_mpi_is_said_once(command, folder):
    words = ("run", "store.h5", "problem.toml", "-o", "out", "--set", "boundary.0.on=left")
    assert command("online", *words, ranks=2, status=2, cwd=folder).stderr.count("no boundary 'left'") == 1


def run_in_python(prelude, folder, environment, *overrides):
    script = f"import sys; {prelude}; from pipelines.online_cli import main; main()"
    words = ["run", "store.h5", "problem.toml", "-o", "out", *overrides]
    return subprocess.run(
        [sys.executable, "-c", script, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_input_is_checked_before_anything_heavy_is_imported(folder, environment):
    heavy = ("firedrake", "mpi4py", "scipy", "numba", "matplotlib", "offline")
    prelude = f"sys.modules.update(dict.fromkeys({heavy}))"
    result = run_in_python(prelude, folder, environment, "--set", "output.probes.1=[2, 2]")
    assert result.returncode == 2
    assert result.stderr.startswith("error: problem.toml: output.probes.1: (2, 2) is outside the mesh")
    assert not (folder / "out").exists()


def test_without_firedrake_it_says_how_to_get_it(folder, environment):
    result = run_in_python("sys.modules['firedrake'] = None", folder, environment)
    assert result.returncode == 1
    assert "make online" in result.stderr and "python -m pipelines.bootstrap PREFIX" in result.stderr


def test_a_graded_scan_runs_through_both_commands(command_here, scans, tmp_path):
    (tmp_path / "medium.toml").write_text(f"""
        domain = {{ lower = [0, 0, 0], upper = [0.1, 0.02, 0.02] }}
        sampling.divisions = [4, 1, 1]
        cell.tolerance = 1e-5
        [microstructure]
        kind = "image"
        file = "{scans / "cast-iron.raw"}"
        shape = [100, 100, 100]
        dtype = "uint8"
        phases = [
            {{ label = 87, coefficient = "129 + 972 * (x1 - 0.05)" }},
            {{ label = 182, coefficient = 80.4 }},
        ]
    """)
    (tmp_path / "problem.toml").write_text("""
        mesh.divisions = [10, 2, 2]
        boundary = [{ on = "x1min", value = 300 }, { on = "x1max", flux = 1e4 }]
        output.probes = [[0.045, 0.01, 0.01], [0.055, 0.01, 0.01], [0, 0.01, 0.01], [0.002, 0.01, 0.01]]
    """)
    command_here("offline", "run", "medium.toml", "-o", "store.h5", "--workers", 1, cwd=tmp_path)
    table = command_here("online", "run", "store.h5", "problem.toml", "-o", "out", cwd=tmp_path).stdout
    assert "flux in through x1min" in table
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["boundary_flux"]["x1min"] == approx(-4, rel=1e-10)
    # The gradient gives A11 back: chfem's published value in the middle, and the matrix's at the start.
    slopes = np.diff(summary["probes"])[::2] / [0.01, 0.002]
    assert 1e4 / slopes == approx([85.249267, 80.5], rel=1e-3)
    assert meshio.read(tmp_path / "out/solution.vtu").point_data["u"].max() == approx(summary["max"])
    assert (tmp_path / "out/solution.png").read_bytes().startswith(b"\x89PNG")
