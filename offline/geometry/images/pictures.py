"""TIFF, PNG and BMP files as stacks of grey slices."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InputError

Greys = NDArray[Any]

SAVE_AGAIN = "Check that the file is whole, or save it again as an uncompressed TIFF stack"


@dataclass(frozen=True)
class Stack:
    """`shape` is in array order, of 2 or 3 axes. `read(k)` is slice k; a plane image has only slice 0.

    `spacing` holds the sides of a voxel along x1, x2 and perhaps x3, as far as the file states them.
    """

    shape: tuple[int, ...]
    read: Callable[[int], Greys]
    spacing: tuple[float, ...] = ()


def _grey(pixels: Greys, path: Path) -> Greys:
    """One value for each pixel, from grey or RGB with or without opacity along a last axis."""
    if pixels.ndim == 2:
        return pixels
    colours = pixels[..., : 3 if pixels.shape[-1] >= 3 else 1]
    if (colours != colours[..., :1]).any():
        raise InputError(f"'{path.name}' is in colour", "Convert it to grey, with one value for each phase")
    if (pixels[..., colours.shape[-1] :] != pixels[:1, :1, colours.shape[-1] :]).any():
        cause = f"'{path.name}' is partly transparent, or has several channels"
        raise InputError(cause, "Save it with one grey channel")
    return colours[..., 0]


def _through_palette(indices: Greys, colours: Greys) -> Greys:
    """What a grey palette (n, 3) shows. Under a coloured one the indices are the labels, as in ImageJ."""
    is_grey = (colours == colours[:, :1]).all(axis=1)
    return colours[:, 0][indices] if is_grey[indices].all() and is_grey.mean() > 0.5 else indices


def open_picture(path: Path, files: ExitStack) -> Stack:
    from PIL import Image

    picture = files.enter_context(Image.open(path))
    if (frames := getattr(picture, "n_frames", 1)) > 1:
        cause = f"'{path.name}' has {frames} frames"
        raise InputError(cause, "Save them as a TIFF stack or a folder of slices")

    def read(_: int) -> Greys:
        pixels = np.asarray(picture.convert("L") if picture.mode == "1" else picture)
        if picture.mode == "P":
            return _through_palette(pixels, np.reshape(picture.getpalette() or [], (-1, 3)))
        return _grey(pixels, path)

    return Stack((picture.height, picture.width), read)


def open_tiff(path: Path, files: ExitStack, *, volume: bool) -> Stack:
    """`volume` says that 3 axes are wanted."""
    import tifffile

    tiff = files.enter_context(tifffile.TiffFile(path))
    series, first = tiff.series[0], tiff.pages.first
    plane = (first.imagelength, first.imagewidth)
    if volume and (shape := _folded_shape(tiff)):
        whole = cache(lambda: series.asarray().reshape(shape))
        return Stack(shape, lambda index: whole()[index])
    outer = series.shape[: len(series.shape) - len(first.shape)]
    if sum(count > 1 for count in outer) > 1 or (
        "C" in series.axes and tiff.is_imagej and "Z" in series.axes
    ):
        cause = f"'{path.name}' has the axes {series.axes} of lengths {series.shape}"
        raise InputError(cause, "Save one channel and one time as a plain stack")
    if any(each.keyframe.shape != first.shape for each in tiff.series):
        raise InputError(f"the pages of '{path.name}' differ in size", "Save slices of one size")
    # A stack that was written page by page has one series for each.
    count = prod(outer) if len(tiff.series) == 1 else len(tiff.pages)
    if (tiff.imagej_metadata or {}).get("images", count) != count:
        raise InputError(f"'{path.name}' lacks some of its slices", SAVE_AGAIN)

    def read(index: int) -> Greys:
        if len(tiff.series) == 1 and series.dataoffset is not None:
            # ImageJ's large stacks describe only their first page.
            offset = series.dataoffset + index * first.nbytes
            kind = series.dtype.newbyteorder(tiff.byteorder)
            pixels = np.fromfile(path, kind, first.size, offset=offset).reshape(first.shape)
        else:
            pixels = tiff.pages[index].asarray()
        if pixels.shape != plane and pixels.shape[1:] == plane and first.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        if first.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            colours = np.asarray(first.colormap).T
            return _through_palette(pixels, colours >> 8 if colours.max() > 255 else colours)
        return _grey(pixels, path)

    return Stack((count, *plane) if count > 1 else plane, read, _spacing(tiff))


def _folded_shape(tiff: Any) -> tuple[int, ...] | None:
    """The shape that tifffile noted for a volume which it did not write as several plain slices.

    An array with a side of 3 or 4 becomes one colour page, for instance.
    """
    noted = tiff.series[0].shape
    shape = noted[:3] if noted[3:] == (1,) else noted
    is_plain = noted[0] > 1 and noted[1:] == tiff.pages.first.shape
    return shape if tiff.is_shaped and len(tiff.series) == 1 and len(shape) == 3 and not is_plain else None


def _spacing(tiff: Any) -> tuple[float, ...]:
    if tiff.is_ome:
        found = [re.search(rf'PhysicalSize{axis}="([0-9.eE+-]+)"', tiff.ome_metadata) for axis in "XYZ"]
        return tuple(float(each[1]) for each in takewhile(bool, found) if each)
    sides = tuple(1 / each for each in tiff.pages.first.resolution if each > 0)
    depth = (tiff.imagej_metadata or {}).get("spacing")
    return (*sides, abs(depth)) if len(sides) == 2 and isinstance(depth, int | float) and depth else sides
