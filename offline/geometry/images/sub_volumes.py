"""Whether an image is a sample of a larger material, and the sub-volumes that show how good a sample."""

from itertools import pairwise, product
from math import prod

import numpy as np

from offline.geometry.cached_array import CachedArray
from schemas.arrays import Floats, Labels
from schemas.store import ImageRole

# Opposite faces match if they differ hardly more than neighbouring slices do, and by this many standard
# deviations less than unrelated slices would. In noise, neighbours differ just as much.
OVER_NEIGHBOURS, DEVIATIONS = 1.25, 3.0
# A drawing of a few rectangles has no more distinct slices along any axis.
MOST_DRAWN_SLICES = 5
# Drawn stripes repeat exactly after a step of at most this many voxels along each axis.
LONGEST_STEP = 3
THINNEST_SUB_VOLUME = 2


class SubVolume(CachedArray):
    def __init__(self, whole: CachedArray, box: tuple[slice, ...]) -> None:
        self.whole, self.box, self.name, self.key = whole, box, whole.name, whole.key
        self.shape = tuple(each.stop - each.start for each in box)
        self.digest = f"{whole.digest} {[(each.start, each.stop) for each in box]}"

    def get(self) -> Labels:
        return np.ascontiguousarray(self.whole.get()[self.box])


def sub_volumes(scan: CachedArray) -> list[SubVolume]:
    """The scan, halved along each axis on which it varies."""
    cuts = []
    for axis, side in enumerate(scan.shape):
        is_halved = side >= 2 * THINNEST_SUB_VOLUME and _changes(scan.get(), axis).any()
        cuts.append([slice(0, side // 2), slice(side // 2, side)] if is_halved else [slice(0, side)])
    return [SubVolume(scan, box) for box in product(*cuts)]


def role_of(labels: Labels) -> ImageRole:
    changes = {axis: each for axis in range(labels.ndim) if (each := _changes(labels, axis)).any()}
    if len(changes) <= 1 or _faces_match(labels, changes):
        return "unit cell"
    if all(_has_few_slices(labels, axis) for axis in changes) or _is_striped(labels, list(changes)):
        return "drawing"
    return "sample"


def _changes(labels: Labels, axis: int) -> Floats:
    """The share of voxels in which each slice across `axis` differs from the next."""
    return np.array([(first != second).mean() for first, second in pairwise(np.moveaxis(labels, axis, 0))])


def _faces_match(labels: Labels, changes: dict[int, Floats]) -> bool:
    """`changes` holds the axes along which the image varies."""
    seams, excess, variance = [], 0.0, 0.0
    for axis, own in changes.items():
        first, last = (labels.take(index, axis).ravel() for index in (0, -1))
        seams.append(float((first != last).mean()))
        if seams[-1] > OVER_NEIGHBOURS * own.max():
            return False
        shares = [
            np.bincount(each, minlength=int(max(first.max(), last.max())) + 1) for each in (first, last)
        ]
        unrelated = 1 - float(np.dot(*shares)) / len(first) ** 2
        # Repeated slices, as in an enlarged picture, are no further evidence.
        count = prod(int(np.count_nonzero(each)) + 1 for other, each in changes.items() if other != axis)
        excess += count * (unrelated - seams[-1])
        variance += count * unrelated * (1 - unrelated)
    return not any(seams) or excess > DEVIATIONS * variance**0.5


def _has_few_slices(labels: Labels, axis: int) -> bool:
    distinct = set()
    for each in np.moveaxis(labels, axis, 0):
        distinct.add(each.tobytes())
        if len(distinct) > MOST_DRAWN_SLICES:
            return False
    return True


def _is_striped(labels: Labels, axes: list[int]) -> bool:
    """Whether the image repeats exactly along an oblique line, as no scan does."""
    reaches = [min(LONGEST_STEP, side // 4) if axis in axes else 0 for axis, side in enumerate(labels.shape)]
    for step in product(*(range(-reach, reach + 1) for reach in reaches)):
        if step > (0,) * labels.ndim:
            here, there = (
                labels[tuple(slice(max(sign * by, 0), min(sign * by, 0) or None) for by in step)]
                for sign in (1, -1)
            )
            if all(map(np.array_equal, here, there)) and np.ptp(here):
                return True
    return False
