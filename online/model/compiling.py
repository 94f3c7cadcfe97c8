"""Compiling the formulas of a problem file, for each load case."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from online.model.case import Model, call_of, case_context, substitute
from online.model.equation import EQUATIONS
from online.model.fields import SOLUTION, Formula, Kind, StoredAverage
from schemas.errors import InputError, error_context, suggest, warn
from schemas.formulas import Program, Scope, coordinate_names, join
from schemas.formulas.derivative import differentiate
from schemas.inputs.problem import Problem
from schemas.store import Store

if TYPE_CHECKING:
    from online.model.layout import Layout


def compile_cases(problem: Problem, store: Store, kinds: Sequence[type["Layout"]]) -> list[Model]:
    """A model with the formulas of all `kinds` for each `[[case]]`, or just one. It reads data files."""
    shared, medium = _load(problem.parameters, store), _load_medium(problem.medium, "medium", store)
    models, unused = [], []
    for index, case in enumerate(problem.case or [None]):
        name = case.name if case else None
        with case_context(problem, name):
            own = case.parameters if case else {}
            try:
                compiler = Compiler(problem, store, shared | _load(own, store))
            except InputError as error:
                if error.key.startswith("parameters.") and error.key.split(".")[1] in own:
                    error.key = f"case.{index}.{error.key}"
                raise
            compiler.set_medium(
                medium | _load_medium(case.medium if case else {}, f"case.{index}.medium", store)
            )
            compiler.add_shared()
            for kind in kinds:
                kind.add_formulas(compiler)
            models.append(Model(problem, store, name, compiler.formulas))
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


class Compiler:
    """Gathers the `formulas` of one case."""

    def __init__(self, problem: Problem, store: Store, parameters: Mapping[str, Any]) -> None:
        self.problem, self.store = problem, store
        self.position = coordinate_names("x", store.mesh.dimension)
        for name in sorted(parameters.keys() & set(store.average_names)):
            warn(f"parameters.{name} takes the place of the store's average of that name.")
        self.averages = [name for name in store.average_names if name not in parameters]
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

    def add_shared(self) -> None:
        """What any equation may use."""
        problem = self.problem
        if problem.exact:
            self._add_exact(problem.exact.solution)
        for index, region in enumerate(problem.region):
            self._add_averages(f"region.{index}.averages", region.averages)
            self.add(f"region.{index}.where", region.where)
        for equation in EQUATIONS:
            for key, boundary in equation.boundaries(problem).items():
                self.add(f"{key}.where", boundary.where)
        for name, source in problem.output.integrals.items():
            self.add(f"output.integrals.{name}", source, timed=True, solved=True)

    def _add_averages(self, key: str, averages: Mapping[str, Any]) -> None:
        for name, source in averages.items():
            if name not in self.store.average_names:
                remedy = "Add it to the medium's [averages]"
                if self.store.average_names:
                    remedy = suggest(name, self.store.average_names)
                raise InputError(f"the store has no average '{name}'", remedy, key=f"{key}.{name}")
            self.add(f"{key}.{name}", source, solved=True)

    def add_vector(self, key: str, sources: list[Any] | None, **options: Any) -> None:
        """The whole under `key`, and each component that is given under `key.0`, `key.1`, …"""
        if sources is None:
            return
        if len(sources) != (size := len(self.position)):
            cause = f"there are {len(sources)} components for {size} dimensions"
            raise InputError(cause, f"Give {size}, one for each axis", key=key)
        options = {"timed": True, "solved": True} | options
        for index, source in enumerate(sources):
            self.add(f"{key}.{index}", source, **options)
        if all(source is not None for source in sources):
            parts = [self.formulas[f"{key}.{index}"] for index in range(size)]
            whole = join([each.program for each in parts])
            self.formulas[key] = Formula(
                whole, "vector", key, frozenset().union(*(each.stored for each in parts))
            )

    def _add_exact(self, source: Any) -> None:
        self.add("exact.solution", source, timed=True, only=[*self.position, "t"])
        solution = self.formulas["exact.solution"].program
        with error_context(key="exact.solution"):
            gradient = join([differentiate(solution, name) for name in self.position])
            rate = differentiate(solution, "t")
        self.formulas["exact.gradient"] = Formula(gradient, "vector", "exact.solution")
        self.formulas["exact.rate"] = Formula(rate, "scalar", "exact.solution")

    def add(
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
