"""Solve, estimate, mark and refine, until the tolerance is met or the unknowns run out."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from online.adapt.bisection import Bisection
from online.adapt.counting import count_unknowns
from online.adapt.estimator import estimate_error
from online.adapt.marking import mark
from online.fem.state import State, solve_layout
from online.model.layout import Layout, lay_out
from online.simplex.geometry import volumes
from schemas.errors import format_point
from schemas.inputs.problem import Adapt
from schemas.notes import warn

# In an element smaller than this, relative to its coordinates, rounding would spoil the gradients.
SMALLEST_SIZE = 1e-10


def solve_adaptively(
    layout: Layout, progress: Callable[[str], None] | None = None
) -> tuple[State, dict[str, Any]]:
    """The last state, and what to add to its summary: `steps`, `converged` and the `seconds` of all steps.

    Collective. Each rank refines the whole mesh, and they agree since they hold the same indicators.
    """
    model, d = layout.model, layout.mesh.dimension
    options, degree = model.problem.adapt or Adapt(), model.problem.degree
    subject = "adapt" if model.name is None else f"adapt, in case '{model.name}'"
    steps: list[dict[str, Any]] = []
    seconds: Counter[str] = Counter()
    with _timing(seconds, "refine"):
        bisection = Bisection.start(layout.mesh)
    while True:
        state = solve_layout(layout)
        seconds.update(state.summary["seconds"])
        with _timing(seconds, "estimate"):
            estimate = estimate_error(state)
        error, dofs = estimate.relative_error, state.space.dofs
        steps.append({"dofs": dofs, "estimate": error, "h1_error": state.summary.get("h1_error")})
        if progress:
            progress(f"step {len(steps)}: {dofs:,} unknowns, estimated error {error:.3g}")
        if error <= options.tolerance:
            break

        shortfall = f"the estimated error is {error:.3g}, above the tolerance of {options.tolerance:g}"
        with _timing(seconds, "mark"):
            mesh = layout.mesh
            tiny = volumes(mesh.vertices[mesh.elements]) < (SMALLEST_SIZE * np.abs(mesh.bounds).max()) ** d
            rest = replace(estimate, indicators=np.where(tiny, 0, estimate.indicators))
            times = mark(rest.indicators, options.fraction, dimension=d, degree=degree)
        if (
            rest.relative_error
            <= options.tolerance
            < replace(rest, indicators=estimate.indicators * tiny).relative_error
        ):
            place = format_point(mesh.barycentres[np.argmax(estimate.indicators * tiny)])
            cause = f"the elements at {place} cannot be made smaller"
            warn(
                f"{subject}: {cause}, and {shortfall}. Look there for a jump in a fixed value, and smooth it."
            )
            break
        with _timing(seconds, "refine"):
            bisection = bisection.refine(times)
            needed = count_unknowns(bisection.mesh, degree)
        if needed > options.max_dofs:
            cause = f"the next step needs {needed:,} unknowns, more than max_dofs = {options.max_dofs:,}"
            warn(f"{subject}: {cause}, and {shortfall}. Raise adapt.max_dofs or the degree.")
            break
        del state
        with _timing(seconds, "layout"):
            layout = lay_out(model, bisection.mesh)
    return state, {"steps": steps, "converged": error <= options.tolerance, "seconds": dict(seconds)}


@contextmanager
def _timing(seconds: Any, name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[name] += time.perf_counter() - start
