"""One load case with its formulas compiled. It holds for any mesh."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online.model.equation import CONDUCTION, ELASTICITY, Equation
from online.model.fields import SOLUTION, EffectiveMatrix, Formula, Kind, Piece, StoredAverage, formulas_in
from schemas.arrays import Floats
from schemas.errors import EffmatError, InputError, error_context, suggest, warn
from schemas.formulas import Program, Scope, coordinate_names, join
from schemas.formulas.derivative import differentiate
from schemas.formulas.program import Builder
from schemas.inputs.problem import BoundaryCondition, ElasticityTable, Exchange, FlowTable, Problem, Region
from schemas.physics import MAIN_BLOCK
from schemas.physics.solids import compile_solid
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
    def plane(self) -> str:
        return _plane(self.problem, self.store)

    @property
    def medium(self) -> dict[str, Formula]:
        """The free parameters that the store's own defaults do not serve."""
        return {
            name: self.formulas[key] for name in self.store.free if (key := f"medium.{name}") in self.formulas
        }

    def has_averages(self, field: Piece) -> bool:
        return any(each.stored.intersection(self.store.average_names) for each in formulas_in(field))

    def has_property(self, equation: Equation) -> bool:
        return equation.physics in self.store.properties

    def store_for(self, equation: Equation) -> Store:
        """The store of the equation's property. If that is lacking, no element may use what this gives."""
        return self.store.properties.get(equation.physics, self.store)

    def stored(self, equation: Equation = CONDUCTION, block: str = MAIN_BLOCK) -> Piece:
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
            key: replace(formula, program=_substitute(formula.program, meanings))
            for key, formula in self.formulas.items()
            if not formula.names.isdisjoint(meanings)
        }
        return replace(self, formulas={**self.formulas, **formulas})

    def with_averages(self, formula: Formula, regions: Mapping[str, int]) -> Formula:
        """`formula`, in which each named average is that of a region instead of the store's."""
        own = {name: self.formulas[f"region.{index}.averages.{name}"] for name, index in regions.items()}
        steps = {
            index: f"#{step.value.name}"
            for index, step in enumerate(formula.program.steps)
            if isinstance(step.value, StoredAverage) and step.value.name in own
        }
        program = formula.program.select(formula.program.outputs, steps)
        program = _substitute(program, {f"#{name}": each.program for name, each in own.items()})
        return replace(formula, program=program, stored=formula.stored.difference(own))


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
    return _call(_OfPoints(function), coordinate_names("x", dimension))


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


def compile_cases(problem: Problem, store: Store) -> list[Model]:
    """One model for each `[[case]]`, or just one. Data files are read here."""
    shared, medium = _load(problem.parameters, store), _load_medium(problem.medium, "medium", store)
    models, unused = [], []
    for index, case in enumerate(problem.case or [None]):
        name = case.name if case else None
        with case_context(problem, name):
            own = case.parameters if case else {}
            try:
                compiler = _Compiler(problem, store, shared | _load(own, store))
            except InputError as error:
                if error.key.startswith("parameters.") and error.key.split(".")[1] in own:
                    error.key = f"case.{index}.{error.key}"
                raise
            compiler.set_medium(
                medium | _load_medium(case.medium if case else {}, f"case.{index}.medium", store)
            )
            models.append(Model(problem, store, name, compiler.compile_all()))
        unused.append(set(compiler.scope.unused()))
        for each in sorted(unused[-1] & own.keys()):
            warn(f"case.{index}.parameters.{each} is not used by any formula.")
    for each in sorted(set(shared).intersection(*unused)):
        warn(f"parameters.{each} is not used by any formula.")
    return models


def _plane(problem: Problem, store: Store) -> str:
    """Whether a 2D problem is one of plane "strain" or "stress"."""
    stored = store.properties.get(ELASTICITY.physics, store).plane
    return (problem.elasticity and problem.elasticity.plane) or stored or "strain"


def _load_medium(table: Mapping[str, Any], key: str, store: Store) -> dict[str, tuple[str, Any]]:
    """The key and the source of each free parameter that the `table` sets."""
    for name in table:
        with error_context(key=f"{key}.{name}"):
            store.parameters.require_known({name: None})
    return {name: (f"{key}.{name}", source) for name, source in _load(table, store, key).items()}


def _load(parameters: Mapping[str, Any], store: Store, table: str = "parameters") -> dict[str, Any]:
    if all(isinstance(each, str | float) for each in parameters.values()):
        return dict(parameters)
    from schemas.readers.data import load_parameters

    return load_parameters(parameters, store.mesh.bounds, table)


class _Compiler:
    def __init__(self, problem: Problem, store: Store, parameters: Mapping[str, Any]) -> None:
        self.problem, self.store = problem, store
        self.position = coordinate_names("x", store.mesh.dimension)
        for name in sorted(parameters.keys() & set(store.average_names)):
            warn(f"parameters.{name} takes the place of the store's average of that name.")
        self.averages = [name for name in store.average_names if name not in parameters]
        self.has_capacity = "capacity" in store.average_names
        variables = [*self.position, *self.averages, "t", *(["exact"] if problem.exact else [])]
        if SOLUTION not in (*parameters, *variables):
            variables.append(SOLUTION)
        self.free = [name for name in store.free if name not in (*parameters, *variables)]
        self.shadowed = parameters.keys() & store.free.keys()
        variables += self.free
        self.scope = Scope(parameters, variables=variables)
        self.formulas: dict[str, Formula] = {}
        # What each of the store's averages and free parameters stands for.
        self.stored: dict[str, Program] = {}

    def set_medium(self, sources: Mapping[str, tuple[str, Any]]) -> None:
        store, given = self.store, {}
        for name in sorted(self.shadowed - sources.keys()):
            warn(
                f"parameters.{name} does not set the store's free parameter of that name, which keeps its "
                f'default. To set it, add {name} = "{name}" under [medium].'
            )
        allowed = [*self.position, *({SOLUTION} & {*self.scope.variables} - {*self.averages})]
        for name, limits in store.parameters.ranges.items():
            key, source = sources.get(name, (f"medium.{name}", None))
            program = store.parameters.defaults[name]
            if source is not None:
                program = self.scope.compile(source, key=key, only=allowed)
                self._require_solution(program, key)
            elif name not in self.shadowed and store.lacks_default(name):
                warn(
                    f"medium.{name} is not set and the store has no default for it, so the middle of its "
                    f"range is used: {name} = {(limits.low + limits.high) / 2:g}."
                )
            if name in self.free:
                self.stored[name] = program
            # A card's default was never tried on this part.
            if source is not None or (store.is_card and program.names):
                given[name] = (
                    program if SOLUTION in program.names else _call(limits, [program, *self.position])
                )
                self.formulas[f"medium.{name}"] = Formula(given[name], "scalar", key)
        for name in self.averages:
            free = tuple(each for each in given if each in store.depends_on(name, average=True))
            self.stored[name] = _call(
                StoredAverage(store, name, free), [*self.position, *map(given.__getitem__, free)]
            )

    def compile_all(self) -> dict[str, Formula]:
        problem = self.problem
        if problem.exact:
            self._add_exact(problem.exact.solution)
            self._add("exact.coefficient", problem.exact.coefficient, "coefficient", solved=True)
        volumes: dict[str, Problem | Region] = {"": problem}
        volumes |= {f"region.{index}.": region for index, region in enumerate(problem.region)}
        for index, region in enumerate(problem.region):
            self._add_averages(f"region.{index}.averages", region.averages)
        for prefix, table in volumes.items():
            self._add(f"{prefix}source", table.source, timed=True, solved=True)
            if table.exchange:
                self._add_transfer(f"{prefix}exchange", table.exchange)
        for index, region in enumerate(problem.region):
            self._add(f"region.{index}.where", region.where)
            self._add(f"region.{index}.coefficient", region.coefficient, "coefficient", solved=True)
            self._add(f"region.{index}.capacity", region.capacity, "positive", solved=True)
        for index, boundary in enumerate(problem.boundary):
            self._add(f"boundary.{index}.where", boundary.where)
            self._add(f"boundary.{index}.value", boundary.value, timed=True)
            self._add(f"boundary.{index}.flux", boundary.flux, timed=True, solved=True)
            self._add_transfer(f"boundary.{index}", boundary)
        for index, well in enumerate(problem.well):
            self._add(f"well.{index}.rate", well.rate, timed=True, only=["t"])
        if problem.time:
            default = "capacity" if self.has_capacity else None
            capacity = default if problem.time.capacity is None else problem.time.capacity
            self._add("time.capacity", capacity, "positive", solved=True)
            self._add("time.initial", problem.time.initial, timed=True)
        self._add("solver.guess", problem.solver.guess)
        for name, source in problem.output.integrals.items():
            self._add(f"output.integrals.{name}", source, timed=True, solved=True)
        for index, region in enumerate(problem.region):
            if region.elasticity:
                key = f"region.{index}.elasticity"
                entries = compile_solid(region.elasticity, self.scope, key, _plane(problem, self.store))
                self._add(key, entries, "vector", solved=True)
        if problem.elasticity:
            self._add_elasticity(problem.elasticity)
        for index, region in enumerate(problem.region):
            self._add(f"region.{index}.permeability", region.permeability or None, "coefficient", solved=True)
        if problem.flow:
            self._add_flow(problem.flow)
        return self.formulas

    def _add_transfer(self, key: str, table: BoundaryCondition | Exchange) -> None:
        self._add(f"{key}.transfer", table.transfer, "non-negative", timed=True, solved=True)
        self._add(f"{key}.ambient", table.ambient, timed=True, solved=True)

    def _add_averages(self, key: str, averages: Mapping[str, Any]) -> None:
        for name, source in averages.items():
            if name not in self.store.average_names:
                remedy = "Add it to the medium's [averages]"
                if self.store.average_names:
                    remedy = suggest(name, self.store.average_names)
                raise InputError(f"the store has no average '{name}'", remedy, key=f"{key}.{name}")
            self._add(f"{key}.{name}", source, solved=True)

    def _add_elasticity(self, table: ElasticityTable) -> None:
        d = len(self.position)
        self._add_vector("elasticity.force", table.force, d)
        self._add("elasticity.temperature", table.temperature, timed=True, solved=True)
        for index, boundary in enumerate(table.boundary):
            key = f"elasticity.boundary.{index}"
            self._add(f"{key}.where", boundary.where)
            self._add(f"{key}.pressure", boundary.pressure, timed=True, solved=True)
            self._add_vector(f"{key}.displacement", boundary.components, d)
            self._add_vector(f"{key}.traction", boundary.traction, d)
            self._add_vector(f"{key}.force", boundary.force, d, only=["t"])

    def _add_flow(self, table: FlowTable) -> None:
        self._add("flow.viscosity", table.viscosity, "positive", solved=True)
        self._add("flow.density", table.density, "positive", solved=True)
        for index, boundary in enumerate(table.boundary):
            key = f"flow.boundary.{index}"
            self._add(f"{key}.where", boundary.where)
            self._add(f"{key}.pressure", boundary.pressure, timed=True)
            self._add(f"{key}.inflow", boundary.inflow, timed=True, only=["t"])

    def _add_vector(self, key: str, sources: list[Any] | None, size: int, **options: Any) -> None:
        """The whole under `key`, and each component that is given under `key.0`, `key.1`, …"""
        if sources is None:
            return
        if len(sources) != size:
            cause = f"there are {len(sources)} components for {size} dimensions"
            raise InputError(cause, f"Give {size}, one for each axis", key=key)
        options = {"timed": True, "solved": True} | options
        for index, source in enumerate(sources):
            self._add(f"{key}.{index}", source, **options)
        if all(source is not None for source in sources):
            parts = [self.formulas[f"{key}.{index}"] for index in range(size)]
            whole = join([each.program for each in parts])
            self.formulas[key] = Formula(
                whole, "vector", key, frozenset().union(*(each.stored for each in parts))
            )

    def _add_exact(self, source: Any) -> None:
        self._add("exact.solution", source, timed=True, only=[*self.position, "t"])
        solution = self.formulas["exact.solution"].program
        with error_context(key="exact.solution"):
            gradient = join([differentiate(solution, name) for name in self.position])
            rate = differentiate(solution, "t")
        self.formulas["exact.gradient"] = Formula(gradient, "vector", "exact.solution")
        self.formulas["exact.rate"] = Formula(rate, "scalar", "exact.solution")

    def _add(
        self,
        key: str,
        source: Any,
        kind: Kind = "scalar",
        *,
        timed: bool = False,
        solved: bool = False,
        only: list[str] | None = None,
    ) -> None:
        """The formula may use t if it is `timed`, and the scalar solution if that is `solved` for it."""
        if source is None:
            return
        compile_ = self.scope.compile_coefficient if kind in ("coefficient", "vector") else self.scope.compile
        program = compile_(source, key=key, only=only)
        stored = program.names.intersection(self.stored)
        meanings = {name: self.stored[name] for name in sorted(stored)}
        if "exact" in program.names:
            meanings["exact"] = self.formulas["exact.solution"].program
        program = _substitute(program, meanings) if meanings else program
        if "t" in program.names and not self.problem.time:
            cause = "this depends on t, but the problem is steady"
            raise InputError(cause, "Add [time], or remove t", key=key)
        if "t" in program.names and not timed:
            remedy = (
                "Only sources, rates, values, fluxes, transfers, ambients and the loads of other tables may"
            )
            raise InputError("this cannot depend on t", remedy, key=key)
        self.formulas[key] = formula = Formula(program, kind, key, stored)
        self._require_solution(program, key)
        if formula.needs_solution and not solved:
            raise InputError("this cannot depend on u", "Write it as a formula of x", key=key)

    def _require_solution(self, program: Program, key: str) -> None:
        if SOLUTION in program.names and not self.problem.has_scalar:
            remedy = "Give the temperature as a formula of x, or add the [[boundary]] entries of a conduction"
            raise InputError("this depends on u, but the file has no scalar problem", remedy, key=key)


def _call(function: Any, inputs: Sequence[str | Program]) -> Program:
    builder = Builder()
    steps = [builder.name(each) if isinstance(each, str) else builder.outputs_of(each)[0] for each in inputs]
    return builder.finish([builder.add("call", *steps, value=function)])


def _substitute(program: Program, meanings: Mapping[str, Program]) -> Program:
    builder = Builder()
    bound = {name: builder.outputs_of(meaning)[0] for name, meaning in meanings.items()}
    return builder.finish(builder.outputs_of(program, bound))
