"""One polynomial on each element."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.arrays import Floats, Ints

# So many monomial values at once stay in the processor's cache.
VALUES_AT_ONCE = 2**17


@dataclass(frozen=True, eq=False)
class Polynomials:
    """On element e, Σ_t coefficients[e, t] · Π_i ξ_i^exponents[t, i], ξ = (x − centres[e]) / scales[e].

    `exponents` is (T, d), `centres` and `scales` are (E, d), and `coefficients` is (E, T, *value shape).
    """

    exponents: Ints
    centres: Floats
    scales: Floats
    coefficients: Floats

    @cached_property
    def _table(self) -> tuple[Ints | slice, Floats]:
        """The entries to evaluate, and their coefficients. Most entries of a stiffness are 0 everywhere."""
        count, terms, *shape = self.coefficients.shape
        table = self.coefficients.reshape(count * terms, math.prod(shape))
        is_used = table.any(axis=0)
        columns = np.flatnonzero(is_used) if 2 * is_used.sum() <= len(is_used) else slice(None)
        return columns, np.ascontiguousarray(table[:, columns])

    def evaluate(self, points: Floats, elements: Ints) -> Floats:
        """(n, *value shape): the polynomial of each of `elements` (n,) at its one of `points` (n, d)."""
        from scipy.sparse import bsr_array

        count, terms, *shape = self.coefficients.shape
        (columns, table), values = self._table, np.zeros((len(points), math.prod(shape)))
        step = VALUES_AT_ONCE // terms
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            owners = elements[rows]
            local = (points[rows] - self.centres.take(owners, axis=0)) / self.scales.take(owners, axis=0)
            blocks = np.ascontiguousarray(monomials(local, self.exponents))[:, None]
            # As a sparse product, this reads each element's coefficients in place instead of copying them.
            layout = (blocks, owners % count, np.arange(len(owners) + 1))
            values[rows, columns] = bsr_array(layout, shape=(len(owners), len(table))) @ table
        return values.reshape(len(points), *shape)


def monomials(points: Floats, exponents: Ints) -> Floats:
    """(..., T): Π_i points[..., i]^exponents[t, i]."""
    coordinates = np.ascontiguousarray(np.moveaxis(points, -1, 0))
    values = np.empty((len(exponents), *points.shape[:-1]))
    known: dict[tuple[int, ...], Floats] = {}
    for value, powers in zip(values, exponents.tolist(), strict=True):
        axis = powers.index(max(powers))
        lower = known.get((*powers[:axis], powers[axis] - 1, *powers[axis + 1 :]))
        if lower is not None:
            np.multiply(lower, coordinates[axis], out=value)
        else:
            value[...] = math.prod(
                each**power for each, power in zip(coordinates, powers, strict=True) if power
            )
        known[tuple(powers)] = value
    return np.moveaxis(values, 0, -1)
