"""The sampled values as a table in which equal columns appear once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from schemas.arrays import Floats, Ints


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
