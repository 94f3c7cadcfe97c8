"""Extra values for voxels that meet only at an edge or a corner of a void, so that they carry nothing there.

The voxels around a node fall into pieces that share faces. The first piece has the node's value, and each
other one adds a jump of its own to it. The field stays continuous across every face.
"""

from functools import cache

import numpy as np

from offline.cells.voxels.lattice import VoxelLattice
from schemas.arrays import Bools, Ints, Labels


@cache
def _pieces(dimension: int) -> Labels:
    """For each pattern of bits that says which voxels around a node are solid: their pieces, from 1."""
    from scipy import ndimage

    bits = np.arange(2**2**dimension)[:, None] >> np.arange(2**dimension) & 1
    return np.array([ndimage.label(each.reshape((2,) * dimension))[0].ravel() for each in bits], np.uint8)


def corners_of(dimension: int) -> Ints:
    return np.array(list(np.ndindex(*[2] * dimension)))


def find_jumps(lattice: VoxelLattice, labels: Labels, is_solid: Bools) -> tuple[Ints, Ints]:
    """The points (m,) at which voxels with a jump start, and the jump (m, 2^d) at each corner, or −1.

    `is_solid` (P,) says which `labels` are not void.
    """
    corners = corners_of(labels.ndim)
    if is_solid.all():
        return np.empty(0, np.int64), np.empty((0, len(corners)), np.int64)
    padded = np.pad(is_solid[labels], 1, mode="wrap" if lattice.periodic else "constant").view(np.uint8)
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
