"""Refusing the values that no material can have, with the place at which they occur."""

from collections.abc import Callable, Sequence

import numpy as np

from schemas.arrays import Bools, Floats
from schemas.errors import InputError, format_point
from schemas.tensors import is_semidefinite, restore_symmetry

#: Words an index into an array of values, as " at y = (0.5, 0)".
Place = Callable[[tuple[int, ...]], str]


class InvalidCell(InputError):
    """The material of the cell in `row` of the states is not valid."""

    def __init__(self, cause: str, remedy: str = "", *, key: str = "", row: int = 0) -> None:
        super().__init__(cause, remedy, key=key)
        self.row = int(row)


def refuse(invalid: Bools, values: Floats, fault: str, remedy: str, key: str, place: Place) -> None:
    """Raise `InvalidCell` for the first of `values` that is `invalid` (n, ...), if there is one."""
    if invalid.any():
        index = tuple(int(each) for each in np.unravel_index(invalid.argmax(), invalid.shape))
        cause = f"{fault}: it is {_format(values[index])}{place(index)}"
        raise InvalidCell(cause, remedy, key=key, row=index[0])


def check_finite(tensors: Floats, rank: int, name: str, key: str, place: Place) -> None:
    """`tensors` (n, ...) have `rank` axes each."""
    if tensors.size and not (tensors.min() > -np.inf and tensors.max() < np.inf):
        remedy = "Look for a division by zero, or a root, logarithm or quantile outside its range"
        invalid = ~np.isfinite(tensors).all(axis=tuple(range(-rank, 0)))
        refuse(invalid, tensors, f"the {name} is not finite", remedy, key, place)


def check_definite(matrices: Floats, name: str, key: str, place: Place) -> None:
    """Matrices (n, ..., k, k) that are symmetric up to rounding are also made exactly so, in place."""
    check_finite(matrices, 2, name, key, place)
    restore_symmetry(matrices)
    remedy = "Its symmetric part must have no negative eigenvalue"
    refuse(~is_semidefinite(matrices), matrices, f"the {name} is not positive definite", remedy, key, place)


def check_averages(values: Floats, keys: Sequence[str]) -> None:
    """Refuse `values` (n, K) that are not finite. `keys` name the columns."""
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        remedy = "Make the formula finite in the whole cell"
        raise InvalidCell(f"the average is {values[row, column]}", remedy, key=keys[column], row=row)


def _format(tensor: Floats) -> str:
    if tensor.ndim > 1:
        return "(" + ", ".join(map(_format, tensor)) + ")"
    return format_point(tensor) if tensor.size > 1 else f"{tensor.item():.6g}"
