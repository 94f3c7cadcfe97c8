"""Rows of properties that are nearly equal, gathered into materials."""

import numpy as np

from pipelines.export.accuracy import Target
from schemas.arrays import Floats, Ints

# Differences below this do not show in the digits of a deck.
_LEAST_TOLERANCE = 1e-12


def bin_rows(target: Target, rows: Floats, tolerances: Floats) -> tuple[Floats, Ints, float]:
    """The mean of each bin, the bin of each row, and the largest error, which is within the `tolerances`.

    Those are (n, P), by row and property. A bin that fails is cut between two of its rows that lie far apart.
    """
    distinct, kinds = np.unique(rows, axis=0, return_inverse=True)
    allowed = np.full((len(distinct), tolerances.shape[1]), np.inf)
    np.minimum.at(allowed, kinds, tolerances.clip(min=_LEAST_TOLERANCE))
    written, errors = np.empty_like(distinct), np.empty_like(allowed)
    active, bins = np.arange(len(distinct)), np.zeros(len(distinct), dtype=np.int64)
    while len(active):
        bins, own = np.unique(bins, return_inverse=True)[1], distinct[active]
        means = np.column_stack([np.bincount(bins, column) for column in own.T]) / np.bincount(bins)[:, None]
        written[active], errors[active] = means[bins], target.errors(means[bins], own)
        excess = (errors[active] / allowed[active]).max(axis=1)
        fails = np.isin(bins, bins[excess > 1])
        active, bins, own = active[fails], bins[fails], own[fails]
        if len(active):
            from_first = target.distance(own, own[_largest_in_bin(excess[fails], bins)], allowed[active])
            from_second = target.distance(own, own[_largest_in_bin(from_first, bins)], allowed[active])
            bins = 2 * bins + (from_second < from_first)
    materials, owners = np.unique(written, axis=0, return_inverse=True)
    return materials, owners[kinds], float(errors.max())


def _largest_in_bin(values: Floats, bins: Ints) -> Ints:
    """For each row, the row of its bin that has the largest value."""
    order = np.lexsort((-values, bins))
    return order[np.searchsorted(bins[order], bins)]
