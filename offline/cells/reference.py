"""The true value of a cell, from grids so fine that the cell's own error shows beside them.

The coarser grids that a cell passes on its way say little at a curved interface, where the error swings
through zero as the grid changes, and nothing about detail that all of them miss.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Literal, Self

import numpy as np

from offline.cells import recent
from offline.cells.extrapolation import extrapolate, extrapolate_coarser
from offline.cells.ladder import solve_resolved
from offline.cells.solver import ERROR_FLOOR, CellSolver, GridSolution
from offline.media.microstructure import Microstructure
from schemas.arrays import Bools, Floats
from schemas.errors import EffmatError
from schemas.inputs.medium import Cell
from schemas.physics import Physics
from schemas.tensors import ratio

# Refinement ends once the cell is this many times further from the reference than that is uncertain.
CLEAR = 6
# By dimension: the least and the most by which the error is believed to fall in one step of these grids.
# Those in space are so coarse that a smaller gain is as a rule chance.
GAINS = {2: (1.15, 5), 3: (1.5, 5)}
# In 3D, where the next grid takes seconds, refinement also ends below this share of the error allowed.
NEEDLESS_SHARE = 0.1
# It is then uncertain by this many times what it saw, since no finer grid has confirmed that.
EARLY_MARGIN = 1.5
# The iteration's error, as a share of the least difference that has to be seen, and at most.
ITERATION_SHARE, LOOSEST_TOLERANCE = 0.01, 1e-4
# Coarser grids judge a cell from this resolution on, by dimension, and have at most this share of it.
FEWEST_FOR_COARSER, COARSER_SHARE = {2: 256, 3: 64}, 0.75


class CheckOptions(Cell):
    """Asks for a cell with its `CheckResult`. A `brief` check tries fewer grids."""

    check: Literal["brief", "full"]

    @classmethod
    def like(cls, cell: Cell, *, brief: bool) -> Self:
        return cls.model_validate(
            cell.model_dump() | {"bounds": False, "check": "brief" if brief else "full"}
        )


@dataclass(frozen=True, eq=False)
class CheckResult:
    """If one was "found", the true value of a cell is `reference`, give or take the value `margin`.

    A check is "needless" where the solver brackets the cell, and "impossible" without finer grids.
    """

    outcome: Literal["found", "needless", "impossible"]
    reference: Floats = field(default_factory=lambda: np.empty(0))
    margin: Floats = field(default_factory=lambda: np.empty(0))

    def encode(self, physics: Physics) -> tuple[Floats, Floats]:
        """The `lower` and `upper` as which it travels among cells: to the journal, and into the store."""
        if self.outcome != "found":
            ends = (np.nan, np.nan) if self.outcome == "needless" else (-np.inf, np.inf)
            return np.full(physics.shape, ends[0]), np.full(physics.shape, ends[1])
        return self.reference - self.margin, self.reference + self.margin

    @classmethod
    def decode(cls, physics: Physics, lower: Floats, upper: Floats) -> Self:
        if not physics.is_known(lower):
            return cls("impossible" if np.isinf(lower).any() else "needless")
        return cls("found", (upper + lower) / 2, (upper - lower) / 2)


class CellCheck:
    """The check of the cell `state`, which `own` solves, by its material's reference solver."""

    def __init__(self, own: CellSolver, state: Floats) -> None:
        medium, options = own.microstructure, own.options
        self.own, self.state = replace(own, is_checking=True), state
        self.brief = isinstance(options, CheckOptions) and options.check == "brief"
        solver = resolve_name(medium.material.reference_solver(medium))
        averaged = copy(medium)
        averaged.averaging = True
        self.fine: CellSolver = solver(averaged, options, own.threads)

    def memory(self, resolution: int) -> int:
        return sum(self.fine.memory(self.state, each) for each in self._resolutions(resolution)[-1:])

    def has_finer_grids(self, resolution: int) -> bool:
        return bool(self._resolutions(resolution))

    def solve(self) -> GridSolution:
        """The cell, with its result encoded in the bounds. The ordinary solve reports any failure."""
        physics = self.own.physics
        try:
            cell, result = self._check()
        except EffmatError:
            cell, result = None, CheckResult("impossible")
        zeros = np.zeros((1, *physics.shape))
        cell = cell or GridSolution.of(zeros, np.zeros(1, int), (0,) * physics.dimension, np.zeros(1))
        lower, upper = result.encode(physics)
        return replace(cell, lower=lower[None], upper=upper[None])

    def _resolutions(self, resolution: int) -> list[int]:
        return self.fine.checking_resolutions(self.own, self.state, resolution, brief=self.brief)

    def _check(self) -> tuple[GridSolution | None, CheckResult]:
        own, state = self.own, self.state
        if own.is_bracketed(state, first := own.options.resolution or own.first(state)):
            return None, CheckResult("needless")
        # A grid that cannot be checked need not be solved a second time.
        checkable = replace(own, worthwhile=self.has_finer_grids)
        cell, (resolution,) = solve_resolved(checkable, state[None], first)
        if own.options.resolution is None and own.is_bracketed(state, resolution):
            return None, CheckResult("needless")
        return cell, self._refine(cell, int(resolution))

    def _is_own_grid(self, resolution: int, own_resolution: int) -> bool:
        """Whether the cell's own solver would give the reference's value there, and has likely done so."""
        own, medium = self.own, self.own.microstructure
        if not (isinstance(self.fine, type(own)) and medium.averaging) or medium.has_ramps or medium.smooth:
            return False
        return resolution <= own_resolution or math.prod(own.grid(self.state, resolution)) <= own.cheap

    def _refine(self, cell: GridSolution, resolution: int) -> CheckResult:
        physics, value, result = self.own.physics, cell.tensors[0], CheckResult("impossible")
        # The least sign of the cell's error so far.
        seen = float(cell.grid_errors[0] + cell.solver_errors[0])
        loosest = max(LOOSEST_TOLERANCE, self.own.microstructure.material.default_tolerance or 0)
        solutions: list[GridSolution] = []
        resolutions = self._resolutions(resolution)
        steps = min(math.log(resolutions[-1] / resolutions[-2], self.fine.step), 1) if resolutions else 1
        options, needless = self.own.options, 0.0
        if options.resolution is None and physics.dimension == 3:
            needless = NEEDLESS_SHARE * (options.resolution_tolerance or 0)
        for each in resolutions:
            wanted = np.nan_to_num(ITERATION_SHARE * seen, nan=self.own.tolerance)
            tolerance = float(np.clip(wanted, ERROR_FLOOR, loosest))
            fine = self.fine.with_options(resolution=each, tolerance=tolerance)
            if self._is_own_grid(each, resolution):
                fine = self.own
            last = recent.solve(fine, self.state[None], each, *solutions[-1:])
            solutions.append(last)
            if len(solutions) >= 3:
                values = np.array([solution.tensors[0] for solution in solutions[-3:]])
                remainder, uncertainty, _ = extrapolate(
                    physics, values, GAINS[physics.dimension], steps, self.fine.usual_gain
                )
                uncertainty = np.maximum(uncertainty, last.solver_errors[0] + last.missed[0])
                scale = (values[1] + values[2]) / 2
                miss = physics.magnitudes(physics.relative(value - (values[-1] + remainder), scale))
                is_clear = (miss >= CLEAR * uncertainty) & (CLEAR * uncertainty <= 1)
                if (
                    not is_clear.all()
                    and (2 * (bound := EARLY_MARGIN * (miss + uncertainty)) <= needless).all()
                ):
                    uncertainty, is_clear = bound, np.ones_like(is_clear)
                # Without symmetry, a matrix is more than 1 in its own units.
                multiple = ratio(uncertainty, physics.magnitudes(physics.relative(scale, scale)))
                result = CheckResult("found", values[-1] + remainder, physics.spread(multiple) * scale)
                if (is_clear | (uncertainty <= 2 * ERROR_FLOOR * physics.obliqueness(scale))).all():
                    break
            if each != resolution and value.any():
                seen = float(np.fmin(seen or math.inf, physics.error(value - last.tensors[0], value)))
        return result


def judge_by_coarser(
    medium: Microstructure, resolution: int, tensors_at: Callable[[int], Floats]
) -> tuple[Floats, Bools] | None:
    """As `extrapolate_coarser`, for cells that are too large for finer grids. None if it would say little.

    The grids are those that the choice of the resolution has passed.
    """
    if medium.smooth or medium.has_fixed_boxes or resolution < FEWEST_FOR_COARSER[medium.dimension]:
        return None
    passed = sorted(first * 2**doublings for first in (2, 3) for doublings in range(resolution.bit_length()))
    resolutions = [*[each for each in passed if each <= COARSER_SHARE * resolution][-2:], resolution]
    return extrapolate_coarser(medium.physics, np.array(list(map(tensors_at, resolutions))), resolutions)
