"""One load case with its formulas compiled. It holds for any mesh."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online.model.equation import Equation
from online.model.fields import SOLUTION, EffectiveMatrix, Formula, PointFunction, StoredAverage, formulas_in
from schemas.arrays import Floats
from schemas.errors import EffmatError, error_context
from schemas.formulas import Program, coordinate_names
from schemas.formulas.program import Builder
from schemas.inputs.problem import Problem
from schemas.physics import MAIN_BLOCK
from schemas.store import Store

# No parameter reaches these keys, so their errors are not those of one case.
_SHARED_KEY = re.compile(r"(mesh\.|output\.probes).*|(\w+\.)?(boundary|region|well)\.\d+\.(on|name|at|to)")


@dataclass(frozen=True, eq=False)
class Model:
    """`formulas` holds each formula of the problem under its key, such as "boundary.0.value".

    `exact.gradient` and `exact.rate` are the derivatives of `exact.solution` in space and time.
    """

    problem: Problem
    store: Store
    name: str | None
    formulas: Mapping[str, Formula]
    #: It is solved only for a comparison, so u may take a free parameter a little out of its range.
    is_trial: bool = False

    @property
    def is_manufactured(self) -> bool:
        sources = [self.problem.source, *(region.source for region in self.problem.region)]
        unloaded = all(source is None for source in sources) and not self.problem.well
        return unloaded and "exact.coefficient" in self.formulas

    @property
    def medium(self) -> dict[str, Formula]:
        """The free parameters that the store's own defaults do not serve."""
        return {
            name: self.formulas[key] for name in self.store.free if (key := f"medium.{name}") in self.formulas
        }

    def has_averages(self, field: PointFunction) -> bool:
        return any(each.stored.intersection(self.store.average_names) for each in formulas_in(field))

    def has_property(self, equation: Equation) -> bool:
        return equation.physics in self.store.properties

    def store_for(self, equation: Equation) -> Store:
        """The store of the equation's property. If that is lacking, no element may use what this gives."""
        return self.store.properties.get(equation.physics, self.store)

    def stored(self, equation: Equation, block: str = MAIN_BLOCK) -> PointFunction:
        """A block of the store as a field. The equations take all of its tensors from here."""
        store = self.store_for(equation)
        needed = store.depends_on(block) if self.has_property(equation) else ()
        return EffectiveMatrix(
            store, block=block, free=tuple(each for each in self.medium.items() if each[0] in needed)
        )

    def with_solution(
        self, solution: Callable[[Floats], Floats] | None, time: float | None = None
    ) -> "Model":
        """With the scalar `solution`, a function of points (n, d), and the `time` in place of u and t."""
        builder, meanings = Builder(), {}
        if solution is not None:
            meanings[SOLUTION] = program_of(solution, self.store.mesh.dimension)
        if time is not None:
            meanings["t"] = builder.finish([builder.number(time)])
        formulas = {
            key: replace(formula, program=substitute(formula.program, meanings))
            for key, formula in self.formulas.items()
            if not formula.names.isdisjoint(meanings)
        }
        return replace(self, formulas={**self.formulas, **formulas})

    def with_averages(self, formula: Formula, regions: Mapping[str, int]) -> Formula:
        """`formula`, in which each named average is that of a region instead of the store's.

        A region's average takes the others from the regions too, and its own name means the store's.
        """
        own = {
            name: self.with_averages(
                self.formulas[f"region.{index}.averages.{name}"],
                {other: each for other, each in regions.items() if other != name},
            )
            for name, index in regions.items()
            if name in formula.stored
        }
        steps = {
            index: f"#{step.value.name}"
            for index, step in enumerate(formula.program.steps)
            if isinstance(step.value, StoredAverage) and step.value.name in own
        }
        program = formula.program.select(formula.program.outputs, steps)
        program = substitute(program, {f"#{name}": each.program for name, each in own.items()})
        stored = formula.stored.difference(own).union(*(each.stored for each in own.values()))
        return replace(formula, program=program, stored=stored)


@dataclass(frozen=True)
class _OfPoints:
    """A `function` of points, as a program calls it: with one array for each coordinate."""

    function: Callable[[Floats], Floats]
    digest = None

    @property
    def variable(self) -> str | None:
        return getattr(self.function, "variable", None)

    def __call__(self, *coordinates: Floats) -> Floats:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        return self.function(points.reshape(-1, len(coordinates))).reshape(points.shape[:-1])


def program_of(function: Callable[[Floats], Floats], dimension: int) -> Program:
    """A `function` of points (n, d). If it has a `variable`, formulas can be differentiated by its value."""
    return call_of(_OfPoints(function), coordinate_names("x", dimension))


@contextmanager
def case_context(problem: Problem, name: str | None) -> Iterator[None]:
    """Give errors from the block the problem's file and the name of the load case."""
    try:
        with error_context(file=problem.origin):
            yield
    except EffmatError as error:
        if name is not None and not (_SHARED_KEY.fullmatch(error.key) or error.cause.startswith("in case ")):
            error.cause = f"in case '{name}', {error.cause}"
        raise


def call_of(function: Any, inputs: Sequence[str | Program]) -> Program:
    builder = Builder()
    steps = [builder.name(each) if isinstance(each, str) else builder.outputs_of(each)[0] for each in inputs]
    return builder.finish([builder.add("call", *steps, value=function)])


def substitute(program: Program, meanings: Mapping[str, Program]) -> Program:
    builder = Builder()
    bound = {name: builder.outputs_of(meaning)[0] for name, meaning in meanings.items()}
    return builder.finish(builder.outputs_of(program, bound))
