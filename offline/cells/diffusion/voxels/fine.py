"""The fine grids of voxels that serve as the reference for a medium that is not smooth."""

import math
from typing import ClassVar

from offline.cells.diffusion.voxels.solvers import Q1
from offline.cells.solver import CellSolver
from schemas.arrays import Floats

# By the number of axes along which the medium varies: the voxels of the finest grid, which takes a few
# seconds, and the voxels along a side below which a thin wall may be wrong on all grids alike.
MOST_VOXELS = {0: 1, 1: 2**15, 2: 1100**2, 3: 135**3}
FEWEST_ALONG = {0: 1, 1: 1024, 2: 256, 3: 48}


class FineVoxels(Q1):
    """It spends no voxels along an axis on which the medium does not depend."""

    counterpart: ClassVar[bool] = False

    @property
    def flat_axes(self) -> tuple[int, ...]:
        return () if self.options.boundary == "dirichlet" else self.microstructure.flat_axes

    def grid(self, state: Floats, resolution: int) -> tuple[int, ...]:
        # An even grid has a face at y = 1/2, where a steep ramp would pass for a jump on every grid.
        grid = super().grid(state, resolution | self.microstructure.has_ramps)
        flat = [len(grid) - 1 - axis for axis in self.flat_axes]
        return tuple(self.options.size if axis in flat else side for axis, side in enumerate(grid))

    def checking_resolutions(
        self, own: CellSolver, state: Floats, resolution: int, *, brief: bool
    ) -> list[int]:
        """Doublings, from half of the cell's own."""
        size, axes = self.options.size, self.microstructure.dimension - len(self.flat_axes)
        most = MOST_VOXELS[axes] * size ** len(self.flat_axes)
        resolution = max(resolution, self.own_resolution(state) or 1)
        found = [math.ceil(resolution / 2), resolution]
        while math.prod(self.grid(state, 2 * found[-1])) <= most and 2 * found[-1] <= MOST_VOXELS[1]:
            found.append(2 * found[-1])
        # A second doubling is cheap in the plane, and takes 64 times the cell's own time in space.
        wanted = max(FEWEST_ALONG[axes] / size, (2 if axes == 3 else 4) * resolution)
        first = next((index for index, each in enumerate(found) if each >= wanted), len(found) - 1)
        return found[first - 2 : first + 1 + (axes < 3) if brief else None] if first >= 2 else []
