"""Values of the free parameters that are spread over their ranges."""

import numpy as np

from schemas.arrays import Floats
from schemas.law.free import FreeParameters

# A positive variable that spans more than this factor is a coefficient, and A follows its logarithm.
LOGARITHMIC_SPAN = 3.0
# This share of the values lies on each end of a range, where the cells are extreme and a series is worst.
ON_EACH_END = 0.12
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47)


def spread_shares(count: int, width: int) -> Floats:
    """(count, width) in [0, 1]: zeros, ones, and then a Kronecker sequence."""
    shares = np.outer(np.arange(count, dtype=float), np.sqrt(_PRIMES[:width])) % 1
    shares[1:2] = 1
    return shares


def with_shares(free: FreeParameters, points: Floats, shares: Floats) -> Floats:
    """The sites of `points` (..., d) whose parameters lie at these `shares` (..., m) of their ranges."""
    if not free.ranges:
        return points
    low, high = free.ends
    shares = (shares - ON_EACH_END) / (1 - 2 * ON_EACH_END)
    is_wide = (low > 0) & (high > LOGARITHMIC_SPAN * low)
    factors = np.divide(high, low, out=np.ones_like(low), where=is_wide)
    values = np.where(is_wide, low * factors**shares, low + (high - low) * shares)
    return np.concatenate([points, values.clip(low, high)], axis=-1)


def over_the_ranges(free: FreeParameters, points: Floats) -> Floats:
    """Sites at `points` (n, d). The first has each parameter at its lowest, and the second at its highest."""
    return with_shares(free, points, spread_shares(len(points), len(free.ranges)))
