"""The result of a cell problem, with what is known about its error. NaN stands for "not known"."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.physics import Physics
from schemas.tensors import TINY


@dataclass(frozen=True, eq=False)
class Values:
    """What is known at each of n cells or samples.

    `tensors`, `standard_errors`, `lower` and `upper` are (n, *physics.shape), and `averages` is (n, K).
    `errors` (n,) is the relative error from the solver and its grid, without the noise in `standard_errors`.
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

    def from_frobenius(self, physics: Physics) -> Self:
        """With errors that hold in every direction, if they were in the Frobenius norm."""
        return replace(self, errors=self.errors * physics.anisotropy(self.tensors))

    def errors_with_noise(self, physics: Physics) -> Floats:
        """(n,): the relative error of the cells themselves, with noise at two standard errors."""
        return self.errors + 2 * physics.noise(self.standard_errors, self.tensors).max(axis=-1)

    def errors_of(self, physics: Physics, tensors: Floats, averages: Floats, scale: "Values") -> Floats:
        """(n,): the larger of the errors of `tensors` and of `averages`, if these values are the truth.

        A tensor is measured by itself. Averages may pass through 0, and are measured by their largest
        size in `scale`, as is a tensor that is 0.
        """
        is_zero = physics.norms(self.tensors) == 0
        floors = is_zero * physics.norms(scale.tensors).max(axis=0) if is_zero.any() else 0.0
        errors = physics.error(tensors - self.tensors, self.tensors, floors)
        of_averages = np.abs(averages - self.averages) / np.abs(scale.averages).max(axis=0).clip(min=TINY)
        return np.maximum(errors, of_averages.max(axis=1, initial=0))
