"""The colour scale that suits a set of values."""

from typing import Any

import numpy as np

from schemas.arrays import Floats

# Over a wider range than this, a linear scale shows only the peaks.
LOGARITHMIC_FROM = 100
# A smaller variation is rounding, which a scale of its own would blow up into a pattern.
FLAT = 1e-6


def colour_scale(values: Floats, *, linear: bool = False) -> Any:
    from matplotlib.colors import LogNorm, Normalize

    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    if high - low <= FLAT * abs(high):
        margin = 0.1 * abs(high) or 1.0
        return Normalize(low - margin * bool(high), high + margin)
    wide = 0 < LOGARITHMIC_FROM * low < high
    return LogNorm(low, high) if wide and not linear else Normalize(low, high)
