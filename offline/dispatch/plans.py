"""The values of samples, each of which is a weighted mean of cells."""

from dataclasses import replace

import numpy as np

from offline.dispatch.dispatcher import Dispatcher
from offline.job.zones import Zone
from offline.media.microstructure import Plan
from schemas.arrays import Floats
from schemas.values import Values


def solve_plan(
    zone: Zone,
    plan: Plan,
    points: Floats | None,
    dispatcher: Dispatcher,
    *,
    noise_in_fit: bool = False,
    is_check: bool = False,
) -> Values:
    """The upright values of the samples that `plan` describes. `points` serve messages.

    With `noise_in_fit`, their errors leave out random noise, which the fit's error will hold.
    """
    rows, columns = np.nonzero(plan.weights)
    places = None if points is None else points[rows]
    solved = dispatcher.solve(zone, plan.states[rows, columns], places, is_check=is_check)
    values = mix(plan, solved, random=zone.microstructure.random and not noise_in_fit)
    return replace(values, errors=values.errors + zone.size_error)


def mix(plan: Plan, solved: Values, *, random: bool) -> Values:
    """Weighted means of `solved`, which has a row for each weight of `plan` that is not zero."""
    rows, columns = np.nonzero(plan.weights)
    weights, starts = plan.weights[rows, columns], np.flatnonzero(np.diff(rows, prepend=-1))

    def mean(values: Floats) -> Floats:
        return np.add.reduceat((values.T * weights).T, starts)

    draws = plan.weights.shape[1]
    if draws == 1:
        # One draw says nothing about the spread, which is then the larger part of the error.
        return replace(solved, errors=np.full(len(solved), np.nan)) if random else solved
    tensors = mean(solved.tensors)
    known = {name: mean(getattr(solved, name)) for name in ("lower", "upper", "averages")}
    if random:
        known["standard_errors"] = np.sqrt(mean((solved.tensors - tensors[rows]) ** 2) / (draws - 1))
    return Values.of(tensors, errors=np.abs(mean(solved.errors)), **known)
