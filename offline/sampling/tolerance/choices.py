"""What a piece should do next: which blocks to add, where to check, and where to split."""

from itertools import combinations_with_replacement

import numpy as np

from offline.job.breaks import find_breaks
from offline.sampling.tolerance.piece import FRESH_ANGLE, GrowingPiece, Places
from offline.sampling.tolerance.sparse_grid import SIZES, Levels, SparseGrid, neighbours
from schemas.arrays import Floats

# From this level on, an axis whose last doubling of nodes gained less than SLOW_GAIN is not smooth.
SLOW_LEVEL, SLOW_GAIN = 4, 5.0
# A place at which another property was checked counts this many times.
SHARED_PREFERENCE = 3
# What is left of the weight of a missing block, once a check has seen it.
SEEN = 0.05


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
        changes = changes_along(piece, position)
        unsettled = len(changes) > SLOW_LEVEL and changes[-1] > threshold
        if unsettled and (changes[-1] * SLOW_GAIN > changes[-3] or len(changes) == len(SIZES)):
            return int(axis)
    return None


def is_down_to(piece: GrowingPiece, roughness: float) -> bool:
    """Whether a smooth function would have shown by now, and the last changes are below `roughness`."""
    along = [changes_along(piece, position) for position in range(len(piece.box.axes))]
    return any(len(each) > SLOW_LEVEL for each in along) and all(each[-1] < roughness for each in along)


def changes_along(piece: GrowingPiece, position: int) -> list[float]:
    changes = piece.solved.changes
    levels = range(max(block[position] for block in changes) + 1)
    return [max(change for block, change in changes.items() if block[position] == level) for level in levels]


def check_count(variables: int) -> int:
    return 2 + 2 * variables if variables else 0


def check_places(piece: GrowingPiece) -> Places:
    """Fresh places: where the coefficient means interpolate worst, then farthest from all known cells."""
    box, shared = piece.box, piece.shared_places()
    own = piece.candidates
    candidates = Places(np.vstack([shared.points, own.points]), np.vstack([shared.variables, own.variables]))
    unit, count = box.to_unit(candidates.variables), check_count(len(box.axes))
    known = [piece.solved.grid.nodes, *(box.to_unit(check.places.variables) for check in piece.checks)]
    distances = piece.distances(candidates.variables, np.concatenate(known))
    chosen: list[np.intp] = []

    def take(score: Floats) -> None:
        if (score := np.where(distances > FRESH_ANGLE, score, -1)).max() >= 0:
            chosen.append(score.argmax())
            np.minimum(distances, piece.distances(candidates.variables, unit[chosen[-1:]]), out=distances)

    # Where another property was checked, the same unit cell serves this one, unless it shows far less.
    preference = np.where(np.arange(len(candidates)) < len(shared), SHARED_PREFERENCE, 1)
    misses = _mean_errors(piece, candidates)
    take(misses * preference**2)
    for _ in range(count - 1):
        take(distances * preference)
    if piece.source.zone.free.ranges and len(box.axes) > 1 and piece.solved.grid.margin():
        # A user may ask for any corner of the ranges, and the error of such a box is large in few places.
        weights, shapes = _missing_blocks(piece, unit)
        for _ in range(count):
            take(shapes @ weights * preference)
            weights = weights * (1 - shapes[chosen[-1:]].max(axis=0, initial=0)).clip(min=SEEN)
    return candidates.take(np.array(chosen, dtype=np.int64))


def _missing_blocks(piece: GrowingPiece, unit: Floats) -> tuple[Floats, Floats]:
    """What each of the b blocks that may be added next would change at most (b,), and its shape (n, b)."""
    changes, margin = piece.solved.changes, piece.solved.grid.margin()
    weights = [min(changes[each] for each in neighbours(block, -1)) for block in margin]
    missing = SparseGrid(tuple(margin))
    return np.array(weights), np.maximum.reduceat(np.abs(missing.basis(unit)), missing.starts, axis=1)


def _mean_errors(piece: GrowingPiece, candidates: Places) -> Floats:
    grid = piece.solved.grid
    surpluses = grid.surpluses(piece.source.coefficient_means(piece.box.from_unit(grid.nodes)))
    interpolated = grid.basis(piece.box.to_unit(candidates.variables)) @ surpluses
    true = piece.source.coefficient_means(candidates.variables, candidates.points)
    return np.abs(interpolated - true).sum(axis=1)


def split_place(piece: GrowingPiece, axis: int | None) -> tuple[int, float, float]:
    """An axis and a bracket on it: at a break of the coefficient means, or else in the middle."""
    worst = piece.candidates.variables[[_mean_errors(piece, piece.candidates).argmax()]]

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
