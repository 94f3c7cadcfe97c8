"""A user's Python function a(x, y) as a step of a program."""

from collections.abc import Callable
from typing import Any

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError


class UserFunction:
    """Calls `function` with x and y of shape (n, d). It returns (n,), (n, d) or (n, d, d)."""

    digest = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *inputs: Any) -> Floats:
        """`inputs` are x1 … xd, y1 … yd. The values are flattened along a last axis."""
        points = np.stack(np.broadcast_arrays(*inputs), axis=-1)
        x, y = np.split(points.reshape(-1, len(inputs)), 2, axis=1)
        count, dimension = x.shape
        remedy = "It gets x and y of shape (n, d), and must return (n,), (n, d) or (n, d, d)"
        try:
            values = np.asarray(self.function(x, y), dtype=float)
        except Exception as error:
            raise InputError(f"the callable raised {error!r}", remedy) from error
        if values.ndim == 0:
            values = np.full(count, values)
        if values.shape not in [(count, *(dimension,) * rank) for rank in range(3)]:
            raise InputError(f"the callable returned shape {values.shape} for {count} points", remedy)
        return values.reshape(*points.shape[:-1], dimension ** (values.ndim - 1))
