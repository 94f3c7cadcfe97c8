"""The first and last step of a preconditioner: transforms within the slices across the first axis.

They take a few slices at a time, which stay in the cache. The Jacobi term is applied on the way.
"""

import math
from collections.abc import Sequence

import numpy as np

from offline.cells.voxels.kernels import lean_kernel
from offline.cells.voxels.lattice import VoxelLattice
from offline.cells.voxels.transforms import Transform, slab_thickness, transform_into
from schemas.arrays import Floats


class Slabs:
    """Between the unknowns of a `lattice` and their `spectrum`, by the `transforms` of the later axes.

    `jacobi` is a vector of weights in the spectrum's type, or empty.
    """

    def __init__(
        self, lattice: VoxelLattice, transforms: Sequence[Transform], spectrum: Floats, jacobi: Floats
    ) -> None:
        self.lattice, self.transforms, self.jacobi = lattice, transforms, jacobi
        self.spectrum = spectrum[: lattice.unknown_shape[0] * all(lattice.unknown_shape)]
        self.thickness = slab_thickness(math.prod(spectrum.shape[1:]))
        self.count = -(-len(self.spectrum) // self.thickness)
        self.steps = lattice.strides[0], lattice.shape[-1]

    def _slab(self, index: int) -> tuple[Floats, int]:
        """Its part of the spectrum, and its first point."""
        start = index * self.thickness
        return self.spectrum[start : start + self.thickness], self.lattice.first_unknown + start * self.steps[
            0
        ]

    def forward(self, index: int, residual: Floats) -> float:
        """Fill a slab of the spectrum. Returns its part of the Jacobi term's product with the `residual`."""
        waves, at = self._slab(index)
        values = np.empty((len(waves), *self.lattice.unknown_shape[1:]), waves.dtype)
        product = _gather(_as_rows(values), self.steps, residual[at:], self.jacobi[at:])
        transform_into(waves, values, [each.forward for each in self.transforms], 1)
        return product

    def backward(self, index: int, residual: Floats, direction: Floats, keep: float) -> None:
        """Set a slab of `direction` to the spectrum's values, plus the Jacobi term, plus keep·itself."""
        values, at = self._slab(index)
        for axis, each in enumerate(self.transforms, start=1):
            values = each.backward(values, axis=axis)
        _blend(_as_rows(values), self.steps, residual[at:], self.jacobi[at:], direction[at:], keep)


def _as_rows(values: Floats) -> Floats:
    return np.ascontiguousarray(values).reshape(len(values), -1, values.shape[-1])


@lean_kernel(fastmath=True)
def _gather(rows: Floats, steps: tuple[int, int], residual: Floats, weights: Floats) -> float:
    total = 0.0
    for k in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            at = k * steps[0] + j * steps[1]
            row, r, w = rows[k, j], residual[at:], weights[at:]
            for i in range(len(row)):
                row[i] = r[i]
            for i in range(min(len(row), len(w))):
                total += w[i] * r[i] * r[i]
    return total


@lean_kernel(fastmath=True)
def _blend(
    rows: Floats, steps: tuple[int, int], residual: Floats, weights: Floats, direction: Floats, keep: float
) -> None:
    for k in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            at = k * steps[0] + j * steps[1]
            row, r, w, p = rows[k, j], residual[at:], weights[at:], direction[at:]
            if len(w):
                for i in range(len(row)):
                    p[i] = row[i] + w[i] * r[i] + keep * p[i]
            else:
                for i in range(len(row)):
                    p[i] = row[i] + keep * p[i]
