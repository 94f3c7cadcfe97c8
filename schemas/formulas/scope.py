"""The names of one input file: its variables and its parameters."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial, reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, error_context, suggest, warn
from schemas.formulas.area import Surface
from schemas.formulas.calls import Quantile, UserFunction, has_callables
from schemas.formulas.levels import is_a_test_of_y
from schemas.formulas.program import Builder, Program, coordinate_names
from schemas.inputs.parser import FUNCTIONS, KEYWORDS, NAME, Instruction, parse

# A parameter or an average may be called surface: only a bracket makes that name the function.
RESERVED = frozenset({"x1", "x2", "x3", "y1", "y2", "y3", "pi", "π", *FUNCTIONS, *KEYWORDS}) - {"surface"}


def can_name_an_average(name: str) -> bool:
    """Whether the formulas of a problem file could use `name`."""
    return bool(re.fullmatch(NAME, name)) and name not in (*RESERVED, "t", "exact")


class Scope:
    """Compiles formulas into programs of `variables` alone, with the parameters written out.

    A formula or a parameter is a number, a text, a callable a(x, y) or a `Program`. Callables are tried
    at `probe`, a point of the domain, to learn their shape. A parameter f that is a `Program` with several
    outputs is a direction, which formulas use as f1, f2, f3.
    """

    def __init__(
        self, parameters: Mapping[str, Any], *, variables: Collection[str], probe: Floats | None = None
    ) -> None:
        self.variables = list(variables)
        self.dimension = sum(name in self.variables for name in coordinate_names("x", 3))
        self._probe = np.full(self.dimension, 0.5) if probe is None else probe
        self._builder = Builder()
        self._steps = {name: self._builder.name(name) for name in variables}
        self._steps["pi"] = self._builder.number(math.pi)
        self._used: set[str] = set()
        self._needs: dict[str, set[str]] = {}
        parameters, self._directions = _spell_out_directions(parameters)
        for name, source in parameters.items():
            with error_context(key=f"parameters.{name}"):
                if name in RESERVED or name in variables or not re.fullmatch(NAME, name):
                    remedy = "Choose a name of letters, digits and _ that formulas do not already use"
                    raise InputError(f"'{name}' cannot name a parameter", remedy)
                self._needs[name] = names_in(source) & parameters.keys()
        for name in self._in_order():
            self._steps[name] = self._scalar(parameters[name], f"parameters.{name}")
            # What a parameter names is only used once a formula names that parameter.
            self._needs[name], self._used = self._used, set()

    def compile(self, source: Any, *, key: str = "", only: Collection[str] | None = None) -> Program:
        """The program of one formula. `only` narrows the variables that it may depend on."""
        with error_context(key=key):
            return self._finish([self._scalar(source, key)], only)

    def compile_coefficient(self, source: Any, *, key: str, only: Collection[str] | None = None) -> Program:
        """A program with 1 (isotropic), d (diagonal) or d² (row by row) outputs. See `as_matrices`."""
        with error_context(key=key):
            if not isinstance(source, list | tuple):
                return self._finish(self._append(source), only)
            d = self.dimension
            rows = [len(row) if isinstance(row, list | tuple) else None for row in source]
            if rows not in ([None] * d, [d] * d):
                remedy = f"Give one formula, a list of {d} for the diagonal, or {d} rows of {d}"
                raise InputError(f"the coefficient has the wrong shape for {d} dimensions", remedy)
            if rows[0] is None:
                entries = {f"{i}": entry for i, entry in enumerate(source)}
            else:
                entries = {f"{i}.{j}": entry for i, row in enumerate(source) for j, entry in enumerate(row)}
            return self._finish([self._scalar(entry, f"{key}.{at}") for at, entry in entries.items()], only)

    def components(self, name: Any) -> list[str]:
        """The names of the components of a direction, or none if `name` is no direction."""
        return [each for each, whole in self._directions.items() if whole == name]

    def unused(self) -> list[str]:
        """The parameters that no formula compiled so far needs."""
        used = {self._directions.get(name, name) for name in self._used}
        wholes = dict.fromkeys(self._directions.get(name, name) for name in self._needs)
        return [name for name in wholes if name not in used]

    def warn_unused(self) -> None:
        for name in self.unused():
            warn(f"parameters.{name} is not used by any formula.")

    def _in_order(self) -> list[str]:
        try:
            graph = {name: sorted(needs) for name, needs in self._needs.items()}
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            cycle = error.args[1]
            cause = f"the parameters depend on each other in a circle: {' → '.join(cycle)}"
            remedy = "Define one of them without the others"
            raise InputError(cause, remedy, key=f"parameters.{cycle[0]}") from None

    def _finish(self, outputs: Sequence[int], only: Collection[str] | None) -> Program:
        program = self._builder.finish(outputs)
        if only is not None and (extra := sorted(program.names - set(only))):
            remedy = f"It may depend on {', '.join(only)}" if only else "It must be a constant"
            raise InputError(f"this formula cannot depend on {', '.join(extra)}", remedy)
        return program

    def _scalar(self, source: Any, key: str) -> int:
        with error_context(key=key):
            outputs = self._append(source)
            if len(outputs) != 1:
                raise InputError("this must have one value at each point", "Return an array of shape (n,)")
        return outputs[0]

    def _append(self, source: Any) -> list[int]:
        if isinstance(source, str):
            stack: list[int] = []
            for instruction in parse(source):
                inputs = [stack.pop() for _ in range(instruction.arity)][::-1]
                stack.append(self._instruction(instruction, inputs))
            return stack
        if isinstance(source, Program):
            if not source.names <= self._steps.keys():
                remedy = "Move it to the medium file, and pass on what you need of it under [averages]"
                raise InputError("a shape is only allowed in a medium", remedy)
            self._used.update(source.names, *(self._needs.get(name, ()) for name in source.names))
            return self._builder.outputs_of(source, self._steps)
        if callable(source):
            return self._callable(UserFunction(source))
        return [self._builder.number(source)]

    def _instruction(self, instruction: Instruction, inputs: list[int]) -> int:
        operation, _, value = instruction
        add = self._builder.add
        if operation == "name":
            if components := self.components(value):
                raise InputError(f"'{value}' is a direction", f"Use its components {', '.join(components)}")
            if value not in self._steps:
                valid = [*self._needs, *self.variables, "pi"]
                remedy = f"Call it as {value}(…)" if value in FUNCTIONS else suggest(str(value), valid)
                raise InputError(f"unknown name '{str(value)[:40]}'", remedy)
            self._used.update([str(value)], self._needs.get(str(value), ()))
            return self._steps[str(value)]
        if operation == "compare":
            tests = [add(sign, *inputs[i : i + 2]) for i, sign in enumerate(str(value).split())]
            return reduce(partial(add, "and"), tests)
        if operation == "quantile":
            return self._quantile(*inputs)
        if operation == "surface":
            return self._surface(*inputs)
        return add(operation, *inputs, value=value)

    def _quantile(self, function: int, fraction: int) -> int:
        cell = coordinate_names("y", self.dimension)
        program = self._builder.finish([function])
        if program.names.isdisjoint(cell) or not self._builder.finish([fraction]).names.isdisjoint(cell):
            remedy = "Give a function of y first, then a fraction that does not depend on y"
            raise InputError("quantile(f, p) has the wrong kind of arguments", remedy)
        outer, inner = program.split(program.names - set(cell))
        slots = self._builder.outputs_of(outer)
        return self._builder.add("call", fraction, *slots, value=Quantile(inner, self.dimension))

    def _surface(self, test: int) -> int:
        cell = coordinate_names("y", self.dimension)
        program = self._builder.finish([test])
        if has_callables(program):
            raise InputError("surface(test) cannot see into a callable", "Write the test as a formula")
        if not is_a_test_of_y(program):
            remedy = "In a medium, give a test of y, as in surface(wall < 0.1)"
            raise InputError("surface(test) has the wrong kind of argument", remedy)
        outer, inner = program.split(program.names - set(cell))
        slots = self._builder.outputs_of(outer)
        return self._builder.add("call", *slots, value=Surface(inner, self.dimension))

    def _callable(self, function: UserFunction) -> list[int]:
        names = coordinate_names("x", self.dimension) + coordinate_names("y", self.dimension)
        if not set(names) <= set(self.variables):
            raise InputError("a callable is only allowed in a medium", "Write a formula")
        # Five points, so that a result along the wrong axis cannot pass for d values.
        count = function(*self._probe, *[np.linspace(0.1, 0.9, 5)] * self.dimension).shape[-1]
        call = self._builder.add("call", *(self._steps[name] for name in names), value=function)
        return [self._builder.add("item", call, value=index) for index in range(count)]


def _spell_out_directions(parameters: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The parameters with each direction as its components, and the direction of each component."""
    scalars, directions = {}, {}
    for name, source in parameters.items():
        if not isinstance(source, Program) or len(source.outputs) == 1:
            scalars[name] = source
            continue
        for axis, output in enumerate(source.outputs, start=1):
            component = f"{name}{axis}"
            if component in parameters or component in RESERVED:
                cause = f"this direction's component {component} has a name that is taken"
                raise InputError(cause, "Rename one of them", key=f"parameters.{name}")
            scalars[component], directions[component] = source.select([output]), name
    return scalars, directions


def names_in(source: Any) -> set[str]:
    if isinstance(source, Program):
        return set(source.names)
    instructions = parse(source) if isinstance(source, str) else []
    return {str(each.value) for each in instructions if each.operation == "name"}


def as_matrices(entries: Floats, dimension: int) -> Floats:
    """(..., 1), (..., d) or (..., d²) entries of a coefficient as matrices (..., d, d)."""
    if entries.shape[-1] == dimension**2:
        return entries.reshape(*entries.shape[:-1], dimension, dimension)
    matrices = np.zeros((*entries.shape[:-1], dimension, dimension))
    matrices[..., range(dimension), range(dimension)] = entries
    return matrices
