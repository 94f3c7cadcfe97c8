"""The times at which a run with `[time]` stops."""

import math

import numpy as np

from schemas.arrays import Floats
from schemas.inputs.problem import Time

# Without `save`, a run writes its start and at most this many later states.
DEFAULT_SAVES = 20
# Steps whose lengths differ by this fraction count as equal.
STEP_TOLERANCE = 1e-9


def plan_steps(time: Time) -> tuple[list[Floats], set[float]]:
    """Stretches of equal steps, each as its times from start to end, and the times to save.

    No step is longer than `time.step`, and every saved time ends a stretch.
    """
    stops = sorted({0.0, *(time.save or []), time.end})
    counts = [math.ceil(length / time.step * (1 - STEP_TOLERANCE)) for length in np.diff(stops)]
    stretches = [np.linspace(stops[i], stops[i + 1], count + 1) for i, count in enumerate(counts)]
    if time.save is not None:
        return stretches, {*time.save, time.end}
    return stretches, {*stretches[0][:: math.ceil(counts[0] / DEFAULT_SAVES)].tolist(), time.end}
