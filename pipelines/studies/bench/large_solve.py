"""3D solves with a million unknowns, beside bare Firedrake scripts with the same solver."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from online.fem.methods import SMOOTHER, solver_options
from pipelines.studies.bench import Figure
from pipelines.studies.commands import ENVIRONMENT, EXAMPLE, words
from schemas.inputs.problem import Solver

TARGET = 1.25
SCRIPTS = EXAMPLE.parent / "benchmark"
# The bare script's matrix. It does not depend on y, so the store holds a fit of this very function.
MEDIUM = """
domain = { lower = [0, 0, 0], upper = [1, 1, 1] }
cell = { method = "spectral", resolution = 3 }
sampling.divisions = 16
[microstructure]
kind = "formula"
coefficient = "(2.5 + 1.5*sin(2*pi*x1)) * (2.5 + 1.5*cos(2*pi*x2)) * (2.5 + 1.5*cos(2*pi*x3)) / 10"
"""
ELASTIC_MEDIUM = """
domain = { lower = [0, 0, 0], upper = [1, 1, 1] }
cell.resolution = 4
sampling.divisions = [32, 2, 2]
[microstructure]
kind = "formula"
elasticity = { young = "1e4*(2.5 + 1.5*sin(2*pi*x1))", poisson = 0.3 }
"""
ELASTIC_PROBLEM = """
degree = {degree}
mesh.divisions = {divisions}
solver.method = "iterative"
elasticity = {{ force = [0, 0, -1], boundary = [{{ on = "x1min", displacement = [0, 0, 0] }}] }}
"""
PROBLEM = """
degree = {degree}
source = 1
mesh.divisions = {divisions}
boundary = [{{ on = "all", value = 0 }}]
solver.method = "iterative"
"""


class SolveCost(NamedTuple):
    seconds: float
    gigabytes: float
    dofs: int
    integral: float


def run(divisions: int = 50, degree: int = 2, elastic_divisions: int = 34) -> Iterator[Figure]:
    yield from conduction(divisions, degree)
    yield from elasticity(elastic_divisions, degree)


def conduction(divisions: int, degree: int) -> Iterator[Figure]:
    solvers = _peers("BoomerAMG", vector=False)
    return _compare("Conduction", MEDIUM, PROBLEM, "bare_firedrake.py", solvers, divisions, degree)


def elasticity(divisions: int, degree: int) -> Iterator[Figure]:
    solvers = _peers("GAMG", vector=True)
    return _compare(
        "Elasticity", ELASTIC_MEDIUM, ELASTIC_PROBLEM, "bare_elasticity.py", solvers, divisions, degree
    )


def _peers(name: str, *, vector: bool) -> dict[str, Any]:
    """Multigrid on the whole matrix, as most scripts have it, and below a level of degree 1, as we do."""
    plain = solver_options(Solver(method="iterative"), 3, 0, symmetric=True, ranks=1, vector=vector)
    multigrid = {key: value for key, value in plain.items() if key.startswith("pc_")}
    coarse = {"mat_type": "aij", "ksp_type": "preonly", **multigrid}
    levels = SMOOTHER | {f"mg_coarse_{key}": value for key, value in coarse.items()}
    two_level = {key: value for key, value in plain.items() if key not in multigrid}
    two_level |= {"pc_type": "python", "pc_python_type": "firedrake.P1PC", "pmg": levels}
    return {f"bare Firedrake with {name}": plain, f"bare Firedrake with {name} on degree 1": two_level}


def _compare(
    name: str, medium: str, problem: str, script: str, solvers: dict[str, Any], divisions: int, degree: int
) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "medium.toml").write_text(medium)
        # Not in this process, whose peak of memory the measured ones would inherit.
        building = words("offline", "run", "medium.toml", "-o", "store.h5")
        subprocess.run(building, cwd=folder, env=ENVIRONMENT, check=True, capture_output=True)
        # The small size comes first and fills the compile caches of all.
        for size in (2, divisions):
            (folder / "problem.toml").write_text(problem.format(degree=degree, divisions=size))
            command = [sys.executable, str(SCRIPTS / script), str(size), str(degree)]
            bares = {peer: _measure([*command, json.dumps(each)], folder) for peer, each in solvers.items()}
            ours = _measure(words("online", "run", "store.h5", "problem.toml", "-o", "out", "--json"), folder)
    for peer, bare in bares.items():
        if ours.dofs != bare.dofs or abs(ours.integral / bare.integral - 1) > 1e-2:
            raise RuntimeError(f"the two did not solve the same problem: {ours} and {bare}")
        work = f"{name} by `online run` with its files, P{degree} with {ours.dofs:,} unknowns in 3D"
        times = f"{ours.seconds:.1f} s against {bare.seconds:.1f} s"
        sizes = f"{ours.gigabytes:.2f} GB against {bare.gigabytes:.2f} GB"
        yield Figure(f"{work}: time", ours.seconds / bare.seconds, f"× {peer}", times, at_most=TARGET)
        yield Figure(f"{work}: memory", ours.gigabytes / bare.gigabytes, f"× {peer}", sizes, at_most=TARGET)


def _measure(command: list[str], folder: Path) -> SolveCost:
    """From start to exit, with the peak of resident memory."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=folder, env=ENVIRONMENT) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    result, unit = json.loads(output), 1 if sys.platform == "darwin" else 1024
    integral = result["elasticity"]["compliance"] if "elasticity" in result else result["integral"]
    return SolveCost(time.perf_counter() - start, usage.ru_maxrss * unit / 1e9, result["dofs"], integral)
