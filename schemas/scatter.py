"""Evenly spread points that, unlike a grid, share no symmetry with what they sample."""

import numpy as np

from schemas.arrays import Floats

# The positive roots of g^(d+1) = g + 1, which generate Roberts' sequence in d dimensions.
_GOLDEN = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.2207440846057596}


def scatter(count: int, dimension: int) -> Floats:
    """(count, d) in the unit square or cube. Any run of consecutive points is evenly spread too."""
    points = 0.5 + np.outer(np.arange(1, count + 1), _GOLDEN[dimension] ** -np.arange(1.0, dimension + 1))
    return points - np.floor(points)
