"""Solve, estimate, mark and refine, until the tolerance is met or the unknowns run out."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from online.adapt.bisection import Bisection, count_unknowns
from online.adapt.estimator import Estimate, estimate_error
from online.model.case import Model
from online.model.inactive import lay_out_active
from online.model.layout import CaseLayout
from online.model.selection import check_borders, find_misplaced
from online.model.structure import missed_structure, warn_missed
from online.result import Progress, silent, timing
from online.scalar.state import State
from online.simplex.geometry import volumes
from online.solving import solve_layout
from schemas.arrays import Floats, Ints
from schemas.errors import format_point, warn
from schemas.inputs.problem import Adapt

# Indicators this close count as equal. Mirror images differ by rounding and by the linear solver's
# error, both far smaller, and those depend on the number of ranks.
TIE = 1e-4
# In an element smaller than this, relative to its coordinates, rounding would spoil the gradients.
SMALLEST_SIZE = 1e-10
# Following the borders of a `where` may take this share of max_dofs, which leaves the rest to the solution.
BORDER_SHARE = 0.5
# These shrink elements a thousandfold even in 3D.
MOST_BORDER_ROUNDS = 30


def mark(indicators: Floats, fraction: float, *, dimension: int, degree: int) -> Ints:
    """(E,): the bisections that each element needs, given its squared error `indicators` (E,).

    The fewest elements that hold `fraction` of the sum are marked, with all that tie with the last of them.
    One whose children would still be marked is bisected again, until its diameter is halved, which saves
    solves.
    """
    descending = np.sort(indicators)[::-1]
    cumulative = np.cumsum(descending)
    threshold = (1 - TIE) * descending[np.searchsorted(cumulative, (1 - TIE) * fraction * cumulative[-1])]
    # Where the solution is smooth, an indicator goes as the volume times the diameter to the 2·degree.
    drop = 2 ** (1 + 2 * degree / dimension)
    return np.searchsorted(threshold * drop ** np.arange(dimension), indicators, side="left")


def solve_adaptively(layout: CaseLayout, progress: Progress = silent) -> tuple[State, dict[str, Any]]:
    """The last state, and what to add to its summary: `steps`, `converged` and the `seconds` of all steps.

    Collective. Each rank refines the whole mesh, and they agree since they hold the same indicators.
    """
    model, start = layout.model, time.perf_counter()
    options = model.problem.adapt or Adapt()
    steps: list[dict[str, Any]] = []
    seconds = dict.fromkeys(("layout", "estimate", "mark", "refine"), 0.0)
    with timing(seconds, "refine"):
        coarsest = Bisection.start(layout.mesh)
        bisection = _follow_borders(coarsest, model, options)
    kept, note = np.ones(len(layout.mesh.elements), dtype=bool), ""
    if bisection is not coarsest:
        with timing(seconds, "layout"):
            (layout,), kept, note = lay_out_active([model], bisection.mesh)
    while True:
        state = solve_layout(layout)
        seconds |= {name: seconds.get(name, 0.0) + each for name, each in state.summary["seconds"].items()}
        with timing(seconds, "estimate"):
            estimate = estimate_error(state)
        error, dofs = estimate.relative_error, state.space.dofs
        steps.append({"dofs": dofs, "estimate": error, "h1_error": state.summary.get("h1_error")})
        progress(f"step {len(steps)}: {dofs:,} unknowns, estimated error {error:.3g}")
        if error <= options.tolerance:
            break
        indicators = np.zeros(len(kept))
        indicators[kept] = estimate.indicators
        try:
            bisection = _refine(
                bisection, replace(estimate, indicators=indicators), options, model.problem.degree, seconds
            )
        except _CannotRefine as obstacle:
            case = "" if model.name is None else f" in case '{model.name}'"
            goal = f"adapt.tolerance = {options.tolerance:g}"
            warn(f"{goal} is not met{case}: the estimated error is {error:.3g}. {obstacle}")
            warn_missed(layout, missed_structure(layout))
            break
        # Two meshes at once would nearly double the peak memory.
        del state
        with timing(seconds, "refine"):
            bisection = _follow_borders(bisection, model, options)
        with timing(seconds, "layout"):
            (layout,), kept, note = lay_out_active([model], bisection.mesh)
    if note:
        warn(f"After refinement, a further {note}")
    check_borders(model, layout.mesh, layout.surface)
    seconds["total"] = time.perf_counter() - start
    return state, {"steps": steps, "converged": error <= options.tolerance, "seconds": seconds}


def _follow_borders(bisection: Bisection, model: Model, options: Adapt) -> Bisection:
    """Refine where a `where` is misplaced, which the residuals cannot see."""
    for _ in range(MOST_BORDER_ROUNDS):
        borders = find_misplaced(model, bisection.mesh)
        if not borders:
            break
        times = np.zeros(len(bisection.mesh.elements), dtype=int)
        times[np.concatenate([border.elements for border in borders])] = 1
        refined = bisection.refine(times)
        if count_unknowns(refined.mesh, model.problem.degree) > BORDER_SHARE * options.max_dofs:
            break
        bisection = refined
    return bisection


class _CannotRefine(Exception):
    """Holds the cause and the remedy, as sentences."""


def _refine(
    bisection: Bisection, estimate: Estimate, options: Adapt, degree: int, seconds: dict[str, float]
) -> Bisection:
    mesh = bisection.mesh
    with timing(seconds, "mark"):
        smallest = (SMALLEST_SIZE * np.abs(mesh.bounds).max()) ** mesh.dimension
        tiny = volumes(mesh.vertices[mesh.elements]) < smallest
        stuck, free = (replace(estimate, indicators=estimate.indicators * part) for part in (tiny, ~tiny))
        times = mark(free.indicators, options.fraction, dimension=mesh.dimension, degree=degree)
    if free.relative_error <= options.tolerance < stuck.relative_error:
        place = format_point(mesh.barycentres[np.argmax(stuck.indicators)])
        raise _CannotRefine(
            f"The elements at {place} cannot be made smaller. If a fixed value jumps there, smooth it."
        )
    with timing(seconds, "refine"):
        refined = bisection.refine(times)
        needed = count_unknowns(refined.mesh, degree)
    if needed > options.max_dofs:
        raise _CannotRefine(
            f"The next step needs {needed:,} unknowns, more than max_dofs = {options.max_dofs:,}. Raise it."
        )
    return refined
