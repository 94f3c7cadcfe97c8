"""The surrogate as a function of x, over all zones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from offline.job.zones import in_the_part
from offline.sampling.tolerance.piece import Piece
from schemas.arrays import Bools, Floats, Ints
from schemas.values import Values

# Points evaluated at once: the basis of a few hundred nodes then stays in the cache.
CHUNK = 8192


@dataclass(frozen=True)
class Field:
    """`pieces` holds those of each zone. Points are (n, d) and their `zones` (n,)."""

    pieces: Sequence[Sequence[Piece]]
    average_names: Sequence[str]

    def __call__(self, points: Floats, zones: Ints) -> Values:
        """Values in the part's axes."""
        parts, order = [], []
        for piece, rows, variables in self._share_out(points, zones):
            for start in range(0, len(rows), CHUNK):
                chunk = slice(start, start + CHUNK)
                upright = piece(variables[chunk])
                parts.append(in_the_part(piece.source.zone, points[rows[chunk]], upright, self.average_names))
            order.append(rows)
        values = Values.concatenate(parts)
        return values if len(order) == 1 else values.take(np.argsort(np.concatenate(order)))

    def trust(self, points: Floats, zones: Ints) -> tuple[Floats, Bools]:
        """The surrogate's checked error at each point, and whether the point is within its range."""
        errors, covered = np.empty(len(points)), np.empty(len(points), dtype=bool)
        for piece, rows, variables in self._share_out(points, zones):
            errors[rows], covered[rows] = piece.error, piece.covers(variables)
        return errors, covered

    def is_solved(self, points: Floats, zones: Ints) -> Bools:
        """Whether each point has the very cell of a node."""
        solved = np.zeros(len(points), dtype=bool)
        for piece, rows, _ in self._share_out(points, zones):
            solved[rows] = len(piece.axes) == 0
        return solved

    def _share_out(self, points: Floats, zones: Ints) -> list[tuple[Piece, Ints, Floats]]:
        shares = []
        for zone, pieces in enumerate(self.pieces):
            rows = np.flatnonzero(zones == zone)
            if len(rows):
                variables = pieces[0].source.variables_at(points[rows])
                owned = [(piece, piece.owns(variables)) for piece in pieces]
                shares += [(piece, rows[own], variables[own]) for piece, own in owned if own.any()]
        return shares
