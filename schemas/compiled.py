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
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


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
        return _loading_quickly(jit(cache=True)(function))
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_folder())
        return _loading_quickly(jit(cache=True)(function))
    except (OSError, RuntimeError):
        return jit()(function)
    finally:
        numba.config.CACHE_DIR = configured


def _loading_quickly(dispatcher: Any) -> Any:
    """Before it loads machine code, numba imports all that it could compile, which takes a quarter second.

    The attribute is numba's own. If a release renames it, the usual cache stays in use.
    """
    dispatcher._cache = _QuickCache(getattr(dispatcher, "py_func", dispatcher))
    return dispatcher


class _QuickCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return super().load_overload(sig, _RuntimeOnly(target_context))


class _RuntimeOnly:
    """A target context that prepares only for running. The compiler prepares the real one when it must."""

    def __init__(self, context: Any) -> None:
        self.context = context

    def refresh(self) -> None:
        rtsys.initialize(self.context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name)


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
