"""The error that its grid leaves in a flow, from that flow alone: sums over the faces of one component.

The second differences of the velocity give it exactly for a slit whose walls lie on the voxels' faces.
`pipelines/studies/pore_errors.py` holds both estimates to the truth.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from offline.cells.stokes.walls import Walls, shifted
from schemas.arrays import Floats

# The weight of the drag that is missing at edges.
EDGE_WEIGHT = 0.6
# A slit whose walls cut the voxels has half of that error on average, and curved walls a little more.
CUT_WEIGHT = 0.7
# Under a larger drag, the velocity is mostly the iteration's error.
MOST_DRAG = 10


def excess_of_staircase(walls: Walls, component: int, velocity: Floats) -> float:
    """Its edges add to the error, since the grid lets the fluid slip past them."""
    is_open, velocity = walls.is_open(component), velocity.astype(np.float32)
    total, missing = 0.0, np.where(is_open, -walls.drags[component], 0)
    for axis, side, second in _second_differences(walls, component, velocity):
        for step in (-1, 1) if axis != component else ():
            at_wall = ~shifted(is_open, axis, step, periodic=walls.periodic)
            second -= at_wall * velocity
            missing += at_wall / np.float32(side**2)
        total += np.square(second).sum(where=is_open, dtype=float) / (6 * side**2)
    return total + EDGE_WEIGHT * (missing * velocity**2).sum(dtype=float)


def excess_of_cut_walls(walls: Walls, component: int, velocity: Floats) -> float:
    """For voxels that are cubes. A gap of one or two faces has no second difference, and counts as wrong."""
    is_open, velocity = walls.is_open(component), velocity.astype(np.float32)
    total, is_narrow = 0.0, np.zeros_like(is_open)
    for axis, _, second in _second_differences(walls, component, velocity):
        beside = partial(shifted, axis=axis, periodic=walls.periodic)
        is_inner = is_open & beside(is_open, step=1) & beside(is_open, step=-1)
        total += np.square(second).sum(where=is_inner, dtype=float) / 6
        is_narrow |= ~(is_inner | beside(is_inner, step=1) | beside(is_inner, step=-1))
    drags = walls.drags[component][is_narrow].clip(max=MOST_DRAG)
    return CUT_WEIGHT * (total + float(drags @ velocity[is_narrow] ** 2))


def _second_differences(
    walls: Walls, component: int, velocity: np.ndarray
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Along each axis, with the voxels' side. A face in a mirror gets none across it."""
    for axis, side in enumerate(walls.sides):
        second = -2 * velocity
        for step in (-1, 1):
            second += shifted(velocity, axis, step, periodic=walls.periodic)
        if axis == component and not walls.periodic:
            second.swapaxes(0, axis)[[0, -1]] = 0
        yield axis, side, second
