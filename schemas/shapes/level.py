"""A level function that formulas cannot spell, as a call in a program."""

import hashlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Floats


class LevelFunction(ABC):
    """Continuous, with the period 1 in y1, y2 and y3. Levels made of equal `content` are equal."""

    def __init__(self, content: NDArray[Any]) -> None:
        self.digest = f"{type(self).__name__} {hashlib.sha256(content.tobytes()).hexdigest()}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LevelFunction) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __call__(self, *ys: Any) -> Floats:
        points = np.stack(np.broadcast_arrays(*(y - np.floor(y) for y in ys)), axis=-1)
        if (invalid := np.isnan(points)).any():
            return np.where(invalid.any(axis=-1), np.nan, self(*map(np.nan_to_num, ys)))
        return self.at(points.reshape(-1, 3)).reshape(points.shape[:-1])

    @abstractmethod
    def at(self, points: Floats) -> Floats:
        """(n,) at `points` (n, 3) in the unit cube."""
