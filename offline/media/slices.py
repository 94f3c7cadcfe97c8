"""Image files as stacks of grey slices, read one slice at a time so that a large scan needs little memory."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas import limits
from schemas.errors import InputError, blaming, suggest
from schemas.notes import warn

Greys = NDArray[Any]

TIFF = (".tif", ".tiff")
PICTURES = (*TIFF, ".png", ".bmp")
RAW_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_SAVE_AGAIN = "Check that the file is whole, or save it again as an uncompressed TIFF stack"


@dataclass(frozen=True)
class Stack:
    """`shape` is in array order, of 2 or 3 axes. `read(k)` is slice k; a plane image has only slice 0."""

    shape: tuple[int, ...]
    read: Callable[[int], Greys]


@contextmanager
def open_stack(path: Path, shape: Sequence[int] | None = None, dtype: str | None = None) -> Iterator[Stack]:
    """`shape`, along x1, x2, x3, and `dtype` describe a .raw file. Errors have keys within the table."""
    suffix = path.suffix.lower()
    with ExitStack() as files:
        with _reading(path):
            if path.is_dir():
                stack = _folder(path)
            elif suffix == ".raw":
                stack = _raw(path, shape, dtype)
            elif suffix == ".npy":
                stack = _array(path)
            elif suffix in TIFF:
                stack = _tiff(path, files)
            elif suffix in PICTURES:
                stack = _picture(path, files)
            else:
                remedy = "Give a .tif, .png, .bmp, .npy or .raw file, or a folder of slices"
                raise InputError(f"'{path.name}' is no known kind of image", remedy)
            if len(stack.shape) not in (2, 3) or 0 in stack.shape:
                cause = f"'{path.name}' has the shape {stack.shape}"
                raise InputError(cause, "Give one grey value for each voxel, in 2 or 3 dimensions")
            limits.require_within(prod(stack.shape), limits.VOXELS, "voxels", "Save a smaller part")
        if shape is not None and tuple(shape) != stack.shape[::-1]:
            cause = f"'{path.name}' has the shape {list(stack.shape[::-1])}, not {list(shape)}"
            raise InputError(cause, "Remove this key: only a .raw file needs it", key="shape")

        def read(index: int) -> Greys:
            with _reading(path):
                greys = np.asarray(stack.read(index))
                if greys.dtype.kind not in "buif":
                    raise InputError(f"'{path.name}' holds {greys.dtype} values", "Give real numbers")
                return greys

        yield Stack(stack.shape, read)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Decoders raise every kind of error on a damaged file. tifffile only logs some, and reads on."""
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        complaints.extend([record.getMessage()] * (record.levelno >= logging.ERROR))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        with blaming(key="file"):
            try:
                yield
            except (InputError, MemoryError):
                raise
            except Exception as error:
                complaints.append(getattr(error, "strerror", None) or str(error))
            if complaints:
                raise InputError(f"'{path.name}' cannot be read ({complaints[0][:200]})", _SAVE_AGAIN)
    finally:
        logger.removeFilter(keep)


def _of_array(values: Greys) -> Stack:
    return Stack(values.shape, lambda index: values[index] if values.ndim == 3 else values)


def _array(path: Path) -> Stack:
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
    return _of_array(np.load(path, mmap_mode="r", allow_pickle=False))


def _raw(path: Path, shape: Sequence[int] | None, dtype: str | None) -> Stack:
    size = path.stat().st_size
    if shape is None:
        cause = f"a .raw file does not hold its shape, and '{path.name}' has {size:,} bytes"
        raise InputError(cause, "Give the voxels along x1, x2 and x3, as shape = [100, 100, 50]", key="shape")
    name = (dtype or "uint8").lstrip("<>").lower()
    if name not in RAW_TYPES:
        remedy = f"{suggest(name, RAW_TYPES)}. Write > before it for big-endian data"
        raise InputError(f"'{dtype}' is no type of grey value", remedy, key="dtype")
    kind = np.dtype(name).newbyteorder(">" if (dtype or "").startswith(">") else "<")
    count = prod(shape)
    if size != count * kind.itemsize:
        fitting = [each for each in RAW_TYPES if np.dtype(each).itemsize * count == size]
        remedy = f"That fits dtype = {' or '.join(fitting)}" if fitting else "Check shape and dtype"
        cause = (
            f"'{path.name}' has {size:,} bytes, but {list(shape)} of {name} needs {count * kind.itemsize:,}"
        )
        raise InputError(cause, f"{remedy}. The file must have no header", key="shape")

    def read(index: int) -> Greys:
        area = prod(shape[:2])
        return np.fromfile(path, kind, area, offset=index * area * kind.itemsize).reshape(shape[1], shape[0])

    return Stack(tuple(shape[::-1]), read)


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


def _picture(path: Path, files: ExitStack) -> Stack:
    from PIL import Image

    picture = files.enter_context(Image.open(path))

    def read(_: int) -> Greys:
        pixels = np.asarray(picture.convert("L") if picture.mode == "1" else picture)
        if picture.mode == "P":
            return _through_palette(pixels, np.reshape(picture.getpalette() or [], (-1, 3)))
        return _grey(pixels, path)

    return Stack((picture.height, picture.width), read)


def _tiff(path: Path, files: ExitStack) -> Stack:
    import tifffile

    tiff = files.enter_context(tifffile.TiffFile(path))
    series, first = tiff.series[0], tiff.pages.first
    plane = (first.imagelength, first.imagewidth)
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
        raise InputError(f"'{path.name}' lacks some of its slices", _SAVE_AGAIN)

    def read(index: int) -> Greys:
        if len(tiff.series) == 1 and series.dataoffset is not None:
            # ImageJ's large stacks describe only their first page.
            offset = series.dataoffset + index * first.nbytes
            kind = series.dtype.newbyteorder(tiff.byteorder)
            pixels = np.fromfile(path, kind, first.size, offset=offset).reshape(first.shape)
        else:
            pixels = _decoded(tiff, index, path, files)
        if pixels.shape != plane and pixels.shape[1:] == plane and first.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        if first.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            colours = np.asarray(first.colormap).T
            return _through_palette(pixels, colours >> 8 if colours.max() > 255 else colours)
        return _grey(pixels, path)

    return Stack((count, *plane) if count > 1 else plane, read)


def _decoded(tiff: Any, index: int, path: Path, files: ExitStack) -> Greys:
    """tifffile has few decoders of its own. Pillow brings those of libtiff, LZW among them."""
    try:
        return tiff.pages[index].asarray()
    except (ValueError, KeyError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
    from PIL import Image

    with Image.open(path) as picture:
        picture.seek(index)
        return np.asarray(picture)


def _natural(path: Path) -> list[Any]:
    """slice2 comes before slice10."""
    return [
        int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.stem.lower()))
    ]


def _folder(path: Path) -> Stack:
    """The pictures whose names differ only in their numbers. The others are named in a warning."""
    groups: dict[tuple[str, ...], list[Path]] = {}
    for each in sorted(path.iterdir(), key=_natural):
        if each.suffix.lower() in (*PICTURES, ".npy") and each.is_file() and not each.name.startswith("."):
            groups.setdefault(tuple(_natural(each)[::2]), []).append(each)
    if not groups:
        raise InputError(f"the folder '{path.name}' holds no slices", "Put .tif, .png or .bmp slices in it")
    slices, *others = sorted(groups.values(), key=len, reverse=True)
    if others and (len(others[0]) > 1 or len(slices) == 1):
        cause = f"'{path.name}' holds several series, such as '{slices[0].name}' and '{others[0][0].name}'"
        raise InputError(cause, "Keep one series in the folder, with names that differ only in a number")
    if others:
        warn(f"'{path.name}': left out {', '.join(each[0].name for each in others)}, by name no slices.")
    numbers = np.array([[min(number, 2**62) for number in _natural(each)[1::2]] for each in slices])
    steps = np.diff(numbers, axis=0)
    for at in np.flatnonzero(~steps.any(axis=1))[:1]:
        cause = f"'{slices[at].name}' and '{slices[at + 1].name}' in '{path.name}' have the same number"
        raise InputError(cause, "Remove one of them")
    for at in np.flatnonzero((steps != steps[:1]).any(axis=1))[:1]:
        warn(f"'{path.name}': the slices are numbered unevenly near '{slices[at + 1].name}'. Is one missing?")
    with open_stack(slices[0]) as first:
        plane = first.shape[-2:]

    def read(index: int) -> Greys:
        with open_stack(slices[index]) as stack:
            if stack.shape != plane:
                cause = f"'{slices[index].name}' has the shape {stack.shape[::-1]}, not {plane[::-1]}"
                raise InputError(cause, "Give single slices of one size")
            return stack.read(0)

    return Stack((len(slices), *plane), read)
