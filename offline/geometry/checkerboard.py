"""A random checkerboard: each period is a square or cube of one phase."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from offline.geometry.base import Geometry, label_type, resample
from schemas.arrays import Floats, Labels


@dataclass(frozen=True)
class CheckerboardGeometry(Geometry):
    """`probabilities` (n, P) are a function of states, whose last 1 + d numbers pick the random draw."""

    dimension: int
    size: int
    seed: int
    probabilities: Callable[[Floats], Floats]

    def lengths(self, state: Floats) -> tuple[float, ...]:
        return (float(self.size),) * self.dimension

    def own_grid(self, state: Floats) -> tuple[int, ...]:
        return (self.size,) * self.dimension

    def labels(self, state: Floats, grid: tuple[int, ...]) -> Labels:
        own, stream = self.own_grid(state), [int(each) for each in state[-1 - self.dimension :]]
        # numpy keeps the raw bits of a generator the same in every release, unlike its distributions.
        bits = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=stream)).random_raw(prod(own))
        thresholds = np.cumsum(self.probabilities(state[None])[0])
        labels = np.searchsorted(thresholds[:-1], (bits >> 11) * 2.0**-53, side="right").reshape(own)
        return resample(labels.astype(label_type(len(thresholds))), grid)
