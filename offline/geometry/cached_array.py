"""Large arrays from files, which are not pickled: a worker reads the file itself, and checks it."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InputError
from schemas.resources import InsufficientMemory

# Arrays that a process keeps, in bytes. The latest one stays whatever its size.
KEPT_BYTES = 2**27

_kept: OrderedDict[str, NDArray[Any]] = OrderedDict()


class CachedArray:
    """The array that the picklable `read` returned when this was made. `digest` identifies it."""

    def __init__(self, read: Callable[[], NDArray[Any]], name: str, key: str) -> None:
        self.read, self.name, self.key = read, name, key
        array = read()
        self.shape: tuple[int, ...] = array.shape
        self.digest = _keep(array)

    def get(self) -> NDArray[Any]:
        """Read-only."""
        if (array := _kept.get(self.digest)) is not None:
            return array
        cause = f"'{self.name}' has changed since the run began"
        try:
            if _keep(array := self.read()) == self.digest:
                return array
        except InsufficientMemory:
            raise
        except InputError as error:
            cause += f": {error.cause}"
        raise InputError(cause, "Leave it alone while a run uses it, and run again", key=self.key)


def _keep(array: NDArray[Any]) -> str:
    digest = hashlib.sha256(repr((array.shape, array.dtype.str)).encode())
    digest.update(np.ascontiguousarray(array).data)
    array.flags.writeable = False
    _kept[digest.hexdigest()] = array
    _kept.move_to_end(digest.hexdigest())
    while len(_kept) > 1 and sum(each.nbytes for each in list(_kept.values())) > KEPT_BYTES:
        _kept.popitem(last=False)
    return digest.hexdigest()
