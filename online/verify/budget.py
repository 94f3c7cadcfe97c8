"""The error budget: adjoints bound the store's errors, and each other source gets a solve of its own.

With time steps, one implicit step stands for the adjoint, and a nonlinear problem takes that of Newton's last
matrix. In both cases a solve with A_H lowered by its error checks the bound.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from pyadjoint import stop_annotating

from online.adapt.bisection import count_unknowns
from online.adapt.estimator import estimate_error
from online.coupling import SolvedCase
from online.fem.linear import EPSILON
from online.fem.methods import is_iterative
from online.fem.space import LagrangeSpace
from online.model.equation import CONDUCTION, ELASTICITY, FLOW, Equation
from online.model.fields import SOLUTION
from online.model.layout import Layout
from online.model.structure import missed_structure
from online.solving import solve_layouts
from online.state import CaseState
from online.verify.advice import MISSED_PULSE, Findings, advise
from online.verify.averages import with_wrong_averages
from online.verify.conduction import INTEGRAL, ConductionNumbers
from online.verify.coupled import ScalarErrors
from online.verify.elasticity import ElasticNumbers
from online.verify.energy import EnergyNorm
from online.verify.flow import FlowNumbers
from online.verify.model import ModelError
from online.verify.numbers import GATHERED_ROUNDINGS, CaseNumbers
from online.verify.pulses import misses_a_pulse
from online.verify.sensitivity import CELLS, FIT, UNKNOWN, StoreErrors
from schemas.arrays import Floats
from schemas.errors import silenced
from schemas.inputs.problem import Solver

# A comparison with the next degree is the sharpest, and up to this many unknowns it fits any laptop.
LARGEST_COMPARISON = 400_000
TIGHT_TOLERANCE = 1e-12
# The ± as a multiple of the change that a better solve makes. It holds if that solve has half the error.
SAFETY = 2.0
# The same for the store's own estimates, whose bound already takes the worst signs.
STORE_SAFETY = 1.25
# The error of a second-order step, over its distance from two half steps.
RICHARDSON = 4 / 3
# Errors of the store below this are not worth a run through time.
NEGLIGIBLE_STORE_ERROR = 1e-9
# A number that feels this share of a change of A where the store's error is not known has no ± either.
FELT = 1e-9


NUMBERS: dict[Equation, Any] = {CONDUCTION: ConductionNumbers, ELASTICITY: ElasticNumbers, FLOW: FlowNumbers}


def verify(solved: Sequence[SolvedCase]) -> list[dict[str, Any]]:
    """For each case of each equation: `uncertainty`, `errors`, `advice` and any `model_error`. Collective."""
    results, scalar = [], dict[Any, ScalarErrors]()
    with silenced(), stop_annotating():
        for _, group in groupby(solved, lambda each: (each.planned.equation, id(each.state.space))):
            cases = list(group)
            kind = NUMBERS[cases[0].planned.equation]
            budgets = [_open_budgets(each, kind, scalar) for each in cases]
            _fill([budget for own in budgets for budget in own])
            for each, own in zip(cases, budgets, strict=True):
                reports = [budget.report() for budget in own]
                uncertainty = kind.join(each.state, [report["uncertainty"] for report in reports])
                results.append(reports[0] | {"uncertainty": uncertainty})
                if not each.planned.equation.table:
                    scalar[each.planned.model.name] = own[0].scalar_errors()
    return results


def _open_budgets(case: SolvedCase, kind: Any, scalar: Mapping[Any, ScalarErrors]) -> list["_Budget"]:
    planned, budgets = case.planned, []
    for time, state in kind.moments(case.state).items():
        budgets.append(budget := _Budget(kind(state)))
        if planned.equation.table and planned.model.name in scalar and SOLUTION in planned.names:
            errors = scalar[planned.model.name]
            budget.with_wrong_scalar = list(errors.layouts(planned, time))
            budget.with_softened_scalar = list(errors.softened_layouts(planned, time))
    return budgets


def _fill(budgets: Sequence["_Budget"]) -> None:
    """The cases on one mesh go through each variation together, so that they share its factors."""
    first = budgets[0]
    space, layout, time = first.state.space, first.state.layout, first.numbers.time
    problem = layout.model.problem

    def vary(
        uses: Sequence[tuple["_Budget", Layout | None, Callable[[Any, Any], None]]],
        degree: int = space.degree,
        tolerance: float = TIGHT_TOLERANCE,
        kept: Any = None,
    ) -> None:
        limits = {
            "tolerance": min(problem.solver.tolerance, tolerance),
            "max_iterations": max(problem.solver.max_iterations, Solver().max_iterations),
        }
        varied = problem.model_copy(update={"solver": problem.solver.model_copy(update=limits)})
        layouts = {
            replace(each, model=replace(each.model, problem=varied, is_trial=True)): (budget, use)
            for budget, each, use in uses
            if each
        }
        near = {each: budget.state for each, (budget, _) in layouts.items()}
        # A transient returns a layout of its own, with the same model.
        owners = {each.model: use for each, (_, use) in layouts.items()}
        if owners:
            where = space if degree == space.degree else LagrangeSpace(space.mesh, degree, layout.shape)
            solve_layouts(
                [*layouts],
                where,
                inspect=lambda state, shared: owners[state.layout.model](state, shared),
                near=near,
                kept=kept,
            )

    vary([(each, each.weakened(), each.add_weakened) for each in budgets])
    uses: list[Any] = []
    if (
        not time
        or problem.solver.tolerance > Solver().tolerance
        or is_iterative(problem.solver, space.mesh.dimension, space.dofs)
    ):
        uses += [(each, each.state.layout, each.add_solver) for each in budgets]
    for each in budgets:
        uses += [(each, own, partial(each.add_scalar, factor)) for own, factor in each.with_wrong_scalar]
        uses += [
            (each, own, partial(each.model.add, factor, each.state))
            for own, factor in each.with_softened_scalar
        ]
        uses += [(each, own, partial(each.add_average, factor)) for own, factor in each.with_wrong_averages()]
    vary(uses, kept=next((each.state.shared for each in budgets if each.state.shared), None))
    if time:
        vary([(each, _halved(each.state.layout), each.add_time) for each in budgets])
    vary([(each, each.model.softened(), each.add_softened) for each in budgets])
    # The residual of a state in time would need its rate of change too.
    if time or math.prod(layout.shape) * count_unknowns(layout.mesh, space.degree + 1) <= LARGEST_COMPARISON:
        uses = [(each, each.state.layout, each.add_degree) for each in budgets]
        vary(uses, space.degree + 1, Solver().tolerance)
    elif space.degree > 1:
        vary([(each, each.state.layout, each.add_degree) for each in budgets], space.degree - 1)
    else:
        for budget in budgets:
            budget.add_residual()
    for bound in range(2):
        vary([(each, each.with_bound(bound), each.add_bracket) for each in budgets])


def _halved(layout: Any) -> Layout:
    """A transient with each of its steps in two."""
    return replace(layout, times=np.union1d(layout.times, (layout.times[1:] + layout.times[:-1]) / 2))


class _Budget:
    """One case: the `parts` of the ± of its numbers, and its relative `errors`, both by source."""

    def __init__(self, numbers: CaseNumbers) -> None:
        self.numbers, self.state = numbers, (state := numbers.state)
        self.store = StoreErrors(state.layout.store, state)
        self.norm, zeros = EnergyNorm(state, self.store, numbers.spread), np.zeros(len(numbers.keys))
        self.with_wrong_scalar: list[tuple[Layout, float]] = []
        self.with_softened_scalar: list[tuple[Layout, float]] = []
        self.model, self._softened = ModelError(numbers), list[tuple[CaseState, float]]()
        self._comparisons: list[tuple[CaseState, float]] = []
        self.parts = dict.fromkeys(
            ("mesh", "structure", "fit", "averages", "cells", "solver", "rounding", "time", "scalar"), zeros
        )
        self.errors = {
            "mesh": 0.0,
            "fit": self.norm.fit,
            "cells": self.norm.cells,
            "solver": 0.0,
            "time": 0.0,
        }
        self._misses_a_pulse = False
        self.missed = missed_structure(state.layout)
        # The solution without the solver's error, against which all else is compared.
        self._exact_solve, self._missed_error = state, 0.0
        self._weakened: Floats | None = None
        self._bounds = np.zeros((len(zeros), 3, 1))

    def with_bound(self, bound: int) -> Layout | None:
        """The layout with a bound of A_H in the elements that miss structure, if there are any."""
        return self.state.layout.with_means(self.missed.bound(bound)) if len(self.missed.elements) else None

    def _change(self, other: CaseState) -> Floats:
        return np.abs(self.numbers.read(other.summary) - self.numbers.read(self._exact_solve.summary))

    def weakened(self) -> Layout | None:
        layout, has_errors = self.state.layout, self.store.sizes[:, :UNKNOWN].max() > NEGLIGIBLE_STORE_ERROR
        is_tried = has_errors and self.numbers.needs_trial and layout.uses_store.any()
        return self.store.weaken(layout) if is_tried else None

    def add_weakened(self, other: CaseState, _: Any) -> None:
        self._weakened = self.numbers.read(other.summary)

    def add_solver(self, other: CaseState, shared: Any) -> None:
        self.parts["solver"] = SAFETY * self._change(other)
        self.errors["solver"], self._exact_solve = self.norm.distance(self.state, other), other
        if not self.numbers.time:
            self._add_store(other, shared)

    def with_wrong_averages(self) -> Iterable[tuple[Layout, float]]:
        model = self.state.layout.model
        if not model.store.average_names:
            return ()
        first = (
            self.store
            if self.store.store.physics == model.store.physics
            else StoreErrors(model.store, self.state)
        )
        return with_wrong_averages(self.state.layout, first.mean[FIT].sum())

    def add_average(self, factor: float, other: CaseState, _: Any) -> None:
        self.parts["averages"] = self.parts["averages"] + STORE_SAFETY * factor * self._change(other)

    def add_scalar(self, factor: float, other: CaseState, _: Any) -> None:
        change = np.abs(self.numbers.read(other.summary) - self.numbers.values)
        self.parts["scalar"] = self.parts["scalar"] + factor * change

    def add_softened(self, other: CaseState, _: Any) -> None:
        self.model.add(self.model.factor, self._exact_solve, other)
        self._softened.append((other, self.model.factor))

    def add_time(self, other: Any, shared: Any) -> None:
        self.parts["time"] = SAFETY * self._change(other)
        self.errors["time"] = min(RICHARDSON * self.norm.distance(self._exact_solve, other), 1.0)
        # Steps that are chosen to a tolerance end on the corners of the loads.
        if not other.layout.model.problem.time.tolerance:
            self._misses_a_pulse = misses_a_pulse(other.frozen, other.layout.times, self.numbers.spread)
        self._add_store(other, shared)
        self._comparisons.append((other, SAFETY))

    def add_degree(self, other: CaseState, _: Any) -> None:
        share = 1.0
        error, higher = self.norm.distance(self._exact_solve, other), other
        part = SAFETY * self._change(other) + self.numbers.blind_spots(other, error)
        if other.space.degree < self.state.space.degree:
            # The change is the lower degree's error, and numbers converge about as fast as the energy.
            own, higher = estimate_error(self._exact_solve).relative_error, self.state
            share, error = SAFETY * own / error if SAFETY * own < error else 1.0, own
        self._comparisons.append((other, SAFETY * share))
        shares = (share * self.numbers.vector(self.numbers.lags)).clip(share, 1)
        self.errors["mesh"] = error
        self.parts["mesh"] = shares * part + SAFETY * self.numbers.between_nodes(higher)

    def add_residual(self) -> None:
        self.errors["mesh"] = error = estimate_error(self._exact_solve).relative_error
        self.parts["mesh"] = error * self.numbers.scales

    def add_bracket(self, other: CaseState, _: Any) -> None:
        change = self.numbers.in_missed(self.missed, SAFETY * self._change(other), other)
        self._comparisons.append((other, 1.0))
        self.parts["structure"] = np.maximum(self.parts["structure"], change)
        self._missed_error = max(self._missed_error, self.norm.change(other))

    def _add_store(self, other: CaseState, shared: Any) -> None:
        numbers, state, shared = self.numbers, self.state, self.numbers.linearise(shared, other)
        self.parts["rounding"] = numbers.rounding(shared)
        if not (self.store.sizes.max() > GATHERED_ROUNDINGS * EPSILON and state.layout.uses_store.any()):
            return
        exact = numbers.read(self._exact_solve.summary)
        responses = 0 * exact if self._weakened is None else np.abs(self._weakened - exact)
        keys, *functions = zip(*numbers.adjoints(shared, responses), strict=True)
        found = self.store.bounds(state, list(zip(*functions, strict=True)), numbers.prestress_share)
        self._bounds = numbers.complete(dict(zip(keys, found, strict=True)), self.store)
        bounds = self._bounds.sum(axis=2)[:, :UNKNOWN]
        # The fit and the cells share, by their sizes, what the trial error did beyond the bound.
        sizes = self.store.sizes[:, :UNKNOWN].mean(axis=0)
        bounds += np.outer((responses - bounds.sum(axis=1)).clip(min=0), sizes / (sizes.sum() or 1))
        self.parts["fit"], self.parts["cells"] = STORE_SAFETY * bounds.T

    def scalar_errors(self) -> ScalarErrors:
        """Those of the scalar problem's u, for the equations that follow it."""
        numbers, sources = self.numbers, ["fit", "averages", "cells", "solver"]
        if not any(other.space.degree != self.state.space.degree for other, _ in self._comparisons):
            sources.append("mesh")
        sums = np.sum([self.parts[source] for source in sources], axis=0)
        mean = numbers.vector({INTEGRAL: 1 / numbers.volume})
        rest = (sums * (numbers.kinds["u"] + mean)).max()
        return ScalarErrors(
            self.state, self._comparisons, rest, numbers.lowest, numbers.spread, self._softened
        )

    def report(self) -> dict[str, Any]:
        numbers, errors = self.numbers, self.errors
        errors["mesh"] = max(errors["mesh"] or 0.0, self._missed_error)
        if self._misses_a_pulse:
            unknown = numbers.nest(np.full(len(numbers.keys), np.nan))
            return {"uncertainty": unknown, "errors": errors | {"time": None}, "advice": MISSED_PULSE}
        is_unknown = self._bounds[:, UNKNOWN].sum(axis=1) > FELT * np.minimum(
            numbers.scales, np.abs(numbers.values)
        )
        total = np.where(is_unknown | numbers.is_unbounded, np.nan, sum(self.parts.values()))
        fit, cells = self._bounds[:, [FIT, CELLS]].argmax(axis=2).T
        zones = {"fit": fit, "averages": fit, "cells": cells}
        findings = Findings(numbers, self.parts, zones, is_unknown)
        advice = advise(self.store.errors, findings)
        report = {"uncertainty": numbers.nest(total), "errors": errors, "advice": advice}
        return self.model.amend(report, total)
