"""Where the values of a voxel scheme lie, and what happens at the ends of each axis.

A vector is a flat array of every point, those on the boundary and periodic images included, followed by
zeros. So a stencil runs over it at fixed offsets and knows no boundary. Axes here are array axes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from schemas.arrays import Bools, Floats, Labels

Ends = Literal["periodic", "fixed", "insulated"]

# Points in one partial sum of a stencil's energy. Threads share a lattice by whole chunks.
CHUNK = 256


def kernel_labels(count: int) -> type[np.uint8 | np.uint32]:
    """Only two types, since each needs kernels of its own."""
    return np.uint8 if count <= 256 else np.uint32


def ends_of(boundary: str, dimension: int, direction: int) -> tuple[Ends, ...]:
    """For the mean gradient along y_(direction + 1)."""
    if boundary == "mixed":
        return tuple("fixed" if k == direction else "insulated" for k in reversed(range(dimension)))
    return ("periodic" if boundary == "periodic" else "fixed",) * dimension


@dataclass(frozen=True)
class VoxelLattice:
    """The corners of the voxels of `grid`, or if `centred` their centres and those of the outer faces.

    Among the zeros that end a vector lie the values of `jump_count` jumps, which belong to no point.
    """

    grid: tuple[int, ...]
    ends: tuple[Ends, ...]
    centred: bool
    jump_count: int = 0

    @property
    def periodic(self) -> bool:
        return self.ends[0] == "periodic"

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(side + (2 if self.centred and not self.periodic else 1) for side in self.grid)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.grid)))

    @property
    def chunks(self) -> int:
        return -(-self.size // CHUNK)

    @cached_property
    def unknowns(self) -> tuple[slice, ...]:
        if self.periodic:
            return tuple(slice(0, side) for side in self.grid)
        rims = [int(self.centred or ends == "fixed") for ends in self.ends]
        return tuple(slice(rim, count - rim) for rim, count in zip(rims, self.shape, strict=True))

    @cached_property
    def unknown_shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.unknowns)

    @cached_property
    def first_unknown(self) -> int:
        return sum(part.start * step for part, step in zip(self.unknowns, self.strides, strict=True))

    @cached_property
    def jumps(self) -> slice:
        start = self.chunks * CHUNK + sum(self.strides)
        return slice(start, start + self.jump_count)

    @cached_property
    def length(self) -> int:
        return self.jumps.stop + len(self.grid)

    def zeros(self, dtype: Any = np.float64) -> Floats:
        return np.zeros(self.length, dtype)

    def box(self, vector: Floats) -> Floats:
        return vector[: self.size].reshape(self.shape)

    def label_points(self, labels: Labels, is_solid: Bools, dtype: Any) -> tuple[Labels, Labels]:
        """At the corner point where a voxel starts, 1 + its place among the solid `labels`, or 0 for a void.

        Points on the upper faces start no voxel, and get 0 too. Also gives the view (*grid) of the voxels.
        """
        points = np.zeros(self.chunks * CHUNK, dtype)
        voxels = points[: self.size].reshape(self.shape)[(slice(-1),) * labels.ndim]
        renumbered = (np.cumsum(is_solid) * is_solid).astype(dtype)
        # Slice by slice, since indexing makes a wide copy of the labels.
        for target, source in zip(voxels, labels, strict=True):
            target[...] = renumbered.take(source)
        return points, voxels

    def positions(self, axis: int) -> Floats:
        """In voxels, shaped to broadcast against a `box`."""
        positions = np.arange(float(self.shape[axis]))
        if self.centred:
            positions = positions + 0.5 if self.periodic else np.clip(positions - 0.5, 0, self.grid[axis])
        return positions.reshape(-1, *[1] * (len(self.grid) - 1 - axis))

    def around_unknowns(self, values: Floats) -> Floats:
        """For each unknown, the mean of `values` (*grid) over the voxels that it belongs to."""
        if self.centred:
            return values
        values = np.pad(values, 1, mode="wrap" if self.periodic else "edge")
        for axis in range(values.ndim):
            before = (slice(None),) * axis
            values = (values[*before, :-1] + values[*before, 1:]) / 2
        return values[self.unknowns]

    def copy_to_images(self, vector: Floats) -> None:
        box = self.box(vector)
        for axis in range(box.ndim if self.periodic else 0):
            planes = box.swapaxes(0, axis)
            planes[-1] = planes[0]

    def fold_images(self, load: Floats) -> None:
        """Move the load on periodic images to the points that they stand for.

        The last d entries keep the moment that this takes away, since the mean flux is made of it.
        """
        box = self.box(load)
        for axis in range(box.ndim if self.periodic else 0):
            planes = box.swapaxes(0, axis)
            load[axis - box.ndim] = self.grid[axis] * planes[-1].sum()
            planes[0] += planes[-1]
            planes[-1] = 0

    def moments(self, load: Floats) -> Floats:
        """Σ load·position along y1, y2, …, as it was before `fold_images`."""
        box = self.box(load)
        moments = load[-box.ndim :].copy()
        for axis in range(box.ndim):
            moments[axis] += box.reshape(len(box), -1).sum(axis=1) @ self.positions(axis).ravel()
            box = box.sum(axis=0)
        return moments[::-1]
