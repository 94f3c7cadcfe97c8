"""What a piece should do next: which blocks to add, where to check, and where to split."""

from itertools import combinations_with_replacement

import numpy as np

from offline.job.breaks import find_breaks
from offline.sampling.tolerance.piece import FRESH_ANGLE, GrowingPiece, Places
from offline.sampling.tolerance.sparse_grid import SIZES, Levels, neighbours
from schemas.arrays import Floats

# From this level on, an axis whose last doubling of nodes gained less than SLOW_GAIN is not smooth.
SLOW_LEVEL, SLOW_GAIN = 4, 5.0


def first_blocks(count: int) -> list[Levels]:
    """Five nodes on each axis, since three see nothing of a whole wave, and the corners of each plane."""
    axes = (each for size in range(3) for each in combinations_with_replacement(range(count), size))
    return sorted(
        (tuple(map(each.count, range(count))) for each in axes), key=lambda block: (sum(block), block)
    )


def wanted_blocks(piece: GrowingPiece, threshold: float) -> list[Levels]:
    """The blocks all of whose lower neighbours, or blocks past those, changed the interpolant by much."""
    large = [block for block, change in piece.solved.changes.items() if change > threshold]

    def unsettled(block: Levels) -> bool:
        return any(all(map(int.__le__, block, other)) for other in large)

    return [block for block in piece.solved.grid.margin() if all(map(unsettled, neighbours(block, -1)))]


def lowest_blocks(piece: GrowingPiece) -> list[Levels]:
    """What to add when a check fails although the changes were small: they cannot be trusted then."""
    margin = piece.solved.grid.margin()
    return [block for block in margin if sum(block) == min(map(sum, margin))]


def slow_axis(piece: GrowingPiece, threshold: float) -> int | None:
    """A variable along which a higher degree pays less than a split would."""
    for position, axis in enumerate(piece.box.axes):
        changes = _changes_along(piece, position)
        unsettled = len(changes) > SLOW_LEVEL and changes[-1] > threshold
        if unsettled and (changes[-1] * SLOW_GAIN > changes[-3] or len(changes) == len(SIZES)):
            return int(axis)
    return None


def is_down_to(piece: GrowingPiece, roughness: float) -> bool:
    """Whether a smooth function would have shown by now, and the last changes are below `roughness`."""
    along = [_changes_along(piece, position) for position in range(len(piece.box.axes))]
    return any(len(each) > SLOW_LEVEL for each in along) and all(each[-1] < roughness for each in along)


def _changes_along(piece: GrowingPiece, position: int) -> list[float]:
    changes = piece.solved.changes
    levels = range(max(block[position] for block in changes) + 1)
    return [max(change for block, change in changes.items() if block[position] == level) for level in levels]


def check_count(variables: int) -> int:
    return 2 + 2 * variables if variables else 0


def check_places(piece: GrowingPiece) -> Places:
    """Fresh places: where the coefficient means interpolate worst, then farthest from all known cells."""
    candidates = piece.candidates
    known = [piece.solved.grid.nodes, *(piece.box.to_unit(check.places.variables) for check in piece.checks)]
    distances = piece.distances(candidates.variables, np.concatenate(known))
    score = _mean_errors(piece)
    chosen: list[np.intp] = []
    while len(chosen) < check_count(len(piece.box.axes)) and distances.max() > FRESH_ANGLE:
        chosen.append(np.where(distances > FRESH_ANGLE, score, -1).argmax())
        latest = piece.box.to_unit(candidates.variables[chosen[-1:]])
        score = distances = np.minimum(distances, piece.distances(candidates.variables, latest))
    if piece.source.zone.free.ranges and len(piece.box.axes) > 1:
        # A user may ask for any corner of the ranges, and few places of such a box show its largest error.
        changes = piece.solved.last_changes_at(piece.box.to_unit(candidates.variables))
        for _ in range(check_count(len(piece.box.axes))):
            if distances.max() > FRESH_ANGLE:
                chosen.append((changes * distances).argmax())
                latest = piece.box.to_unit(candidates.variables[chosen[-1:]])
                distances = np.minimum(distances, piece.distances(candidates.variables, latest))
    return candidates.take(np.array(chosen, dtype=np.int64))


def _mean_errors(piece: GrowingPiece) -> Floats:
    grid, candidates = piece.solved.grid, piece.candidates
    surpluses = grid.surpluses(piece.source.coefficient_means(piece.box.from_unit(grid.nodes)))
    interpolated = grid.basis(piece.box.to_unit(candidates.variables)) @ surpluses
    true = piece.source.coefficient_means(candidates.variables, candidates.points)
    return np.abs(interpolated - true).sum(axis=1)


def split_place(piece: GrowingPiece, axis: int | None) -> tuple[int, float, float]:
    """An axis and a bracket on it: at a break of the coefficient means, or else in the middle."""
    worst = piece.candidates.variables[[_mean_errors(piece).argmax()]]

    def means(line: Floats) -> Floats:
        return piece.source.coefficient_means(line[0])[None]

    roughness = {}
    for each in piece.box.axes.tolist() if axis is None else [axis]:
        low, high = piece.box.lower[[each]], piece.box.upper[[each]]
        line = np.repeat(worst, 65, axis=0)
        line[:, each] = np.linspace(low[0], high[0], len(line))
        bends = np.abs(np.diff(piece.source.coefficient_means(line), n=4, axis=0)).sum(axis=1)
        roughness[each] = bends.max()
        # An interface that moves over the points of the means makes many small jumps, which mean nothing.
        if bends.max() > 50 * np.quantile(bends, 0.7):
            left, right, found = find_breaks(means, worst, each, low, high)
            if found[0]:
                return each, left[0], right[0]
    axis = max(roughness, key=roughness.__getitem__)
    middle = piece.box.lower[axis] / 2 + piece.box.upper[axis] / 2
    return axis, middle, middle
