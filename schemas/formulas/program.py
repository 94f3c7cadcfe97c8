"""Formulas as a flat list of steps, in which equal subexpressions are one step.

Truth is 1.0 or 0.0. NaN survives comparisons and `where`, so that an invalid condition cannot pick a
branch in silence; only a value that does not matter, such as the branch not taken, may be NaN.
"""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from schemas.arrays import Floats


def _keep_nan(result: Any, *inputs: Any) -> Any:
    for each in inputs:
        if (invalid := np.isnan(each)).any():
            result = np.where(invalid, np.nan, result)
    return result


def _compare(test: np.ufunc, left: Any, right: Any) -> Any:
    return _keep_nan(test(left, right).astype(float), left, right)


def _and(left: Any, right: Any) -> Any:
    return np.where((left == 0) | (right == 0), 0.0, _keep_nan(1.0, left, right))


_not = partial(_compare, np.equal, 0.0)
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


class Step(NamedTuple):
    """`operation` of the earlier steps `inputs`.

    Besides those in OPERATIONS there are four that use `value`: "number", "name", "call", and "item", which
    picks along the last axis of what a call returned. A call's `value` is a function that formulas cannot
    spell, such as data from a file. It takes arrays that broadcast together, is hashable and picklable, and
    has a `digest` that identifies what it computes, or is None if that cannot be known.
    """

    operation: str
    inputs: tuple[int, ...] = ()
    value: Any = None


def coordinate_names(letter: str, dimension: int) -> list[str]:
    return [f"{letter}{axis + 1}" for axis in range(dimension)]


def coordinates(letter: str, points: Floats) -> dict[str, Floats]:
    """The columns of `points` (..., d) under the names x1, x2, … or y1, y2, …"""
    return dict(zip(coordinate_names(letter, points.shape[-1]), np.moveaxis(points, -1, 0), strict=True))


@dataclass(frozen=True)
class Program:
    """One or more formulas. `outputs` are the steps that hold their values."""

    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    @cached_property
    def dependencies(self) -> tuple[frozenset[str], ...]:
        """The names that each step depends on."""
        found: list[frozenset[str]] = []
        for step in self.steps:
            own = frozenset([step.value] if step.operation == "name" else [])
            found.append(own.union(*(found[index] for index in step.inputs)))
        return tuple(found)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(step.value for step in self.steps if step.operation == "name")

    @cached_property
    def variables(self) -> frozenset[str]:
        """The `names`, and the `variable` of each call that stands for one."""
        return self.names.union(filter(None, (getattr(step.value, "variable", None) for step in self.steps)))

    @cached_property
    def digest(self) -> str | None:
        """Equal for programs with the same steps, and None if a user's callable is among them."""
        steps = [
            step._replace(value=step.value.digest) if step.operation == "call" else step
            for step in self.steps
        ]
        if any(step.operation == "call" and step.value is None for step in steps):
            return None
        return hashlib.sha256(repr(([tuple(step) for step in steps], self.outputs)).encode()).hexdigest()

    @cached_property
    def _last_uses(self) -> dict[int, int]:
        uses = {index: user for user, step in enumerate(self.steps) for index in step.inputs}
        return uses | dict.fromkeys(self.outputs, len(self.steps))

    def evaluate(self, values: Mapping[str, Any]) -> list[Any]:
        """Each output, only as large as broadcasting makes it. Invalid arithmetic gives NaN or infinity."""
        results: list[Any] = []
        with np.errstate(all="ignore"):
            for position, step in enumerate(self.steps):
                results.append(_run(step, [results[index] for index in step.inputs], values))
                for index in step.inputs:
                    if self._last_uses[index] == position:
                        results[index] = None
        return [results[index] for index in self.outputs]

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """The outputs along a last axis, after the shape that all of `values` broadcast to."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in values.values()))
        stacked = np.empty((*shape, len(self.outputs)))
        for column, output in enumerate(self.evaluate(values)):
            stacked[..., column] = output
        return stacked

    def select(self, outputs: Sequence[int], renamed: Mapping[int, str] | None = None) -> "Program":
        """The program of the steps `outputs`, in which the steps `renamed` have become names."""
        renamed = renamed or {}
        needed = set(outputs)
        for index in reversed(range(len(self.steps))):
            if index in needed and index not in renamed:
                needed.update(self.steps[index].inputs)
        moved = {old: new for new, old in enumerate(sorted(needed))}
        steps = [Step("name", (), renamed[old]) if old in renamed else self.steps[old] for old in moved]
        return Program(
            tuple(step._replace(inputs=tuple(moved[old] for old in step.inputs)) for step in steps),
            tuple(moved[old] for old in outputs),
        )

    def split(self, names: Collection[str]) -> tuple["Program", "Program"]:
        """Separate the largest subexpressions that depend on `names` alone.

        The first program computes them. The second takes them by `slot_names`, and has this one's outputs.
        It also keeps each call that `stays_with_cell`.
        """
        stays: list[bool] = []
        for step in self.steps:
            stays.append(getattr(step.value, "stays_with_cell", False) or any(stays[i] for i in step.inputs))
        pairs = zip(self.dependencies, stays, strict=True)
        inside = [bool(each) and each <= set(names) and not stay for each, stay in pairs]
        users = [step for step, within in zip(self.steps, inside, strict=True) if not within]
        used = {index for step in users for index in step.inputs}.union(self.outputs)
        border = sorted(index for index in used if inside[index])
        slots = dict(zip(border, slot_names(len(border)), strict=True))
        return self.select(border), self.select(self.outputs, slots)


def slot_names(count: int) -> list[str]:
    """Names for values that one program hands to another. No user's name can equal them."""
    return [f"#{index}" for index in range(count)]


def _run(step: Step, inputs: list[Any], values: Mapping[str, Any]) -> Any:
    match step.operation:
        case "number":
            return np.float64(step.value)
        case "name":
            return np.asarray(values[step.value], dtype=float)
        case "call":
            return step.value(*inputs)
        case "item":
            return inputs[0][..., step.value]
    return OPERATIONS[step.operation](*inputs)


class Builder:
    """Appends steps, merging repeats and folding constants. Each method returns the index of a step."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._known: dict[tuple[Step, str], int] = {}

    def add(self, operation: str, *inputs: int, value: Any = None) -> int:
        if operation in OPERATIONS and all(self.steps[index].operation == "number" for index in inputs):
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[operation](*(np.float64(self.steps[i].value) for i in inputs)))
        step = Step(operation, inputs, value)
        # The text of a number tells 0.0 from -0.0, and makes NaN equal itself.
        identity = (Step(operation), repr(value)) if operation == "number" else (step, "")
        if identity not in self._known:
            self._known[identity] = len(self.steps)
            self.steps.append(step)
        return self._known[identity]

    def number(self, value: float) -> int:
        return self.add("number", value=float(value))

    def name(self, name: str) -> int:
        return self.add("name", value=name)

    def include(self, program: Program, bound: Mapping[str, int] | None = None) -> list[int]:
        """Append `program`, with the steps `bound` in place of those names. Returns all of its steps."""
        moved: list[int] = []
        for step in program.steps:
            if bound and step.operation == "name" and step.value in bound:
                moved.append(bound[step.value])
            else:
                moved.append(self.add(step.operation, *(moved[i] for i in step.inputs), value=step.value))
        return moved

    def outputs_of(self, program: Program, bound: Mapping[str, int] | None = None) -> list[int]:
        """As `include`, but only the steps that hold the program's values."""
        moved = self.include(program, bound)
        return [moved[index] for index in program.outputs]

    def finish(self, outputs: Sequence[int]) -> Program:
        return Program(tuple(self.steps), ()).select(outputs)


def join(programs: Sequence[Program]) -> Program:
    """One program with the outputs of all, in order."""
    builder = Builder()
    return builder.finish([step for program in programs for step in builder.outputs_of(program)])
