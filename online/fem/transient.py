"""Time stepping by TR-BDF2, which is of second order and L-stable, with one matrix for both stages."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from online.fem.linear import multiply
from online.fem.loads import Loads
from online.fem.operator import Operator
from online.fem.space import Space
from online.fem.steady import Answer
from online.model.layout import Layout
from online.parallel import together
from online.simplex.geometry import chunks
from schemas.arrays import Floats

# The trapezoidal stage spans twice this fraction of a step.
GAMMA = 1 - 0.5**0.5
# Data are taken this far inside a step, so that a switch between two steps happens exactly there.
INSIDE = 1e-8


def initial_state(space: Space, layout: Layout) -> Floats:
    initial, values = layout.model.formulas["time.initial"], np.zeros(space.size_with_halo)
    with together(space.comm):
        for cells in chunks(len(space.elements), len(space.lattice)):
            values[space.nodes[cells]] = initial(space.lattice.nodes @ space.corners(cells))
    return values[: space.size]


def advance(
    operator: Operator, layout: Layout, loads: Loads, u: Floats, times: Floats
) -> Iterator[tuple[float, Answer]]:
    """The state at each of the equally spaced `times` after the first.

    The trapezoidal stage is solved for its midpoint. Then the old state enters only through the mass matrix,
    and need not agree with the boundary values.
    """
    step = (times[-1] - times[0]) / (len(times) - 1)
    system = operator.system(1 / (GAMMA * step))
    for start, end in pairwise(times.tolist()):
        early, late, last = start + INSIDE * step, start + 2 * GAMMA * step, end - INSIDE * step
        # At the middle, since a load may be infinite at the start, as a flux of 1/sqrt(t) is.
        mean_load = loads.at(start + GAMMA * step).total
        mean_values = (operator.values(layout, early) + operator.values(layout, late)) / 2
        middle, _ = system.solve(mean_load + operator.shift * multiply(operator.mass, u), mean_values, u)
        base, load = u + (1 - GAMMA) / GAMMA * (middle - u), loads.at(last)
        right = load.total + operator.shift * multiply(operator.mass, base)
        u, reactions = system.solve(right, operator.values(layout, last), base)
        stored = operator.shift * operator.space.total(multiply(operator.mass, u - base).sum())
        yield end, Answer(u, reactions, load, float(stored))
