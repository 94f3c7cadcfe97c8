"""Telling the surface of a body from a crack or a wall that is thinner than the voxels."""

import numpy as np

from offline.geometry.cutting import VoxelQuadrature
from schemas.arrays import Bools, Floats, Ints

# Between these contrasts a laminate gives way to the rule for a surface.
MODERATE, HIGH = 50.0, 100.0
# Distances in voxels at which to look on both sides. A layer wider than the last holds whole voxels.
PROBES = (0.9, 1.6, 2.3)
# A phase with no whole voxel this near is finer than the grid, whatever those few probes found.
REACH = 2


@np.errstate(all="ignore")
def contrast_ramp(least: Floats, most: Floats) -> Floats:
    """From 0 at a moderate contrast to 1 at a high one."""
    return np.clip(np.log(most / least / MODERATE) / np.log(HIGH / MODERATE), 0, 1)


def probes(quadrature: VoxelQuadrature, normals: Floats, chosen: Bools) -> Floats:
    """(d, chosen, 2, PROBES): positions on both sides of voxels, along their `normals` (m, d)."""
    steps = (normals[chosen].T * quadrature.sides)[:, :, None, None] * np.outer([-1, 1], PROBES)
    return quadrature.centres[:, chosen, None, None] + steps


def beside_whole(phase: Bools, cut: Ints, asked: Ints) -> Bools:
    """Whether a voxel of `phase` that is not `cut` lies within REACH of each of the voxels `asked`."""
    near = phase.copy()
    near.reshape(-1)[cut] = False
    for axis in list(range(near.ndim)) * REACH:
        near |= np.roll(near, 1, axis) | np.roll(near, -1, axis)
    return near.reshape(-1)[asked]
