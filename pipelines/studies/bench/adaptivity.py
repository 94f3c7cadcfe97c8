"""Adaptive P1 on the Fichera corner (Example 3) past 100,000 unknowns: its rate, and where the time goes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import offline
import online
from pipelines.studies.bench import Figure
from pipelines.studies.commands import EXAMPLE
from schemas.inputs.problem import Problem

FICHERA = EXAMPLE.with_name("example3")


def fitted_rate(steps: Sequence[Mapping[str, Any]], span: float = 8) -> float:
    """p in h1_error ∝ dofs^(−p), over the steps with at least 1/`span` of the last one's unknowns."""
    dofs, errors = np.array([(step["dofs"], step["h1_error"]) for step in steps]).T
    late = dofs >= dofs[-1] / span
    return -float(np.polyfit(np.log(dofs[late]), np.log(errors[late]), 1)[0])


def run(max_dofs: int = 125_000) -> Iterator[Figure]:
    store = offline.build(FICHERA / "medium.toml")

    def solve(most: int) -> dict[str, Any]:
        overrides = ["adapt.tolerance=1e-6", f"adapt.max_dofs={most}"]
        return online.solve(store, Problem.read(FICHERA / "problem.toml", overrides=overrides)).summary

    # Imports and compiling would make the run longer, and every share of it smaller.
    solve(1)
    summary = solve(max_dofs)
    steps, seconds = summary["steps"], summary["seconds"]
    size = f"{len(steps)} steps to {summary['dofs']:,} unknowns in {seconds['total']:.1f} s"
    yield Figure("Unknowns reached", summary["dofs"] / 1000, "thousand", size)
    rate = fitted_rate(steps)
    detail = f"H¹ error ∝ unknowns^(−{rate:.3f}) over the last factor 8; it ends at {summary['h1_error']:.3g}"
    yield Figure("Distance of the rate from 1/3", abs(rate - 1 / 3), "", detail, at_most=0.04)
    ratios = [step["estimate"] / step["h1_error"] for step in steps]
    detail = f"{min(ratios):.2f} to {max(ratios):.2f} over all steps"
    yield Figure("Estimate over the H¹ error, last step", ratios[-1], "×", detail)

    def share(*names: str) -> float:
        return 100 * sum(seconds[name] for name in names) / seconds["total"]

    yield Figure("Marking and refining", share("mark", "refine"), "% of the run", at_most=10)
    yield Figure("Handing the mesh to Firedrake", share("mesh"), "% of the run", at_most=25)
    yield Figure("Estimating", share("estimate"), "% of the run")
    yield Figure("Assembling and solving", share("layout", "assemble", "solve"), "% of the run")
    yield Figure("Results and errors against the exact solution", share("summary"), "% of the run")
