"""NumPy's .npy files."""

import math
import tokenize
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from schemas import limits
from schemas.errors import InputError, error_context

_SAVE = "Save one array of real numbers with numpy.save"


def read_array(path: Path) -> NDArray[Any]:
    """Booleans, integers or floats, in the file's own type, in C order and this machine's byte order."""
    shape, is_fortran, dtype, offset = read_header(path)
    array = np.fromfile(path, dtype, math.prod(shape), offset=offset)
    return np.asarray(array.reshape(shape, order="F" if is_fortran else "C"), dtype.newbyteorder("="), "C")


def read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """The shape, whether the order is Fortran's, the type, and the byte at which the numbers start."""
    with error_context(file=path):
        try:
            with path.open("rb") as file:
                shape, is_fortran, dtype = _header(file)
                offset = file.tell()
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror})", "Check the path") from None
        limits.require_within(math.prod(shape), limits.VOXELS, "numbers", "Crop or coarsen the array")
        needed, present = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
        if present < needed:
            cause = f"the file is truncated: shape {shape} needs {needed:,} bytes, not {present:,}"
            raise InputError(cause, "Copy it again from its source")
    return shape, is_fortran, dtype, offset


def _header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if file.read(2) == b"PK":
        raise InputError("this is a zip or .npz archive, not a .npy file", _SAVE)
    file.seek(0)
    try:
        major, _ = npy.read_magic(file)
        with warnings.catch_warnings(action="ignore"):
            read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, is_fortran, dtype = read(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise InputError("this is not a .npy file, or its header is damaged", _SAVE) from None
    if dtype.hasobject:
        raise InputError("the array holds pickled Python objects, which are never loaded", _SAVE)
    if dtype.kind not in "biuf":
        raise InputError(f"the array has the type {dtype}, not real numbers", _SAVE)
    if min(shape, default=1) < 1:
        raise InputError(f"the array is empty: its shape is {shape}", _SAVE)
    return shape, is_fortran, dtype
