"""Spectral bases on [0, 1]: trigonometric on equal steps, or polynomial on Gauss–Lobatto points."""

from functools import lru_cache

import numpy as np

from schemas.arrays import Floats

# A medium wraps the position 1 to 0, so the end points are moved this far into the cell.
INSET = 1e-14


class Line:
    """Functions given by their values at n `points`, with quadrature `weights` and `derivative` (n, n)."""

    def __init__(self, count: int, *, periodic: bool) -> None:
        """`count` is odd if `periodic`: an even grid holds a wave that has no derivative."""
        offsets = np.subtract.outer(np.arange(count), np.arange(count))
        if periodic:
            points, weights = (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
            derivative = np.pi * (-1.0) ** offsets / (np.sin(np.pi * offsets / count) + np.eye(count))
        else:
            # The inner points are the eigenvalues of the Jacobi matrix of the polynomials P′.
            k = np.arange(1, count - 2)
            inner = np.linalg.eigvalsh(np.diag(np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3))), -1))
            points = np.concatenate([[0], (inner + 1) / 2, [1]])
            legendre = np.polynomial.Legendre.basis(count - 1)(2 * points - 1)
            weights = 1 / (count * (count - 1) * legendre**2)
            derivative = np.outer(legendre, 1 / legendre) / (
                np.subtract.outer(points, points) + np.eye(count)
            )
        np.fill_diagonal(derivative, 0)
        np.fill_diagonal(derivative, -derivative.sum(axis=1))
        self.periodic, self.weights, self.derivative = periodic, weights, derivative
        self.points = np.clip(points, INSET, 1 - INSET)

    def interpolation(self, targets: Floats) -> Floats:
        """(m, n): from the values at the points to those at m `targets`."""
        count = len(self.points)
        if self.periodic:
            waves = 2j * np.pi * np.fft.fftfreq(count, 1 / count)
            return (np.exp(np.outer(targets, waves)) @ np.exp(-np.outer(waves, self.points))).real / count
        here, there = (np.polynomial.legendre.legvander(2 * t - 1, count - 1) for t in (self.points, targets))
        return np.linalg.solve(here.T, there.T).T.astype(float)

    def modes(self, *, fixed: bool) -> tuple[Floats, Floats]:
        """The eigenvalues (n,) and orthonormal eigenvectors (n, n), in columns, of −d²/dy².

        With `fixed` ends there are two fewer, and zero columns take their place.
        """
        count = len(self.points)
        free = slice(1, -1) if fixed else slice(None)
        root = np.sqrt(self.weights)
        gradient = (root[:, None] * self.derivative / root)[:, free]
        found, vectors = np.linalg.eigh(gradient.T @ gradient)
        values, modes = np.full(count, found[-1]), np.zeros((count, count))
        values[: len(found)] = found
        modes[free, : len(found)] = vectors / root[free, None]
        return values, modes


def along(matrix: Floats, values: Floats, stride: int) -> Floats:
    """Apply `matrix` to the grid axis that has this `stride` in the flat grids `values` (cells, d, N).

    `matrix` is (1 or d, m, n). Each cell gets matrix products of its own, so that its numbers are the same in
    any batch.
    """
    cells, directions, _ = values.shape
    count = matrix.shape[-1]
    if stride == 1:
        product = values.reshape(cells, len(matrix), -1, count) @ np.ascontiguousarray(matrix.mT)
    else:
        product = matrix[:, None] @ values.reshape(cells, directions, -1, count, stride)
    return product.reshape(cells, directions, -1)


def along_all(matrices: list[Floats], values: Floats) -> Floats:
    """Apply one matrix to each axis, y1 first."""
    stride = 1
    for matrix in matrices:
        values = along(matrix, values, stride)
        stride *= matrix.shape[-2]
    return values


class SpectralSpace:
    """The functions on the unit cell that meet its boundary condition, on `line` along every axis.

    `weights` is (N,). For each axis, `to_modes` and `from_modes` are (d, n, n) and `eigenvalues` is (d, N),
    with one entry for each direction of the mean gradient, or a single one if they are all alike.
    """

    def __init__(self, count: int, dimension: int, boundary: str) -> None:
        self.line = line(count, periodic=boundary == "periodic")
        indices = np.indices((count,) * dimension).reshape(dimension, -1)[::-1]
        self.from_modes: list[Floats] = []
        self.eigenvalues: list[Floats] = []
        directions = range(dimension if boundary == "mixed" else 1)
        for k, index in enumerate(indices):
            fixed = [boundary == "dirichlet" or (boundary == "mixed" and j == k) for j in directions]
            values, modes = zip(*(self.line.modes(fixed=each) for each in fixed), strict=True)
            self.from_modes.append(np.stack(modes))
            self.eigenvalues.append(np.stack(values)[:, index])
        if self.line.periodic:
            # The constant is no unknown. Weighing it like the longest wave keeps the preconditioner definite.
            for values_along in self.eigenvalues:
                values_along[:, 0] = (2 * np.pi) ** 2 / dimension
        self.to_modes = [np.ascontiguousarray(each.mT) for each in self.from_modes]
        self.weights = self.line.weights[indices].prod(axis=0)


line, space = lru_cache(maxsize=64)(Line), lru_cache(maxsize=16)(SpectralSpace)
