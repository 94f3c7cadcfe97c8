"""Array types, and grouping rows. The shape rule everywhere: batch axes first, value axes last."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[np.unsignedinteger[Any]]


def distinct_rows(rows: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first row of each kind, and the kind of each row. Rows are equal if their bytes are."""
    flat = np.ascontiguousarray(rows).reshape(len(rows), -1)
    packed = flat.view(f"V{flat.shape[1] * flat.itemsize}")[:, 0]
    _, firsts, labels = np.unique(packed, return_index=True, return_inverse=True)
    return firsts, labels


def spaced_rows(total: int, count: int) -> Ints:
    """`count` of `total` rows, evenly from the first to the last. Some repeat if there are too few."""
    return np.linspace(0, total - 1, count).round().astype(np.int64)


def find_components(first: NDArray[np.integer], second: NDArray[np.integer], count: int) -> Ints:
    """(count,): the connected component of each node, in a graph whose edges join `first` to `second`."""
    from scipy.sparse import coo_array, csgraph

    edges = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    # scipy's 32 bits would overflow in keys that pair a component with another index.
    return csgraph.connected_components(edges, directed=False)[1].astype(np.int64)
