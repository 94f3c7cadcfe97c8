"""The grids of voxels that check a cell, and a small one that shows what a large one will need."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from offline.cells.solver import CellSolver
from offline.media.microstructure import Voxels
from schemas.arrays import Floats

# Voxels per period of the grid that shows what the palette will be like.
PREVIEW_RESOLUTION = 16
# By the number of axes along which the medium varies: the voxels along a side below which a thin wall may be
# wrong on all grids alike.
FEWEST_ALONG = {0: 1, 1: 1024, 2: 256, 3: 48}


def preview_voxels(
    solver: CellSolver, state: Floats, resolution: int, voxels_at: Callable[[Floats, int], Voxels]
) -> tuple[Voxels, int]:
    """The cell on a coarse grid, and about how many rows its palette has at `resolution`."""
    grid, own = solver.grid(state, resolution), solver.own_resolution(state)
    preview = voxels_at(state, own or min(resolution, PREVIEW_RESOLUTION))
    rows = len(preview.palette)
    if own is None:
        # Cut voxels grow with the area of the interfaces, and those of a graded phase with the volume.
        graded = bool(np.bincount(preview.labels.ravel()).max() <= max(preview.labels.shape))
        growth = grid[0] / preview.labels.shape[0]
        rows = min(math.prod(grid), math.ceil(rows * growth ** (len(grid) - 1 + graded)))
    return preview, rows


class FineGrids(CellSolver):
    """The grids of a reference solver. It spends no voxels along the medium's flat axes."""

    #: By the number of axes along which the medium varies: those of the finest grid, which takes seconds.
    most_voxels: ClassVar[dict[int, int]] = {0: 1, 1: 2**15, 2: 1100**2, 3: 135**3}
    #: From this resolution on, a doubling in 3D would cost more than the cells of a law.
    short_steps_from: ClassVar[float] = math.inf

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
        """Doublings, from half of the cell's own. Steps of a half where a doubling is too dear."""
        size, axes = self.options.size, self.microstructure.dimension - len(self.flat_axes)
        most = self.most_voxels[axes] * size ** len(self.flat_axes)
        resolution = max(resolution, self.own_resolution(state) or 1)
        found = [math.ceil(resolution / 2), resolution]
        while math.prod(self.grid(state, 2 * found[-1])) <= most and 2 * found[-1] <= self.most_voxels[1]:
            found.append(2 * found[-1])
        is_dear = (brief and len(found) == 2) or resolution >= self.short_steps_from
        if is_dear and axes == 3 and self.own_resolution(state) is None:
            # Even grids keep the cell's mirror planes.
            found = [2 * round(resolution * share / 2) for share in (2 / 3, 1, 3 / 2)]
            return found if math.prod(self.grid(state, found[-1])) <= most else []
        # A second doubling is cheap in the plane, and takes 64 times the cell's own time in space.
        wanted = max(FEWEST_ALONG[axes] / size, (2 if axes == 3 else 4) * resolution)
        first = next((index for index, each in enumerate(found) if each >= wanted), len(found) - 1)
        return found[first - 2 : first + 1 if brief else None] if first >= 2 else []
