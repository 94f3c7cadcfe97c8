"""Steady problems with only fluxes, whose solution is determined up to a constant on each piece."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np

from online.fem.assembly import Loads, Vector, refuse_recording
from online.fem.linear import LinearSystem
from online.fem.space import LagrangeSpace
from online.model.checks import describe_piece
from online.model.scalar import ScalarLayout
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, warn

# Loads that balance exactly may miss by this fraction on a mesh, which has chords for curves.
MOST_IMBALANCE = 1e-3
# An imbalance below this fraction is the quadrature's, and not worth a warning.
QUIET_IMBALANCE = 1e-6


def find_anchors(space: LagrangeSpace, layout: ScalarLayout) -> Ints:
    """One node of each piece. Fixing these takes the constants out of the matrix's null space."""
    return space.numbers_in(np.unique(layout.pieces, return_index=True)[1])[:, 0]


def sum_by_piece(
    space: LagrangeSpace, layout: ScalarLayout
) -> tuple[Floats, Ints, Callable[[Floats], Floats]]:
    """For this rank's unknowns: ∫ v, the piece of the mesh, and the sums of a vector over each piece."""
    weights, count = fd.assemble(space.v * fd.dx).dat.data_ro, layout.pieces.max() + 1
    pieces = np.zeros(space.functions.node_count, dtype=int)
    pieces[space.nodes] = layout.pieces[space.mesh.elements, None]
    pieces = pieces[: len(weights)]
    return weights, pieces, lambda vector: space.mesh.total(np.bincount(pieces, vector, count).astype(float))


def solve_pure_neumann(system: LinearSystem, layout: ScalarLayout, loads: Loads) -> tuple[Any, Floats, Loads]:
    """u with zero mean on each piece, the reactions at the anchors, and the loads as balanced."""
    refuse_recording("a steady problem with only fluxes")
    count, (weights, pieces, sums) = layout.pieces.max() + 1, sum_by_piece(system.space, layout)
    parts = [sum((term.values for term in group), 0 * weights) for group in loads.values()]
    net, gross = sums(np.sum(parts, axis=0)), sums(np.abs(parts).sum(axis=0))
    worst = np.argmax(np.abs(net) - MOST_IMBALANCE * gross)
    where = f" on {describe_piece(layout.mesh, layout.pieces == worst)}" if count > 1 else ""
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
    loads = {**loads, "source": [*loads["source"], Vector(-(net / sums(weights))[pieces] * weights)]}
    u, reactions = system.solve(loads, np.zeros(count))
    u.dat.data[:] -= (sums(weights * u.dat.data_ro) / sums(weights))[pieces]
    return u, reactions, loads
