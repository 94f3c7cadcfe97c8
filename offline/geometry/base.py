"""What every geometry gives for a state and a grid: the phase of each voxel, and the cut voxels."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from offline.geometry.cutting import CutVoxels
from schemas.arrays import Floats, Labels


class Geometry(ABC):
    @abstractmethod
    def lengths(self, state: Floats) -> tuple[float, ...]:
        """The sides of the whole cell, all `cell.size` periods of it, in any one unit."""

    def own_grid(self, state: Floats) -> tuple[int, ...] | None:
        """The grid of the whole cell if it is made of voxels; solvers use multiples of it."""
        return None

    @abstractmethod
    def labels(self, state: Floats, grid: tuple[int, ...]) -> Labels:
        """(*grid): the phase at the centre of each voxel."""

    def cuts(self, state: Floats, grid: tuple[int, ...]) -> Iterable[CutVoxels]:
        """The voxels that may hold more than one phase, a few thousand at a time."""
        return ()


def label_type(count: int) -> np.dtype[Any]:
    return np.min_scalar_type(max(count - 1, 0))


def resample(labels: Labels, grid: tuple[int, ...]) -> Labels:
    """The labels at the centres of the voxels of another `grid`."""
    for axis, (count, wanted) in enumerate(zip(labels.shape, grid, strict=True)):
        if wanted != count:
            labels = labels.take((2 * np.arange(wanted) + 1) * count // (2 * wanted), axis=axis)
    return labels
