"""Points and weights that average over each of some voxels."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class VoxelQuadrature:
    """Point q at `positions[:, q]` has the share `weights[q]` of the voxel `voxels[owners[q]]`.

    `voxels` (m,) are indices into the flattened grid, `centres` (d, m) their positions, and
    `sides` (d, 1) their size.
    """

    voxels: Ints
    centres: Floats
    sides: Floats
    owners: Ints
    positions: Floats
    weights: Floats

    def restricted(self, kept: Ints) -> tuple["VoxelQuadrature", Ints]:
        """That of the voxels `kept`, and which of this one's points it has."""
        renumbered = np.full(len(self.voxels), -1)
        renumbered[kept] = np.arange(len(kept))
        points = np.flatnonzero(renumbered[self.owners] >= 0)
        of_points = renumbered[self.owners[points]], self.positions[:, points], self.weights[points]
        return VoxelQuadrature(self.voxels[kept], self.centres[:, kept], self.sides, *of_points), points

    def mean(self, values: Floats | Bools) -> Floats:
        """(m, ...) from `values` (q, ...)."""
        columns = values.reshape(len(values), -1).T
        means = [np.bincount(self.owners, self.weights * each, len(self.voxels)) for each in columns]
        return np.stack(means, axis=-1).reshape(-1, *values.shape[1:])

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the largest of `values` (q,) in each voxel."""
        low, high = np.full((2, len(self.voxels)), [[np.inf], [-np.inf]])
        np.minimum.at(low, self.owners, values)
        np.maximum.at(high, self.owners, values)
        return low, high
