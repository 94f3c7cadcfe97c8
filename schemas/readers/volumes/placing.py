"""A whole volume in the coordinates of a domain, for a field or a parameter."""

from math import prod
from pathlib import Path

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, format_point, warn
from schemas.readers.volumes.formats import open_volume
from schemas.readers.volumes.volume import SAME_SIDE_RATIO, Frame, Values, Volume, require_room


def read_volume(
    path: Path, bounds: tuple[Floats, Floats], field: str | None, order: str, *, of_parameter: bool = False
) -> tuple[Values, list[Floats]]:
    """The values (*grid, components), with x1 as the grid's last axis, and their places along x1, x2, …

    They fill the box `bounds`. Those `of_parameter` are floats, and lie where the file says, if it does.
    """
    if path.suffix.lower() == ".raw":
        raise InputError(
            f"'{path.name}' does not hold its shape", "Give a .mhd header for it, or a .npy file"
        )
    (lower, upper), d = bounds, len(bounds[0])
    with open_volume(path, d, field) as volume:
        shape, frame = _shape(volume, d, path, of_parameter), volume.frame
        if order == "x1-first" and frame.directions is not None:
            raise InputError(f"order does not apply to '{path.name}', which states its axes", "Remove it")
        is_aligned = frame.check_axes(d, path.name)
        # The slices, their stack, and the masks that check it.
        require_room(volume.memory + prod(shape) * (2 * (8 if of_parameter else volume.itemsize) + 2), path)
        slices = [volume.read(index) for index in range(prod(volume.shape[:-2]))]
    values = np.stack(slices, dtype=float if of_parameter else None).reshape(shape)
    values = values.transpose(*reversed(range(d)), d) if order == "x1-first" else frame.orient(values, d)
    counts, sides = np.array(values.shape[-2::-1]), np.array(frame.sides(d))
    if frame.origin is not None:
        first = frame.origin[:d] - (counts - 1) * sides * frame.nearest_axes(d)[1]
        centres = [start + side * np.arange(n) for start, side, n in zip(first, sides, counts, strict=True)]
        if frame.downward:
            values = values[..., :d]
            if d == 3 and _is_height(centres[2], sides[2], lower[2], upper[2], path):
                values, centres[2] = values[::-1], -centres[2][::-1]
        if of_parameter and is_aligned:
            is_wider = any(
                at[0] < low or at[-1] > high for at, low, high in zip(centres, lower, upper, strict=True)
            )
            if is_wider and (sides == 1).all():
                warn(f"'{path.name}' has a spacing of 1, so only a part of it lies in the domain.")
            return values, centres
    _warn_if_stretched(frame, sides, (upper - lower) / counts, path)
    shares = [(np.arange(count) + 0.5) / count for count in counts]
    return values, [low + (high - low) * each for low, high, each in zip(lower, upper, shares, strict=True)]


def _shape(volume: Volume, d: int, path: Path, of_parameter: bool) -> tuple[int, ...]:
    """d axes and the components. Where a file names no axes, only a parameter may have several of those."""
    shape, width, is_bare = volume.shape, volume.components, volume.frame.directions is None
    if of_parameter and volume.frame.downward and width > 1:
        raise InputError(f"'{path.name}' has several permeabilities", 'Name one array, as field = "PERMX"')
    if len(shape) == d + 1 and is_bare and of_parameter and width == 1:
        return shape
    grid = shape[1:] if len(shape) == d + 1 and shape[0] == 1 else shape
    if len(grid) != d or (width > 1 and is_bare and not of_parameter):
        cause = (
            f"'{path.name}' has the shape {(*shape, width) if width > 1 else shape}, but the domain is {d}D"
        )
        raise InputError(cause, "Save one number for each voxel, with one axis for each of x")
    return (*grid, width)


def _is_height(depths: Floats, step: float, low: float, high: float, path: Path) -> bool:
    """Whether x3, which runs from `low` to `high`, is the negative of the `depths` of the layers' centres."""
    top, bottom = depths[0] - step / 2, depths[-1] + step / 2
    slack = (SAME_SIDE_RATIO - 1) * (bottom - top)
    is_depth, is_height = (
        a - slack <= low and high <= b + slack for a, b in ((top, bottom), (-bottom, -top))
    )
    if not (is_depth or is_height) and len(depths) > 1:
        warn(
            f"x3 is taken as depth, with the top layer of '{path.name}' at the lowest x3. To say which way "
            f"x3 points, let it run from {top:g} to {bottom:g}, or as a height from {-bottom:g} to "
            f"{0 - top:g}."
        )
    return is_height and not is_depth


def _warn_if_stretched(frame: Frame, stated: Floats, taken: Floats, path: Path) -> None:
    # Writers that are given no spacing state one of 1.
    if (stated == 1).all() or not (frame.reliable or stated.max() > SAME_SIDE_RATIO * stated.min()):
        return
    scales = np.append(taken[: len(stated)] / stated, [1] if frame.reliable else [])
    if scales.max() > SAME_SIDE_RATIO * scales.min():
        warn(
            f"'{path.name}' says that its voxels have the sides {format_point(stated)}, but they are "
            f"scaled to {format_point(taken)} to fill the domain's box. Check the box and its units."
        )
