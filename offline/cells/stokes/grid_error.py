"""The error that its grid leaves in a flow, from that flow alone: sums over the faces of one component.

The second differences of the velocity give it exactly for a slit. `pipelines/studies/pore_errors.py` holds
these figures to the truth.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offline.cells.stokes.walls import Walls, shifted
from offline.cells.voxels.lattice import Ends

# The weight of the drag that is missing at edges.
EDGE_WEIGHT = 0.6
# What the correction leaves at curved walls, as a share of the error of a slit between voxels' faces.
CURVED_WEIGHT = 0.35
# Under a larger drag, the velocity is mostly the iteration's error.
MOST_DRAG = 10


class GridError(NamedTuple):
    """The flow rate gains the `correction`, and is then off by about the `excess`."""

    correction: float
    excess: float


@dataclass(frozen=True, eq=False)
class Component:
    """The `velocity` along the axis `index`, in a cell with these `ends`."""

    walls: Walls
    ends: tuple[Ends, ...]
    index: int
    velocity: np.ndarray

    def beside(self, values: np.ndarray, axis: int, step: int) -> np.ndarray:
        """Those of the neighbour at `step`. A mirror reflects numbers as it does the velocity."""
        found = shifted(values, axis, step, periodic=self.walls.periodic)
        if not self.walls.periodic:
            end, is_normal = -1 if step > 0 else 0, axis == self.index
            image = values.take(end - step * is_normal, axis)
            is_odd = is_normal == (self.ends[axis] == "insulated") and values.dtype != bool
            np.moveaxis(found, axis, 0)[end] = -image if is_odd else image
        return found

    def second_difference(self, axis: int) -> np.ndarray:
        return self.beside(self.velocity, axis, 1) + self.beside(self.velocity, axis, -1) - 2 * self.velocity

    def total(self, values: np.ndarray) -> float:
        """A face in a mirror counts half."""
        in_mirrors = 0 if self.walls.periodic else values.take([0, -1], self.index).sum(dtype=float)
        return float(values.sum(dtype=float) - in_mirrors / 2)


def judge_staircase(own: Component) -> GridError:
    """Its edges add to the error, since the grid lets the fluid slip past them."""
    is_open = own.walls.is_open(own.index)
    excess, missing = 0.0, np.where(is_open, -own.walls.drags[own.index], 0)
    for axis, side in enumerate(own.walls.sides):
        second = own.second_difference(axis)
        for step in (-1, 1) if axis != own.index else ():
            at_wall = ~own.beside(is_open, axis, step)
            second -= at_wall * own.velocity
            missing += at_wall / np.float32(side**2)
        excess += own.total(second**2 * is_open) / (6 * side**2)
    return GridError(0.0, excess + EDGE_WEIGHT * own.total(missing * own.velocity**2))


def judge_cut_walls(own: Component) -> GridError:
    """A face that is t from a wall stands for (1 + t)/2 of a voxel, but is driven and summed as a whole one.

    That swings as walls cross voxels, so it is taken off, and so is the error of the trapezoidal rule. A gap
    of one or two faces has no second difference to do that with, and counts as wrong.
    """
    is_open, correction, excess = own.walls.is_open(own.index), 0.0, 0.0
    is_narrow = np.zeros_like(is_open)
    for axis, side in enumerate(own.walls.sides):
        links = {step: own.walls.links[own.index, axis, step] for step in (-1, 1)}
        is_inner = is_open & own.beside(is_open, axis, 1) & own.beside(is_open, axis, -1)
        for each in links.values():
            is_inner[*each.faces] = False
        is_narrow |= ~(is_inner | own.beside(is_inner, axis, 1) | own.beside(is_inner, axis, -1))
        second = own.second_difference(axis) * is_inner
        terms = second**2 / 12
        excess += 2 * own.total(terms) / side**2
        for step, (faces, reaches) in links.items():
            bends = own.beside(second, axis, -step)[*faces]
            terms[*faces] += ((1 - reaches) * own.velocity[*faces] + reaches * bends / 12) * bends
        correction += own.total(terms) / side**2
    drags = np.where(is_narrow, own.walls.drags[own.index].clip(max=MOST_DRAG), 0)
    return GridError(correction, CURVED_WEIGHT * (excess + own.total(drags * own.velocity**2)))
