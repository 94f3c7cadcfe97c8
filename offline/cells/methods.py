"""The list of cell solvers, and the choice among them."""

from importlib import import_module

from offline.cells.solver import Solver
from offline.microstructure import Microstructure
from schemas.inputs.cell import Cell

# By name, so that a run imports only the solver that it uses.
SOLVERS = {
    "spectral": "offline.cells.spectral.solver.Spectral",
    "q1": "offline.cells.voxels.solvers.Q1",
    "finite-volume": "offline.cells.voxels.solvers.FiniteVolume",
    "p2": "offline.cells.p2.P2",
}

# The default resolution_tolerance where the coefficient jumps.
JUMP_TOLERANCE = 1e-2
# And where it is smooth but the method has a fixed order, so that `tolerance` would need a vast grid.
FIXED_ORDER_TOLERANCE = 1e-3


def choose(microstructure: Microstructure, options: Cell) -> Cell:
    """`options` with every default filled in.

    `resolution_tolerance` stays None for measured voxels, which are then solved as they are.
    """
    method = options.method
    if method == "auto":
        method = "spectral" if microstructure.smooth else "q1"
    allowed = options.resolution_tolerance
    if allowed is None and microstructure.smooth:
        allowed = options.tolerance if method == "spectral" else max(options.tolerance, FIXED_ORDER_TOLERANCE)
    elif allowed is None and (method == "spectral" or not microstructure.measured):
        allowed = JUMP_TOLERANCE
    boundary = options.boundary or microstructure.default_boundary
    return options.model_copy(
        update={"method": method, "boundary": boundary, "resolution_tolerance": allowed}
    )


def create_solver(microstructure: Microstructure, options: Cell, threads: int = 1) -> Solver:
    options = choose(microstructure, options)
    module, _, name = SOLVERS[options.method].rpartition(".")
    solver: Solver = getattr(import_module(module), name)(microstructure, options, threads)
    return solver
