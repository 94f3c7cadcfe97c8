"""Solve cells by whichever method the options name."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from offline.cells.ladder import settle_resolution, solve_resolved
from offline.cells.methods import choose, create_solver
from offline.cells.reference import Checked, Reference, solve_checked
from offline.cells.solver import CellFields, Solver, Trial, blaming_rows
from offline.microstructure import Microstructure
from schemas import limits
from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.inputs.cell import Cell
from schemas.values import Values

# By dimension: voxels per period for the bounds of a method that has no voxels of its own.
BOUNDS_RESOLUTION = {2: 64, 3: 32}
# The ladder usually ends within this many steps of its first grid.
USUAL_STEPS = 3
# The error of a field is the square root of that of A, so pictures need a closer solve.
FIELD_TOLERANCE = 1e-12
# Above the temporary arrays of any solver, and below the largest block from which glibc learns.
KEPT_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class CellBatch:
    """`grids` (n, d) are in array order. `iterations` (n,) are those of the slowest direction, summed over
    the grids that led up to that one.
    """

    values: Values
    iterations: Ints
    grids: Ints


def solve_cells(
    microstructure: Microstructure, states: Floats, options: Cell, *, threads: int = 1
) -> CellBatch:
    """The effective matrices of the cells `states` (n, k).

    A cell's numbers depend on its state and the options alone, not on the batch or on `threads`. An
    `InvalidCell` or a `SolverError` has the index of its state as `row`.
    """
    d = microstructure.dimension
    if not len(states):
        values = Values.of(np.empty((0, d, d)), averages=np.empty((0, len(microstructure.average_names))))
        return CellBatch(values, np.empty(0, np.int64), np.empty((0, d), np.int64))
    solver = create_solver(microstructure, options, threads)
    trial = _check(solver, states) if isinstance(options, Checked) else _solve(solver, states)[0]
    if options.bounds and np.isnan(trial.lower).any():
        bracketed = _on_voxels(solver, states)
        trial = replace(trial, lower=bracketed.lower, upper=bracketed.upper)
    values = Values.of(
        trial.tensors,
        errors=np.maximum(trial.solver_errors + trial.grid_errors, np.finfo(float).eps),
        lower=trial.lower,
        upper=trial.upper,
        averages=microstructure.averages(states),
    )
    return CellBatch(values, trial.iterations, trial.grids)


def settle(
    microstructure: Microstructure, pilot_states: Floats, options: Cell, solve: Callable[[Cell], Values]
) -> Cell:
    """`options` with the one resolution that resolves all of `pilot_states` (n, k).

    Where the coefficient jumps, a grid chosen cell by cell would put steps into A(x). `solve(options)` gives
    the pilots' values, and its last call is with the options returned. They come back unchanged where no grid
    is chosen, or where the steps are as small as the solver's tolerance.
    """
    chosen = choose(microstructure, options)
    stepless = microstructure.measured or (microstructure.smooth and chosen.method == "spectral")
    if stepless or options.resolution is not None or not len(pilot_states):
        return options

    def fixed(resolution: int) -> Cell:
        return options.model_copy(update={"resolution": resolution})

    solver = create_solver(microstructure, options)
    return fixed(settle_resolution(solver, pilot_states[0], lambda each: solve(fixed(each)).errors))


def memory_needed(microstructure: Microstructure, state: Floats, options: Cell) -> int:
    """The peak bytes of one cell. While the resolution is open, those on the grid where most cells end."""
    solver = create_solver(microstructure, options)
    resolution = _first_resolution(solver, state)
    if options.resolution is None and solver.options.resolution_tolerance is not None:
        for _ in range(USUAL_STEPS):
            if solver.affordable(state, solver.finer(resolution)):
                resolution = solver.finer(resolution)
    if isinstance(options, Checked):
        return max(solver.memory(state, resolution), Reference.of(solver, state).memory(resolution))
    return solver.memory(state, resolution)


def cell_fields(microstructure: Microstructure, state: Floats, options: Cell, gradient: Any) -> CellFields:
    """The fine-scale field and flux of one cell under the mean `gradient` (d,)."""
    gradient = np.asarray(gradient, dtype=float)
    if gradient.shape != (microstructure.dimension,) or not np.isfinite(gradient).all():
        example = ",".join(["1"] + ["0"] * (microstructure.dimension - 1))
        cause = f"the gradient needs {microstructure.dimension} finite numbers"
        raise InputError(cause, f"Give one such as {example}")
    solver = create_solver(microstructure, options.model_copy(update={"bounds": False}))
    resolution = _first_resolution(solver, state)
    if options.resolution is None and solver.options.resolution_tolerance is not None:
        resolution = int(_solve(solver, state[None])[1][0])
    closer = solver.options.model_copy(update={"tolerance": min(options.tolerance, FIELD_TOLERANCE)})
    with _blas().limit(limits=1):
        return replace(solver, options=closer).fields(state, resolution, gradient)


def _first_resolution(solver: Solver, state: Floats) -> int:
    resolution = solver.options.resolution or solver.first(state)
    count, remedy = math.prod(solver.grid(state, resolution)), "Lower cell.resolution or cell.size"
    limits.require_within(count, limits.VOXELS, "voxels in one cell", remedy, key="cell.resolution")
    return resolution


def _on_voxels(solver: Solver, states: Floats) -> Trial:
    """The cells of a method that has no voxels, solved once more for their bounds."""
    voxels = create_solver(
        solver.microstructure, solver.options.model_copy(update={"method": "q1"}), solver.threads
    )
    trials = []
    with _blas().limit(limits=1):
        for row, state in enumerate(states):
            least = voxels.own_resolution(state) or BOUNDS_RESOLUTION[solver.microstructure.dimension]
            with blaming_rows(np.array([row])):
                trials.append(voxels.solve(state[None], max(least, solver.options.resolution or 0)))
    return Trial.concatenate(trials)


def _check(solver: Solver, states: Floats) -> Trial:
    with _blas().limit(limits=1):
        return Trial.concatenate([solve_checked(solver, state) for state in states])


def _solve(solver: Solver, states: Floats) -> tuple[Trial, Ints]:
    # Measured cells may each have a grid of their own.
    groups = np.split(np.arange(len(states)), len(states) if solver.microstructure.measured else 1)
    trials, resolutions = [], []
    _keep_freed_memory()
    with _blas().limit(limits=1):
        for rows in groups:
            _first_resolution(solver, states[rows[0]])
            with blaming_rows(rows):
                trial, found = solve_resolved(solver, states[rows])
            trials.append(trial)
            resolutions.append(found)
    return Trial.concatenate(trials), np.concatenate(resolutions)


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block teaches glibc's allocator to keep smaller ones.

    Otherwise it gives back an iteration's arrays each time, and faulting them in takes a quarter of the time.
    """
    np.empty(KEPT_BYTES, np.uint8)


@cache
def _blas() -> Any:
    """The BLAS libraries. Their threads would change the order of sums, and fight with the workers."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
