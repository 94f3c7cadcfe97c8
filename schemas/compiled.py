"""The decorator for numba kernels. Importing this module imports numba, so import its users late."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` that releases the GIL, divides as numpy does, and keeps its machine code on disk.

    numba caches beside the source, or else in the user's cache folder. Where both are read-only, as on
    many compute nodes, a private temporary folder serves.
    """
    if function is None:
        return partial(kernel, **options)
    # Without forceinline, a fresh kernel calls the first build of another kernel, and a cached one calls a
    # copy that was optimised again. Under fastmath the two round differently.
    jit = partial(numba.njit, **{"nogil": True, "error_model": "numpy", "forceinline": True, **options})
    with suppress(RuntimeError):
        return jit(cache=True)(function)
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_folder())
        return jit(cache=True)(function)
    except (OSError, RuntimeError):
        return jit()(function)
    finally:
        numba.config.CACHE_DIR = configured


def _private_folder() -> Path:
    if not hasattr(os, "getuid"):
        raise PermissionError("without user ids, a folder cannot be known to be private")
    folder = Path(tempfile.gettempdir()) / f"effmat-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # The cache holds code that will be run, so nobody else may have been able to write it.
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(folder)
    return folder
