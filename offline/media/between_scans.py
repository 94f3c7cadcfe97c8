"""Weights that interpolate between scans. None is negative, so tensors stay positive and bounds hold."""

from math import prod

import numpy as np

from schemas.arrays import Floats

# A weight below this is rounding in a sample's position, and not worth a cell.
NEGLIGIBLE = 1e-12


def scan_weights(places: Floats, points: Floats) -> Floats:
    """(n, S) for scans at the distinct `places` (S, k) and samples at `points` (n, k)."""
    knots = [np.unique(column) for column in places.T]
    if prod(len(each) for each in knots) == len(places):
        weights = np.ones((len(points), len(places)))
        for line, own, wanted in zip(knots, places.T, points.T, strict=True):
            weights *= np.stack([np.interp(wanted, line, line == each) for each in own], axis=1)
    else:
        squares = ((points[:, None] - places) ** 2).sum(axis=2)
        nearest = squares.min(axis=1, keepdims=True)
        weights = np.divide(nearest, squares, out=np.ones_like(squares), where=squares > 0)
    weights[weights < NEGLIGIBLE] = 0
    return weights / weights.sum(axis=1, keepdims=True)
