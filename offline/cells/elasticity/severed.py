"""What the jumps of `offline.cells.voxels.jumps` add to the stiffness matrix."""

import numpy as np

from offline.cells.elasticity.element import Element
from offline.cells.elasticity.medium import ElasticMedium
from offline.cells.voxels.jumps import corners_of, find_jumps
from offline.cells.voxels.lattice import VoxelLattice
from schemas.arrays import Floats, Ints
from schemas.compiled import kernel


class SeveredVoxels:
    """The voxel that starts at the point `starts[v]` has the jump `jumps[v, a]` at corner a, or −1.

    There are `count` jumps, at the points `nodes`. Their voxels have these `rows` of the palette, and the
    `matrices` that the methods take are the nodal ones of those rows.
    """

    def __init__(self, lattice: VoxelLattice, medium: ElasticMedium, *, severs: bool) -> None:
        self.starts, self.jumps = find_jumps(lattice, medium.labels, medium.is_solid | (not severs))
        self.offsets = corners_of(medium.dimension) @ lattice.strides
        self.count = int(self.jumps.max(initial=-1)) + 1
        self._voxels, self._corners = np.nonzero(self.jumps >= 0)
        self._own = self.jumps[self.jumps >= 0]
        self.nodes = np.zeros(self.count, np.int64)
        self.nodes[self._own] = self.starts[self._voxels] + self.offsets[self._corners]
        labels = medium.labels[np.unravel_index(self.starts, lattice.shape)]
        self.rows, self._kinds = np.unique(labels.astype(np.int64), return_inverse=True)

    def diagonal(self, matrices: Floats) -> Floats:
        """(d, count): that of the whole matrix, at the jumps."""
        diagonals = np.einsum("piaia->ipa", matrices)[:, self._kinds[self._voxels], self._corners]
        return np.array([np.bincount(self._own, each) for each in diagonals])

    def add_jumps(self, lattice: VoxelLattice, matrices: Floats, values: Floats, load: Floats) -> float:
        """Add what the jumps change in the load, and return their part of the energy."""
        if not self.count:
            return 0.0
        values, load = values.reshape(-1, lattice.length), load.reshape(-1, lattice.length)
        load[:, lattice.jumps] = 0
        voxels = self.starts, self.jumps, self.offsets, self._kinds, matrices
        return _add_jumps(*voxels, values, load, lattice.jumps.start)

    def set_load(self, lattice: VoxelLattice, element: Element, stresses: Floats, load: Floats) -> None:
        """Set that of the jumps, from the uniform `stresses` (k, voxels)."""
        for component, each in enumerate(load.reshape(-1, lattice.length) if self.count else ()):
            forces = element.mean_strain[:, component, self._corners] * stresses[:, self._voxels]
            each[lattice.jumps] = np.bincount(self._own, forces.sum(axis=0))


@kernel()
def _add_jumps(
    starts: Ints,
    jumps: Ints,
    offsets: Ints,
    kinds: Ints,
    matrices: Floats,
    values: Floats,
    load: Floats,
    first: int,
) -> float:
    energy = 0.0
    for voxel, start in enumerate(starts):
        for a in range(len(offsets)):
            own = first + jumps[voxel, a]
            for i in range(len(values) if own >= first else 0):
                row, jump, total = matrices[kinds[voxel], i, a], values[i, own], 0.0
                for j in range(len(values)):
                    for b in range(len(offsets)):
                        # An element maps constants to 0, and differences lose fewer digits.
                        value = values[j, start + offsets[b]] - values[j, start]
                        load[j, start + offsets[b]] += row[j, b] * jump
                        energy += value * row[j, b] * jump
                        if jumps[voxel, b] >= 0:
                            value += values[j, first + jumps[voxel, b]]
                        total += row[j, b] * value
                load[i, own] += total
                energy += total * jump
    return energy
