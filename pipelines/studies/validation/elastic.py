"""A plate with graded holes, loaded and heated: the homogenized solution against one that meshes each hole.

The unit square, in plane stress, is clamped at x1 = 0. It carries its own weight and a force on the far side,
and is warmer towards x2 = 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

import offline
import online
from online.simplex.geometry import volumes
from online.simplex.quadrature import rule
from pipelines.studies.probing import ProbedSolution
from pipelines.studies.results import rates
from pipelines.studies.validation.media import SQUARE, disc_mesh
from pipelines.studies.validation.solves import solve_in_full
from schemas import Medium, Problem, Store
from schemas.meshes import Mesh

SOLID = {"young": 1e4, "poisson": 0.3, "expansion": 1e-5}
# The holes' share of the area at x1 = 0 and at x1 = 1.
LEAST_AREA, MOST_AREA = 0.1, 0.4


@dataclass(frozen=True)
class ElasticStep:
    """One ε, with distances from the full solution, relative to it.

    `displacement` is in the L² norm. The stresses are root mean squares over the solid of each period,
    and their distance is a root mean square over the periods. `coarser` is the distance of the displacement
    of a full solve with half the elements.
    """

    periods: int
    displacement: float
    compliance: float
    solid_stress: float
    mean_stress: float
    coarser: float
    unknowns: int


def compare_elastic(
    periods: Sequence[int], elements: int, *, divisions: int, voxels: int
) -> list[ElasticStep]:
    """The full solve has `elements` across each of the `periods`, and a cell has `voxels`."""
    store = offline.build(_medium(voxels))
    problem = Problem.model_validate({"mesh": {"divisions": divisions}, "elasticity": _loads("rho")})
    homogenized, steps = ProbedSolution.of(online.solve(store, problem)), []
    for count in periods:
        coarser, full = (_solve_in_full(store, count, each) for each in (elements // 2, elements))
        steps.append(_measure(count, full, homogenized, coarser))
    return steps


def elastic_rows(steps: Sequence[ElasticStep]) -> Iterator[Sequence[Any]]:
    yield ("ε", "displacement", "compliance", "solid stress", "mean stress", "check", "unknowns")
    figures = np.array([astuple(step)[1:-1] for step in steps])
    for step, row in zip(steps, figures, strict=True):
        yield (f"1/{step.periods}", *(f"{each:.2e}" for each in row), step.unknowns)
    found = rates([step.periods for step in steps], figures[:, :-1])
    yield ("rate", *(f"{each:.2f}" for each in found))


def _medium(voxels: int) -> Medium:
    solid = f"(y1 - 0.5)^2 + (y2 - 0.5)^2 > ({LEAST_AREA} + {MOST_AREA - LEAST_AREA}*x1)/pi"
    elasticity = SOLID | {"young": f"where(solid, {SOLID['young']}, 0)"}
    return Medium.model_validate(
        {
            "domain": SQUARE | {"plane": "stress"},
            "parameters": {"solid": solid},
            "microstructure": {"kind": "formula", "elasticity": elasticity},
            "averages": {"rho": "solid"},
            "cell": {"resolution": voxels},
            "sampling": {"tolerance": 2e-3},
        }
    )


def _loads(density: str) -> dict[str, Any]:
    sides = [{"where": "x1 < 1e-9", "displacement": [0, 0]}, {"where": "x1 > 1 - 1e-9", "force": [2, -0.5]}]
    return {"force": [0, f"-{density}"], "temperature": "50*x2^2", "boundary": sides}


def _solve_in_full(store: Store, periods: int, elements: int) -> ProbedSolution:
    whole = disc_mesh(LEAST_AREA + (MOST_AREA - LEAST_AREA) * (np.arange(periods) + 0.5) / periods, elements)
    mesh, regions = (
        Mesh(whole.vertices, whole.elements[whole.regions["host"]]),
        [{"where": 1, "elasticity": SOLID}],
    )
    return solve_in_full(store, mesh, regions, source=None, boundary=[], elasticity=_loads("1"))


def _measure(
    periods: int, full: ProbedSolution, homogenized: ProbedSolution, coarser: ProbedSolution
) -> ElasticStep:
    mesh, (coordinates, weights) = full.snapshot.mesh, rule(2, 4)
    corners = mesh.vertices[mesh.elements]
    points, sizes = (coordinates @ corners).reshape(-1, 2), np.outer(volumes(corners), weights).ravel()
    u = full.field("displacement", points)
    distances = [
        np.sqrt(np.sum(sizes @ (each.field("displacement", points) - u) ** 2) / np.sum(sizes @ u**2))
        for each in (homogenized, coarser)
    ]
    cells = (points * periods).astype(int) @ [1, periods]
    true, *found = (
        np.sqrt(np.bincount(cells, sizes * each.field(name, points) ** 2) / np.bincount(cells, sizes))
        for each, name in ((full, "von_mises"), (homogenized, "solid_stress"), (homogenized, "von_mises"))
    )
    solid, mean = (float(np.linalg.norm(each - true) / np.linalg.norm(true)) for each in found)
    works = [each.summary["elasticity"]["compliance"] for each in (homogenized, full)]
    compliance = abs(works[0] / works[1] - 1)
    return ElasticStep(periods, distances[0], compliance, solid, mean, distances[1], full.summary["dofs"])
