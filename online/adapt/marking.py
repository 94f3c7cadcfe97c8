"""Dörfler marking: which elements to bisect, and how often."""

import numpy as np

from schemas.arrays import Floats, Ints

# Indicators this close count as equal. Mirror images differ by rounding and by the linear solver's
# error, both far smaller, and those depend on the number of ranks.
TIE = 1e-4


def mark(indicators: Floats, fraction: float, *, dimension: int, degree: int) -> Ints:
    """(E,): the bisections that each element needs, given its squared error `indicators` (E,).

    The fewest elements that hold `fraction` of the sum are marked, with all that tie with the last of them.
    One whose children would still be marked is bisected again, until its diameter is halved, which saves
    solves.
    """
    descending = np.sort(indicators)[::-1]
    held = np.cumsum(descending)
    threshold = (1 - TIE) * descending[np.searchsorted(held, (1 - TIE) * fraction * held[-1])]
    # Where the solution is smooth, an indicator goes as the volume times the diameter to the 2·degree.
    drop = 2 ** (1 + 2 * degree / dimension)
    return np.searchsorted(threshold * drop ** np.arange(dimension), indicators, side="left")
