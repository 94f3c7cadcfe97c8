"""The last grids that this process has solved, so that a check need not solve them again.

Only checks read them. What they find here is what they would compute, so no number depends on it.
"""

from collections import deque
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from offline.cells.solver import CellSolver, GridSolution
from schemas.arrays import Floats

if TYPE_CHECKING:
    from offline.media.microstructure import Microstructure

# For each microstructure. The checks of a longer run cost little beside its cells.
MOST_KEPT = 256

_kept: "WeakKeyDictionary[Microstructure, deque[tuple[object, GridSolution]]]" = WeakKeyDictionary()


def solve(
    solver: CellSolver, states: Floats, resolution: int, previous: GridSolution | None = None
) -> GridSolution:
    """As `solver.solve`."""
    options, kept = solver.options, _kept.setdefault(solver.microstructure, deque(maxlen=MOST_KEPT))
    key = type(solver), options.boundary, options.size, solver.tolerance, states.tobytes(), resolution
    if solver.is_checking and (found := dict(kept.copy()).get(key)):
        return found
    solution = solver.solve(states, resolution, previous)
    # A solver that starts from the previous grid may end elsewhere from another one.
    if len(states) == 1 and not (solution.start.size or options.bounds):
        kept.append((key, solution))
    return solution
