"""Where the values of three ever finer grids are heading, if their changes go on as a geometric series."""

from typing import NamedTuple

import numpy as np

from schemas.arrays import Floats
from schemas.physics import Physics
from schemas.tensors import ratio

# A change that falls by more than this many times the best gain is taken to be luck.
LUCK = 2.5
# Changes that fall by less than this factor do not converge.
LEAST_STEADY_GAIN = 1.05
# Below this gain the sum of the remaining changes is a guess.
SLOW_GAIN = 1.5
# The uncertainty is at least this share of the change before the last, since the last may be small by luck.
EARLIER_SHARE = 0.15


class Extrapolation(NamedTuple):
    """The limit is the finest value plus `remainder`, give or take the relative `uncertainty` (..., B).

    `error` (..., B) is that of the finest value, also where the changes are too erratic for a remainder.
    """

    remainder: Floats
    uncertainty: Floats
    error: Floats


def extrapolate(physics: Physics, values: Floats, gains: tuple[float, float]) -> Extrapolation:
    """From `values` (3, ...), for each block by itself and relative to the mean of the last two.

    That mean has a path wherever either has one. The error is believed to fall by a factor within `gains`
    from grid to grid.
    """
    changes = np.diff(values, axis=0)
    relative = physics.relative(changes, (values[1] + values[2]) / 2)
    (worst, best), (first, second), sizes = gains, physics.magnitudes(relative), physics.norms(relative)
    before, after = ratio(relative, physics.spread(sizes))
    # Unit vectors at an obtuse angle have a sum that is shorter than √2.
    swings = (physics.norms(before + after) ** 2 < 2) & (sizes > 0).all(axis=0)
    # A grid that missed a barrier was wholly wrong, and by how much says nothing about the later ones.
    earlier = np.minimum(first, 1)
    believed = np.maximum(second, earlier / (LUCK * best))
    gain = np.clip(ratio(first, believed), worst, best)
    # Values that swing to and fro have their limit between them.
    error = believed / np.where(swings, 2, gain - 1)
    steady = ~swings & (LEAST_STEADY_GAIN * second < first) & (first < best * second)
    uncertainty = np.where(steady, np.where(gain < SLOW_GAIN, error, error / 2), second)
    remainder = changes[1] * physics.spread(steady / (gain - 1))
    return Extrapolation(remainder, np.maximum(uncertainty, EARLIER_SHARE * earlier), error)


def relative_change(physics: Physics, before: Floats, after: Floats) -> Floats:
    """(...): in the worst direction, relative to their mean."""
    return physics.error(after - before, (before + after) / 2)
