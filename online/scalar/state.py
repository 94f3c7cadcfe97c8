"""Solving laid-out cases on one mesh."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import annotate_tape

from online.equations import conduction
from online.fem.assembly import Loads, Vector
from online.fem.boundary import FixedFacets
from online.fem.linear import LinearSystem
from online.fem.snapshots import gather_snapshots
from online.fem.space import LagrangeSpace
from online.fem.stepping import TimeStepper, plan_steps
from online.model.checks import describe_piece
from online.model.layout import CaseLayout, is_pure_neumann
from online.result import Progress, Snapshot, timing
from online.scalar.extremes import MaximumPrinciple
from online.scalar.snapshots import derived_fields
from online.scalar.summary import Monitor
from online.state import CaseState
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, warn
from schemas.inputs.problem import Time

# Loads that balance exactly may miss by this fraction on a mesh, which has chords for curves.
MOST_IMBALANCE = 1e-3
# An imbalance below this fraction is the quadrature's, and not worth a warning.
QUIET_IMBALANCE = 1e-6


@dataclass(frozen=True, eq=False)
class State(CaseState):
    """With `[time]`, `hottest` is the function with the peak."""

    layout: CaseLayout
    hottest: Any = None

    def snapshots(self) -> Iterator[Snapshot]:
        functions: Mapping[Any, Any] = self.saved if self.saved else {None: self.function}
        return gather_snapshots(self.space, self.layout, functions, "u", partial(derived_fields, self.layout))


class SharedMatrix:
    """The left side of `layout`, for all cases that have the same."""

    def __init__(self, space: LagrangeSpace, layout: CaseLayout) -> None:
        self.space, self.layout, self.problem = space, layout, layout.model.problem
        self.is_pure_neumann = is_pure_neumann(layout)
        self.matrix, exchange_weights = conduction.left_side(space, layout)
        self.mass = conduction.mass(space, layout) if self.problem.time else None
        self.fixed = FixedFacets(space, layout.surface, layout.fixed)
        self.monitor = Monitor(space, layout, self.fixed, exchange_weights)

    @cached_property
    def solver(self) -> Any:
        unknowns = find_anchors(self.space, self.layout) if self.is_pure_neumann else self.fixed.unknowns
        supports = None if self.is_pure_neumann else self.fixed.at_unknowns(self.layout.value.choice)
        make_system = partial(
            LinearSystem, self.space, fixed=unknowns, solver=self.problem.solver, supports=supports
        )
        return TimeStepper(self.mass, self.matrix, make_system) if self.mass else make_system(self.matrix)

    def run(
        self, layout: CaseLayout, seconds: dict[str, float], progress: Progress, near: Any = None
    ) -> State:
        time = self.problem.time
        return self.advance(layout, seconds, time, progress) if time else self.solve(layout, seconds, near)

    def release(self) -> None:
        self.solver.release()

    def solve(self, layout: CaseLayout, seconds: dict[str, float], near: State | None = None) -> State:
        with timing(seconds, "assemble"):
            loads = conduction.right_side(self.space, layout)(0.0)
        with timing(seconds, "solve"):
            if self.is_pure_neumann:
                u, reactions, loads = solve_pure_neumann(self.solver, layout, loads)
            else:
                start = near and self.space.transfer(near.space, near.function)
                u, reactions = self.solver.solve(loads, self.fixed.values(layout.value, 0.0), near=start)
        with timing(seconds, "summary"):
            summary = self.monitor.summarise(layout, u, reactions, loads)
            principle = MaximumPrinciple(self.space, layout, self.fixed, np.zeros(1))
            principle.watch(u)
        return State(layout, self.space, u, {}, summary, principle.notes())

    def advance(self, layout: CaseLayout, seconds: dict[str, float], time: Time, progress: Progress) -> State:
        stretches, saves = plan_steps(time)
        with timing(seconds, "assemble"):
            loads = conduction.right_side(self.space, layout)
            u = self.space.interpolate(layout.model.formulas["time.initial"], "u")
        saved, history = {0.0: u} if 0.0 in saves else {}, [{"time": 0.0, **self.monitor.observe(u)}]
        peak, hottest = history[0], u
        principle = MaximumPrinciple(self.space, layout, self.fixed, np.unique(np.concatenate(stretches)), u)
        with timing(seconds, "solve"):
            for now, step in self.solver.advance(
                u, stretches, loads, partial(self.fixed.values, layout.value), principle
            ):
                history.append({"time": now, **self.monitor.measure(layout, *step)})
                principle.watch(step[0], now)
                if history[-1]["max"] > peak["max"]:
                    peak, hottest = history[-1], step[0]
                if now in saves:
                    saved[now] = step[0]
                    progress(f"t = {now:.6g} of {time.end:.6g}")
        with timing(seconds, "summary"):
            summary = self.monitor.summarise(layout, *step) | {"time": time.end, "history": history}
            place = self.monitor.find_maximum(self.space.values(hottest), peak)
            summary["peak"] = {"value": peak["max"], "time": peak["time"], "at": place}
        return State(layout, self.space, saved[time.end], saved, summary, principle.notes(), hottest)


def find_anchors(space: LagrangeSpace, layout: CaseLayout) -> Ints:
    """One node of each piece. Fixing these takes the constants out of the matrix's null space."""
    return space.numbers_in(np.unique(layout.pieces, return_index=True)[1])[:, 0]


def sum_by_piece(space: LagrangeSpace, layout: CaseLayout) -> tuple[Floats, Ints, Callable[[Floats], Floats]]:
    """For this rank's unknowns: ∫ v, the piece of the mesh, and the sums of a vector over each piece."""
    weights, count = fd.assemble(space.v * fd.dx).dat.data_ro, layout.pieces.max() + 1
    pieces = np.zeros(space.functions.node_count, dtype=int)
    pieces[space.nodes] = layout.pieces[space.mesh.elements, None]
    pieces = pieces[: len(weights)]
    return weights, pieces, lambda vector: space.mesh.total(np.bincount(pieces, vector, count).astype(float))


def solve_pure_neumann(system: LinearSystem, layout: CaseLayout, loads: Loads) -> tuple[Any, Floats, Loads]:
    """u with zero mean on each piece, the reactions at the anchors, and the loads as balanced."""
    if annotate_tape():
        remedy = "Give a boundary a value or a transfer"
        raise InputError("a steady problem with only fluxes cannot be differentiated", remedy, key="boundary")
    count, (weights, pieces, sums) = layout.pieces.max() + 1, sum_by_piece(system.space, layout)
    parts = [sum((term.values for term in group), 0 * weights) for group in loads.values()]
    net, gross = sums(np.sum(parts, axis=0)), sums(np.abs(parts).sum(axis=0))
    worst = np.argmax(np.abs(net) - MOST_IMBALANCE * gross)
    where = f" on {describe_piece(layout.mesh, layout.pieces == worst)}" if count > 1 else ""
    if abs(net[worst]) > MOST_IMBALANCE * gross[worst]:
        cause = (
            f"there is no steady state: no boundary has a value{where}, "
            f"and the sources and fluxes add up to {net[worst]:.6g} instead of 0"
        )
        remedy = "Balance them, or give a boundary a value or a transfer. If they do balance, refine the mesh"
        raise InputError(cause, remedy, key="boundary")
    if (np.abs(net) > QUIET_IMBALANCE * gross).any():
        warn(f"The loads miss their balance by {np.abs(net).max():.3g}, which is taken out evenly.")
    if count > 1:
        warn("There are only fluxes, so u has zero mean on each piece of the mesh.")
    loads = {**loads, "source": [*loads["source"], Vector(-(net / sums(weights))[pieces] * weights)]}
    u, reactions = system.solve(loads, np.zeros(count))
    u.dat.data[:] -= (sums(weights * u.dat.data_ro) / sums(weights))[pieces]
    return u, reactions, loads
