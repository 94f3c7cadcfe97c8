"""What the two voxel schemes have in common: a sweep over the lattice, one chunk at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from offline.cells.voxels.kernels import chunk_product
from offline.cells.voxels.lattice import CHUNK, Vectors, VoxelLattice
from offline.cells.voxels.team import Team
from schemas.arrays import Floats, Labels
from schemas.compiled import kernel

# The step between the rows of a chunk's buffer. It is no power of two, so they use different cache sets.
ROW = CHUNK + 8
BUFFER_ROWS = 17


class Stencil(ABC):
    """The matrix of −div(a∇u) on unit voxels with the coefficients `palette[labels]`.

    `palette` has d or d² columns.
    """

    #: Whether the values lie at the voxels' centres, or else at their corners.
    centred: ClassVar[bool]
    #: Whether voxels conduct that share only an edge or a corner.
    joins_corners: ClassVar[bool] = False
    #: The inverse of the matrix's diagonal at the lattice's jumps.
    jump_weights: Floats = np.empty(0)

    def __init__(self, lattice: VoxelLattice, labels: Labels, palette: Floats) -> None:
        self.lattice = lattice
        self.strides = np.array(lattice.strides)
        self._products = np.zeros(lattice.chunks)

    @abstractmethod
    def sweep(self, vectors: Vectors, first: int, last: int) -> None:
        """Fill the chunks first … last of the load, and their products."""

    @abstractmethod
    def at_centres(self, values: Floats) -> tuple[Floats, Floats]:
        """The field (*grid) and the flux (*grid, d)."""

    def add_jumps(self, values: Floats, load: Floats) -> float:
        """Add what the lattice's jumps change in the load, and return their part of the energy."""
        return 0.0

    def apply(self, values: Floats, load: Floats, team: Team) -> float:
        """Set `load` to the matrix times `values`, and return their energy."""

        def work(first: int, last: int) -> None:
            self.sweep((values, load, self._products, np.zeros(BUFFER_ROWS * ROW)), first, last)

        team(work, self.lattice.chunks)
        energy = float(self._products.sum()) + self.add_jumps(values, load)
        self.lattice.fold_images(load)
        return energy


@kernel(inline="always")
def sweep_chunks(
    chunk: Callable[..., None],
    labels: Labels,
    table: Floats,
    strides: NDArray[np.int64],
    vectors: Vectors,
    first: int,
    last: int,
) -> None:
    """Each chunk adds to points at and after its own. To need no lock, a thread writes only its own range,
    and repeats the earlier chunks that reach into it. Sums then have one order for any number of threads.
    """
    values, load, products, buffer = vectors
    reach = 0
    for stride in strides:
        reach += stride
    own = load[first * CHUNK : last * CHUNK]
    cleared = 0
    for index in range(max(0, first - 1 - reach // CHUNK), last):
        start, place = index * CHUNK, (index - first) * CHUNK
        ahead = own[cleared : max(cleared, place + CHUNK + reach)]
        for i in range(len(ahead)):
            ahead[i] = 0.0
        cleared += len(ahead)
        chunk(labels, table, strides, values[start:], start, buffer, own, place)
        if index >= first:
            products[index] = chunk_product(values[start:], load[start:])
