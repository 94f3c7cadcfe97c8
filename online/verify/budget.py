"""The error budget: adjoints bound the store's errors, and each other source gets a solve of its own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from pyadjoint import stop_annotating

from online.adapt.bisection import count_unknowns
from online.adapt.estimator import estimate_error
from online.fem.linear import EPSILON, is_iterative
from online.fem.space import LagrangeSpace
from online.model.layout import CaseLayout
from online.model.structure import missed_structure, with_means
from online.scalar.state import SharedMatrix, State
from online.solving import solve_layouts
from online.verify.advice import MISSED_PULSE, Findings, advise
from online.verify.conduction import ROUNDINGS, ConductionNumbers
from online.verify.energy import EnergyNorm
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


def verify(states: Sequence[State]) -> list[dict[str, Any]]:
    """For each of the cases of one problem: `uncertainty`, `errors` and `advice`. Collective."""
    store, results = StoreErrors(states[0].layout.model.store), []
    with silenced(), stop_annotating():
        for _, sharing in groupby(states, lambda state: id(state.space)):
            budgets = [_Budget(state, store) for state in sharing]
            _fill(budgets, store)
            results += [budget.report() for budget in budgets]
    return results


def _fill(budgets: Sequence["_Budget"], store: StoreErrors) -> None:
    """The cases on one mesh go through each variation together, so that they share its factors."""
    space, layout = budgets[0].state.space, budgets[0].state.layout
    problem, time = layout.model.problem, layout.model.problem.time

    def vary(
        use: Callable[["_Budget", State, SharedMatrix], None],
        layouts: Sequence[CaseLayout | None] = [budget.state.layout for budget in budgets],
        degree: int = space.degree,
        tolerance: float = TIGHT_TOLERANCE,
        is_near: bool = False,
        **changes: Any,
    ) -> None:
        limits = {
            "tolerance": min(problem.solver.tolerance, tolerance),
            "max_iterations": max(problem.solver.max_iterations, Solver().max_iterations),
        }
        varied = problem.model_copy(update={"solver": problem.solver.model_copy(update=limits), **changes})
        owners = {
            replace(each, model=replace(each.model, problem=varied)): budget
            for each, budget in zip(layouts, budgets, strict=True)
            if each
        }
        if owners:
            where = space if degree == space.degree else LagrangeSpace(space.mesh, degree)
            solve_layouts(
                [*owners],
                where,
                inspect=lambda state, shared: use(owners[state.layout], state, shared),
                near={layout: budget.state for layout, budget in owners.items()} if is_near else None,
            )

    if store.sizes[:, :UNKNOWN].max() > NEGLIGIBLE_STORE_ERROR:
        needs = [
            (time or not each.numbers.has_adjoint_for_all) and each.state.layout.uses_store.any()
            for each in budgets
        ]
        vary(
            _Budget.add_weakened,
            [
                store.weaken(each.state.layout) if need else None
                for each, need in zip(budgets, needs, strict=True)
            ],
        )
    if not time or is_iterative(problem.solver, space.mesh.dimension, space.dofs):
        vary(_Budget.add_solver, is_near=True)
    if time:
        vary(_Budget.add_time, time=time.model_copy(update={"step": _halved(time.step, budgets[0].state)}))
    # The residual of a state in time would need its rate of change too.
    if time or count_unknowns(layout.mesh, space.degree + 1) <= LARGEST_COMPARISON:
        vary(_Budget.add_degree, degree=space.degree + 1, tolerance=Solver().tolerance, is_near=True)
    elif space.degree > 1:
        vary(_Budget.add_degree, degree=space.degree - 1, is_near=True)
    else:
        for budget in budgets:
            budget.add_residual()
    for bound in ("lower", "upper"):
        layouts = [budget.with_bound(bound) for budget in budgets]
        vary(_Budget.add_bracket, layouts)


def _halved(step: float, state: State) -> float:
    """Half the longest step that was taken, which saved times may have made shorter than `step`."""
    return min(step, np.diff([each["time"] for each in state.summary["history"]]).max()) / 2


class _Budget:
    """One case: the `parts` of the ± of its numbers, and its relative `errors`, both by source."""

    def __init__(self, state: State, store: StoreErrors) -> None:
        self.state, self.store, self.numbers = state, store, ConductionNumbers(state)
        self.norm, zeros = EnergyNorm(state, store.errors), np.zeros(len(self.numbers.keys))
        self.parts = dict.fromkeys(("mesh", "structure", "fit", "cells", "solver", "rounding", "time"), zeros)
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
        self._exact_solve, self._weakened, self._missed_error = state, self.numbers.values, 0.0
        self._has_weakened, self._bounds = False, np.zeros((len(zeros), 3, 1))

    def with_bound(self, bound: str) -> CaseLayout | None:
        """The layout with a bound of A_H in the elements that miss structure, if there are any."""
        elements, tensors = self.missed.elements, getattr(self.missed, bound)
        return with_means(self.state.layout, elements, tensors) if len(elements) else None

    def _change(self, other: State) -> Floats:
        return np.abs(self.numbers.read(other.summary) - self.numbers.read(self._exact_solve.summary))

    def add_weakened(self, other: State, _: SharedMatrix) -> None:
        self._weakened, self._has_weakened = self.numbers.read(other.summary), True

    def add_solver(self, other: State, shared: SharedMatrix) -> None:
        self.parts["solver"] = SAFETY * self._change(other)
        self.errors["solver"], self._exact_solve = self.norm.distance(self.state, other), other
        if not shared.mass:
            self._add_store(shared)

    def add_time(self, other: State, shared: SharedMatrix) -> None:
        self.parts["time"] = SAFETY * self._change(other)
        self.errors["time"] = min(RICHARDSON * self.norm.distance(self._exact_solve, other), 1.0)
        times = np.array([each["time"] for each in other.summary["history"]])
        self._misses_a_pulse = misses_a_pulse(other.layout, times, self.numbers.spread)
        self._add_store(shared)

    def add_degree(self, other: State, _: SharedMatrix) -> None:
        error, higher = self.norm.distance(self._exact_solve, other), other
        part = SAFETY * self._change(other) + self.numbers.blind_spots(other, error)
        if other.space.degree < self.state.space.degree:
            # The change is the lower degree's error, and numbers converge about as fast as the energy.
            own, higher = estimate_error(self._exact_solve).relative_error, self.state
            part, error = part * (SAFETY * own / error if SAFETY * own < error else 1), own
        self.errors["mesh"], self.parts["mesh"] = error, part + SAFETY * self.numbers.between_nodes(higher)

    def add_residual(self) -> None:
        self.errors["mesh"] = error = estimate_error(self._exact_solve).relative_error
        self.parts["mesh"] = error * self.numbers.scales

    def add_bracket(self, other: State, _: SharedMatrix) -> None:
        change = SAFETY * self._change(other) * self.numbers.concentration()
        change += self.numbers.inside(self.missed.elements, other)
        self.parts["structure"] = np.maximum(self.parts["structure"], change)
        self._missed_error = max(self._missed_error, self.norm.change(other))

    def _add_store(self, shared: SharedMatrix) -> None:
        numbers, state = self.numbers, self.state
        self.parts["rounding"] = numbers.rounding(shared)
        if not (self.store.sizes.max() > ROUNDINGS * EPSILON and state.layout.uses_store.any()):
            return
        responses = np.abs(self._weakened - numbers.read(self._exact_solve.summary)) * self._has_weakened
        keys, *functions = zip(*numbers.adjoints(shared, responses), strict=True)
        found = self.store.bounds(state.layout, state.space, list(zip(*functions, strict=True)))
        self._bounds = numbers.complete(dict(zip(keys, found, strict=True)))
        bounds = self._bounds.sum(axis=2)[:, :UNKNOWN]
        # The fit and the cells share, by their sizes, what the trial error did beyond the bound.
        sizes = self.store.sizes[:, :UNKNOWN].mean(axis=0)
        bounds += np.outer((responses - bounds.sum(axis=1)).clip(min=0), sizes / (sizes.sum() or 1))
        self.parts["fit"], self.parts["cells"] = STORE_SAFETY * bounds.T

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
        zones = {"fit": self._bounds[:, FIT].argmax(axis=1), "cells": self._bounds[:, CELLS].argmax(axis=1)}
        findings = Findings(numbers, self.parts, zones, is_unknown)
        advice = advise(self.state.layout.model, self.store.errors, findings)
        return {"uncertainty": numbers.nest(total), "errors": errors, "advice": advice}
