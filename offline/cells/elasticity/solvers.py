"""The `enhanced` and `q1` solvers of elastic cells."""

import math
from functools import partial
from typing import ClassVar

import numpy as np

from offline.cells.elasticity.effective import INCOMPRESSIBLE, Effective, ElasticProblem, storage_of
from offline.cells.elasticity.element import Element
from offline.cells.elasticity.entries import mean_modulus, mirror_mismatch
from offline.cells.elasticity.medium import ElasticMedium
from offline.cells.elasticity.operator import FormOperator, VoxelMesh
from offline.cells.extrapolation import relative_change
from offline.cells.solver import CellFields, CellSolver, GridSolution
from offline.cells.voxels.grids import FineGrids, preview_voxels
from offline.cells.voxels.symmetry import between_mirrors, box_of, least_grid
from offline.media.microstructure import Voxels
from schemas.arrays import Floats
from schemas.errors import warn

# Bytes for each value of the three vectors that an iteration needs, and for the labels of each point.
BYTES_PER_VALUE, BYTES_PER_POINT = 24, 12
# For each entry of the palette, and for the moduli of each row of it, if those are isotropic and if not.
BYTES_PER_ENTRY, ISOTROPIC_BYTES, ANISOTROPIC_BYTES = 24, 250, 850
# A porous cell may need the rigid motions of its pieces: for each solid voxel, and times the root of all.
RIGID_BYTES, FACTOR_BYTES = 80, 50_000
# For the voxels that are worked on at once.
WORKING_BYTES = 6_000_000
# The error that measured voxels leave is about this many times their roughness.
ERROR_PER_ROUGHNESS = 2.0
# `q1` is said to lock if it is this much stiffer than `enhanced`.
LOCKED = 0.02


class Enhanced(CellSolver):
    """Voxels that are the medium itself carry no load through an edge or a corner of a void."""

    is_enhanced: ClassVar[bool] = True

    def voxels(self, state: Floats, resolution: int) -> Voxels:
        return self.microstructure.voxels(state, self.grid(state, resolution))

    def medium(self, state: Floats, voxels: Voxels, *, whole: bool = False) -> ElasticMedium:
        """The part between the cell's mirrors, unless the `whole` of it is wanted."""
        box = box_of(self, state, voxels)
        if not whole:
            box = between_mirrors(box, partial(mirror_mismatch, voxels.labels.ndim), self.tolerance)
        return ElasticMedium(box, self.microstructure.material.plane)

    def problem(self, medium: ElasticMedium, *, is_enhanced: bool) -> ElasticProblem:
        mesh = VoxelMesh(medium, Element(medium.spacing, is_enhanced), severs=is_enhanced and medium.is_exact)
        return ElasticProblem(FormOperator(mesh), self.tolerance, self.options.max_iterations, self.threads)

    def solve(self, states: Floats, resolution: int, previous: GridSolution | None = None) -> GridSolution:
        (state,) = states
        medium = self.medium(state, self.microstructure.voxels(state, least_grid(self, state, resolution)))
        grid = self.grid(state, resolution)
        if not medium.is_solid.any():
            return GridSolution.of(np.zeros((1, self.physics.size)), np.zeros(1, np.int64), grid, np.zeros(1))
        found = self.problem(medium, is_enhanced=self.is_enhanced).effective(
            with_roughness=self.microstructure.measured
        )
        values, iterations = found.response.values[None], np.array([found.iterations])
        missed = np.array([self.missed(medium, found)])
        return GridSolution.of(values, iterations, grid, np.array([found.error]), missed=missed)

    def missed(self, medium: ElasticMedium, found: Effective) -> float:
        """What this grid by itself shows of its error. A large scan can afford no other."""
        return ERROR_PER_ROUGHNESS * found.roughness

    def fields(self, state: Floats, resolution: int, gradient: Floats) -> CellFields:
        """`gradient` is the mean strain, and the flux is the stress in space, both in Mandel's notation."""
        medium = self.medium(state, self.voxels(state, resolution), whole=True)
        grid = medium.labels.shape
        spacing = np.array(self.microstructure.lengths(state)) / grid[::-1]
        displacement, stress = self.problem(medium, is_enhanced=self.is_enhanced).fields(gradient)
        moduli = mean_modulus(medium.palette, medium.dimension)[medium.labels, None]
        return CellFields(grid, tuple(spacing), moduli, displacement * spacing.min(), stress)

    def memory(self, state: Floats, resolution: int) -> int:
        preview, rows = preview_voxels(self, state, resolution, self.voxels)
        medium, grid = self.medium(state, preview, whole=True), self.grid(state, resolution)
        # There is a corrector for each strain, and one for heating.
        correctors = (medium.size + 1) * np.dtype(storage_of(medium, math.prod(grid))).itemsize
        point = BYTES_PER_POINT + medium.dimension * (BYTES_PER_VALUE + correctors)
        point += math.ceil(RIGID_BYTES * medium.porous * medium.is_solid[medium.labels].mean())
        row = ISOTROPIC_BYTES if medium.is_isotropic else ANISOTROPIC_BYTES
        row += BYTES_PER_ENTRY * preview.palette.shape[1]
        fixed = WORKING_BYTES + medium.porous * FACTOR_BYTES * math.isqrt(math.prod(grid))
        return fixed + point * math.prod(side + 1 for side in grid) + row * rows


class Q1(Enhanced):
    """Fully integrated multilinear elements, which share all their nodes."""

    is_enhanced = False

    def missed(self, medium: ElasticMedium, found: Effective) -> float:
        """Locking fades so slowly with the grid that only another element shows it."""
        missed = super().missed(medium, found)
        if medium.incompressibility <= INCOMPRESSIBLE:
            return missed
        other = self.problem(medium, is_enhanced=True).effective().response.values
        excess = float(relative_change(self.physics, other, found.response.values))
        if excess > LOCKED:
            warn(
                'cell.method = "q1" locks in a phase that is nearly incompressible, so the stiffness is too '
                "high. The stated error includes that. Remove the key to get elements that do not lock."
            )
        return missed + excess


class FineEnhanced(FineGrids, Enhanced):
    """The reference that checks cells."""

    most_voxels: ClassVar[dict[int, int]] = {0: 1, 1: 2**13, 2: 600**2, 3: 100**3}

    @property
    def flat_axes(self) -> tuple[int, ...]:
        return self.microstructure.flat_axes if self.options.boundary == "periodic" else ()
