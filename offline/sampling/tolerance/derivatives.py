"""Where a law's derivatives are far off although its values are not, as beside a kink that it rounds off.

A series of degree n that misses by ε swings about the truth n times, so its slope is off by about 2nε.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from offline.sampling.tolerance.choices import changes_along
from offline.sampling.tolerance.piece import GrowingPiece
from schemas.arrays import Floats
from schemas.errors import warn
from schemas.law.law import Law, Piece
from schemas.tensors import ratio
from schemas.values import Values

# Derivatives get a warning if they may be off by this share of their mean size.
MOST_ERROR = 0.1
# A value that changes by less than this share over half of its range counts as changing by that much.
LEAST_SLOPE = 0.02
# Among the many checks of several variables, the worst miss of rough cells is this many times the law's.
MOSTLY_JITTER = 3
STEPS = 16


class _Doubt(NamedTuple):
    """The derivatives by the parameters `names` may be off by `share` at the site `place`."""

    share: float
    names: list[str]
    place: str


def warn_of_derivatives(grown: Sequence[Sequence[GrowingPiece]], laws: Sequence[Law]) -> None:
    """Of the worst piece of all zones, each of which has its `grown` pieces and its finished law."""
    found = [
        doubt
        for own, law in zip(grown, laws, strict=True)
        for each in zip(own, law.pieces, strict=True)
        for doubt in _doubts(*each, np.ptp([[part.box.lower, part.box.upper] for part in own], axis=(0, 1)))
    ]
    if found and (worst := max(found)).share > MOST_ERROR:
        amount = f"{100 * worst.share:.0f} %" if worst.share < 1 else "100 % or more"
        warn(
            f"The law's derivatives by {' and '.join(worst.names)} may be off by about {amount} near "
            f"{worst.place}, where it rounds off a kink or follows rough cells. Its values keep their stated "
            "error, but online optimize may miss the best design. Lower sampling.tolerance, and for rough "
            "cells raise cell.resolution."
        )


def _doubts(grown: GrowingPiece, piece: Piece, spans: Floats) -> Iterator[_Doubt]:
    """For each variable that a free parameter moves, over its whole span. Percolation has its own warning."""
    variables = grown.source.variables
    if not (grown.checks and variables.free.ranges) or grown.near_threshold:
        return
    sites = np.concatenate([check.places.points for check in grown.checks])
    unit = piece.to_unit(variables.parameters_at(sites))
    checks = Values.concatenate([check.values for check in grown.checks])
    misses = _changes(grown, (checks.tensors, checks.averages), piece.series.everything(unit))
    for position, axis in enumerate(grown.box.axes):
        names = sorted(
            variables.outer.dependencies[variables.outer.outputs[axis]] & set(variables.free.ranges)
        )
        if not names:
            continue
        lines = np.repeat(unit[None], STEPS + 1, axis=0)
        lines[..., axis] = np.linspace(-1, 1, STEPS + 1)[:, None]
        before, after = (piece.series.everything(np.concatenate(each)) for each in (lines[:-1], lines[1:]))
        slopes = _changes(grown, before, after).mean(axis=0) * STEPS / 2
        # A miss is another variable's doing as far as the last nodes along this one changed nothing.
        own = misses.clip(max=changes_along(grown, position)[-1]) if len(grown.box.axes) > 1 else misses
        least = LEAST_SLOPE * (grown.box.upper - grown.box.lower)[axis] / spans[axis]
        shares = 2 * piece.series.degrees[:, axis].max(initial=1) * own / slopes.clip(min=least)
        if grown.is_rough and len(grown.box.axes) > 1:
            shares /= MOSTLY_JITTER
        worst = shares.max(axis=1).argmax()
        yield _Doubt(float(shares.max()), names, grown.source.zone.describe(sites[worst]))


def _changes(grown: GrowingPiece, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
    """(n, 1 + K): the relative changes of the property itself, which is the first block, and the averages."""
    physics, sizes = grown.solved.physics, np.abs(grown.solved.values.averages).max(axis=0)
    of_blocks = physics.magnitudes(physics.relative(second[0] - first[0], (first[0] + second[0]) / 2))
    return np.hstack([of_blocks[:, :1], ratio(np.abs(second[1] - first[1]), sizes)])
