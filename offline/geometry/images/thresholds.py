"""The same scan with its thresholds a little higher, to show how much they matter."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from offline.geometry.images.scan import Scan
from schemas.arrays import Floats, Labels
from schemas.readers.volumes import Values

# A threshold moves by this share of the step between the mean grey values of its two phases. That moves an
# edge which is blurred over two voxels by a tenth of a voxel.
THRESHOLD_SHIFT = 0.05


def raise_thresholds(scan: Scan) -> tuple[Scan, list[float]]:
    """`scan` with each threshold between two ranges raised, and by how many grey values, lowest first."""
    greys, shifts = list(scan.greys), []
    order = sorted(range(len(greys)), key=greys.__getitem__)
    pairs = [pair for pair in pairwise(order) if all(greys[each][0] < greys[each][1] for each in pair)]
    means = _mean_greys(scan) if pairs else np.empty(0)
    for below, above in pairs:
        (lowest, end), (start, highest) = greys[below], greys[above]
        shift = float(f"{THRESHOLD_SHIFT * (means[above] - means[below]):.2g}")
        # Ranges such as [0, 89] and [90, 255] are those of whole numbers.
        shift = float(np.rint(shift)) if start - end == 1 else shift
        if shift > 0:
            threshold = min((end + start) / 2 + shift, highest)
            greys[below], greys[above] = (lowest, threshold), (threshold, highest)
            shifts.append(shift)
    return replace(scan, greys=greys), shifts


def _mean_greys(scan: Scan) -> Floats:
    """Of each phase, and NaN for one without voxels."""
    sums = np.zeros((2, len(scan.greys)))

    def add(greys: Values, phases: Labels) -> None:
        sums[:] += [np.bincount(phases.ravel(), each, len(scan.greys)) for each in (greys.ravel(), None)]

    scan(add)
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
