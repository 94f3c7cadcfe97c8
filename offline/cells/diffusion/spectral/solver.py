"""The spectral solver, for smooth coefficients: Fourier series in periodic cells, polynomials in others."""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np

from offline.cells.diffusion.spectral import collocation, probe
from offline.cells.diffusion.spectral.collocation import Line, along_all
from offline.cells.diffusion.spectral.equations import solve_equations
from offline.cells.solver import CellFields, CellSolver, GridSolution
from offline.geometry.window import spread
from schemas.arrays import Floats
from schemas.formulas import as_matrices

# Values in one array of a batch: enough to hide Python's overhead, and few enough to stay in the cache.
BATCH_VALUES = 60_000
# By dimension: the fewest points per period of the grid that looks for detail which coarser ones miss.
PROBE_RESOLUTION = {2: 47, 3: 29}
# Polynomials need π points for a wave where sines need 2.
POLYNOMIAL_EXCESS = math.pi / 2
# Arrays with one value for each point and direction that are alive at once, without symmetry.
LIVE_ARRAYS = 50
# What needs more points in a period than this is not smooth in practice, and would take minutes to say so.
FINEST = 320


class Spectral(CellSolver):
    step: ClassVar[float] = 1.28
    best_gain: ClassVar[float] = 20
    # The error falls in fits and starts, and one more grid is cheap.
    safety_factor: ClassVar[float] = 8
    cheap: ClassVar[int] = 64**3
    coarsest: ClassVar[dict[int, int]] = {2: 7, 3: 7}
    widest: ClassVar[dict[int, int]] = {2: 700, 3: 120}

    @property
    def periods(self) -> int:
        """Along a side of what is solved. In a periodic cell one period stands for all."""
        repeats = self.microstructure.smooth and self.options.boundary == "periodic"
        return 1 if repeats else self.options.size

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

    def affordable(self, state: Floats, resolution: int) -> bool:
        return resolution <= FINEST and super().affordable(state, resolution)

    def solve(self, states: Floats, resolution: int, previous: GridSolution | None = None) -> GridSolution:
        d, count, grid = self.microstructure.dimension, len(states), self.grid(states[0], resolution)
        space = collocation.space(grid[0], d, str(self.options.boundary))
        coefficient = self._sample(states, space.line.points)
        correctors, probed = np.zeros((count, d, len(space.weights))), np.empty((count, 0))
        if previous is not None:
            coarse = collocation.line(int(previous.grids[0, 0]), periodic=space.line.periodic)
            probed, start = np.split(previous.start, [-d * len(coarse.points) ** d], axis=1)
            correctors = along_all([_transfer(coarse, space.line)] * d, start.reshape(count, d, -1))
        missed = np.zeros(count)
        if self.microstructure.smooth:
            if previous is None or 2 * resolution > PROBE_RESOLUTION[d]:
                probed = self._probe(states, max(2 * resolution + 1, PROBE_RESOLUTION[d]))
            by_direction = probed.reshape(count, -1, coefficient.shape[-1] + 3)
            missed = probe.missed(by_direction, coefficient, space.weights, d)

        lengths = np.array([self.microstructure.lengths(state) for state in states])
        tensors, iterations, errors = solve_equations(
            space, coefficient, lengths, correctors, self.tolerance, self.options.max_iterations
        )
        if self.options.boundary == "mixed":
            tensors = np.where(np.eye(d, dtype=bool), tensors, 0.0)
        start = np.concatenate([probed, correctors.reshape(count, -1)], axis=1)
        return GridSolution.of(tensors, iterations, grid, errors, missed=missed, start=start)

    def fields(self, state: Floats, resolution: int, gradient: Floats) -> CellFields:
        d = self.microstructure.dimension
        line = collocation.line(self._count(resolution), periodic=self.options.boundary == "periodic")
        correctors = self.solve(state[None], resolution).start[0, -d * len(line.points) ** d :]
        lengths = np.array(self.microstructure.lengths(state))
        solved_lengths = lengths * self.periods / self.options.size
        corrector = ((gradient * solved_lengths) @ correctors.reshape(d, -1))[None, None]

        side = self.options.size * max(resolution, PROBE_RESOLUTION[d])
        grid, centres = (side,) * d, (np.arange(side) + 0.5) / side
        values = line.interpolation(centres * self.options.size / self.periods)[None]
        derivatives = values @ line.derivative
        parts = [
            along_all([derivatives if m == k else values for m in range(d)], corrector) for k in range(d)
        ]
        total = gradient + np.stack(parts, axis=-1).reshape(*grid, d) / solved_lengths
        positions = spread([centres] * d)
        coefficient = self.microstructure.sample(state[None], positions)[0]
        field = along_all([values] * d, corrector).reshape(grid)
        field += sum(rise * position for rise, position in zip(gradient * lengths, positions, strict=True))
        flux = (as_matrices(coefficient, d) @ total[..., None])[..., 0]
        return CellFields(grid, tuple(lengths / side), coefficient, field, flux)

    def _sample(self, states: Floats, points: Floats, periods: int | None = None) -> Floats:
        """(cells, N, c), on the grid that has `points` along each side of the first `periods`."""
        points = points * ((periods or self.periods) / self.options.size)
        coefficient = self.microstructure.sample(states, spread([points] * self.microstructure.dimension))
        return coefficient.reshape(len(states), -1, coefficient.shape[-1])

    def _probe(self, states: Floats, count: int) -> Floats:
        d, points = self.microstructure.dimension, (np.arange(count) + 0.5) / count
        coefficient = self._sample(states, points, periods=1)
        size = max(1, 2 * BATCH_VALUES // coefficient[0].size)
        parts = [probe.probe(coefficient[at : at + size], count, d) for at in range(0, len(states), size)]
        return np.concatenate(parts).reshape(len(states), -1)


@lru_cache(maxsize=32)
def _transfer(coarse: Line, fine: Line) -> Floats:
    return coarse.interpolation(fine.points)[None]
