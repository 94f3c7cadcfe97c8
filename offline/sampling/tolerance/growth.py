"""Grow the pieces of every zone until fresh cells confirm them, the worst piece first.

A law's stated error is that of its cells, plus its largest miss on fresh cells, plus as much again for the
places between them, less what the cells' error explains.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from offline.media.validity import InvalidCell
from offline.sampling.tolerance import choices, percolation
from offline.sampling.tolerance.interpolant import Interpolant
from offline.sampling.tolerance.piece import Check, GrowingPiece
from offline.sampling.tolerance.source import CellSource
from offline.sampling.tolerance.sparse_grid import Levels, SparseGrid, nodes_of
from schemas.errors import InputError
from schemas.law.law import Piece
from schemas.values import Values

# Shares of the room for error. Checks see the error at a few places only, and the fit needs its share.
CHECK_SHARE, CHANGE_SHARE = 0.35, 0.25
# Where the cells' own error leaves no room, the surrogate still follows them to this share of that error.
BELOW_FLOOR = 1 / 30
# A check and the cells of the law may be off in opposite directions, which no split mends.
ROUGH_MISS = 2
# A break that is oblique to the variables would be split for ever.
MOST_PIECES = 64
# A variable with so few values gets a cell at each.
FEW_VALUES = 8
# The share of a range, beside a percolation threshold, that is not split any further.
THRESHOLD_BAND = 0.1


def room_for_error(tolerance: float, floor: float) -> float:
    """What the surrogate and the fit may add together to cells whose own error is `floor`."""
    if floor < 0.9 * tolerance:
        return tolerance - floor
    return max(tolerance, BELOW_FLOOR * floor) if np.isfinite(floor) else tolerance


@dataclass
class Growth:
    """`is_out_of_cells` tells whether the budget stopped a piece short of its goal."""

    tolerance: float
    sources: Sequence[CellSource]
    pieces: list[GrowingPiece] = field(default_factory=list)
    is_out_of_cells: bool = False
    #: Where each zone stops percolating, in words.
    thresholds: dict[tuple[str, int, int], str] = field(default_factory=dict)

    def run(self, roots: Sequence[GrowingPiece]) -> None:
        self.pieces = [part for root in roots for part in _by_value(root)]
        while waiting := [piece for piece in self.pieces if not piece.done]:
            piece = max(waiting, key=_urgency)
            try:
                self._advance(piece)
            except InvalidCell as error:
                self._tighten(piece, error)

    def finished(self, piece: GrowingPiece) -> Piece:
        return piece.finished(CHECK_SHARE * room_for_error(self.tolerance, piece.floor))

    def _advance(self, piece: GrowingPiece) -> None:
        if piece.interpolant is None:
            self._start(piece)
            return
        if piece.source.zone.free.ranges and self._part_at_threshold(piece):
            return
        floor = piece.floor
        room = room_for_error(self.tolerance, floor)
        threshold = CHANGE_SHARE * room / 4 ** len(piece.failures)
        # A change within the cells' own error may be their roughness alone, so checks decide about it.
        if _is_rough_law(piece) and floor < self.tolerance and not piece.error > CHECK_SHARE * room:
            threshold = max(threshold, floor)
        # Voxel errors swing as interfaces cross voxels, so nothing can be gained below their size.
        if floor > self.tolerance and choices.is_down_to(piece, floor) and self._check(piece) < floor:
            piece.done = True
            return
        axis = choices.slow_axis(piece, threshold)
        if axis is None and (blocks := choices.wanted_blocks(piece, threshold)) and self._add(piece, blocks):
            return
        error = self._check(piece)
        if error > CHECK_SHARE * room:
            stuck = axis is not None or (bool(piece.failures) and error > piece.failures[-1] / 2)
            piece.failures.append(error)
            if not stuck and (blocks := choices.lowest_blocks(piece)) and self._add(piece, blocks):
                return
            is_roughness = error < floor * (ROUGH_MISS if _is_rough_law(piece) else 1)
            if not (is_roughness or piece.near_threshold) and self._split(piece, axis):
                return
        piece.done = True

    def _start(self, piece: GrowingPiece) -> None:
        blocks = choices.first_blocks(len(piece.box.axes))
        # An invalid corner must show before any cell of this box is paid for.
        piece.source.coefficient_means(piece.box.from_unit(nodes_of(blocks)))
        for count in range(len(blocks), 0, -1):
            if self._add(piece, blocks[:count], keep_for_checks=count > 1):
                return
        remedy = "Raise it: finding the resolution takes some, and each region, scan or realisation one"
        raise InputError(f"{piece.source.budget.limit} cells are too few", remedy, key="sampling.max_cells")

    def _add(self, piece: GrowingPiece, blocks: Sequence[Levels], *, keep_for_checks: bool = True) -> bool:
        variables = piece.box.from_unit(nodes_of(blocks))
        if not self._affords(piece, piece.source.cost(variables), keep_for_checks):
            return False
        values, known = piece.source.solve(variables), piece.interpolant
        if known is not None:
            blocks, values = [*known.grid.blocks, *blocks], Values.concatenate([known.values, values])
        piece.grow(Interpolant.best(piece.source.zone.physics, SparseGrid(tuple(blocks)), values))
        return True

    def _check(self, piece: GrowingPiece) -> float:
        if len(piece.box.axes):
            places = choices.check_places(piece)
            while len(places) and not self._affords(piece, piece.source.cost(places.variables), False):
                places = places.take(np.arange(len(places) - 1))
            if len(places):
                piece.checks.append(Check(places, piece.source.solve(places.variables, places.points)))
        # Interpolation magnifies roughness, the more so the more variables there are.
        return min(piece.error, self.finished(piece).error) if _is_rough_law(piece) else piece.error

    def _split(self, piece: GrowingPiece, axis: int | None) -> bool:
        nodes = len(nodes_of(choices.first_blocks(len(piece.box.axes))))
        cost = (2 * nodes + choices.check_count(len(piece.box.axes))) * _draws(piece)
        if len(self.pieces) >= MOST_PIECES or len(piece.candidates) <= FEW_VALUES:
            return False
        if not self._affords(piece, cost, True):
            return False
        self._replace(piece, piece.split(*choices.split_place(piece, axis)))
        return True

    def _part_at_threshold(self, piece: GrowingPiece) -> bool:
        """A band beside the threshold becomes a piece of its own, so that its large errors stay there."""
        change = percolation.nearest_change(piece)
        if change is None or len(self.pieces) >= MOST_PIECES:
            return False
        cost = percolation.BISECTIONS + 3 * len(nodes_of(choices.first_blocks(len(piece.box.axes))))
        if not self._affords(piece, cost * _draws(piece), True):
            return False
        found = percolation.find_threshold(piece, *change)
        self.thresholds.setdefault(
            (piece.source.zone.name, found.axis, found.directions), percolation.in_words(piece, found)
        )
        axis, (left, right) = found.axis, sorted([found.blocked, found.open])
        # Between the two, the law keeps the side that has a path.
        parts = piece.split(
            axis, left, right, border=left if found.open == right else np.nextafter(right, left)
        )
        side = parts.pop(-1 if found.open == right else 0)
        far = (side.box.upper if found.open == right else side.box.lower)[axis]
        edge = found.open + THRESHOLD_BAND * (far - found.open)
        bands = side.split(axis, edge, edge) if far != found.open and not piece.near_threshold else [side]
        bands[0 if found.open == right else -1].near_threshold = True
        self._replace(piece, [*parts, *bands])
        return True

    def _tighten(self, piece: GrowingPiece, error: InvalidCell) -> None:
        """A cell in the box is invalid. Unless the part has it too, hug the part's values more closely."""
        candidates = piece.candidates
        piece.source.coefficient_means(candidates.variables, candidates.points)
        if len(piece.box.axes) == 0 or len(self.pieces) >= MOST_PIECES:
            raise error
        boxes = [each.box for each in self.pieces if each.source is piece.source]
        whole = np.ptp(np.concatenate([[box.lower, box.upper] for box in boxes]), axis=0)
        axes = piece.box.axes
        axis = int(axes[((piece.box.upper - piece.box.lower)[axes] / whole[axes]).argmax()])
        middle = piece.box.lower[axis] / 2 + piece.box.upper[axis] / 2
        self._replace(piece, piece.split(axis, middle, middle, tight=True))

    def _replace(self, piece: GrowingPiece, parts: Sequence[GrowingPiece]) -> None:
        self.pieces.remove(piece)
        self.pieces += [each for part in parts for each in _by_value(part)]

    def _affords(self, piece: GrowingPiece, cost: int, keep_for_checks: bool) -> bool:
        """Every other piece keeps a first cell, and with `keep_for_checks` all keep what checks them."""
        waiting = [each for each in self.pieces if not each.done]
        kept = sum(_draws(each) for each in waiting if each is not piece and each.interpolant is None)
        kept += keep_for_checks * sum(
            _draws(each) * choices.check_count(len(each.box.axes)) for each in waiting
        )
        budget = piece.source.budget
        enough = cost == 0 or budget.spent + cost + kept <= budget.limit
        self.is_out_of_cells |= not enough
        return enough


def _is_rough_law(piece: GrowingPiece) -> bool:
    return piece.is_rough and bool(piece.source.zone.free.ranges)


def _draws(piece: GrowingPiece) -> int:
    """The cells behind one more value. Scans are few, and are paid for once."""
    microstructure = piece.source.zone.microstructure
    if not microstructure.random:
        return 1
    return microstructure.plan(piece.source.variables.drivers(piece.box.lower[None]), None).weights.size


def _urgency(piece: GrowingPiece) -> float:
    return np.inf if piece.interpolant is None else max([piece.solved.last_change, *piece.failures[-1:]])


def _by_value(piece: GrowingPiece) -> list[GrowingPiece]:
    """`piece`, split between the values of each variable that has only a few."""
    for axis in piece.box.axes.tolist():
        column = piece.cloud.variables[:, axis]
        if len(np.unique(column[:: 1 + len(column) // 256])) <= FEW_VALUES:
            values = np.unique(column)
            if 1 < len(values) <= FEW_VALUES:
                halves = piece.split(axis, values[0] / 2 + values[1] / 2, values[1])
                return [part for half in halves for part in _by_value(half)]
    return [piece]
