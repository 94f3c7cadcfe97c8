"""The spectral solver, for smooth coefficients: Fourier series in periodic cells, polynomials in others."""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np

from offline.cells import coefficients
from offline.cells.solver import CellFields, Solver, Trial, blaming_rows, needs_voxel_solver, not_converged
from offline.cells.spectral import collocation
from offline.cells.spectral.collocation import Line, along_all
from offline.cells.spectral.equations import SpectralCells
from schemas.arrays import Floats, Ints

# Values in one array of a batch: enough to hide Python's overhead, and few enough to stay in the cache.
BATCH_VALUES = 24_000
# By dimension: the fewest points per period of the grid that looks for detail which coarser ones miss.
PROBE_RESOLUTION = {2: 47, 3: 29}
# Polynomials need π points for a wave where sines need 2.
POLYNOMIAL_EXCESS = math.pi / 2
# Arrays with one value for each point and direction that are alive at once, without symmetry.
LIVE_ARRAYS = 50


class Spectral(Solver):
    step: ClassVar[float] = 1.28
    best_gain: ClassVar[float] = 20
    # The error falls in fits and starts, and one more grid is cheap.
    caution: ClassVar[float] = 8
    cheap: ClassVar[int] = 64**3
    coarsest: ClassVar[dict[int, int]] = {2: 7, 3: 7}
    widest: ClassVar[dict[int, int]] = {2: 700, 3: 120}

    @property
    def periods(self) -> int:
        """Along a side of what is solved. In a periodic cell one period stands for all."""
        repeats = self.microstructure.smooth and self.options.boundary == "periodic"
        return 1 if repeats else self.options.size

    def line(self, resolution: int) -> Line:
        return collocation.line(self._count(resolution), periodic=self.options.boundary == "periodic")

    def _count(self, resolution: int) -> int:
        if self.options.boundary == "periodic":
            return (resolution * self.periods) | 1
        return max(math.ceil(POLYNOMIAL_EXCESS * resolution * self.periods), 3)

    def own_resolution(self, state: Floats) -> None:
        return None

    def first(self, state: Floats) -> int:
        return max(super().own_resolution(state) or 0, self.coarsest[self.microstructure.dimension]) | 1

    def finer(self, resolution: int) -> int:
        return super().finer(resolution) | 1

    def grid(self, state: Floats, resolution: int) -> tuple[int, ...]:
        return (self._count(resolution),) * self.microstructure.dimension

    def batch(self, resolution: int) -> int:
        d = self.microstructure.dimension
        return max(1, BATCH_VALUES // (d * self._count(resolution) ** d))

    def memory(self, state: Floats, resolution: int) -> int:
        return 8 * LIVE_ARRAYS * self.microstructure.dimension * math.prod(self.grid(state, resolution))

    def solve(self, states: Floats, resolution: int, previous: Trial | None = None) -> Trial:
        d, count, grid = self.microstructure.dimension, len(states), self.grid(states[0], resolution)
        space = collocation.space(grid[0], d, str(self.options.boundary))
        coefficient = self._sample(states, space.line.points)
        means = _means(coefficient, space.weights, d)
        lengths = np.array([self.microstructure.lengths(state) for state in states])
        scale = np.abs(coefficient).max(axis=(1, 2))
        unit = _in_unit_cell(coefficient, scale, lengths)
        if previous is None:
            correctors, probed = np.zeros((count, d, len(space.weights))), None
        else:
            coarse = collocation.line(int(previous.grids[0, 0]), periodic=space.line.periodic)
            probed, start = np.split(previous.start, [2], axis=1)
            correctors = along_all([_transfer(coarse, space.line)] * d, start.reshape(count, d, -1))

        tensors, iterations, errors = np.zeros((count, d, d)), np.zeros(count, np.int64), np.zeros(count)
        symmetric = coefficients.is_symmetric(unit, d).all(axis=1)
        for group in (symmetric, ~symmetric):
            rows = np.flatnonzero(group & (scale > 0))
            if len(rows):
                part = correctors[rows]
                with blaming_rows(rows):
                    tensors[rows], iterations[rows], errors[rows] = self._iterate(space, unit[rows], part)
                correctors[rows] = part
        tensors[symmetric] = coefficients.symmetric_part(tensors[symmetric])
        sides = lengths / lengths.max(axis=1, keepdims=True)
        tensors *= scale[:, None, None] * (sides[:, :, None] * sides[:, None, :])
        if self.options.boundary == "mixed":
            tensors = np.where(np.eye(d, dtype=bool), tensors, 0.0)
        if not self.microstructure.smooth:
            probed = means
        elif probed is None or 2 * resolution > PROBE_RESOLUTION[d]:
            probed = self._probe(states, max(2 * resolution + 1, PROBE_RESOLUTION[d]))
        # Every axis adds to the error of a mean, while an entry of A feels mainly one.
        return Trial.of(
            *(tensors, iterations, grid, errors),
            missed=coefficients.ratio(np.abs(means - probed), probed).max(axis=1) / d,
            start=np.concatenate([probed, correctors.reshape(count, -1)], axis=1),
        )

    def fields(self, state: Floats, resolution: int, gradient: Floats) -> CellFields:
        d, line = self.microstructure.dimension, self.line(resolution)
        correctors = self.solve(state[None], resolution).start[0, -d * len(line.points) ** d :]
        lengths = np.array(self.microstructure.lengths(state))
        solved_lengths = lengths * self.periods / self.options.size
        corrector = ((gradient * solved_lengths) @ correctors.reshape(d, -1))[None, None]

        side = self.options.size * max(resolution, PROBE_RESOLUTION[d])
        grid, centres = (side,) * d, (np.arange(side) + 0.5) / side
        values = line.interpolation(centres * self.options.size / self.periods)[None]
        slopes = values @ line.derivative
        slope = [along_all([slopes if m == k else values for m in range(d)], corrector) for k in range(d)]
        total = gradient + np.stack(slope, axis=-1).reshape(*grid, d) / solved_lengths
        positions = self._positions(centres)
        coefficient = self.microstructure.sample(state[None], positions)[0]
        field = along_all([values] * d, corrector).reshape(grid)
        field += sum(rise * position for rise, position in zip(gradient * lengths, positions, strict=True))
        flux = (coefficients.matrices(coefficient, d) @ total[..., None])[..., 0]
        return CellFields(grid, tuple(lengths / side), coefficient, field, flux)

    def _iterate(
        self, space: collocation.Space, coefficient: Floats, correctors: Floats
    ) -> tuple[Floats, Ints, Floats]:
        cells = SpectralCells(space, coefficient)
        if (cells.floor <= 0).any():
            raise needs_voxel_solver("spectral", int(np.argmin(cells.floor)))
        iterations, bounds = cells.solve(correctors, self.tolerance, self.options.max_iterations)
        errors = bounds.max(axis=1)
        if not (errors <= self.tolerance).all():
            raise not_converged(self.options.max_iterations, errors.max(), int(np.argmax(errors)))
        return cells.tensors(correctors), iterations.max(axis=1), errors

    def _sample(self, states: Floats, points: Floats, periods: int | None = None) -> Floats:
        """(cells, N, c), on the grid that has `points` along each side of the first `periods`."""
        points = points * ((periods or self.periods) / self.options.size)
        coefficient = self.microstructure.sample(states, self._positions(points))
        return coefficient.reshape(len(states), -1, coefficient.shape[-1])

    def _probe(self, states: Floats, count: int) -> Floats:
        d = self.microstructure.dimension
        points, weights = (np.arange(count) + 0.5) / count, np.full(count**d, 1 / count**d)
        return _means(self._sample(states, points, periods=1), weights, d)

    def _positions(self, points: Floats) -> list[Floats]:
        d = self.microstructure.dimension
        return [points.reshape([-1 if axis == d - 1 - k else 1 for axis in range(d)]) for k in range(d)]


def _means(coefficient: Floats, weights: Floats, dimension: int) -> Floats:
    """(cells, 2): the means of the trace and of its reciprocal. A grid that gets them wrong gets A wrong."""
    trace = np.ascontiguousarray(coefficient[..., 0])
    if coefficient.shape[-1] > 1:
        trace = sum(coefficients.diagonal(coefficient, dimension)[..., k] for k in range(dimension))
    reciprocal = 1 / np.maximum(trace, np.finfo(float).tiny)
    return np.stack([np.vecdot(trace, weights), np.vecdot(reciprocal, weights)], axis=1)


@lru_cache(maxsize=32)
def _transfer(coarse: Line, fine: Line) -> Floats:
    return coarse.interpolation(fine.points)[None]


def _in_unit_cell(coefficient: Floats, scale: Floats, lengths: Floats) -> Floats:
    """`coefficient` (cells, N, c) over `scale`, in coordinates that run from 0 to 1 along every side."""
    d = lengths.shape[1]
    unit = coefficient / np.where(scale > 0, scale, 1)[:, None, None]
    sides = lengths / lengths.max(axis=1, keepdims=True)
    if (sides == 1).all():
        return unit
    if coefficients.is_full(unit, d):
        return unit / (sides[:, :, None] * sides[:, None, :]).reshape(-1, 1, d * d)
    return unit / sides[:, None, :] ** 2
