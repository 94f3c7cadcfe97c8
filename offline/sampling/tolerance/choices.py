"""What a piece should do next: which blocks to add, where to check, and where to split."""

from itertools import product

import numpy as np

from offline.job.breaks import find_breaks
from offline.sampling.tolerance.piece import FRESH_ANGLE, Piece, Places
from schemas.arrays import Floats
from schemas.law.sparse_grid import SIZES, Block, neighbours

# From this level on, an axis whose last doubling of nodes gained less than SLOW_GAIN is not smooth.
SLOW_LEVEL, SLOW_GAIN = 4, 5.0


def first_blocks(count: int) -> list[Block]:
    """Five nodes on each axis, since three see nothing of a whole wave, and the corners of each plane."""
    return sorted((block for block in product(range(3), repeat=count) if sum(block) <= 2), key=sum)


def wanted_blocks(piece: Piece, threshold: float) -> list[Block]:
    """The blocks all of whose lower neighbours, or blocks past those, changed the interpolant by much."""
    large = [block for block, change in piece.solved.changes.items() if change > threshold]

    def unsettled(block: Block) -> bool:
        return any(all(map(int.__le__, block, other)) for other in large)

    return [block for block in piece.solved.grid.margin() if all(map(unsettled, neighbours(block, -1)))]


def lowest_blocks(piece: Piece) -> list[Block]:
    """What to add when a check fails although the changes were small: they cannot be trusted then."""
    margin = piece.solved.grid.margin()
    return [block for block in margin if sum(block) == min(map(sum, margin))]


def slow_axis(piece: Piece, threshold: float) -> int | None:
    """A variable along which a higher degree pays less than a split would."""
    for position, axis in enumerate(piece.axes):
        changes = _changes_along(piece, position)
        unsettled = len(changes) > SLOW_LEVEL and changes[-1] > threshold
        if unsettled and (changes[-1] * SLOW_GAIN > changes[-3] or len(changes) == len(SIZES)):
            return int(axis)
    return None


def is_down_to(piece: Piece, roughness: float) -> bool:
    """Whether a smooth function would have shown by now, and the last changes are below `roughness`."""
    along = [_changes_along(piece, position) for position in range(len(piece.axes))]
    return any(len(each) > SLOW_LEVEL for each in along) and all(each[-1] < roughness for each in along)


def _changes_along(piece: Piece, position: int) -> list[float]:
    changes = piece.solved.changes
    levels = range(max(block[position] for block in changes) + 1)
    return [max(change for block, change in changes.items() if block[position] == level) for level in levels]


def check_count(piece: Piece) -> int:
    return 2 + 2 * len(piece.axes) if len(piece.axes) else 0


def check_places(piece: Piece) -> Places:
    """Fresh places: the one whose sketch is interpolated worst, then those farthest from all known cells."""
    candidates = piece.candidates
    known = [piece.solved.grid.nodes, *(piece.to_box(check.places.variables) for check in piece.checks)]
    distances = piece.distances(candidates.variables, np.concatenate(known))
    score = _sketch_errors(piece)
    chosen: list[np.intp] = []
    while len(chosen) < check_count(piece) and distances.max() > FRESH_ANGLE:
        chosen.append(np.where(distances > FRESH_ANGLE, score, -1).argmax())
        latest = piece.to_box(candidates.variables[chosen[-1:]])
        score = distances = np.minimum(distances, piece.distances(candidates.variables, latest))
    return candidates.take(np.array(chosen, dtype=np.int64))


def _sketch_errors(piece: Piece) -> Floats:
    grid, candidates = piece.solved.grid, piece.candidates
    surpluses = grid.surpluses(piece.source.sketch(piece.from_box(grid.nodes)))
    interpolated = grid.basis(piece.to_box(candidates.variables)) @ surpluses
    return np.abs(interpolated - piece.source.sketch(candidates.variables, candidates.points)).sum(axis=1)


def split_place(piece: Piece, axis: int | None) -> tuple[int, float, float]:
    """An axis and a bracket on it: at a break of the sketch if there is one, and else in the middle."""
    worst = piece.candidates.variables[[_sketch_errors(piece).argmax()]]

    def sketch(line: Floats) -> Floats:
        return piece.source.sketch(line[0])[None]

    roughness = {}
    for each in piece.axes.tolist() if axis is None else [axis]:
        low, high = piece.lower[[each]], piece.upper[[each]]
        line = np.repeat(worst, 65, axis=0)
        line[:, each] = np.linspace(low[0], high[0], len(line))
        bends = np.abs(np.diff(piece.source.sketch(line), n=4, axis=0)).sum(axis=1)
        roughness[each] = bends.max()
        # An interface that moves over the sketch's points makes many small jumps, which mean nothing.
        if bends.max() > 50 * np.quantile(bends, 0.7):
            left, right, found = find_breaks(sketch, worst, each, low, high)
            if found[0]:
                return each, left[0], right[0]
    axis = max(roughness, key=roughness.__getitem__)
    middle = piece.lower[axis] / 2 + piece.upper[axis] / 2
    return axis, middle, middle
