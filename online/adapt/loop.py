"""Solve, estimate, mark and refine, until the tolerance is met or the unknowns run out.

The fewest elements that hold `fraction` of the squared estimate are marked (Dörfler), with those that nearly
tie, so neither rounding nor the number of ranks changes the mesh.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from online.adapt.bisection import Bisection, count_unknowns
from online.adapt.estimator import estimate_error
from online.coupling import SolvedCase, solve_in_turn
from online.model.case import Model
from online.model.inactive import Active, lay_out_active
from online.model.layout import Layout
from online.model.selection import check_borders, find_misplaced
from online.model.structure import missed_structure, warn_missed
from online.result import Progress, silent, timing
from online.simplex.geometry import volumes
from schemas.arrays import Floats, Ints
from schemas.errors import format_point, warn
from schemas.inputs.problem import Adapt
from schemas.meshes import Mesh
from schemas.tensors import ratio

# Indicators this close count as equal. Mirror images differ by rounding and by the linear solver's
# error, both far smaller, and those depend on the number of ranks.
EQUAL_INDICATORS = 1e-4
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
    threshold = (1 - EQUAL_INDICATORS) * descending[
        np.searchsorted(cumulative, (1 - EQUAL_INDICATORS) * fraction * cumulative[-1])
    ]
    # Where the solution is smooth, an indicator goes as the volume times the diameter to the 2·degree.
    drop = 2 ** (1 + 2 * degree / dimension)
    return np.searchsorted(threshold * drop ** np.arange(dimension), indicators, side="left")


def solve_adaptively(layouts: Sequence[Layout], progress: Progress = silent) -> list[SolvedCase]:
    """The equations of one case, on one mesh that serves them all. Each gains `steps`, `converged` and the
    `seconds` of all steps.

    Collective. Each rank refines the whole mesh, and they agree since they hold the same indicators.
    """
    model, start, kinds = layouts[0].model, time.perf_counter(), [type(layout) for layout in layouts]
    options, components = model.problem.adapt or Adapt(), max(math.prod(each.shape) for each in layouts)
    steps: list[list[dict[str, Any]]] = [[] for _ in kinds]
    seconds = dict.fromkeys(("layout", "estimate", "mark", "refine"), 0.0)

    def count(mesh: Mesh) -> int:
        return components * count_unknowns(mesh, model.problem.degree)

    def lay_out(mesh: Mesh) -> list[Active]:
        with timing(seconds, "layout"):
            return [lay_out_active([model], mesh, kind) for kind in kinds]

    # Each equation may leave out other elements as inactive.
    first, is_shared = layouts[0], all(layout.mesh is layouts[0].mesh for layout in layouts)
    # The border of a solid region moves as the mesh is refined, so its elements must stay at hand.
    is_shared &= not (first.whole and first.equation.closed_by)
    with timing(seconds, "refine"):
        coarsest = Bisection.start(first.mesh if is_shared else first.whole or first.mesh)
        bisection = _follow_borders(coarsest, model, options, count)
    if bisection is coarsest and is_shared:
        parts = [Active([layout], np.ones(len(layout.mesh.elements), dtype=bool)) for layout in layouts]
    else:
        parts = lay_out(bisection.mesh)
    guess = None
    while True:
        first, *later = (part.layouts[0] for part in parts)
        solved = solve_in_turn([first.starting_from(guess) if guess else first, *later])
        shares, errors = np.zeros((len(parts), len(bisection.mesh.elements))), []
        for index, state in enumerate(each.state for each in solved):
            seconds |= {
                name: seconds.get(name, 0.0) + each for name, each in state.summary["seconds"].items()
            }
            with timing(seconds, "estimate"):
                estimate = estimate_error(state)
            errors.append(error := estimate.relative_error)
            shares[index, parts[index].kept] = ratio(
                error**2 * estimate.indicators, estimate.indicators.sum(keepdims=True)
            )
            known = {"dofs": state.space.dofs, "estimate": error, "h1_error": state.summary.get("h1_error")}
            steps[index].append(known)
        error, dofs = max(errors), max(each[-1]["dofs"] for each in steps)
        progress(f"step {len(steps[0])}: {dofs:,} unknowns, estimated error {error:.3g}")
        if error <= options.tolerance:
            break
        try:
            unmet = shares[np.greater(errors, options.tolerance)].sum(axis=0)
            bisection = _refine(bisection, unmet, model, count, seconds)
        except _CannotRefine as obstacle:
            _warn_unmet(solved[np.argmax(errors)].planned, error, obstacle)
            break
        # An inactive element may come back to life on the next mesh, and has no u.
        guess = solved[0].state.interpolant() if first.is_nonlinear and not first.whole else None
        # Two meshes at once would nearly double the peak memory.
        del solved, state, first, later
        with timing(seconds, "refine"):
            bisection = _follow_borders(bisection, model, options, count)
        parts = lay_out(bisection.mesh)
    for part in parts:
        if part.note and is_shared:
            warn(f"After refinement, a further {part.note}")
    check_borders(model, solved[0].planned.mesh, solved[0].planned.surface, solved[0].planned.whole)
    seconds["total"] = time.perf_counter() - start
    for each, own in zip(solved, steps, strict=True):
        spent = seconds if each is solved[0] else {}
        each.extra.update(steps=own, converged=error <= options.tolerance, seconds=spent)
    return solved


def _warn_unmet(layout: Layout, error: float, obstacle: Exception) -> None:
    problem, equation = layout.model.problem, layout.equation
    case = "" if layout.model.name is None else f" in case '{layout.model.name}'"
    goal = f"adapt.tolerance = {(problem.adapt or Adapt()).tolerance:g}"
    where = f" of [{equation.table}]" if equation.table else ""
    warn(f"{goal} is not met{case}: the estimated error{where} is {error:.3g}. {obstacle}")
    warn_missed(layout, missed_structure(layout))


def _follow_borders(
    bisection: Bisection, model: Model, options: Adapt, count: Callable[[Mesh], int]
) -> Bisection:
    """Refine where a `where` is misplaced, which the residuals cannot see."""
    for _ in range(MOST_BORDER_ROUNDS):
        borders = find_misplaced(model, bisection.mesh)
        if not borders:
            break
        times = np.zeros(len(bisection.mesh.elements), dtype=int)
        times[np.concatenate([border.elements for border in borders])] = 1
        refined = bisection.refine(times)
        if count(refined.mesh) > BORDER_SHARE * options.max_dofs:
            break
        bisection = refined
    return bisection


class _CannotRefine(Exception):
    """Holds the cause and the remedy, as sentences."""


def _refine(
    bisection: Bisection,
    shares: Floats,
    model: Model,
    count: Callable[[Mesh], int],
    seconds: dict[str, float],
) -> Bisection:
    """`shares` (E,) add up to the square of the relative error."""
    mesh, options = bisection.mesh, model.problem.adapt or Adapt()
    with timing(seconds, "mark"):
        smallest = (SMALLEST_SIZE * np.abs(mesh.bounds).max()) ** mesh.dimension
        tiny = volumes(mesh.vertices[mesh.elements]) < smallest
        stuck, free = shares * tiny, shares * ~tiny
        times = mark(free, options.fraction, dimension=mesh.dimension, degree=model.problem.degree)
    if free.sum() <= options.tolerance**2 < stuck.sum():
        place = format_point(mesh.barycentres[np.argmax(stuck)])
        raise _CannotRefine(
            f"The elements at {place} cannot be made smaller. If a fixed value jumps there, smooth it."
        )
    with timing(seconds, "refine"):
        refined = bisection.refine(times)
        needed = count(refined.mesh)
    if needed > options.max_dofs:
        raise _CannotRefine(
            f"The next step needs {needed:,} unknowns, more than max_dofs = {options.max_dofs:,}. Raise it."
        )
    return refined
