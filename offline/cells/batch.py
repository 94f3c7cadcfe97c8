"""Choose the method that the options name, and solve cells by it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pkgutil import resolve_name
from typing import Any

import numpy as np

from offline.cells.ladder import settle_resolution, solve_resolved
from offline.cells.reference import FEWEST_FOR_COARSER, CellCheck, CheckOptions, judge_by_coarser
from offline.cells.solver import CellFields, CellSolver, GridSolution, renumber_rows
from offline.media.material import Method
from offline.media.microstructure import Microstructure
from schemas import limits
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, suggest
from schemas.inputs.medium import Cell
from schemas.values import Values

# By dimension: voxels per period for the bounds of a method that has no voxels of its own.
BOUNDS_RESOLUTION = {2: 64, 3: 32}
# The ladder usually ends within this many steps of its first grid.
USUAL_STEPS = 3
# The error of a field is the square root of that of A, so pictures need a closer solve.
FIELD_TOLERANCE = 1e-12
# Above the temporary arrays of any solver, and below the largest block from which glibc learns.
FREED_BYTES = 2**24
# The default resolution_tolerance where the material jumps.
JUMP_TOLERANCE = 1e-2
# And where it is smooth but the method has a fixed order, so that `tolerance` would need a vast grid.
FIXED_ORDER_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class CellBatch:
    """`grids` (n, d) are in array order. `iterations` (n,) are those of the slowest direction, summed over
    the grids that led up to that one.
    """

    values: Values
    iterations: Ints
    grids: Ints


def choose(microstructure: Microstructure, options: Cell) -> Cell:
    """`options` with every default filled in.

    `resolution_tolerance` stays None for measured voxels, which are then solved as they are.
    """
    material = microstructure.material
    method = material.default_method(microstructure) if options.method == "auto" else options.method
    if method not in material.methods:
        cause = f"{material.physics.name} has no method '{method}'"
        raise InputError(cause, suggest(method, ["auto", *material.methods]), key="cell.method")
    if material.default_tolerance and "tolerance" not in options.model_fields_set:
        options = options.model_copy(update={"tolerance": material.default_tolerance})
    allowed, is_spectral = options.resolution_tolerance, material.methods[method].is_spectral
    if allowed is None and microstructure.smooth:
        allowed = options.tolerance if is_spectral else max(options.tolerance, FIXED_ORDER_TOLERANCE)
    elif allowed is None and (is_spectral or not microstructure.measured):
        allowed = JUMP_TOLERANCE
    boundary = options.boundary or microstructure.default_boundary
    if boundary not in material.boundaries:
        name = material.physics.name
        remedy = f"Give {' or '.join(material.boundaries)} as the boundary under [cell.{name}]"
        raise InputError(f"{name} has no boundary '{boundary}'", remedy, key="cell.boundary")
    return options.model_copy(
        update={"method": method, "boundary": boundary, "resolution_tolerance": allowed}
    )


def method_of(microstructure: Microstructure, options: Cell) -> Method:
    return microstructure.material.methods[choose(microstructure, options).method]


def create_solver(microstructure: Microstructure, options: Cell, threads: int = 1) -> CellSolver:
    options = choose(microstructure, options)
    return resolve_name(microstructure.material.methods[options.method].solver)(
        microstructure, options, threads
    )


def solve_cells(
    microstructure: Microstructure, states: Floats, options: Cell, *, threads: int = 1
) -> CellBatch:
    """The effective values of the cells `states` (n, k).

    A cell's numbers depend on its state and the options alone, not on the batch or on `threads`. An
    `InvalidCell` or a `SolverError` has the index of its state as `row`.
    """
    physics, bounding = microstructure.physics, microstructure.material.bounding_method
    if not len(states):
        values = Values.of(physics.unknown(0), averages=np.empty((0, len(microstructure.average_names))))
        return CellBatch(values, np.empty(0, np.int64), np.empty((0, physics.dimension), np.int64))
    solver = create_solver(microstructure, options, threads)
    with _prepare_process().limit(limits=1):
        if isinstance(options, CheckOptions):
            solution = GridSolution.concatenate([CellCheck(solver, state).solve() for state in states])
        else:
            solution = _solve(solver, states)
        if options.bounds and bounding and np.isnan(solution.lower).any():
            bracketed = _bracket(solver, states, bounding)
            solution = replace(solution, lower=bracketed.lower, upper=bracketed.upper)
    values = Values.of(
        solution.tensors,
        errors=np.maximum(solution.solver_errors + solution.grid_errors, np.finfo(float).eps),
        lower=solution.lower,
        upper=solution.upper,
        averages=microstructure.averages(states),
    )
    return CellBatch(values, solution.iterations, solution.grids)


def settle(
    microstructure: Microstructure, pilot_states: Floats, options: Cell, solve: Callable[[Cell], Values]
) -> Cell:
    """`options` with the one resolution that resolves all of `pilot_states` (n, k).

    Where the material jumps, a grid chosen cell by cell would put steps into A(x). `solve(options)` gives
    the pilots' values, and its last call is with the options returned. They come back unchanged where no grid
    is chosen, or where the steps are as small as the solver's tolerance.
    """
    is_spectral = method_of(microstructure, options).is_spectral
    stepless = microstructure.measured or (microstructure.smooth and is_spectral)
    if stepless or options.resolution is not None or not len(pilot_states):
        return options

    def fixed(resolution: int) -> Cell:
        return options.model_copy(update={"resolution": resolution})

    solver = create_solver(microstructure, options)
    state = pilot_states[0]
    check = CellCheck(create_solver(microstructure, CheckOptions.like(options, brief=True)), state)

    def is_large(resolution: int) -> bool:
        return resolution >= FEWEST_FOR_COARSER[microstructure.dimension] and not check.has_finer_grids(
            resolution
        )

    def errors_at(resolution: int) -> Floats:
        """A large grid is judged as its check will judge it, unless there is no finer one to go on to."""
        found = None
        if is_large(resolution) and solver.affordable(state, resolution + 1):
            found = judge_by_coarser(microstructure, resolution, lambda each: solve(fixed(each)).tensors)
        errors = solve(fixed(resolution)).errors
        return errors if found is None else np.maximum(errors, found[0] * found[1])

    return fixed(settle_resolution(solver, state, errors_at, is_large))


def memory_needed(microstructure: Microstructure, state: Floats, options: Cell) -> int:
    """The peak bytes of one cell. While the resolution is open, those on the grid where most cells end."""
    solver = create_solver(microstructure, options)
    resolution = _first_resolution(solver, state)
    for _ in range(USUAL_STEPS if solver.refines else 0):
        if solver.affordable(state, solver.finer(resolution)):
            resolution = solver.finer(resolution)
    if isinstance(options, CheckOptions):
        return max(solver.memory(state, resolution), CellCheck(solver, state).memory(resolution))
    return solver.memory(state, resolution)


def cell_fields(
    microstructure: Microstructure, state: Floats, options: Cell, gradient: Any, grid: Ints | None = None
) -> CellFields:
    """The fine-scale field and flux of one cell under the mean `gradient`, on which the first block acts.

    `grid` is the one that resolved the cell, if that is known.
    """
    gradient, count = np.asarray(gradient, dtype=float), microstructure.physics.blocks[0].shape[-1]
    if gradient.shape != (count,) or not np.isfinite(gradient).all():
        example = ",".join(["1"] + ["0"] * (count - 1))
        cause = f"the gradient needs {count} finite numbers"
        raise InputError(cause, f"Give one such as {example}")
    solver = create_solver(microstructure, options.model_copy(update={"bounds": False}))
    resolution = _first_resolution(solver, state)
    with _prepare_process().limit(limits=1):
        if solver.refines and grid is not None:
            while math.prod(solver.grid(state, resolution)) < grid.prod():
                resolution = solver.finer(resolution)
        elif solver.refines:
            resolution = int(solve_resolved(solver, state[None], resolution)[1][0])
        else:
            # A picture of data has the voxels of those data.
            resolution = options.resolution or solver.own_resolution(state) or resolution
        closer = solver.with_options(tolerance=min(options.tolerance, FIELD_TOLERANCE))
        return closer.fields(state, resolution, gradient)


def _first_resolution(solver: CellSolver, state: Floats) -> int:
    resolution = solver.options.resolution or solver.first(state)
    count, remedy = math.prod(solver.grid(state, resolution)), "Lower cell.resolution or cell.size"
    limits.require_within(count, limits.VOXELS, "voxels in one cell", remedy, key="cell.resolution")
    return resolution


def _bracket(solver: CellSolver, states: Floats, method: str) -> GridSolution:
    """The cells of a method that has no bounds, solved once more by one that has."""
    medium, options, solutions = solver.microstructure, solver.options, []
    voxels = create_solver(medium, options.model_copy(update={"method": method}), solver.threads)
    for row, state in enumerate(states):
        least = voxels.own_resolution(state) or BOUNDS_RESOLUTION[medium.dimension]
        with renumber_rows(np.array([row])):
            solutions.append(voxels.solve(state[None], max(least, options.resolution or 0)))
    return GridSolution.concatenate(solutions)


def _solve(solver: CellSolver, states: Floats) -> GridSolution:
    solutions = []
    # Measured cells may each have a grid of their own.
    for rows in np.split(np.arange(len(states)), len(states) if solver.microstructure.measured else 1):
        resolution = _first_resolution(solver, states[rows[0]])
        with renumber_rows(rows):
            solutions.append(solve_resolved(solver, states[rows], resolution)[0])
    return GridSolution.concatenate(solutions)


@cache
def _prepare_process() -> Any:
    """Returns the BLAS libraries, whose threads would change the order of sums and fight with the workers.

    Freeing one large block teaches glibc's allocator to keep smaller ones. Otherwise it gives back an
    iteration's arrays each time, and faulting them in takes a quarter of the time.
    """
    from threadpoolctl import ThreadpoolController

    np.empty(FREED_BYTES, np.uint8)
    return ThreadpoolController().select(user_api="blas")
