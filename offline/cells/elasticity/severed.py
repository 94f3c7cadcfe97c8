"""What the jumps of `offline.cells.voxels.jumps` add to the stiffness matrix."""

import numpy as np

from offline.cells.elasticity.element import Element
from offline.cells.elasticity.medium import ElasticMedium, energy_form
from offline.cells.voxels.jumps import corners_of, find_jumps
from offline.cells.voxels.lattice import VoxelLattice
from schemas.arrays import Floats, Ints
from schemas.compiled import kernel


class SeveredVoxels:
    """The voxel that starts at the point `starts[v]` has the jump `jumps[v, a]` at corner a, or −1.

    There are `count` jumps, at the points `nodes`. `weights` (d, count) invert the matrix's diagonal there.
    """

    def __init__(
        self, lattice: VoxelLattice, medium: ElasticMedium, element: Element, *, severs: bool
    ) -> None:
        d, k = medium.dimension, medium.size
        self.starts, self.jumps = find_jumps(lattice, medium.labels, medium.is_solid | (not severs))
        self.offsets, self.count = corners_of(d) @ lattice.strides, int(self.jumps.max(initial=-1)) + 1
        self._voxels, self._corners = np.nonzero(self.jumps >= 0)
        self._own = self.jumps[self.jumps >= 0]
        self.nodes, self.weights = np.zeros(self.count, np.int64), np.zeros((d, 0))
        if not self.count:
            return
        self.nodes[self._own] = self.starts[self._voxels] + self.offsets[self._corners]
        rows, self._kinds = np.unique(
            medium.labels[np.unravel_index(self.starts, lattice.shape)], return_inverse=True
        )
        matrices = element.matrices(np.moveaxis(energy_form(medium.layers(rows))[:, :k, :k], 0, -1))
        self._matrices = (element.monomials.T @ matrices @ element.monomials).reshape(-1, d, 2**d, d, 2**d)
        self._mean_strain = (element.modes[0].operator @ element.monomials).reshape(k, d, 2**d)
        diagonals = np.einsum("piaia->ipa", self._matrices)[:, self._kinds[self._voxels], self._corners]
        self.weights = 1 / np.array([np.bincount(self._own, each) for each in diagonals])

    def add_jumps(self, lattice: VoxelLattice, values: Floats, load: Floats) -> float:
        """Add what the jumps change in the load, and return their part of the energy."""
        if not self.count:
            return 0.0
        values, load = values.reshape(-1, lattice.length), load.reshape(-1, lattice.length)
        load[:, lattice.jumps] = 0
        voxels = self.starts, self.jumps, self.offsets, self._kinds, self._matrices
        return _add_jumps(*voxels, values, load, lattice.jumps.start)

    def load_jumps(self, lattice: VoxelLattice, stresses: Floats, load: Floats) -> None:
        """Set their load, from the uniform `stresses` (k, voxels)."""
        for component, each in enumerate(load.reshape(-1, lattice.length) if self.count else ()):
            forces = (self._mean_strain[:, component, self._corners] * stresses[:, self._voxels]).sum(axis=0)
            each[lattice.jumps] = np.bincount(self._own, forces)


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
