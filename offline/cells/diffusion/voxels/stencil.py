"""What the two voxel schemes have in common."""

from abc import ABC, abstractmethod
from functools import partial
from typing import ClassVar

import numpy as np

from offline.cells.voxels.kernels import Vectors
from offline.cells.voxels.lattice import VoxelLattice
from offline.cells.voxels.team import Team
from schemas.arrays import Floats, Labels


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
        team(partial(self.sweep, (values[None], load[None], self._products)), self.lattice.chunks)
        energy = float(self._products.sum()) + self.add_jumps(values, load)
        self.lattice.fold_images(load)
        return energy
