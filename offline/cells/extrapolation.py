"""Where the values of three ever finer grids are heading, if their changes go on as a geometric series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from schemas.arrays import Bools, Floats
from schemas.physics import Physics
from schemas.tensors import ratio

# A change that falls by more than this many times the best gain is taken to be luck.
LUCK = 2.5
# Changes that fall by less than this factor do not converge.
LEAST_STEADY_GAIN = 1.05
# The uncertainty is at least this share of the change before the last, since the last may be small by luck.
EARLIER_SHARE = 0.15
# The orders that coarser grids show if they converge steadily. Beyond the last, the error is changing sign.
ORDERS = np.linspace(0.25, 2.2, 40)
# The staircase of a curved surface leaves an error of first order, so the order ends up between these.
LASTING_ORDERS = (1, 1.5)


class Extrapolation(NamedTuple):
    """The limit is the finest value plus `remainder`, give or take the relative `uncertainty` (..., B).

    `error` (..., B) is that of the finest value, also where the changes are too erratic for a remainder.
    """

    remainder: Floats
    uncertainty: Floats
    error: Floats


def extrapolate(
    physics: Physics, values: Floats, gains: tuple[float, float], step: float = 1, usual: float = 2
) -> Extrapolation:
    """From `values` (3, ...), for each block by itself and relative to the mean of the last two.

    That mean has a path wherever either has one. The error is believed to fall by a factor within `gains`
    in a whole step, or by the `usual` one if the changes show none. The grids are `step` such steps apart.
    """
    changes = np.diff(values, axis=0)
    relative = physics.relative(changes, (values[1] + values[2]) / 2)
    worst, best, usual = np.power([*gains, usual], step)
    (first, second), swings = physics.magnitudes(relative), _swings(physics, relative)
    # A grid that missed a barrier was wholly wrong, and by how much says nothing about the later ones.
    earlier = np.minimum(first, 1)
    believed = np.maximum(second, earlier / (LUCK * best))
    gain = np.clip(ratio(first, believed), worst, best)
    # Values that swing to and fro have their limit between them.
    error = believed / np.where(swings, 2, gain - 1)
    steady = ~swings & (LEAST_STEADY_GAIN * second < first) & (first < best * second)
    uncertainty = np.where(steady, error / 2, second / (usual - 1))
    # Changes that go on in one direction without falling have not reached their limit either.
    drifts = ~swings & (LEAST_STEADY_GAIN * second >= first)
    remainder = changes[1] * physics.spread(steady / (gain - 1) + drifts / (usual - 1))
    return Extrapolation(remainder, np.maximum(uncertainty, EARLIER_SHARE * earlier), error)


def extrapolate_coarser(physics: Physics, values: Floats, resolutions: Sequence[int]) -> tuple[Floats, Bools]:
    """The errors (...) of the last of `values` (3, ...), and whether their worst block is seen to converge.

    The `resolutions` rise in any steps. Each block's error falls as the power of them that fits its changes.
    """
    relative = physics.relative(np.diff(values, axis=0), values[2])
    first, second = physics.magnitudes(relative)
    coarse, middle, fine = np.power.outer(np.array(resolutions, dtype=float), -ORDERS)
    orders = np.interp(ratio(first, second), (coarse - middle) / (middle - fine), ORDERS)
    believed = np.maximum(second, EARLIER_SHARE * first)
    errors = believed / ((resolutions[2] / resolutions[1]) ** orders.clip(*LASTING_ORDERS) - 1)
    converges = (orders > ORDERS[0]) & (orders < ORDERS[-1]) & ~_swings(physics, relative)
    return errors.max(axis=-1), np.take_along_axis(converges, errors.argmax(axis=-1)[..., None], -1)[..., 0]


def _swings(physics: Physics, changes: Floats) -> Bools:
    """(..., B): whether the second of two relative `changes` turns back."""
    sizes = physics.norms(changes)
    before, after = ratio(changes, physics.spread(sizes))
    # Unit vectors at an obtuse angle have a sum that is shorter than √2.
    return (physics.norms(before + after) ** 2 < 2) & (sizes > 0).all(axis=0)


def relative_change(physics: Physics, before: Floats, after: Floats) -> Floats:
    """(...): in the worst direction, relative to their mean."""
    return physics.error(after - before, (before + after) / 2)
