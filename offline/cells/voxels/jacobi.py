"""A Jacobi term, to add to the inverse for a uniform medium.

It lifts the many small eigenvalues of a graded medium, or of voxels that hold a sliver of solid.
On a sheet gyroid it saves nine iterations in ten. A few distinct phases do better without it: their
eigenvalues lie in tight clusters, which it would spread.
"""

import numpy as np

from offline.cells.voxels.lattice import VoxelLattice
from schemas.arrays import Floats

# With more kinds of voxel than this, a medium gets the Jacobi term.
FEW_PHASES = 15
# Smaller numbers are dropped before they become subnormal, which is slow.
UNDERFLOW = 1e-30


def jacobi_weights(lattice: VoxelLattice, strengths: Floats, diagonal: float) -> Floats:
    """A vector that has, at each unknown, about 1/diagonal of the medium less that of the uniform one.

    `strengths` (*grid) are the voxels' shares of the uniform medium, whose matrix has this `diagonal`.
    """
    around = lattice.around_unknowns(strengths)
    weights = np.divide(1 - around, around * diagonal, out=np.zeros_like(around), where=around > UNDERFLOW)
    vector = lattice.zeros(weights.dtype)
    lattice.box(vector)[lattice.unknowns] = weights.clip(0)
    return vector
