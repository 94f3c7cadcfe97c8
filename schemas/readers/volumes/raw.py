"""Files that hold their values as memory does: .raw without a header, and NumPy's .npy."""

from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np

from schemas.errors import InputError, suggest
from schemas.readers.array import read_header
from schemas.readers.volumes.volume import Volume

RAW_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")


def open_raw(path: Path, shape: Sequence[int] | None, dtype: str | None) -> Volume:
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
    return Volume.of_bytes(shape[::-1], path, kind)


def open_npy(path: Path) -> Volume:
    """A fourth axis holds components."""
    shape, is_fortran, dtype, offset = read_header(path)
    grid, components = (shape[:3], shape[3]) if len(shape) == 4 else (shape, 1)
    if is_fortran:
        return Volume.of_array(
            grid, lambda: np.load(path, mmap_mode="r"), dtype.itemsize, components, copies=0
        )
    return Volume.of_bytes(grid, path, dtype, offset, components)
