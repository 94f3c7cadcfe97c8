"""Image files as stacks of grey slices, read one slice at a time so that a large scan needs little memory."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from offline.geometry.images.pictures import SAVE_AGAIN, Greys, Stack, open_picture, open_tiff
from schemas import limits
from schemas.errors import InputError, error_context, suggest, warn

TIFF = (".tif", ".tiff")
PICTURES = (*TIFF, ".png", ".bmp")
RAW_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")


@contextmanager
def open_stack(
    path: Path, shape: Sequence[int] | None = None, dtype: str | None = None, *, volume: bool = False
) -> Iterator[Stack]:
    """`shape`, along x1, x2, x3, and `dtype` describe a .raw file. `volume` says that 3 axes are wanted.

    Errors have keys within the table.
    """
    suffix = path.suffix.lower()
    with ExitStack() as files:
        with _reading(path):
            if path.is_dir():
                stack = _folder(path)
            elif suffix == ".raw":
                stack = _raw(path, shape, dtype)
            elif suffix == ".npy":
                values = np.lib.format.open_memmap(path, mode="r")
                stack = Stack(values.shape, lambda index: values[index] if values.ndim == 3 else values)
            elif suffix in TIFF:
                stack = open_tiff(path, files, volume=volume)
            elif suffix in PICTURES:
                stack = open_picture(path, files)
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

        yield Stack(stack.shape, read, stack.spacing)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Decoders raise every kind of error on a damaged file. tifffile only logs some, and reads on."""
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        with error_context(key="file"):
            try:
                yield
            except (InputError, MemoryError):
                raise
            except Exception as error:
                complaints.append(getattr(error, "strerror", None) or str(error))
            if complaints:
                raise InputError(f"'{path.name}' cannot be read ({complaints[0][:200]})", SAVE_AGAIN)
    finally:
        logger.removeFilter(keep)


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


def _natural(path: Path) -> list[Any]:
    """slice2 comes before slice10."""
    return [
        int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.stem.lower()))
    ]


def _refuse_decimals(slices: Sequence[Path]) -> None:
    """z1.25 and z1.5 may be heights or counters, which come in opposite orders."""
    heights = [[float(each) for each in re.findall(r"\d+(?:\.\d+)?", path.stem)] for path in slices]
    for at in range(len(slices) - 1):
        if heights[at] > heights[at + 1]:
            cause = f"the order of '{slices[at].name}' and '{slices[at + 1].name}' is unclear"
            raise InputError(cause, "Name the slices with whole numbers, or with equally many decimals")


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
        _refuse_decimals(slices)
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
