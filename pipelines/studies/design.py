"""python -m pipelines.studies.design holds optima against closed forms, and against those of finer meshes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import offline
import online
from pipelines.terminal import print_table
from schemas import Medium, Problem

MASS, SMOOTHING, DIVISIONS = 0.3, 0.3, (12, 24, 48)
# With A = rho, the flux is 1 − x1 in any design: the least value of each objective.
CLOSED_FORMS = {"integral": 1 / (4 * MASS), "max": 4 / (9 * MASS)}


def optimum(
    law: str, least: float, divisions: Any, objective: str, smoothing: float, sink: str
) -> online.Solution:
    """A unit square with a source of 1, which is cooled where `sink` holds on x1 = 0."""
    medium: dict[str, Any] = {
        "domain": {"dimension": 2},
        "parameters": {"rho": {"range": [least, 1]}},
        "microstructure": {"kind": "formula", "coefficient": law},
    }
    limits = {"integrals.mass": MASS}
    problem: dict[str, Any] = {
        "mesh": {"lower": [0, 0], "upper": [1, 1], "divisions": divisions},
        "medium": {"rho": MASS},
        "source": 1,
        "boundary": [{"on": "x1min", "where": sink, "value": 0}],
        "output": {"integrals": {"mass": "rho"}},
        "optimize": {"vary": "rho", "minimize": objective, "limits": limits, "smoothing": smoothing},
    }
    return online.optimize(offline.build(Medium(**medium)), Problem(**problem))


def design_of(solution: online.Solution) -> tuple[Any, Any]:
    function = solution.design["rho"]
    return function.function_space().mesh().coordinates.dat.data_ro, function.dat.data_ro


def closed_forms() -> Iterator[tuple[Any, ...]]:
    yield "objective", "iterations", "found", "exact", "excess", "rms error of rho, relative"
    for objective, exact in CLOSED_FORMS.items():
        solution = optimum("rho", 0.001, [16, 4], objective, 0, "1")
        (points, rho), found = design_of(solution), solution.summary["optimize"]
        best = MASS * (2 * (1 - points[:, 0]) if objective == "integral" else 1.5 * np.sqrt(1 - points[:, 0]))
        error = np.linalg.norm(rho - best) / np.linalg.norm(best)
        yield objective, found["iterations"], found["final"], exact, found["final"] / exact - 1, error


def meshes() -> Iterator[tuple[Any, ...]]:
    """With A = rho², ever finer fins are ever better, unless the design is smoothed."""
    yield "smoothing", "divisions", "iterations", "converged", "∫u", "rms distance to the finest design"
    for smoothing in (SMOOTHING, 0):
        solutions = [optimum("rho^2", 0.1, count, "integral", smoothing, "x2 < 0.25") for count in DIVISIONS]
        places, finest = design_of(solutions[-1])
        for count, solution in zip(DIVISIONS, solutions, strict=True):
            (points, rho), found = design_of(solution), solution.summary["optimize"]
            distance = np.sqrt(np.mean((rho - finest[KDTree(places).query(points)[1]]) ** 2))
            yield smoothing, count, found["iterations"], found["converged"], found["final"], distance


if __name__ == "__main__":
    for table in (closed_forms, meshes):
        print_table(table())
        print(flush=True)
