"""Where a material stops percolating within the ranges of its free parameters.

No series can follow a relative error down to 0, so the law is parted there: it is definite on one side, and
exactly singular on the other.
"""

from dataclasses import dataclass

import numpy as np

from offline.sampling.tolerance.piece import GrowingPiece
from schemas.arrays import Floats, Ints
from schemas.physics import Physics
from schemas.tensors import eigenvalues

# Each costs a cell. Together they find the place to about 0.5 % of the range.
BISECTIONS = 6
# A direction that is this much weaker than the strongest one carries nothing.
NO_PATH = 1e-10


@dataclass(frozen=True)
class Threshold:
    """Along the variable `axis`, a cell at `blocked` has fewer directions with a path than one at `open`."""

    axis: int
    blocked: float
    open: float
    directions: int


def directions_with_a_path(physics: Physics, values: Floats) -> Ints:
    counts = np.zeros(len(values), dtype=np.int64)
    for block, tensors in physics.split(values).items():
        if block.is_definite:
            sizes = eigenvalues(tensors)
            weak = np.count_nonzero(sizes <= NO_PATH * sizes[:, -1:], axis=1)
            counts += block.shape[0] - weak * block.is_singular(tensors)
    return counts


def nearest_change(piece: GrowingPiece) -> tuple[int, int, int] | None:
    """Two neighbouring nodes of which the first has fewer paths, and the axis along which they lie."""
    cells = piece.solved
    counts, nodes = directions_with_a_path(cells.physics, cells.values.tensors), cells.grid.nodes
    if counts.min() == counts.max():
        return None
    gaps = np.abs(nodes[:, None] - nodes)
    is_pair = (np.count_nonzero(gaps, axis=2) == 1) & (counts[:, None] < counts)
    first, second = np.unravel_index(np.where(is_pair, gaps.sum(axis=2), np.inf).argmin(), is_pair.shape)
    return int(first), int(second), int(piece.box.axes[gaps[first, second].argmax()])


def find_threshold(piece: GrowingPiece, first: int, second: int, axis: int) -> Threshold:
    cells = piece.solved
    blocked, opened = piece.box.from_unit(cells.grid.nodes[[first, second]])
    count, most = directions_with_a_path(cells.physics, cells.values.tensors[[first, second]])
    for _ in range(BISECTIONS):
        middle = blocked / 2 + opened / 2
        (found,) = directions_with_a_path(cells.physics, piece.source.solve(middle[None]).tensors)
        if found < most:
            blocked, count = middle, found
        else:
            opened = middle
    return Threshold(axis, blocked[axis], opened[axis], int(count))


def in_words(piece: GrowingPiece, threshold: Threshold) -> str:
    """In terms of the free parameter that it follows, or else of a site."""
    zone, cloud = piece.source.zone, piece.cloud
    free, along = zone.free, cloud.variables[:, threshold.axis]
    near = [cloud.points[np.abs(along - each).argmin()] for each in (threshold.blocked, threshold.open)]
    names = piece.source.variables.outer.dependencies[piece.source.variables.outer.outputs[threshold.axis]]
    if len(names) == 1 and names <= free.ranges.keys():
        (name,) = names
        blocked, opened = (site[free.names.index(name)] for site in near)
        side = "Below" if blocked < opened else "Above"
        place = f"between {name} = {opened:.4g} and {blocked:.4g}. {side} that"
    else:
        place = f"near {zone.describe(near[0])}. Past that"
    subject = f"Region '{zone.name}'" if zone.name else "The material"
    block = next(each for each in zone.physics.blocks if each.is_definite)
    state = "singular: it carries nothing in some direction" if threshold.directions else "0"
    remedy = zone.microstructure.material.near_threshold
    return (
        f"{subject} stops percolating {place}, its {block.name} is {state}, and errors are large nearby. "
        f"Narrow the range, or {remedy}."
    )
