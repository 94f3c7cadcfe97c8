"""The result of a cell problem, with what is known about its error. NaN stands for "not known"."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from schemas.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Values:
    """What is known at each of n cells or samples.

    `tensors`, `standard_errors`, `lower` and `upper` are (n, d, d), and `averages` is (n, K). `errors` (n,)
    is the relative error from the solver and its resolution, without the noise in `standard_errors`.
    """

    tensors: Floats
    errors: Floats
    standard_errors: Floats
    lower: Floats
    upper: Floats
    averages: Floats

    @classmethod
    def of(cls, tensors: Floats, **known: Floats) -> Self:
        """Values without bounds, noise, averages or a known error, apart from those given."""
        count, unknown = len(tensors), np.broadcast_to(np.nan, tensors.shape)
        blank = cls(tensors, np.full(count, np.nan), unknown, unknown, unknown, np.empty((count, 0)))
        return replace(blank, **known)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def take(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __len__(self) -> int:
        return len(self.tensors)
