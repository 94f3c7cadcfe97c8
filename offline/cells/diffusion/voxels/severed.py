"""Multilinear elements in which voxels that meet only at an edge or a corner of a void do not conduct.

The voxels around a node fall into pieces that share faces. The first piece has the node's value, and each
other one adds a jump of its own to it. The field stays continuous across every face, so its energy still
bounds A from above.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from offline.cells.diffusion.staircase import shape_gradients
from offline.cells.diffusion.voxels.lattice import VoxelLattice, ends_of
from offline.cells.diffusion.voxels.q1 import Multilinear
from schemas.arrays import Floats, Ints, Labels
from schemas.compiled import kernel


class Severed(Multilinear):
    """The voxel that starts at the point `starts[v]` has the jump `jumps[v, a]` at corner a, or −1."""

    joins_corners = False

    def __init__(self, lattice: VoxelLattice, labels: Labels, palette: Floats) -> None:
        d, corners = labels.ndim, _corners(labels.ndim)
        self.starts, self.jumps = _jumps(lattice, labels, palette)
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
    d = labels.ndim
    return len(
        _jumps(VoxelLattice(labels.shape, ends_of("periodic", d, 0), centred=False), labels, palette)[0]
    )


@cache
def _pieces(dimension: int) -> Labels:
    """For each pattern of bits that says which voxels around a node conduct: their pieces, from 1."""
    from scipy import ndimage

    bits = np.arange(2**2**dimension)[:, None] >> np.arange(2**dimension) & 1
    return np.array([ndimage.label(each.reshape((2,) * dimension))[0].ravel() for each in bits], np.uint8)


def _corners(dimension: int) -> Ints:
    return np.array(list(np.ndindex(*[2] * dimension)))


def _jumps(lattice: VoxelLattice, labels: Labels, palette: Floats) -> tuple[Ints, Ints]:
    corners, conducts = _corners(labels.ndim), palette.any(axis=1)
    if conducts.all():
        return np.empty(0, np.int64), np.empty((0, len(corners)), np.int64)
    padded = np.pad(conducts[labels], 1, mode="wrap" if lattice.periodic else "constant").view(np.uint8)
    patterns, table = np.zeros(lattice.shape, np.uint8), _pieces(labels.ndim)
    for bit, corner in enumerate(corners):
        around = padded[tuple(map(slice, corner, corner + lattice.shape))]
        # Periodic images share the jumps of the points that they stand for, and fixed points have none.
        patterns[lattice.unknowns] |= around[lattice.unknowns] << bit
    nodes = np.argwhere((table.max(axis=1) > 1)[patterns])
    pieces = table[patterns[tuple(nodes.T)]].astype(np.int64)
    counts = pieces.max(axis=1, initial=1) - 1
    rows, bits = np.nonzero(pieces > 1)
    voxels = (nodes[rows] + corners[bits] - 1) % lattice.grid
    starts, places = np.unique(voxels @ lattice.strides, return_inverse=True)
    jumps = np.full((len(starts), len(corners)), -1, np.int64)
    # The node is at the opposite corner of the voxel.
    jumps[places, len(corners) - 1 - bits] = (np.cumsum(counts) - counts)[rows] + pieces[rows, bits] - 2
    return starts.astype(np.int64), jumps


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
                value = values[start + offsets[b]] - values[start]
                total += row * (value + values[first + jumps[voxel, b]] if jumps[voxel, b] >= 0 else value)
                load[start + offsets[b]] += column * values[own]
                energy += value * column * values[own]
            load[own] += total
            energy += total * values[own]
    return energy
