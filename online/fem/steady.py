"""The steady solve, also where only fluxes are given."""

from dataclasses import dataclass, replace

import numpy as np

from online.fem.loads import Load
from online.fem.operator import Operator
from online.model.checks import describe_piece
from online.model.layout import Layout
from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.notes import warn

# Loads that balance exactly may miss by this fraction on a mesh, which has chords for curves.
MOST_IMBALANCE = 1e-3
# An imbalance below this fraction is the quadrature's, and not worth a warning.
QUIET_IMBALANCE = 1e-6


@dataclass(frozen=True)
class Answer:
    """u under `load`, with the residual at the fixed nodes. `stored` is ∫ capacity · ∂u/∂t."""

    u: Floats
    reactions: Floats
    load: Load
    stored: float | None = None


def solve_steady(operator: Operator, layout: Layout, load: Load) -> Answer:
    if operator.floats:
        return _solve_floating(operator, layout, load)
    return Answer(*operator.system().solve(load.total, operator.values(layout, 0.0)), load)


def _solve_floating(operator: Operator, layout: Layout, load: Load) -> Answer:
    """The solution with zero mean on each piece."""
    space, count = operator.space, layout.pieces.max() + 1
    pieces = np.zeros(space.size_with_halo, dtype=int)
    pieces[space.nodes] = layout.pieces[space.elements, None]
    pieces = pieces[: space.size]

    def sums(vector: Floats) -> Floats:
        return space.total(np.bincount(pieces, vector, count).astype(float))

    surface = load.total - load.source - load.wells
    net, gross = sums(load.total), sums(np.abs(load.source) + np.abs(load.wells) + np.abs(surface))
    worst = np.argmax(np.abs(net) - MOST_IMBALANCE * gross)
    where = f" on {describe_piece(layout, layout.pieces == worst)}" if count > 1 else ""
    if abs(net[worst]) > MOST_IMBALANCE * gross[worst]:
        cause = (
            f"there is no steady state: no boundary has a value{where}, "
            f"and the sources and fluxes add up to {net[worst]:.6g} instead of 0"
        )
        remedy = "Balance them, or give a boundary a value or a transfer. If they do balance, refine the mesh"
        raise InputError(cause, remedy, key="boundary")
    if (np.abs(net) > QUIET_IMBALANCE * gross).any():
        warn(f"The loads miss their balance by {np.abs(net).max():.3g}, which is taken out evenly.")
    if count > 1:
        warn("There are only fluxes, so u has zero mean on each piece of the mesh.")
    volumes = sums(operator.weights)
    excess = (net / volumes)[pieces] * operator.weights
    load = replace(load, source=load.source - excess, total=load.total - excess)
    u, reactions = operator.system().solve(load.total, operator.values(layout, 0.0))
    return Answer(u - (sums(operator.weights * u) / volumes)[pieces], reactions, load)
