"""The `q1` and `finite-volume` solvers. Each measures its error by the other, which errs the other way."""

import math
from functools import partial
from typing import ClassVar

import numpy as np

from offline.cells import bracket
from offline.cells.diffusion import coefficients
from offline.cells.diffusion.voxels.effective import Effective, VoxelProblem
from offline.cells.diffusion.voxels.finite_volume import TwoPoint
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.q1 import Multilinear
from offline.cells.diffusion.voxels.stencil import Stencil
from offline.cells.solver import CellFields, CellSolver, GridSolution
from offline.cells.voxels.grids import FineGrids, preview_voxels
from offline.cells.voxels.jacobi import FEW_PHASES
from offline.cells.voxels.symmetry import between_mirrors, box_of, least_grid
from offline.media.microstructure import Voxels
from offline.media.validity import InvalidCell
from schemas.arrays import Floats

# Bytes for each lattice point: three vectors, three correctors in single precision, and labels.
BYTES_PER_POINT = 44
# More for each point without symmetry, where the iteration keeps earlier directions.
BYTES_WITHOUT_SYMMETRY = 260
# And for each entry of a palette: itself, and the copies that scale and examine it.
BYTES_PER_ENTRY = 48
# And for each point with many phases: wider labels, the Jacobi term, and a conductance for every face.
BYTES_FOR_MANY_PHASES = 56


class VoxelSolver(CellSolver):
    scheme: ClassVar[type[Stencil]]
    #: Whether the other scheme is solved too, to measure the error.
    counterpart: ClassVar[bool] = True

    def voxels(self, state: Floats, resolution: int, *, whole: bool = False) -> Voxels:
        grid = self.grid(state, resolution) if whole else least_grid(self, state, resolution)
        # Laminates are not diagonal, so finite volumes take the value at a voxel's centre.
        return self.microstructure.voxels(state, grid, averaged=not self.scheme.centred)

    def problem(
        self, state: Floats, voxels: Voxels, scheme: type[Stencil], *, whole: bool = False
    ) -> VoxelProblem:
        """On the part between the cell's mirrors, unless the `whole` of it is wanted."""
        box = box_of(self, state, voxels)
        if not whole:
            box = between_mirrors(
                box, partial(coefficients.mirror_mismatch, voxels.labels.ndim), self.tolerance
            )
        palette = box.voxels.palette
        if scheme.centred:
            palette = coefficients.diagonal_below(palette, voxels.labels.ndim)
        medium = UnitMedium(box.voxels.labels, palette, box.lengths)
        return VoxelProblem(
            medium, scheme, box.boundary, self.tolerance, self.options.max_iterations, self.threads
        )

    def solve(self, states: Floats, resolution: int, previous: GridSolution | None = None) -> GridSolution:
        (state,) = states
        return self.solve_voxels(state, self.checked_voxels(state, resolution), self.grid(state, resolution))

    def solve_voxels(self, state: Floats, voxels: Voxels, grid: tuple[int, ...]) -> GridSolution:
        d = self.microstructure.dimension
        own = self.problem(state, voxels, self.scheme).effective()
        known: dict[str, Floats] = {}
        # Corners between distinct phases converge so slowly that a change of grid hides most of the error.
        distinct = voxels.exact or len(voxels.palette) <= FEW_PHASES
        brackets = self.counterpart and distinct and coefficients.is_diagonal(voxels.palette, d)
        if brackets or self.options.bounds:
            counterpart = self.problem(state, voxels, Multilinear if self.scheme.centred else TwoPoint)
            other = counterpart.effective(rival=None if self.options.bounds else own.tensor)
            lower, upper = (own, other) if self.scheme.centred else (other, own)
            if brackets:
                shares = bracket.shares_of(lower.tensor, upper.tensor)
                error = bracket.distance_to_middle(shares, from_lower=self.scheme.centred)
                known["grid_errors" if voxels.exact else "missed"] = error
            if self.options.bounds:
                known |= {"lower": safely_below(lower)[None], "upper": upper.tensor[None]}
        return GridSolution.of(own.tensor[None], np.array([own.iterations]), grid, own.error, **known)

    def is_bracketed(self, state: Floats, resolution: int) -> bool:
        voxels = self.voxels(state, resolution)
        return voxels.exact and coefficients.is_diagonal(voxels.palette, voxels.labels.ndim)

    def fields(self, state: Floats, resolution: int, gradient: Floats) -> CellFields:
        voxels = self.checked_voxels(state, resolution, whole=True)
        grid = voxels.labels.shape
        spacing = np.array(self.microstructure.lengths(state)) / grid[::-1]
        field, flux = self.problem(state, voxels, self.scheme, whole=True).fields(gradient, spacing)
        return CellFields(grid, tuple(spacing), voxels.palette[voxels.labels], field, flux)

    def memory(self, state: Floats, resolution: int) -> int:
        grid, (preview, rows) = (
            self.grid(state, resolution),
            preview_voxels(self, state, resolution, partial(self.voxels, whole=True)),
        )
        columns = preview.palette.shape[1]
        each = BYTES_PER_POINT + BYTES_FOR_MANY_PHASES * (rows > FEW_PHASES)
        each += BYTES_WITHOUT_SYMMETRY * (not coefficients.is_symmetric(preview.palette, len(grid)).all())
        return each * math.prod(side + 2 for side in grid) + BYTES_PER_ENTRY * rows * max(columns, len(grid))

    def checked_voxels(self, state: Floats, resolution: int, *, whole: bool = False) -> Voxels:
        voxels, d = self.voxels(state, resolution, whole=whole), self.microstructure.dimension
        if self.scheme.centred and not coefficients.is_diagonal(voxels.palette, d):
            cause = "finite volumes need a scalar or diagonal coefficient, and this one is a full matrix"
            raise InvalidCell(cause, 'Set method = "q1"', key="cell.method")
        if self.options.bounds and not coefficients.is_symmetric(voxels.palette, d).all():
            cause = "bounds exist only for a symmetric coefficient, and this one is not"
            raise InvalidCell(cause, "Set bounds = false", key="cell.bounds")
        return voxels


class Q1(VoxelSolver):
    scheme = Multilinear


class FiniteVolume(VoxelSolver):
    scheme = TwoPoint


class FineVoxels(FineGrids, Q1):
    """The reference for a medium that is not smooth."""

    counterpart: ClassVar[bool] = False


def safely_below(found: Effective) -> Floats:
    """The iteration nears A from above, by a matrix of at most d·diag(excess)."""
    root = np.sqrt(np.diag(found.tensor))
    carrying = root > 0
    if not carrying.any():
        return found.tensor
    # As a multiple of the matrix itself the margin keeps it positive, and its blocked directions zero.
    scaled = found.tensor[np.ix_(carrying, carrying)] / np.outer(root[carrying], root[carrying])
    least = np.linalg.eigvalsh(scaled)[-round(np.trace(found.paths))]
    share = len(root) * (found.excess[carrying] / root[carrying] ** 2).max()
    return found.tensor * (1 - share / least) if least > share else np.zeros_like(found.tensor)
