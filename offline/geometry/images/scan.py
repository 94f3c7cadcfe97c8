"""Images, cropped and sorted into phases. Each process reads one when it first needs it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from offline.geometry.base import Geometry, label_type, resample
from offline.geometry.cached_array import CachedArray
from schemas.arrays import Floats, Labels
from schemas.errors import InputError, error_context, warn
from schemas.inputs.microstructure import Crop
from schemas.readers.volumes import SAME_SIDE_RATIO, Values, Volume, open_volume
from schemas.resources import free_memory, require_memory

MOST_GREYS_LISTED = 12
# Less than any solver takes. The chosen one's own figure needs the voxels, so it is checked later.
LEAST_SOLVER_BYTES_PER_VOXEL = 16


@dataclass(frozen=True)
class ImageGeometry(Geometry):
    """A cell is `size` copies along each side of one of `scans`, whose number ends its state."""

    scans: Sequence[CachedArray]
    spacing: Sequence[float]
    size: int

    def lengths(self, state: Floats) -> tuple[float, ...]:
        return tuple(side * n for side, n in zip(self.spacing, self.own_grid(state)[::-1], strict=True))

    def own_grid(self, state: Floats) -> tuple[int, ...]:
        return tuple(self.size * count for count in self.scans[int(state[-1])].shape)

    def labels(self, state: Floats, grid: tuple[int, ...]) -> Labels:
        labels = self.scans[int(state[-1])].get()
        return resample(np.tile(labels, (self.size,) * len(grid)) if self.size > 1 else labels, grid)

    def fractions(self, count: int) -> Floats:
        """(S, `count`): each phase's share of each scan. Counting by slices spares a wide copy of it."""
        arrays = (scan.get() for scan in self.scans)
        counts = np.array(
            [sum(np.bincount(part.ravel(), minlength=count) for part in each) for each in arrays]
        )
        return counts / counts.sum(axis=1, keepdims=True)


def are_alike(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether voxels with these sides have the same proportions."""
    scales = np.divide(first, second)
    return bool(scales.max() <= SAME_SIDE_RATIO * scales.min())


@dataclass(frozen=True)
class Scan:
    """`greys` holds the lowest and highest grey value of each phase. `field` names the file's array."""

    path: Path
    dimension: int
    shape: Sequence[int] | None
    dtype: str | None
    crop: Crop | None
    greys: Sequence[tuple[float, float]]
    field: str | None

    @contextmanager
    def _open(self) -> Iterator[Volume]:
        """Errors have keys within the table."""
        with (
            error_context(key="file"),
            open_volume(self.path, self.dimension, self.field, self.shape, self.dtype) as volume,
        ):
            if volume.frame.downward:
                raise InputError(f"'{self.path.name}' is a reservoir's grid", 'Give it as kind = "field"')
            if volume.components > 1:
                cause = f"'{self.path.name}' has {volume.components} values in each voxel"
                raise InputError(cause, "Save it with one grey channel")
            yield volume

    def survey(self, given: Sequence[float] | None) -> list[float]:
        """Refuse, from its header, a scan that cannot be solved. Returns the sides of a voxel: those `given`,
        or else the proportions that the file states reliably."""
        name, d = self.path.name, self.dimension
        with self._open() as volume:
            counts = [each.stop - each.start for each in self._cuts(volume.shape)]
            if len(counts) > d and counts[0] > 1:
                remedy = "Give the domain three coordinates, or crop the image to one slice"
                raise InputError(f"'{name}' has {counts[0]} {volume.layers}, but the domain is 2D", remedy)
            reading = volume.memory + prod(volume.shape[-2:]) * volume.itemsize
            needed = prod(counts) + max(reading, LEAST_SOLVER_BYTES_PER_VOXEL * prod(counts))
            what = f"even the leanest solve of '{name}', of {' × '.join(map(str, counts[::-1]))} voxels,"
            require_memory(needed, free_memory(), what, "Ask for more memory, or crop the scan")
            volume.frame.check_axes(d, name)
        sides = volume.frame.sides(d)
        if not sides or max(sides) <= SAME_SIDE_RATIO * min(sides):
            return list(given or [1.0] * d)
        stated = f"'{name}' says that its voxels have the sides {', '.join(f'{side:.4g}' for side in sides)}"
        if given:
            if volume.frame.reliable and not are_alike(given, sides):
                warn(f"{stated}, but the microstructure's `spacing` has other proportions, and is used.")
            return list(given)
        if volume.frame.reliable:
            return [side / min(sides) for side in sides]
        warn(f"{stated}, but they are taken as cubes. Give their sides as the microstructure's `spacing`.")
        return [1.0] * d

    def __call__(self, watch: Callable[[Values, Labels], None] = lambda *_: None) -> Labels:
        """The phase of each voxel. `watch` sees the greys and phases of each slice."""
        with self._open() as volume:
            cuts = self._cuts(volume.shape)
            depth, rows, columns = [slice(0, 1)] * (3 - len(cuts)) + cuts
            sides = [each.stop - each.start for each in (depth, rows, columns)]
            labels = np.empty(sides, dtype=label_type(len(self.greys) + 1))
            count, uncovered = 0, np.empty(0, np.uint8)
            for index, plane in enumerate(labels):
                greys = volume.read(depth.start + index)[rows, columns]
                plane[:] = self._phases(greys)
                watch(greys, plane)
                if len(left := greys[plane == len(self.greys)]):
                    # A float image may have as many values as voxels, so only those to be named are kept.
                    uncovered = np.delete(np.union1d(uncovered, left), slice(MOST_GREYS_LISTED, -1))
                    count += len(left)
        if count:
            words = [str(each) for each in uncovered]
            if len(words) > MOST_GREYS_LISTED:
                words.insert(-1, "…")
            named = f"{'values' if len(words) > 1 else 'value'} {', '.join(words)}"
            cause = f"no phase covers the grey {named}, in {count:,} voxels of '{self.path.name}'"
            raise InputError(cause, "Add a phase for them, or widen a range", key="phases")
        return np.ascontiguousarray(
            volume.frame.orient(labels.reshape(sides[-self.dimension :]), self.dimension)
        )

    def _phases(self, greys: Values) -> Labels:
        phases = np.full(greys.shape, len(self.greys), dtype=label_type(len(self.greys) + 1))
        with np.errstate(over="ignore"):
            # Python's floats take the precision of float32 data, so that label = 0.1 matches.
            for index, (low, high) in enumerate(self.greys):
                np.putmask(phases, (greys >= low) & (greys <= high), index)
        return phases

    def _cuts(self, shape: tuple[int, ...]) -> list[slice]:
        if len(shape) < self.dimension:
            remedy = "Give a stack or a folder of slices, or give the domain two coordinates"
            raise InputError(f"'{self.path.name}' is one slice, but the domain is 3D", remedy, key="file")
        counts, crop = list(shape[::-1]), self.crop or Crop()
        lower, upper = crop.lower or [0] * len(counts), crop.upper or counts
        triples = list(zip(lower, upper, counts, strict=False))
        if not (len(lower) == len(upper) == len(counts) and all(a < b <= n for a, b, n in triples)):
            cause = f"{lower} to {upper} is no part of '{self.path.name}', whose shape is {counts}"
            raise InputError(cause, "Give indices along x1, x2, x3 with lower < upper ≤ shape", key="crop")
        return [slice(low, high) for low, high, _ in reversed(triples)]
