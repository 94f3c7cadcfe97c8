"""Interval arithmetic: limits of a program over boxes of its variables, which no narrow feature escapes.

The limits may be wider than the true range, and close in on it as the box shrinks.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from schemas.formulas.program import Program

# The lower and the upper limit, as numbers or arrays that broadcast together.
Interval = tuple[Any, Any]
ANYTHING: Interval = (np.float64(-np.inf), np.float64(np.inf))


def enclose(program: Program, box: Mapping[str, Interval]) -> list[Interval]:
    """The limits of each output. A call is unlimited, unless its function has a method `enclose`."""
    results: list[Interval] = []
    with np.errstate(all="ignore"):
        for step in program.steps:
            inputs = [results[index] for index in step.inputs]
            if step.operation == "number":
                low = high = np.float64(step.value)
            elif step.operation == "name":
                low, high = box.get(step.value, ANYTHING)
            elif step.operation == "call":
                low, high = step.value.enclose(*inputs) if hasattr(step.value, "enclose") else ANYTHING
            elif step.operation == "item":
                low, high = (each[..., step.value] if np.ndim(each) else each for each in inputs[0])
            elif step.operation == "*" and step.inputs[0] == step.inputs[1]:
                low, high = _rising(np.square, _abs(inputs[0]))
            else:
                low, high = _RULES[step.operation](*inputs)
            results.append((np.fmax(low, -np.inf), np.fmin(high, np.inf)))
    return [results[index] for index in program.outputs]


def _at_corners(function: np.ufunc, a: Interval, b: Interval) -> Interval:
    # fmin and fmax pass over the NaN of 0 · ∞.
    corners = [function(left, right) for left in a for right in b]
    return reduce(np.fmin, corners), reduce(np.fmax, corners)


def _either(test: Any, yes: Interval, no: Interval) -> Interval:
    return np.where(test, yes[0], no[0]), np.where(test, yes[1], no[1])


def _has_zero(a: Interval) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _rising(function: np.ufunc, *inputs: Interval) -> Interval:
    return function(*(each[0] for each in inputs)), function(*(each[1] for each in inputs))


def _abs(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _divide(a: Interval, b: Interval) -> Interval:
    return _either(_has_zero(b), ANYTHING, _at_corners(np.divide, a, b))


def _power(a: Interval, b: Interval) -> Interval:
    is_whole = (b[0] == b[1]) & (b[0] % 1 == 0)
    base = _either(is_whole, _either(b[0] % 2 == 0, _abs(a), a), (np.maximum(a[0], 0), a[1]))
    return _either((base[0] < 0) & (base[1] >= 0) & (b[0] < 0), ANYTHING, _at_corners(np.power, base, b))


def _passes(a: Interval, place: float, period: Any) -> Any:
    return np.floor((a[1] - place) / period) != np.floor((a[0] - place) / period)


def _wave(function: np.ufunc, crest: float, a: Interval) -> Interval:
    first, last = function(a[0]), function(a[1])
    return (
        np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, np.minimum(first, last)),
        np.where(_passes(a, crest, 2 * np.pi), 1, np.maximum(first, last)),
    )


def _mod(a: Interval, b: Interval) -> Interval:
    wraps = (b[0] != b[1]) | _passes(a, 0, b[0])
    return _either(wraps, (np.minimum(b[0], 0), np.maximum(b[1], 0)), (a[0] % b[0], a[1] % b[0]))


def _atan2(a: Interval, b: Interval) -> Interval:
    crosses_cut = (a[0] < 0) & (a[1] >= 0) & (b[0] <= 0)
    return _either(crosses_cut, (-np.pi, np.pi), _at_corners(np.arctan2, a, b))


def _less(test: np.ufunc, a: Interval, b: Interval) -> Interval:
    return 1.0 * test(a[1], b[0]), 1.0 * test(a[0], b[1])


def _equal(a: Interval, b: Interval) -> Interval:
    return _rising(np.minimum, _less(np.less_equal, a, b), _less(np.less_equal, b, a))


def _not(a: Interval) -> Interval:
    return _equal(a, (0.0, 0.0))


def _where(test: Interval, yes: Interval, no: Interval) -> Interval:
    never, sometimes_not = _not(test)
    both = np.minimum(yes[0], no[0]), np.maximum(yes[1], no[1])
    return _either(never, no, _either(sometimes_not, both, yes))


_RULES: dict[str, Callable[..., Interval]] = {
    "+": partial(_rising, np.add),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": partial(_at_corners, np.multiply),
    "/": _divide,
    "^": _power,
    "negative": lambda a: (-a[1], -a[0]),
    "<": partial(_less, np.less),
    "<=": partial(_less, np.less_equal),
    ">": lambda a, b: _less(np.less, b, a),
    ">=": lambda a, b: _less(np.less_equal, b, a),
    "==": _equal,
    "!=": lambda a, b: _not(_equal(a, b)),
    "and": lambda a, b: _not(_rising(np.maximum, _not(a), _not(b))),
    "or": lambda a, b: _not(_rising(np.minimum, _not(a), _not(b))),
    "not": _not,
    "where": _where,
    "min": partial(_rising, np.minimum),
    "max": partial(_rising, np.maximum),
    "atan2": _atan2,
    "sin": partial(_wave, np.sin, np.pi / 2),
    "cos": partial(_wave, np.cos, 0.0),
    "tan": lambda a: _either(_passes(a, np.pi / 2, np.pi), ANYTHING, _rising(np.tan, a)),
    "sqrt": lambda a: (np.sqrt(np.maximum(a[0], 0)), np.sqrt(a[1])),
    "abs": _abs,
    "mod": _mod,
    **{name: partial(_rising, getattr(np, name)) for name in ("tanh", "exp", "log", "floor")},
}
