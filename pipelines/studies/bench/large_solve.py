"""A 3D solve with a million unknowns, beside a bare Firedrake script with the same solver."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import offline
from online.fem.linear import solver_options
from pipelines.studies.bench import Figure
from pipelines.studies.commands import ENVIRONMENT, EXAMPLE, words
from schemas.inputs.problem import Solver

TARGET = 1.25
BARE = EXAMPLE.parent / "benchmark" / "bare_firedrake.py"
# The bare script's matrix. It does not depend on y, so the store holds a fit of this very function.
MEDIUM = """
domain = { lower = [0, 0, 0], upper = [1, 1, 1] }
cell = { method = "spectral", resolution = 3 }
sampling.divisions = 16
[microstructure]
kind = "formula"
coefficient = "(2.5 + 1.5*sin(2*pi*x1)) * (2.5 + 1.5*cos(2*pi*x2)) * (2.5 + 1.5*cos(2*pi*x3)) / 10"
"""
PROBLEM = """
degree = {degree}
source = 1
mesh.divisions = {divisions}
boundary = [{{ on = "all", value = 0 }}]
solver.method = "iterative"
"""
SOLVE = "import json, online; print(json.dumps(online.solve('store.h5', 'problem.toml').summary))"


class SolveCost(NamedTuple):
    seconds: float
    gigabytes: float
    dofs: int
    integral: float


def run(divisions: int = 50, degree: int = 2) -> Iterator[Figure]:
    options = json.dumps(solver_options(Solver(method="iterative"), 3, 0, symmetric=True, ranks=1))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "medium.toml").write_text(MEDIUM)
        offline.build(folder / "medium.toml").write(folder / "store.h5")
        # The small size comes first and fills the compile caches of both.
        for size in (2, divisions):
            (folder / "problem.toml").write_text(PROBLEM.format(degree=degree, divisions=size))
            bare = _measure([sys.executable, str(BARE), str(size), str(degree), options], folder)
            ours = _measure([sys.executable, "-c", SOLVE], folder)
        whole = _measure(words("online", "run", "store.h5", "problem.toml", "-o", "out", "--json"), folder)
    if ours.dofs != bare.dofs or abs(ours.integral / bare.integral - 1) > 1e-2:
        raise RuntimeError(f"the two did not solve the same problem: {ours} and {bare}")
    for work, cost, target in (
        (f"P{degree} with {ours.dofs:,} unknowns in 3D", ours, TARGET),
        ("The same by `online run`, with the VTU and picture that the script lacks", whole, None),
    ):
        times = f"{cost.seconds:.1f} s against {bare.seconds:.1f} s"
        sizes = f"{cost.gigabytes:.2f} GB against {bare.gigabytes:.2f} GB"
        yield Figure(f"{work}: time", cost.seconds / bare.seconds, "× bare Firedrake", times, at_most=target)
        yield Figure(
            f"{work}: memory", cost.gigabytes / bare.gigabytes, "× bare Firedrake", sizes, at_most=target
        )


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
    return SolveCost(
        time.perf_counter() - start, usage.ru_maxrss * unit / 1e9, result["dofs"], result["integral"]
    )
