"""What a cell solver offers. A new one subclasses `CellSolver` and gets a line in its material's `methods`.

A resolution counts points or voxels per period. Shapes and axes are as in `offline.geometry`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from offline.media.microstructure import Microstructure
from offline.media.validity import InvalidCell
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import SolverError
from schemas.inputs.medium import Cell
from schemas.physics import Physics

# Relative differences below this are rounding, which no tolerance can remove.
ERROR_FLOOR = 1e-13
# And no iteration is asked for less than this.
LEAST_TOLERANCE = 1e-14
# The solver's error must stay this far below the differences between grids that measure the resolution.
SOLVER_SHARE = 0.1
# Iterations stop by the diagonal of A. They go on if an oblique direction is this many tolerances off.
OBLIQUE_SLACK = 2
# A cell of many periods starts coarser than one of a single period, but not below this.
FEWEST_PER_PERIOD = 4
# The points of the finest grid that checks another, which takes the spectral solver a second or two.
MOST_CHECKING_POINTS = 70**3


class BareOptions(Cell):
    """Asks for a cell's value alone. At a given resolution, no other grid is solved to judge it."""

    is_bare: Literal[True]

    @classmethod
    def of(cls, cell: Cell) -> "BareOptions":
        return cls.model_validate(cell.model_dump() | {"is_bare": True})

    @property
    def judged(self) -> Cell:
        """Those of the same cell with its error."""
        return Cell.model_validate(self.model_dump(exclude={"is_bare"}))


class UnsolvedCell(SolverError):
    """The cell in `row` of the states did not reach its tolerance."""

    row = 0


@contextmanager
def renumber_rows(rows: Ints) -> Iterator[None]:
    """For a block that works on the states `rows`: make the `row` of its errors count in all states."""
    try:
        yield
    except (InvalidCell, UnsolvedCell) as error:
        error.row = int(rows[error.row])
        raise


def not_converged(iterations: int, error: float, row: int = 0, remedy: str = "") -> UnsolvedCell:
    failure = UnsolvedCell(
        f"the cell solver stopped after {iterations} iterations, with a relative error of up to {error:.1e}",
        remedy or "Raise cell.max_iterations or cell.tolerance, or write 0 for a phase that hardly conducts",
        key="cell.max_iterations",
    )
    failure.row = row
    return failure


@dataclass(frozen=True, eq=False)
class GridSolution:
    """n cells solved at one resolution. Errors are relative, and NaN stands for "not known".

    `tensors`, `lower` and `upper` are (n, *physics.shape), `grids` is (n, d), and the rest are (n,).
    An error is the largest of any block, in its worst direction, as `Physics.error` measures it.
    `grid_errors` are known where the solver can judge its grid without another one. `missed` is a floor
    under that error, from what the solver did notice on this grid. `start` (n, ...) is
    whatever helps the same solver on the next grid.
    """

    tensors: Floats
    iterations: Ints
    grids: Ints
    solver_errors: Floats
    grid_errors: Floats
    missed: Floats
    lower: Floats
    upper: Floats
    start: Floats

    @classmethod
    def of(
        cls, tensors: Floats, iterations: Ints, grid: tuple[int, ...], solver_errors: Floats, **known: Floats
    ) -> Self:
        count = len(tensors)
        blank = {
            "grid_errors": np.full(count, np.nan),
            "missed": np.zeros(count),
            "lower": np.full(tensors.shape, np.nan),
            "upper": np.full(tensors.shape, np.nan),
            "start": np.empty((count, 0)),
        }
        return cls(tensors, iterations, np.tile(grid, (count, 1)), solver_errors, **(blank | known))

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))


@dataclass(frozen=True, eq=False)
class CellFields:
    """One cell under a mean gradient, at the centres of the voxels of `grid`.

    `spacing` is in the order 1, 2, 3. `coefficient` holds the material's entries (*grid, c).
    `field` and `flux` are (*grid, ...): in conduction, u and a∇u.
    """

    grid: tuple[int, ...]
    spacing: tuple[float, ...]
    coefficient: Floats
    field: Floats
    flux: Floats


@dataclass(frozen=True)
class CellSolver(ABC):
    microstructure: Microstructure
    options: Cell
    threads: int = 1
    #: Whether a resolution is of any use to the caller. The ladder gives up at the first that is not.
    worthwhile: Callable[[int], bool] = bool
    #: Whether it serves a check, which takes grids from `recent` and judges them by itself.
    is_checking: bool = False

    #: The resolution grows by this factor from one grid to the next.
    step: ClassVar[float] = 2
    #: The most by which the error is believed to fall in one such step: a little under what theory gives.
    best_gain: ClassVar[float] = 3
    #: That by which it falls where the grids show none: first order.
    usual_gain: ClassVar[float] = 2
    #: A grid is accepted once its estimated error is this many times under the tolerance.
    safety_factor: ClassVar[float] = 3
    #: A grid of at most this many points is cheap enough to solve only to judge a coarser one.
    cheap: ClassVar[int] = 128**2
    #: Whether a cell whose bounds close too slowly for its tolerance is kept, with a warning, or fails.
    accepts_wide_bracket: ClassVar[bool] = False
    #: By dimension: the resolution to start from, and the most points along a side of the whole cell.
    coarsest: ClassVar[dict[int, int]] = {2: 16, 3: 8}
    widest: ClassVar[dict[int, int]] = {2: 4096, 3: 256}

    @abstractmethod
    def solve(self, states: Floats, resolution: int, previous: GridSolution | None = None) -> GridSolution:
        """At most `batch` cells. `previous` holds the same cells on another grid."""

    @abstractmethod
    def memory(self, state: Floats, resolution: int) -> int:
        """The peak bytes that one cell takes."""

    @abstractmethod
    def fields(self, state: Floats, resolution: int, gradient: Floats) -> CellFields: ...

    def batch(self, resolution: int) -> int:
        """How many cells `solve` should get at once."""
        return 1

    def is_bracketed(self, state: Floats, resolution: int) -> bool:
        """Whether `solve` finds the grid's error between two bounds of the medium itself."""
        return False

    def checking_resolutions(
        self, own: "CellSolver", state: Floats, resolution: int, *, brief: bool
    ) -> list[int]:
        """Those at which this solver may check a cell that `own` solved at `resolution`.

        It takes three, so there are none or at least that many. A `brief` check may end sooner.
        """
        found, each = [], resolution if type(own) is type(self) else self.first(state)
        while self.affordable(state, each) and math.prod(self.grid(state, each)) <= MOST_CHECKING_POINTS:
            found.append(each)
            each = self.finer(each)
        return found if len(found) >= 3 else []

    @property
    def physics(self) -> Physics:
        return self.microstructure.physics

    @property
    def refines(self) -> bool:
        """Whether the resolution is still to be found."""
        return self.options.resolution is None and self.options.resolution_tolerance is not None

    @property
    def compares(self) -> bool:
        """Whether other grids are solved to judge the given one."""
        return not (self.refines or self.is_checking or isinstance(self.options, BareOptions))

    @property
    def tolerance(self) -> float:
        """The relative error that the iteration may leave."""
        allowed = self.options.tolerance
        if self.refines:
            allowed = min(allowed, SOLVER_SHARE * (self.options.resolution_tolerance or 0))
        return max(allowed, LEAST_TOLERANCE)

    def own_resolution(self, state: Floats) -> int | None:
        """The resolution of a medium that is made of voxels, along its longest side."""
        own = self.microstructure.own_grid(state)
        return None if own is None else math.ceil(max(own) / self.options.size)

    def first(self, state: Floats) -> int:
        coarsest = self.coarsest[self.microstructure.dimension]
        return self.own_resolution(state) or min(
            coarsest, max(coarsest // self.options.size, FEWEST_PER_PERIOD)
        )

    def with_options(self, **changes: Any) -> Self:
        return replace(self, options=self.options.model_copy(update=changes))

    def finer(self, resolution: int) -> int:
        return math.ceil(self.step * resolution)

    def grid(self, state: Floats, resolution: int) -> tuple[int, ...]:
        """The grid of the whole cell. A medium's own voxels are split evenly, and never merged."""
        grid = self.microstructure.own_grid(state) or (self.options.size,) * self.microstructure.dimension
        split = math.ceil(resolution / (self.own_resolution(state) or 1))
        return tuple(split * side for side in grid)

    def affordable(self, state: Floats, resolution: int) -> bool:
        """Whether this grid may be used without the user asking for it."""
        d = self.microstructure.dimension
        return math.prod(self.grid(state, resolution)) <= self.widest[d] ** d
