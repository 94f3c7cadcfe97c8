"""Compiling the formulas of a problem file, for each load case."""

from collections.abc import Mapping
from typing import Any

from online.model.case import Model, call_of, case_context, plane_of, substitute
from online.model.fields import SOLUTION, Formula, Kind, StoredAverage
from schemas.errors import InputError, error_context, suggest, warn
from schemas.formulas import Program, Scope, coordinate_names, join
from schemas.formulas.derivative import differentiate
from schemas.inputs.problem import BoundaryCondition, ElasticityTable, Exchange, FlowTable, Problem, Region
from schemas.physics.solids import compile_solid
from schemas.store import Store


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
                    program if SOLUTION in program.names else call_of(limits, [program, *self.position])
                )
                self.formulas[f"medium.{name}"] = Formula(given[name], "scalar", key)
        for name in self.averages:
            free = tuple(each for each in given if each in store.depends_on(name, average=True))
            self.stored[name] = call_of(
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
                entries = compile_solid(region.elasticity, self.scope, key, plane_of(problem, self.store))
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
        program = substitute(program, meanings) if meanings else program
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
