"""The spectral Galerkin equations of a batch of cells, and their solution.

Find u = y_j + corrector with ∫ ∇v·a∇u = 0 for all v in the space. Functions are (cells, d, N): one flat
grid for each direction j. The cell is the unit cube.
"""

from collections.abc import Iterable
from functools import reduce
from operator import iadd

import numpy as np

from offline.cells import krylov
from offline.cells.diffusion import coefficients
from offline.cells.diffusion.spectral.collocation import SpectralSpace, along, along_all
from offline.cells.solver import LEAST_TOLERANCE, OBLIQUE_SLACK, not_converged
from schemas.arrays import Floats, Ints
from schemas.physics.whitening import obliqueness
from schemas.tensors import TINY, ratio, symmetric_part


def solve_equations(
    space: SpectralSpace,
    coefficient: Floats,
    lengths: Floats,
    correctors: Floats,
    tolerance: float,
    limit: int,
) -> tuple[Floats, Ints, Floats]:
    """The tensors, iterations and error bounds of cells with the sides `lengths` (cells, d).

    `coefficient` is (cells, N, c). `correctors` hold a first guess, and are improved in place.
    """
    count, d = lengths.shape
    scale, sides = np.abs(coefficient).max(axis=(1, 2)), lengths / lengths.max(axis=1, keepdims=True)
    areas = sides[:, :, None] * sides[:, None, :]
    unit = coefficient / np.where(scale > 0, scale, 1)[:, None, None]
    if (sides != 1).any():
        unit = unit / (areas.reshape(count, -1) if coefficients.is_full(unit, d) else sides**2)[:, None]

    tensors, iterations, errors = np.zeros((count, d, d)), np.zeros(count, np.int64), np.zeros(count)
    symmetric = coefficients.is_symmetric(unit, d).all(axis=1)
    allowed, growth = np.full(count, tolerance), np.ones(count)
    for kind in (True, False):
        rows = np.flatnonzero((symmetric == kind) & (scale > 0))
        while len(rows):
            cells, part = SpectralCells(space, unit[rows]), correctors[rows]
            if (cells.floor <= 0).any():
                raise coefficients.needs_voxel_solver("spectral", int(rows[np.argmin(cells.floor)]))
            steps, bounds = cells.solve(part, allowed[rows, None], limit, symmetric=kind)
            iterations[rows] += steps.max(axis=1)
            errors[rows], correctors[rows] = bounds.max(axis=1), part
            tensors[rows] = found = symmetric_part(cells.tensors(part)) if kind else cells.tensors(part)
            growth[rows] = obliqueness(found)
            needed = np.maximum(tolerance / growth[rows], LEAST_TOLERANCE)
            again = (errors[rows] > OBLIQUE_SLACK * needed) & (errors[rows] <= allowed[rows])
            rows = rows[again]
            allowed[rows] = needed[again]
    if len(failed := np.flatnonzero(~(errors <= allowed))):
        raise not_converged(limit, (errors * growth)[failed].max(), int(failed[np.argmax(errors[failed])]))
    errors = growth * np.maximum(errors, np.finfo(float).eps)
    return tensors * scale[:, None, None] * areas, iterations, errors


class SpectralCells:
    """`coefficient` (cells, N, c) is positive definite."""

    def __init__(self, space: SpectralSpace, coefficient: Floats) -> None:
        self.space = space
        d = self.dimension = len(space.eigenvalues)
        self.derivative = space.line.derivative[None]
        self.adjoint = np.ascontiguousarray(self.derivative.mT)
        self.strides = [len(space.line.points) ** k for k in range(d)]
        self.full = coefficients.is_full(coefficient, d)
        entries = np.ascontiguousarray(coefficient.mT)
        #: (cells, c, N): the coefficient times the quadrature weights.
        self.weighted = entries * space.weights

        # The preconditioner inverts a constant diagonal coefficient, between two Jacobi scalings.
        diagonal = coefficients.diagonal(entries.mT, d).mT
        reference = np.maximum(diagonal.max(axis=2), TINY)
        self.inverse = 1 / sum(reference[:, k, None, None] * space.eigenvalues[k] for k in range(d))
        #: The operator is at least this multiple of the constant one.
        self.floor = coefficients.least_ratio(entries.mT, reference[:, None]).min(axis=1)[:, None]
        local = add(diagonal[:, k] / reference[:, k, None] for k in range(d))
        self.scaling = np.sqrt(ratio(np.ones(local.shape), local))[:, None]

    def gradient(self, functions: Floats) -> list[Floats]:
        return [along(self.derivative, functions, stride) for stride in self.strides]

    def total_gradient(self, correctors: Floats) -> list[Floats]:
        gradient = self.gradient(correctors)
        for k, component in enumerate(gradient):
            component[:, k] += 1
        return gradient

    def flux(self, gradient: list[Floats]) -> list[Floats]:
        d, entries = self.dimension, self.weighted[:, :, None]
        if not self.full:
            return [entries[:, k % entries.shape[1]] * gradient[k] for k in range(d)]
        return [add(entries[:, k * d + m] * gradient[m] for m in range(d)) for k in range(d)]

    def load(self, flux: list[Floats]) -> Floats:
        return add(along(self.adjoint, each, stride) for each, stride in zip(flux, self.strides, strict=True))

    def apply(self, functions: Floats) -> Floats:
        return self.load(self.flux(self.gradient(functions)))

    def precondition(self, residual: Floats) -> Floats:
        modes = along_all(self.space.to_modes, residual * self.scaling)
        modes *= self.inverse
        smoothed = along_all(self.space.from_modes, modes)
        smoothed *= self.scaling
        return smoothed

    def excess(self, residual: Floats) -> Floats:
        """A bound on the energy of the error that leaves this residual."""
        modes = along_all(self.space.to_modes, residual)
        return np.vecdot(modes * self.inverse, modes) / self.floor

    def tensors(self, correctors: Floats) -> Floats:
        """A_ij = ∫ ∇u_i·a∇u_j. For symmetric a its error is the product of those of u_i and u_j."""
        gradient = self.total_gradient(correctors)
        pairs = zip(gradient, self.flux(gradient), strict=True)
        return add(np.vecdot(each[:, :, None], flux[:, None]) for each, flux in pairs)

    def solve(
        self, correctors: Floats, tolerance: Floats, limit: int, *, symmetric: bool
    ) -> tuple[Ints, Floats]:
        """Improve `correctors` in place. Returns the iterations and error bounds (cells, d)."""
        gradient = self.total_gradient(correctors)
        flux = self.flux(gradient)
        residual = -self.load(flux)
        problem = (self.apply, self.precondition, correctors, residual)
        if symmetric:
            energy = add(map(np.vecdot, gradient, flux))
            return krylov.conjugate_gradients(
                *problem, energy, lambda each, _: self.excess(each), tolerance, limit
            )

        def error(_: Floats) -> Floats:
            return np.sqrt(self.excess(residual) / self.tensors(correctors).diagonal(axis1=1, axis2=2))

        return krylov.minimal_residuals(*problem, error, tolerance, limit)


def add(terms: Iterable[Floats]) -> Floats:
    """The sum, formed in the first term."""
    return reduce(iadd, terms)
