"""The area of the surface that an image's voxels stand for."""

from collections.abc import Sequence

import numpy as np

from schemas.arrays import Bools

# Smoothing reaches this many voxels, and is close to a Gaussian of 1.6. Less leaves the steps of a gentle
# slope in the normals, and more rounds off edges.
REACH = 5


def border_area(inside: Bools, spacing: Sequence[float], *, periodic: bool) -> float:
    """Over the image's volume. `spacing` holds the sides of a voxel along x1, x2, x3.

    The staircase has |n₁| + |n₂| + |n₃| times the area of a surface with the normal n. So each of its faces
    counts with the component of n along its own axis, and n comes from the smoothed image.
    """
    sides, total = np.array(spacing[::-1]), 0.0
    padded = np.pad(np.ascontiguousarray(inside), REACH + 2, mode="wrap" if periodic else "symmetric")
    smooth, steps = padded.ravel().astype(np.float32), np.array(padded.strides)
    # Sums of neighbours take a third of the time of a general filter. Each moves the image by half a voxel.
    for step in steps.repeat(2 * REACH):
        smooth = smooth[:-step] + smooth[step:]
    for axis, step in enumerate(steps):
        changes = inside != np.roll(inside, -1, axis) if periodic else np.diff(inside, axis=axis)
        before = (steps @ np.unravel_index(np.flatnonzero(changes), changes.shape)) + 2 * steps.sum()
        rises = np.array(
            [sum(smooth[at + each] - smooth[at - each] for at in (before, before + step)) for each in steps]
        )
        slopes = np.abs(rises) / sides[:, None]
        lengths = np.linalg.norm(slopes, axis=0)
        total += (
            np.divide(slopes[axis], lengths, out=np.ones_like(lengths), where=lengths > 0).sum() / sides[axis]
        )
    return total / inside.size
