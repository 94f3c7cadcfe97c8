"""Solving the elastic cases on one mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from online.elastic.stresses import Deformation
from online.elastic.summary import facet_reactions, summarise, survey
from online.elastic.validity import describe_singular, find_faults, find_missed_peak, find_singular
from online.equations import elasticity
from online.fem.boundary import FixedFacets
from online.fem.integrals import Integrals
from online.fem.linear import LinearSystem
from online.fem.space import LagrangeSpace
from online.model.elastic.layout import ElasticLayout
from online.result import Progress, timing
from online.simplex.lagrange import LagrangeElement
from online.state import CaseState
from schemas.arrays import Floats, Ints
from schemas.physics import voigt


@dataclass(frozen=True, eq=False)
class ElasticState(CaseState):
    unknown = "displacement"
    history_keys = (
        "compliance",
        "probes",
        "probe_solid_stress",
        "reactions",
        "max_displacement",
        "max_stress",
        "max_solid_stress",
    )

    layout: ElasticLayout
    #: As in `Survey`.
    stresses: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def severity(self) -> float:
        return self.summary["max_solid_stress"]

    def derive(self, element: LagrangeElement, elements: Ints, values: Floats) -> dict[str, Floats]:
        found = Deformation.at(self.layout, element, elements, values, element.nodes)
        return {
            "strain": voigt.from_mandel(found.strain),
            "stress": voigt.from_mandel(found.stress),
            "von_mises": found.von_mises,
            "solid_stress": found.solid_stress,
        }

    def with_moments(self, moments: Mapping[float, Self]) -> Self:
        state, stresses = (
            super().with_moments(moments),
            {time: each.severity for time, each in moments.items()},
        )
        time, table = max(stresses, key=stresses.__getitem__), self.layout.model.problem.time
        peak = {"value": stresses[time], "time": time, "at": moments[time].summary["max_solid_stress_at"]}
        notes = [*state.notes, *find_missed_peak(stresses, table.step if table else None)]
        return replace(state, summary=state.summary | {"peak": peak}, notes=notes)


class SharedStiffness:
    """The left side of `layout`, for all cases that have the same. `fixed` has one for each component."""

    def __init__(self, space: LagrangeSpace, layout: ElasticLayout) -> None:
        self.space, self.layout = space, layout
        self.matrix = elasticity.left_side(space, layout)
        self.fixed = [
            FixedFacets(space, layout.surface, each, axis) for axis, each in enumerate(layout.fixed.T)
        ]

    @cached_property
    def solver(self) -> LinearSystem:
        unknowns = np.concatenate([each.unknowns for each in self.fixed])
        return LinearSystem(self.space, self.matrix, unknowns, self.layout.model.problem.solver)

    def run(
        self,
        layout: ElasticLayout,
        seconds: dict[str, float],
        _progress: Progress,
        near: CaseState | None = None,
    ) -> ElasticState:
        space = self.space
        with timing(seconds, "assemble"):
            loads = elasticity.right_side(space, layout)
            values = [each.values(value, 0.0) for each, value in zip(self.fixed, layout.values, strict=True)]
        with timing(seconds, "solve"):
            start = near and space.transfer(near.space, near.function)
            u, reactions = self.solver.solve(loads, np.concatenate(values), near=start)
            u.rename(ElasticState.unknown)
        with timing(seconds, "summary"):
            found = survey(space, layout, space.values(u))
            forces = facet_reactions(space, layout, u, self.fixed, reactions)
            summary = summarise(space, layout, u, loads, forces, found.peaks)
            if layout.equation.is_first(layout.model.problem):
                summary |= Integrals(space, layout)()
            singular = find_singular(layout, found)
            summary["singular"] = list(singular)
            notes = [*find_faults(space, layout, found), *describe_singular(singular, summary)]
        return ElasticState(layout, space, u, {}, summary, notes, stresses=found.stresses)

    def release(self) -> None:
        self.solver.release()
