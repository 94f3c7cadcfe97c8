"""Adaptive runs of Examples 2 and 3, and uniform meshes to compare them with."""

from collections.abc import Sequence

import numpy as np

import online
from online.adapt.loop import solve_adaptively
from online.model.plan import plan
from online.scalar.state import ScalarState
from pipelines.studies.bench.adaptivity import fitted_rate
from pipelines.studies.paper import examples
from schemas import Store
from schemas.arrays import Floats
from schemas.errors import silenced

Steps = Sequence[dict[str, float]]
# Below any error that these runs reach, so that the unknowns end them.
UNREACHED = 1e-9


def adapt(example: int, store: Store, most: int, *overrides: str) -> tuple[ScalarState, Steps]:
    """Refine until the next step would have more than `most` unknowns."""
    problem = examples.problem(example, f"adapt.tolerance={UNREACHED}", f"adapt.max_dofs={most}", *overrides)
    layouts = plan(store, problem)
    # Its warning that the unknowns ran out is no news.
    with silenced():
        (solved,) = solve_adaptively(layouts)
    return solved.state, solved.extra["steps"]


def refine_uniformly(example: int, store: Store, sizes: Sequence[int]) -> Steps:
    problems = (examples.problem(example, f"mesh.divisions={size}") for size in sizes)
    return [online.solve(store, each.model_copy(update={"adapt": None})).summary for each in problems]


def curve(steps: Steps) -> tuple[Floats, Floats]:
    return np.array([step["dofs"] for step in steps]), np.array([step["h1_error"] for step in steps])


def outcome(steps: Steps) -> dict[str, float | str]:
    """The columns that sum up a run."""
    return {
        "unknowns": steps[-1]["dofs"],
        "H¹ error": steps[-1]["h1_error"],
        "rate": f"{fitted_rate(steps):.2f}",
    }
