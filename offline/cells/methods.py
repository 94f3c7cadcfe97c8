"""The choice among the cell solvers of a material."""

from pkgutil import resolve_name

from offline.cells.solver import CellSolver
from offline.media.material import Method
from offline.media.microstructure import Microstructure
from schemas.errors import InputError, suggest
from schemas.inputs.medium import Cell

# The default resolution_tolerance where the material jumps.
JUMP_TOLERANCE = 1e-2
# And where it is smooth but the method has a fixed order, so that `tolerance` would need a vast grid.
FIXED_ORDER_TOLERANCE = 1e-3


def choose(microstructure: Microstructure, options: Cell) -> Cell:
    """`options` with every default filled in.

    `resolution_tolerance` stays None for measured voxels, which are then solved as they are.
    """
    material = microstructure.material
    method = material.default_method(microstructure) if options.method == "auto" else options.method
    if method not in material.methods:
        cause = f"{material.physics.name} has no method '{method}'"
        raise InputError(cause, suggest(method, ["auto", *material.methods]), key="cell.method")
    allowed, is_spectral = options.resolution_tolerance, material.methods[method].is_spectral
    if allowed is None and microstructure.smooth:
        allowed = options.tolerance if is_spectral else max(options.tolerance, FIXED_ORDER_TOLERANCE)
    elif allowed is None and (is_spectral or not microstructure.measured):
        allowed = JUMP_TOLERANCE
    boundary = options.boundary or microstructure.default_boundary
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
