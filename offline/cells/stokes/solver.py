"""The `staggered` solver: the permeability of a cell from one flow along each direction that has a path."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from offline.cells.solver import OBLIQUE_SLACK, CellFields, CellSolver, GridSolution
from offline.cells.stokes.forces import Flow, WallForces
from offline.cells.stokes.grid_error import Component, judge_cut_walls, judge_staircase
from offline.cells.stokes.pores import Pores
from offline.cells.stokes.walls import Walls
from offline.cells.voxels.grids import FineGrids
from offline.cells.voxels.lattice import ends_of
from offline.cells.voxels.team import team_for
from offline.media.validity import InvalidCell
from schemas.arrays import Floats
from schemas.physics.whitening import obliqueness
from schemas.tensors import ratio

# Bytes for each voxel while the pores are traced, and while it iterates, with more for each face at a wall.
BYTES_TO_TRACE, BYTES_PER_VOXEL, BYTES_PER_WALL_FACE = 86, 56, 68
# Voxels per period of the grid that shows how many faces lie at walls.
PREVIEW_RESOLUTION = 16
# A cell has no solid if a grid of this many voxels per period, by dimension, meets none.
SEARCH_RESOLUTION = {2: 512, 3: 64}
# The error of a field is the square root of that of K, and a closer solve would take too long.
FIELD_TOLERANCE = 1e-5
# An estimate above this share of K says only that K is far too high.
MOST_EXCESS = 0.75
# From this many voxels along a side in space, a flow judges cut walls better than two coarser grids do.
FEWEST_TO_JUDGE = 24
# No correction changes K by more than this in its logarithm.
MOST_CORRECTION = 0.2


@dataclass(frozen=True, eq=False)
class Rates:
    """K along the paths (r, r), in voxels. `excess` (r,) is the grid's part of its diagonal."""

    matrix: Floats
    excess: Floats
    error: float
    iterations: int


class Staggered(FineGrids):
    best_gain: ClassVar[float] = 3.5
    usual_gain: ClassVar[float] = 3.5
    safety_factor: ClassVar[float] = 2
    widest: ClassVar[dict[int, int]] = {2: 2048, 3: 200}
    most_voxels: ClassVar[dict[int, int]] = FineGrids.most_voxels | {3: 200**3}
    short_steps_from: ClassVar[float] = 32

    def solve(self, states: Floats, resolution: int, previous: GridSolution | None = None) -> GridSolution:
        (state,) = states
        grid, pores = self.grid(state, resolution), self.pores(state, resolution)
        rates = self._rates(pores, self.tolerance)
        # Only the result shows a weak direction that is oblique, and needs a closer solve.
        growth = float(obliqueness(rates.matrix)) if len(pores.paths) else 1.0
        if growth > OBLIQUE_SLACK:
            rates = self._rates(pores, self.tolerance / growth)
        paths = pores.paths[:, ::-1]
        tensor = paths.T @ rates.matrix @ paths * self._spacing(state, pores).min() ** 2
        # Adding zero turns −0.0 into 0.0.
        blocks = [(tensor + tensor.T) / 2 + 0.0, np.array(pores.porosity), np.array(pores.connected_share)]
        known = {"missed": np.array([float(pores.hides_paths or pores.walls.grid != grid)])}
        if self._judges_itself(state, pores):
            excess = min(ratio(rates.excess, np.diag(rates.matrix)).max(initial=0), MOST_EXCESS)
            # As `missed`, it also keeps a check from trusting its finest grid. A bound counts that twice.
            own, wrong = excess / (1 - excess), known["missed"]
            known = {"grid_errors": np.maximum(own, wrong), "missed": np.maximum(own / 2, wrong)}
        error = np.array([rates.error * growth])
        return GridSolution.of(
            self.physics.join(blocks)[None], np.array([rates.iterations]), grid, error, **known
        )

    def _judges_itself(self, state: Floats, pores: Pores) -> bool:
        """Whether its error needs no other grid. No flow shows a path that is wrongly closed."""
        is_fine = len(pores.paths) == 3 and min(pores.walls.grid) >= FEWEST_TO_JUDGE * self.options.size
        return self.own_resolution(state) is not None or (is_fine and bool(pores.walls.links))

    def checking_resolutions(
        self, own: CellSolver, state: Floats, resolution: int, *, brief: bool
    ) -> list[int]:
        is_spatial = self.microstructure.dimension - len(self.flat_axes) == 3
        return super().checking_resolutions(own, state, resolution, brief=brief or is_spatial)

    def pores(self, state: Floats, resolution: int) -> Pores:
        """On a finer grid if this one misses all of the solid."""
        medium = self.microstructure
        pores = Pores.of(medium, state, self.grid(state, resolution), str(self.options.boundary))
        if pores.walls.touch_all_components:
            return pores
        if self.own_resolution(state) is None and resolution < SEARCH_RESOLUTION[medium.dimension]:
            return self.pores(state, self.finer(resolution))
        remedy = (
            "Make fluid false in the solid. For an open channel, give a region of the problem its own "
            "permeability, such as h²/12 for a gap h"
        )
        raise InvalidCell("the cell has no solid, so its permeability is infinite", remedy, key=medium.key)

    def _spacing(self, state: Floats, pores: Pores) -> Floats:
        return np.array(self.microstructure.lengths(state)) / pores.walls.grid[::-1]

    def _flows(self, walls: Walls, drives: Floats, tolerance: float) -> Iterator[tuple[WallForces, Flow]]:
        d, problem = len(walls.grid), None
        with team_for(math.prod(walls.grid), self.threads) as team:
            for drive in drives:
                ends = ends_of("periodic" if walls.periodic else "mixed", d, d - 1 - int(drive.argmax()))
                if problem is None or problem.ends != ends:
                    if problem is not None:
                        problem.release()
                    problem = WallForces(walls, ends, team)
                yield problem, problem.solve(drive, tolerance, self.options.max_iterations)

    def _rates(self, pores: Pores, tolerance: float) -> Rates:
        """A symmetric cell is solved between its mirror planes, and along one axis if all are alike."""
        paths, count = pores.paths, len(pores.paths)
        corner = pores.walls.corner() if np.isin(paths, (0, 1)).all() else None
        walls = corner or pores.walls
        is_cyclic = count == len(walls.grid) and walls.is_cyclic()
        matrix, errors = np.zeros((count, count)), np.zeros((count, 2))
        judge = judge_cut_walls if walls.links else judge_staircase
        error, iterations, forces = 0.0, 0, list[np.ndarray]()
        for j, (problem, flow) in enumerate(
            self._flows(walls, paths[: 1 if is_cyclic else count], tolerance)
        ):
            matrix[j, j] = paths[j] @ flow.rates - flow.forces @ flow.residual
            if walls.periodic:
                for i, earlier in enumerate(forces):
                    matrix[i, j] = matrix[j, i] = paths[i] @ flow.rates - earlier @ flow.residual
                # They meet only residuals, so single precision does no harm.
                forces.append(flow.forces.astype(np.float32))
            for k in range(len(walls.grid)):
                errors[j] += judge(Component(walls, problem.ends, k, problem.velocity(k).astype(np.float32)))
            if is_cyclic:
                across = flow.rates[1] - problem.turned(flow.forces) @ flow.residual if walls.periodic else 0
                matrix[:], errors[1:] = np.where(np.eye(count), matrix[0, 0], across), errors[0]
            error, iterations = max(error, flow.error), max(iterations, flow.iterations)
            del flow
        volume = math.prod(walls.grid)
        # Scaling rows and columns alike keeps K definite.
        scales = np.exp(ratio(errors[:, 0], matrix.diagonal()).clip(-MOST_CORRECTION, MOST_CORRECTION) / 2)
        return Rates(matrix * np.outer(scales, scales) / volume, errors[:, 1] / volume, error, iterations)

    def fields(self, state: Floats, resolution: int, gradient: Floats) -> CellFields:
        """The `flux` is the velocity, whose mean is K·`gradient`, and the `field` is the speed."""
        pores = self.pores(state, resolution)
        walls, spacing, d = pores.walls, self._spacing(state, pores), len(gradient)
        velocity, loads = np.zeros((*walls.grid, d)), pores.paths @ gradient[::-1] * spacing.min() ** 2
        flows = self._flows(walls, pores.paths[loads != 0], max(self.tolerance, FIELD_TOLERANCE))
        for load, (problem, _) in zip(loads[loads != 0], flows, strict=True):
            for k in range(d):
                velocity[..., d - 1 - k] += load / 2 * sum(walls.around_voxels(problem.velocity(k), k))
        speed = np.linalg.norm(velocity, axis=-1)
        return CellFields(walls.grid, tuple(spacing), pores.shares[..., None].astype(float), speed, velocity)

    def memory(self, state: Floats, resolution: int) -> int:
        grid, own = self.grid(state, resolution), self.own_resolution(state)
        preview = self.microstructure.voxels(
            state, self.grid(state, own or min(resolution, PREVIEW_RESOLUTION)), averaged=False
        )
        fluid = (preview.palette[:, 0] > 0)[preview.labels]
        borders = sum(np.count_nonzero(np.diff(fluid, axis=axis)) for axis in range(fluid.ndim)) / fluid.size
        # Each face of the staircase brings about two forces for each component.
        faces = min(2 * borders * max(fluid.shape) / max(grid), 1) * len(grid)
        return math.ceil(math.prod(grid) * max(BYTES_TO_TRACE, BYTES_PER_VOXEL + BYTES_PER_WALL_FACE * faces))
