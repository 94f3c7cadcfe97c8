"""What each operation of a formula computes.

Truth is 1.0 or 0.0. NaN survives comparisons and `where`, so that an invalid condition cannot pick a
branch in silence; only a value that does not matter, such as the branch not taken, may be NaN.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np


def _keep_nan(result: Any, *inputs: Any) -> Any:
    for each in inputs:
        if (invalid := np.isnan(each)).any():
            result = np.where(invalid, np.nan, result)
    return result


def _compare(test: np.ufunc, left: Any, right: Any) -> Any:
    return _keep_nan(test(left, right).astype(float), left, right)


def _and(left: Any, right: Any) -> Any:
    return np.where((left == 0) | (right == 0), 0.0, _keep_nan(1.0, left, right))


def _not(value: Any) -> Any:
    return _compare(np.equal, value, 0.0)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "<": partial(_compare, np.less),
    "<=": partial(_compare, np.less_equal),
    ">": partial(_compare, np.greater),
    ">=": partial(_compare, np.greater_equal),
    "==": partial(_compare, np.equal),
    "!=": partial(_compare, np.not_equal),
    "and": _and,
    "or": lambda left, right: _not(_and(_not(left), _not(right))),
    "not": _not,
    "where": lambda test, yes, no: _keep_nan(np.where(test != 0, yes, no), test),
    "min": np.minimum,
    "max": np.maximum,
    "atan2": np.arctan2,
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "floor", "mod")},
}
