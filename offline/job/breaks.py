"""Where a cheap function jumps or has a kink."""

from collections.abc import Callable

import numpy as np

from schemas.arrays import Bools, Floats

STEPS = 32
# Each zoom keeps 4 of the steps, so these many reach rounding.
ZOOMS = 16
# After this many zooms a smooth function's fourth difference has vanished, and a kink's has fallen 8⁴ times.
DECIDING_ZOOM, KINK_REMAINS = 4, 8.0**-4 / 10
# Differences below this share of the values are rounding.
VALUE_NOISE = 1e-12
# A break this near to an end of its segment is that end.
END = 1e-6


def find_breaks(
    function: Callable[[Floats], Floats], points: Floats, axis: int, low: Floats, high: Floats
) -> tuple[Floats, Floats, Bools]:
    """Search the segments along `axis` through `points` (n, k), from `low` (n,) to `high` (n,).

    `function` maps (n, p, k) to (n, p, c). Returns a tight bracket of the strongest break on each segment,
    and whether there is one.
    """
    left, right, rows, spikes = low, high, np.arange(len(points)), []
    line = np.repeat(points[:, None], STEPS + 1, axis=1)
    for _ in range(ZOOMS):
        line[..., axis] = np.linspace(left, right, STEPS + 1, axis=1)
        values = function(line)
        differences = np.abs(np.diff(values, n=4, axis=1)).sum(axis=-1)
        first = differences.argmax(axis=1)
        spikes.append(differences[rows, first])
        left, right = line[rows, first, axis], line[rows, first + 4, axis]
        if len(spikes) == DECIDING_ZOOM + 1:
            found = spikes[-1] > np.maximum(
                KINK_REMAINS * spikes[0], VALUE_NOISE * np.abs(values).max(axis=(1, 2))
            )
            if not found.any():
                break
    return left, right, found & (np.minimum(left - low, high - right) > END * (high - low))


def find_planes(
    function: Callable[[Floats], Floats], points: Floats, nearby: Floats, axis: int, low: Floats, high: Floats
) -> Floats:
    """(n,): where each segment crosses a break normal to `axis`, or NaN.

    A break is normal to the axis if the segment through the point `nearby` meets it at the same place.
    """
    (first, _, found), (second, _, _) = (
        find_breaks(function, each, axis, low, high) for each in (points, nearby)
    )
    aligned = found & (np.abs(first - second) < END**1.5 * (high - low) + 8 * np.spacing(np.abs(first)))
    # Users put borders at round numbers, and their online meshes do too.
    rounded = np.array([float(f"{each:.12g}") for each in first])
    return np.where(
        aligned, np.where(np.abs(rounded - first) < VALUE_NOISE * (high - low), rounded, first), np.nan
    )
