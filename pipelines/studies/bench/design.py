"""What an iteration of `online optimize` costs beside a plain solve, its memory, and how many are needed."""

import math
from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

import psutil

import offline
from online.design.run import optimize_cases
from online.design.start import find_start
from online.model.plan import plan
from online.run import solve_cases
from pipelines.studies.bench import Figure
from schemas import Medium, Problem, Store

DATA = Path(__file__).parents[3] / "data"
MOST_SOLVES, MOST_ITERATIONS = 3, 60
# Memory is compared from this iteration on. The allocator alone may add this percentage.
SETTLED, MOST_GROWTH = 5, 2
_COARSE = ["cell.resolution=16", "sampling.tolerance=0.1"]
_BLOCK = [
    "mesh={lower = [-0.03, -0.03, 0], upper = [0.03, 0.03, 0.04], divisions = 1}",
    "region=[]",
    "output.probes=[]",
    "exchange={transfer = 'film*wetted', ambient = 'air'}",
    "boundary=[{on = 'x3min', flux = 'power*exp(-(x1^2 + x2^2)/1e-4)/(pi*1e-4)'}]",
    "optimize.limits={'integrals.mass' = 0.126}",
    "optimize.max_iterations=4",
]
_STRESS = ["optimize.limits.elasticity.max_solid_stress=3e7", "optimize.max_iterations=4"]


def run() -> Iterator[Figure]:
    sink, plate = (
        offline.build(Medium.read(DATA / name / "medium.toml", overrides=_COARSE))
        for name in ("heat-sink", "cold-plate")
    )
    coolest = DATA / "heat-sink" / "coolest.toml"
    cost, found, memory = measure("The heat sink", sink, Problem.read(coolest))
    yield cost
    detail = f"{found['stopped']}, from {found['initial']:.2f} to {found['final']:.2f} °C"
    count = found["iterations"] if found["converged"] else math.inf
    yield Figure("The heat sink converges in", count, "iterations", detail, at_most=MOST_ITERATIONS)
    half = len(memory) // 2
    early, late = max(memory[SETTLED:half]), max(memory[half:])
    detail = f"up to {early / 1e6:.0f} MB in the first half of the search, and {late / 1e6:.0f} after"
    yield Figure("Its memory grows by", 100 * (late / early - 1), "%", detail, at_most=MOST_GROWTH)
    for divisions in (6, 20):
        block = Problem.read(coolest, overrides=[*_BLOCK, f"mesh.divisions={divisions}"])
        yield measure("A block of its lattice", sink, block)[0]
    loaded = Problem.read(DATA / "cold-plate" / "problem.toml", overrides=_STRESS)
    yield measure("The cold plate, with limits on mass, pressure drop and thermal stress", plate, loaded)[0]


def measure(name: str, store: Store, problem: Problem) -> tuple[Figure, dict[str, Any], list[int]]:
    """The cost in solves of the start, the summary's `optimize`, and the bytes after each iteration."""
    layouts, clock, memory = plan(store, problem), list[float](), list[int]()

    def note(_line: str) -> None:
        clock.append(process_time())
        memory.append(psutil.Process().memory_info().rss)

    start = find_start(layouts)
    summary = optimize_cases(store, layouts, start, progress=note)[0].summary
    began = process_time()
    solve_cases(layouts)
    solve, iteration = process_time() - began, (clock[-1] - clock[0]) / (len(clock) - 1)
    detail = (
        f"{iteration:.2f} s against {solve:.2f} s of CPU, with {summary['dofs']:,} unknowns "
        f"and {len(start.mesh.vertices):,} design values"
    )
    cost = Figure(f"{name}: an iteration", iteration / solve, "solves", detail, at_most=MOST_SOLVES)
    return cost, summary["optimize"], memory
