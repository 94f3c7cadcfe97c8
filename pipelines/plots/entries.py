"""Which entries of a tensor a picture shows: each that differs from 0 and from those before it."""

import numpy as np

from schemas.arrays import Floats
from schemas.physics import Block
from schemas.store import Store

# Entries that differ by less than this share of the diagonal are equal but for rounding or the solver.
NEGLIGIBLE = 1e-7
# A larger difference would show, whatever the store's error is.
VISIBLE = 2e-3
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def distinct_entries(store: Store, values: Floats) -> dict[str, dict[str, Floats]]:
    """Of n `values` of the store's property: by quantity and by a label such as "A₁₁ = A₂₂", n numbers."""
    return {
        block.name: _entries_of(block, tensors, store.estimated_error)
        for block, tensors in store.physics.show(values).items()
    }


def _entries_of(block: Block, tensors: Floats, error: float | None) -> dict[str, Floats]:
    flat, share = tensors.reshape(len(tensors), -1), np.clip(error or 0, NEGLIGIBLE, VISIBLE)
    sizes = share * block.entry_sizes(tensors).reshape(flat.shape)
    if block.is_square:
        k = block.shape[0]
        pairs = [(i, j) for i in range(k) for j in range(i + 1, k)]
        lower = [
            j * k + i
            for i, j in pairs
            if (np.abs(tensors[:, i, j] - tensors[:, j, i]) > sizes[:, j * k + i]).any()
        ]
        others = [*(i * k + j for i, j in pairs), *lower]
    else:
        others = []
    groups: list[list[int]] = []
    for entry in [
        *block.leading,
        *(each for each in others if (np.abs(flat[:, each]) > sizes[:, each]).any()),
    ]:
        same = (
            group for group in groups if (np.abs(flat[:, group[0]] - flat[:, entry]) <= sizes[:, entry]).all()
        )
        if group := next(same, None):
            group.append(entry)
        else:
            groups.append([entry])
    return {
        " = ".join(block.components[each].translate(_SUBSCRIPTS) for each in group): flat[:, group[0]]
        for group in groups
    }
