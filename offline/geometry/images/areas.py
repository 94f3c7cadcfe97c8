"""The area of the surface that an image's voxels stand for."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from schemas.arrays import Bools

# In voxels. Less leaves the steps of a gentle slope in the normals, and more rounds off edges.
SMOOTHING = 1.5


def border_area(inside: Bools, spacing: Sequence[float], *, periodic: bool) -> float:
    """Over the image's volume. `spacing` holds the sides of a voxel along x1, x2, x3.

    The staircase has |n₁| + |n₂| + |n₃| times the area of a surface with the normal n. So each of its faces
    counts with the component of n along its own axis, and n comes from the smoothed image.
    """
    sides, shape = np.array(spacing[::-1]), np.array(inside.shape)[:, None]
    smooth = ndimage.gaussian_filter(
        inside, SMOOTHING, output=np.float32, mode="wrap" if periodic else "reflect"
    )
    steps, total = np.eye(inside.ndim, dtype=np.int64)[:, :, None], 0.0

    def at(indices: np.ndarray) -> np.ndarray:
        return smooth[tuple(indices % shape if periodic else np.clip(indices, 0, shape - 1))]

    for axis, step in enumerate(steps):
        changes = inside != np.roll(inside, -1, axis) if periodic else np.diff(inside, axis=axis)
        before = np.array(np.nonzero(changes))
        behind = before + step
        rises = np.array(
            [sum(at(voxel + each) - at(voxel - each) for voxel in (before, behind)) for each in steps]
        )
        slopes = np.abs(rises) / sides[:, None]
        lengths = np.linalg.norm(slopes, axis=0)
        total += (
            np.divide(slopes[axis], lengths, out=np.ones_like(lengths), where=lengths > 0).sum() / sides[axis]
        )
    return total / inside.size
