"""Where one quadrature rule is not enough: which simplices to halve, and how often."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from schemas.arrays import Bools, Floats

# A resolved smooth field varies far less than this over one element.
JUMP = 0.25
# How far from a corner, as a fraction of the way to the centre, a field is tried for a singularity.
CORNER_OFFSET = 1e-4
# There, a smooth field exceeds its largest value at the quadrature points by less than this factor.
PEAK = 1.5
# Below this size, relative to its coordinates, the points of a simplex would round onto its corners.
SMALLEST_SIZE = 1e-9


@dataclass(frozen=True)
class Refinement:
    """`is_rough(field, corners, values, time)` picks simplices, at most `depths[k]` times in k dimensions."""

    is_rough: Callable[[Callable[[Floats], Floats], Floats, Floats, float], Bools]
    depths: dict[int, int]
    extra_accuracy: int = 0


def at_jumps(floor: Callable[[float], float] = lambda _time: 0.0) -> Refinement:
    """Halve where the values differ by much, compared with themselves and with `floor(time)`."""

    def is_rough(_field: Callable[[Floats], Floats], _corners: Floats, values: Floats, time: float) -> Bools:
        # Unequal weights, since a tensor that only turns keeps its trace.
        gauge = np.ascontiguousarray((values @ np.linspace(1, 2, values.shape[2])).T)
        high, low = gauge.max(axis=0), gauge.min(axis=0)
        return high - low > JUMP * np.maximum(np.maximum(high, -low), floor(time))

    return Refinement(is_rough, {1: 4, 2: 2, 3: 1})


def _peaks_at_a_corner(field: Callable[[Floats], Floats], corners: Floats, values: Floats, _: float) -> Bools:
    count = corners.shape[1]
    near = field(((1 - CORNER_OFFSET) * np.eye(count) + CORNER_OFFSET / count) @ corners)
    outer, inner = (np.einsum("nqv,nqv->qn", each, each).max(axis=0) for each in (near, values))
    rough = outer > PEAK**2 * inner
    sizes = np.ptp(corners[rough], axis=1).max(axis=1)
    rough[rough] = sizes > SMALLEST_SIZE * np.abs(corners[rough]).max(axis=(1, 2))
    return rough


# Twelve halvings leave 1e-5 of the energy at a Fichera corner's r^(1/5) to the last, inexact, piece.
# Two more degrees keep the quadrature of a manufactured load from showing in the errors.
SINGULAR = Refinement(_peaks_at_a_corner, {1: 20, 2: 16, 3: 12}, extra_accuracy=2)
