"""What the kinds that are made of voxels have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from math import prod

import numpy as np

from offline.microstructure import InvalidCell, Microstructure, Voxels
from schemas import limits
from schemas.arrays import Floats


class VoxelMedium(Microstructure):
    @abstractmethod
    def own_voxels(self, state: Floats) -> Voxels:
        """The whole cell on its own grid."""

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
        labels, exact = own.labels, True
        for axis, (count, wanted) in enumerate(zip(labels.shape, grid, strict=True)):
            if wanted != count:
                labels = labels.take((2 * np.arange(wanted) + 1) * count // (2 * wanted), axis=axis)
                exact &= wanted % count == 0
        return Voxels(labels, own.palette, exact)
