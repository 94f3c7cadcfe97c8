"""Multilinear elements in which voxels that meet only at an edge or a corner of a void do not conduct.

Their field stays continuous across every face, so its energy still bounds A from above.
"""

from dataclasses import replace

import numpy as np

from offline.cells.diffusion.staircase import shape_gradients
from offline.cells.diffusion.voxels.q1 import Multilinear
from offline.cells.voxels.jumps import corners_of, find_jumps
from offline.cells.voxels.lattice import VoxelLattice, ends_of
from schemas.arrays import Floats, Ints, Labels
from schemas.compiled import kernel


class Severed(Multilinear):
    """The voxel that starts at the point `starts[v]` has the jump `jumps[v, a]` at corner a, or −1."""

    joins_corners = False

    def __init__(self, lattice: VoxelLattice, labels: Labels, palette: Floats) -> None:
        d, corners = labels.ndim, corners_of(labels.ndim)
        self.starts, self.jumps = find_jumps(lattice, labels, palette.any(axis=1))
        super().__init__(replace(lattice, jump_count=int(self.jumps.max(initial=-1)) + 1), labels, palette)
        self.offsets, gradients = corners @ self.strides, shape_gradients(corners[:, ::-1].astype(float))
        elements = np.einsum("qia,qjb->ijab", gradients, gradients).reshape(d * d, 2**d, 2**d) / 2**d
        #: (c, a, b): the element matrix for each entry of the coefficient.
        self.elements = np.ascontiguousarray(elements if palette.shape[1] > d else elements[:: d + 1])
        diagonals = self.palette[self.labels[self.starts]] @ np.einsum("caa->ca", self.elements)
        self.jump_weights = 1 / np.bincount(self.jumps[self.jumps >= 0], diagonals[self.jumps >= 0])

    def add_jumps(self, values: Floats, load: Floats) -> float:
        if not len(self.starts):
            return 0.0
        part = self.lattice.jumps
        load[part] = 0
        voxels = (self.starts, self.jumps, self.offsets, self.labels, self.palette, self.elements)
        return _add_jumps(*voxels, values, load, part.start)

    def at_corner(self, values: Floats, corner: tuple[int, ...]) -> Floats:
        found = super().at_corner(values, corner).copy()
        jumps = self.jumps[:, np.ravel_multi_index(corner, (2,) * len(corner))]
        voxels = np.unravel_index(self.starts[jumps >= 0], self.lattice.shape)
        found[voxels] += values[self.lattice.jumps][jumps[jumps >= 0]]
        return found


def count_severed(labels: Labels, palette: Floats) -> int:
    """The voxels of a periodic cell that have a jump."""
    lattice = VoxelLattice(labels.shape, ends_of("periodic", labels.ndim, 0), centred=False)
    return len(find_jumps(lattice, labels, palette.any(axis=1))[0])


@kernel()
def _add_jumps(
    starts: Ints,
    jumps: Ints,
    offsets: Ints,
    labels: Labels,
    palette: Floats,
    elements: Floats,
    values: Floats,
    load: Floats,
    first: int,
) -> float:
    """Add what the jumps, which lie in the vectors from `first` on, change in the load and the energy."""
    energy, count = 0.0, len(offsets)
    for voxel, start in enumerate(starts):
        entries = palette[labels[start]]
        for a in range(count):
            if jumps[voxel, a] < 0:
                continue
            own, total = first + jumps[voxel, a], 0.0
            for b in range(count):
                row, column = 0.0, 0.0
                for entry in range(len(entries)):
                    row += entries[entry] * elements[entry, a, b]
                    column += entries[entry] * elements[entry, b, a]
                # An element maps constants to 0, and differences lose fewer digits.
                value = np.float64(values[start + offsets[b]]) - values[start]
                total += row * (value + values[first + jumps[voxel, b]] if jumps[voxel, b] >= 0 else value)
                load[start + offsets[b]] += column * values[own]
                energy += value * column * values[own]
            load[own] += total
            energy += total * values[own]
    return energy
