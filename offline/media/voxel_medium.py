"""What the kinds that are made of voxels have in common."""

from collections.abc import Sequence
from math import prod

import numpy as np

from offline.geometry.base import resample
from offline.media.microstructure import Microstructure, Voxels
from offline.media.phases import Phases
from offline.media.validity import InvalidCell
from schemas import limits
from schemas.arrays import Floats


class VoxelMedium(Microstructure):
    phases: Phases

    def own_voxels(self, state: Floats) -> Voxels:
        """The whole cell on its own grid."""
        labels = self.geometry.labels(state, self.own_grid(state) or ())
        return Voxels(labels, self.phases.palettes(state[None])[0], exact=True)

    def sample(self, states: Floats, positions: Sequence[Floats]) -> Floats:
        cells = []
        for row, state in enumerate(states):
            try:
                own = self.own_voxels(state)
            except InvalidCell as error:
                error.row = row
                raise
            pairs = zip(reversed(positions), own.labels.shape, strict=True)
            indices = tuple(np.clip((np.asarray(at) * n).astype(int), 0, n - 1) for at, n in pairs)
            cells.append(own.palette[own.labels[indices]])
        return np.stack(cells)

    def voxels(self, state: Floats, grid: tuple[int, ...], *, averaged: bool = True) -> Voxels:
        limits.require_within(prod(grid), limits.VOXELS, "voxels", "Lower it", key="cell.resolution")
        own = self.own_voxels(state)
        exact = not any(wanted % count for wanted, count in zip(grid, own.labels.shape, strict=True))
        return Voxels(resample(own.labels, grid), own.palette, exact)
