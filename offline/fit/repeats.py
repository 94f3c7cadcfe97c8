"""Doing the work once for things that are equal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Floats, Ints

# A loop over the matrices pays once each spares the copying of this many numbers.
LOOP_PAYS = 4000
# Enough for the operators of a cube's patches at degree 8. Beyond it, shapes are factored again.
MEMO_BYTES = 2**27


def groups(labels: Ints) -> list[Ints]:
    """The positions that hold each label, by rising label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def multiply(matrices: Floats, labels: Ints, operands: Floats) -> Floats:
    """matrices[labels] @ operands, without copying a matrix that many share."""
    if len(labels) * matrices[0].size < LOOP_PAYS * len(matrices):
        return matrices[labels] @ operands
    products = np.empty((len(labels), matrices.shape[1], operands.shape[2]))
    for rows in groups(labels):
        product = np.tensordot(operands[rows], matrices[labels[rows[0]]], axes=(1, 1))
        products[rows] = product.swapaxes(1, 2)
    return products


class Memo:
    """Arrays by key, of which those that were not kept are computed together."""

    def __init__(self) -> None:
        self._known: dict[bytes, NDArray[Any]] = {}
        self._bytes = 0

    def get(self, keys: Sequence[bytes | None], compute: Callable[[Ints], NDArray[Any]]) -> NDArray[Any]:
        """One row for each of `keys`. `compute` takes positions in `keys`. The key None is never kept."""
        missing = [position for position, key in enumerate(keys) if key not in self._known]
        computed: NDArray[Any] = compute(np.array(missing)) if missing else np.empty((0, 0))
        for position, row in zip(missing, computed, strict=True):
            if (key := keys[position]) is not None and self._bytes < MEMO_BYTES:
                self._known[key] = row.copy()
                self._bytes += len(key) + row.nbytes
        if len(missing) == len(keys):
            return computed
        rows = dict(zip(missing, computed, strict=True))
        return np.array([rows[i] if i in rows else self._known[key or b""] for i, key in enumerate(keys)])


@dataclass(frozen=True, eq=False)
class Columns:
    """table[:, entries] gives the values back. An isotropic A has two columns, and symmetry stays exact."""

    table: Floats
    entries: Ints

    @classmethod
    def of(cls, values: Floats) -> Self:
        """From `values` (S, V)."""
        firsts: list[int] = []
        entries = []
        for position, column in enumerate(values.T):
            equal = (i for i, first in enumerate(firsts) if np.array_equal(column, values[:, first]))
            entries.append(next(equal, len(firsts)))
            if entries[-1] == len(firsts):
                firsts.append(position)
        return cls(np.ascontiguousarray(values[:, firsts]), np.array(entries))
