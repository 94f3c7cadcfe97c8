"""The `bracketed` solver: the middle between an upper and a lower bound of a medium of voxels."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from offline.cells import bracket
from offline.cells.diffusion import coefficients
from offline.cells.diffusion.voxels.finite_volume import TwoPoint
from offline.cells.diffusion.voxels.severed import Severed, count_severed
from offline.cells.diffusion.voxels.solvers import Q1, VoxelSolver, safely_below
from offline.cells.solver import GridSolution
from offline.media.microstructure import Voxels
from schemas.arrays import Floats
from schemas.formulas import as_matrices

# By dimension: data are split until a run has this many voxels, which take about a second, but each voxel
# into no more than so many along a side.
CHEAP_VOXELS, MOST_PARTS = {2: 256**2, 3: 64**3}, {2: 16, 3: 8}
# Beyond this contrast, rounding would show in the dual medium.
DUAL_CONTRAST = 1e7
# Bytes for each voxel that is severed from a neighbour.
BYTES_PER_SEVERED = 190


class Bracketed(VoxelSolver):
    """Voxels that only approximate the medium have no bracket, and get the value of `q1`."""

    scheme = Severed
    accepts_wide_bracket: ClassVar[bool] = True

    def first(self, state: Floats) -> int:
        resolution, medium = super().first(state), self.microstructure
        if self.refines or not medium.measured:
            return resolution
        room = CHEAP_VOXELS[medium.dimension] / medium.voxels_in_a_run(state)
        # The root of a whole power may come out just below it.
        parts = int(room ** (1 / medium.dimension) + 1e-9)
        return resolution * min(max(parts, 1), MOST_PARTS[medium.dimension])

    def solve(self, states: Floats, resolution: int, previous: GridSolution | None = None) -> GridSolution:
        (state,), d = states, self.microstructure.dimension
        voxels, grid = self.checked_voxels(state, resolution), self.grid(state, resolution)
        if not voxels.exact:
            return Q1(self.microstructure, self.options, self.threads).solve_voxels(state, voxels, grid)
        upper = self.problem(state, voxels, Severed).effective()
        errors, known = upper.error, {}
        if self._has_dual(state, voxels):
            lower = self._dual_bound(state, voxels)
            shares = bracket.shares_of(lower, upper.tensor)
            known = {"lower": lower[None], "grid_errors": bracket.distance_to_middle(shares)}
        elif coefficients.is_diagonal(voxels.palette, d):
            found = self.problem(state, voxels, TwoPoint).effective()
            shares, errors = bracket.shares_of(found.tensor, upper.tensor), np.maximum(errors, found.error)
            known = {"lower": safely_below(found)[None], "grid_errors": bracket.distance_to_middle(shares)}
        else:
            # Finite volumes take no full matrix. The medium of its diagonals has the same corners.
            plain = replace(voxels, palette=coefficients.diagonal(voxels.palette, d))
            pair = (self.problem(state, plain, each).effective().tensor for each in (TwoPoint, Severed))
            shares = bracket.shares_of(*pair)
            known = {"missed": bracket.distance_to_middle(shares)}
            if self.options.bounds:
                known["lower"] = safely_below(self.problem(state, voxels, TwoPoint).effective())[None]
        if "lower" in known:
            known["upper"] = upper.tensor[None]
        tensors = bracket.middle(shares, upper.tensor)[None]
        return GridSolution.of(tensors, np.array([upper.iterations]), grid, errors, **known)

    def is_bracketed(self, state: Floats, resolution: int) -> bool:
        voxels = self.voxels(state, resolution)
        is_diagonal = coefficients.is_diagonal(voxels.palette, voxels.labels.ndim)
        return voxels.exact and (is_diagonal or self._has_dual(state, voxels))

    def memory(self, state: Floats, resolution: int) -> int:
        if not (own := self.own_resolution(state)):
            return super().memory(state, resolution)
        voxels, parts = self.voxels(state, own), math.ceil(resolution / own)
        d, severed = voxels.labels.ndim, count_severed(voxels.labels, voxels.palette)
        # Splitting multiplies the voxels along an edge, but not those at a corner.
        return super().memory(state, resolution) + BYTES_PER_SEVERED * severed * parts ** (d - 2)

    def _has_dual(self, state: Floats, voxels: Voxels) -> bool:
        if voxels.labels.ndim != 2 or self.options.boundary == "dirichlet":
            return False
        medium = self.problem(state, voxels, Severed, whole=True).medium
        return medium.symmetric and not medium.porous and medium.floor * DUAL_CONTRAST >= 1

    def _dual_bound(self, state: Floats, voxels: Voxels) -> Floats:
        """Keller's duality: in the plane, the medium a / det a has the matrix A / det A.

        So an upper bound of that medium gives a lower bound of this one, closer than finite volumes do.
        """
        scale = voxels.palette.max()
        palette = _over_determinant(as_matrices(voxels.palette / scale, 2))
        dual = replace(voxels, palette=coefficients.narrowed(palette, 1))
        return scale * _over_determinant(self.problem(state, dual, Severed).effective().tensor)


def _over_determinant(matrices: Floats) -> Floats:
    determinants = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    return matrices / determinants[..., None, None]
