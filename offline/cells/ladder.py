"""The choice of a cell's grid, and the estimate of the error that the grid leaves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from offline.cells import recent
from offline.cells.extrapolation import extrapolate, relative_change
from offline.cells.solver import ERROR_FLOOR, CellSolver, GridSolution, UnsolvedCell, renumber_rows
from schemas.arrays import Floats, Ints

# The least by which the error is believed to fall in one step. A checkerboard of contrast 100 gives 1.3,
# and is then underestimated by a factor of 2.3; believing less would overrate every erratic sequence.
WORST_GAIN = 1.7
# The error of a grid over its difference from the next finer one: 1 for spectral, 2 for first order.
ERROR_PER_CHANGE = 1.5
# Below this resolution a grid says too little to serve as a comparison.
COARSEST_COMPARISON = 2
# Where no coarser grid exists, a finer one may be this many times what is cheap.
LAST_RESORT = 16
# On finer grids a bracket may close with this many times the order that it has shown so far.
HOPED_SPEEDUP = 1.5
# Rounding grows in a weak direction that is oblique, but no larger error is put down to it.
MOST_ROUNDING = 1e-4


def settle_resolution(
    solver: CellSolver, state: Floats, errors_at: Callable[[int], Floats], is_large: Callable[[int], bool]
) -> int:
    """The first resolution at which `errors_at`, for cells like `state`, are all within the tolerance."""
    allowed = max(solver.options.resolution_tolerance or 0, ERROR_FLOOR) + solver.options.tolerance
    rung = solver.first(state)
    if solver.own_resolution(state) is None:
        # It takes two coarser grids to judge one.
        rung = solver.finer(solver.finer(rung))
    before = promising = np.inf
    while True:
        finer = solver.finer(rung)
        # Every cell of a run will pay for the choice, so a doubling is tried in two halves. A large grid may
        # lie between those, where the first order promises that it will do.
        for quarters in range(4 if solver.step >= 2 else 1):
            resolution = rung + quarters * (finer - rung) // 4
            if quarters % 2 and not (resolution >= promising and is_large(resolution)):
                continue
            errors = errors_at(resolution)
            promising = resolution * errors.max() / allowed
            if (errors <= allowed).all():
                return resolution
            if resolution == rung:
                if _is_out_of_reach(solver, state, rung, before, errors.max(), allowed):
                    return rung
                before = errors.max()
            if not solver.affordable(state, finer):
                raise _unresolved(resolution, errors.max(), allowed)
        rung = finer


def solve_resolved(
    solver: CellSolver, states: Floats, resolution: int, below: Sequence[GridSolution] = ()
) -> tuple[GridSolution, Ints]:
    """The cells with their `grid_errors`, and their resolutions.

    If the solver `refines`, each goes on from `resolution` until it is resolved. `below` holds the same cells
    on the last two grids.
    """
    allowed = max(solver.options.resolution_tolerance or 0, ERROR_FLOOR)
    if not solver.worthwhile(resolution):
        raise UnsolvedCell(f"resolution {resolution} is of no use here", "Lower cell.resolution")
    parts, places, resolutions = [], [], np.full(len(states), resolution)
    size = solver.batch(resolution)
    for start in range(0, len(states), size):
        rows = np.arange(start, min(start + size, len(states)))
        solutions = [each.take(rows) for each in below]
        with renumber_rows(rows):
            solution = recent.solve(solver, states[rows], resolution, solutions[-1] if solutions else None)
            if solver.compares and np.isnan(solution.grid_errors).any():
                solution = replace(solution, grid_errors=_compare(solver, states[rows], resolution, solution))
        if solutions:
            solution = replace(solution, iterations=solution.iterations + solutions[-1].iterations)
        solutions.append(solution)
        errors = _judge(solver, solutions)
        finer = solver.finer(resolution)
        has_finer = solver.affordable(states[start], finer)
        done = errors <= (allowed / solver.safety_factor if has_finer else allowed)
        if (small := ~done & (errors < MOST_ROUNDING)).any():
            done[small] = errors[small] <= ERROR_FLOOR * solver.physics.obliqueness(solution.tensors[small])
        done |= not solver.refines
        for row in np.flatnonzero(~done) if solver.accepts_wide_bracket else ():
            before = solutions[-2].grid_errors[row] if len(solutions) > 1 else np.inf
            done[row] = _is_out_of_reach(solver, states[rows[row]], resolution, before, errors[row], allowed)
        parts.append(replace(solution, grid_errors=errors, start=solution.start[:, :0]).take(done))
        places.append(rows[done])
        if len(left := rows[~done]):
            with renumber_rows(left):
                if not has_finer:
                    raise _unresolved(resolution, errors[~done][0], allowed)
                remaining = [each.take(~done) for each in solutions[-2:]]
                part, resolutions[left] = solve_resolved(solver, states[left], finer, remaining)
            parts.append(part)
            places.append(left)
    return GridSolution.concatenate(parts).take(np.argsort(np.concatenate(places))), resolutions


def _is_out_of_reach(
    solver: CellSolver, state: Floats, resolution: int, before: float, error: float, allowed: float
) -> bool:
    """Whether to keep a bracket that has shrunk from `before` to `error`, and would miss on all grids."""
    if not solver.accepts_wide_bracket:
        return False
    finest, reached = resolution, error
    while solver.affordable(state, finest := solver.finer(finest)):
        reached *= (error / max(before, error)) ** HOPED_SPEEDUP
    is_costly = math.prod(solver.grid(state, resolution)) >= solver.cheap
    return is_costly and reached > allowed and solver.is_bracketed(state, resolution)


def _judge(solver: CellSolver, solutions: list[GridSolution]) -> Floats:
    """The errors of the last of `solutions`, on ever finer grids. NaN if it takes more grids to tell."""
    last = solutions[-1]
    if len(solutions) < 3:
        return last.grid_errors
    values = np.array([each.tensors for each in solutions])
    found = extrapolate(solver.physics, values, (WORST_GAIN, solver.best_gain))
    errors = np.maximum(found.error.max(axis=-1), last.missed)
    return np.where(np.isnan(last.grid_errors), errors, last.grid_errors)


def _compare(solver: CellSolver, states: Floats, resolution: int, solution: GridSolution) -> Floats:
    """The error of `solution`: from two coarser grids, or from a finer one if that is cheap or must be."""
    solver = solver.with_options(bounds=False)
    middle, coarse = (round(resolution / solver.step**steps) for steps in (1, 2))
    own = solver.own_resolution(states[0])
    finer = solver.finer(max(resolution, own or 0))
    has_coarser = coarse >= (own or COARSEST_COMPARISON)
    cheap = math.prod(solver.grid(states[0], finer)) <= solver.cheap * (1 if has_coarser else LAST_RESORT)
    if cheap and solver.affordable(states[0], finer):
        better = recent.solve(solver, states, finer, solution)
        change = relative_change(solver.physics, solution.tensors, better.tensors)
        return np.maximum(ERROR_PER_CHANGE * change, solution.missed)
    if has_coarser:
        return _judge(solver, [*(recent.solve(solver, states, each) for each in (coarse, middle)), solution])
    # All that is known, and a check calls it rough.
    return np.where(solution.missed > ERROR_FLOOR, solution.missed, solution.grid_errors)


def _unresolved(resolution: int, error: float, allowed: float) -> UnsolvedCell:
    found = "is not known" if np.isnan(error) else f"is about {error:.1e}, not {allowed:.1e}"
    return UnsolvedCell(
        f"at resolution {resolution}, the finest that is tried unasked, the cell's relative error {found}",
        "Raise cell.resolution_tolerance, or set cell.resolution to accept the error of that grid",
        key="cell.resolution_tolerance",
    )
