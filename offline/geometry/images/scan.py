"""Images, cropped and sorted into phases. Each process reads one when it first needs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from offline.geometry.base import Geometry, label_type, resample
from offline.geometry.cached_array import CachedArray
from offline.geometry.images.pictures import Greys
from offline.geometry.images.slices import open_stack
from schemas.arrays import Floats, Labels
from schemas.errors import InputError, warn
from schemas.inputs.microstructure import Crop

MOST_GREYS_LISTED = 12
# Voxels whose sides differ by less than this factor are cubes that a file has rounded.
MOST_STRETCH = 1.01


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


@dataclass(frozen=True)
class Scan:
    """`greys` holds the lowest and highest grey value of each phase. `spaced`: the table has a spacing."""

    path: Path
    dimension: int
    shape: Sequence[int] | None
    dtype: str | None
    crop: Crop | None
    greys: Sequence[tuple[float, float]]
    spaced: bool

    def __call__(self) -> Labels:
        """The phase of each voxel. Errors have keys within the table."""
        with open_stack(self.path, self.shape, self.dtype, volume=self.dimension == 3) as stack:
            self._warn_if_stretched(stack.spacing[: self.dimension])
            cuts = self._cuts(stack.shape)
            depth, rows, columns = [slice(0, 1)] * (3 - len(cuts)) + cuts
            sides = [each.stop - each.start for each in (depth, rows, columns)]
            labels = np.empty(sides, dtype=label_type(len(self.greys) + 1))
            count, uncovered = 0, np.empty(0, np.uint8)
            for index, plane in enumerate(labels):
                greys = stack.read(depth.start + index)[rows, columns]
                plane[:] = self._phases(greys)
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
        if self.dimension == 2 and len(labels) > 1:
            remedy = "Give the domain three coordinates, or crop the image to one slice"
            cause = f"'{self.path.name}' has {len(labels)} slices, but the domain is 2D"
            raise InputError(cause, remedy, key="file")
        return labels[0] if self.dimension == 2 else labels

    def _warn_if_stretched(self, sides: Sequence[float]) -> None:
        if not self.spaced and sides and max(sides) > MOST_STRETCH * min(sides):
            stated = ", ".join(f"{side:.4g}" for side in sides)
            warn(
                f"'{self.path.name}' says that its voxels have the sides {stated}, but they are taken as "
                "cubes. Give their sides as the microstructure's `spacing`."
            )

    def _phases(self, greys: Greys) -> Labels:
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
