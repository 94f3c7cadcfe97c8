"""The error that its own grid leaves in the flow through a medium of voxels, from that flow alone.

The second differences of the velocity give it exactly for a slit. The edges of a staircase add to it, since
the grid lets the fluid slip past them. `pipelines/studies/pore_errors.py` holds this to finer grids.
"""

import numpy as np

from offline.cells.stokes.walls import Walls, shifted
from schemas.arrays import Floats

# The weight of the drag that is missing at edges.
EDGE_WEIGHT = 0.6


def excess_dissipation(walls: Walls, component: int, velocity: Floats) -> float:
    """The part of one `component`, summed over its faces."""
    is_open, velocity = walls.is_open(component), velocity.astype(np.float32)
    total, missing = 0.0, np.where(is_open, -walls.drags[component], 0)
    for axis, side in enumerate(walls.sides):
        second = -2 * velocity
        for step in (-1, 1):
            second += shifted(velocity, axis, step, periodic=walls.periodic)
            if axis != component:
                at_wall = ~shifted(is_open, axis, step, periodic=walls.periodic)
                second -= at_wall * velocity
                missing += at_wall / np.float32(side**2)
        total += np.square(second).sum(where=is_open, dtype=float) / (6 * side**2)
    return total + EDGE_WEIGHT * (missing * velocity**2).sum(dtype=float)
