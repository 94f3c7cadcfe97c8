"""One polynomial on each element."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Polynomials:
    """On element e, Σ_t coefficients[e, t] · Π_i ξ_i^exponents[t, i], ξ = (x − centres[e]) / scales[e].

    `exponents` is (T, d), `centres` and `scales` are (E, d), and `coefficients` is (E, T, *value shape).
    """

    exponents: Ints
    centres: Floats
    scales: Floats
    coefficients: Floats

    def evaluate(self, points: Floats, elements: Ints) -> Floats:
        """(n, *value shape): the polynomial of each of `elements` (n,) at its one of `points` (n, d)."""
        local = (points - self.centres[elements]) / self.scales[elements]
        monomials = np.prod(local[:, None, :] ** self.exponents, axis=-1)
        return np.einsum("nt,nt...->n...", monomials, self.coefficients[elements])
