"""A test as a level function, which says how near its border is as well as on which side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from schemas.formulas.interfaces import Interfaces
from schemas.formulas.program import Builder, Program, coordinate_names

# Where both sides of a comparison are equal, this decides the sign.
_TIE = float(np.finfo(float).tiny)
_JOINED = {"and": "max", "or": "min"}


def level_of(test: Program) -> Program:
    """Negative where `test` is true, and positive where it is false.

    It is NaN wherever a part of `and` or `or` is, even if the other part decides the test.
    """
    builder = Builder()
    moved, add = builder.include(test), builder.add
    levels: list[int] = []
    for step, value in zip(test.steps, moved, strict=True):
        operation, inputs = step.operation, [moved[index] for index in step.inputs]
        inner = [levels[index] for index in step.inputs]
        if operation in ("<", "<=", ">", ">="):
            difference = add("-", *(inputs if "<" in operation else inputs[::-1]))
            level = add("-" if "=" in operation else "+", difference, builder.number(_TIE))
        elif operation in _JOINED:
            level = add(_JOINED[operation], *inner)
        elif operation == "not":
            level = add("negative", *inner)
        elif operation == "where":
            level = add("where", inputs[0], *inner[1:])
        else:
            level = add("-", add("not", value), builder.number(0.5))
        levels.append(level)
    return builder.finish([levels[index] for index in test.outputs])


def with_values(program: Program, values: Mapping[str, Any]) -> Program:
    """`program` with numbers in place of those names."""
    builder = Builder()
    bound = {name: builder.number(value) for name, value in values.items()}
    return builder.finish(builder.outputs_of(program, bound))


def is_a_test_of_y(program: Program) -> bool:
    return not program.names.isdisjoint(coordinate_names("y", 3)) and Interfaces(program).stepwise
