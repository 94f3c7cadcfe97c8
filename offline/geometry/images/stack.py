"""An image that is open for reading, slice by slice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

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
