"""Solving the elastic cases on one mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, Self

import numpy as np

from online.elastic.stresses import derived_fields
from online.elastic.summary import facet_reactions, summarise, survey
from online.elastic.validity import describe_singular, find_faults, find_missed_peak, find_singular
from online.equations import elasticity
from online.fem.boundary import FixedFacets
from online.fem.integrals import Integrals
from online.fem.linear import LinearSystem
from online.fem.snapshots import gather_snapshots
from online.fem.space import LagrangeSpace
from online.model.elastic.layout import ElasticLayout
from online.result import Progress, Snapshot, timing
from online.state import CaseState
from schemas.arrays import Floats

# What `history` holds for each saved time.
HISTORY = (
    "compliance",
    "probes",
    "probe_solid_stress",
    "reactions",
    "max_displacement",
    "max_stress",
    "max_solid_stress",
)


@dataclass(frozen=True, eq=False)
class ElasticState(CaseState):
    """Beside a transient scalar problem, this is the last of the `moments`, one for each saved time."""

    layout: ElasticLayout
    moments: Mapping[float, "ElasticState"] = field(default_factory=dict)
    #: As in `Survey`.
    stresses: Mapping[str, Floats] = field(default_factory=dict)

    def snapshots(self) -> Iterator[Snapshot]:
        moments: Mapping[Any, ElasticState] = self.moments or {None: self}
        parts = [
            gather_snapshots(
                self.space,
                self.layout,
                {time: each.function},
                "displacement",
                partial(derived_fields, each.layout),
            )
            for time, each in moments.items()
        ]
        return chain(*parts)

    def with_moments(self, moments: Mapping[float, Self]) -> Self:
        history = [
            {"time": time, **{key: each.summary[key] for key in HISTORY}} for time, each in moments.items()
        ]
        time, worst = max(moments.items(), key=lambda item: item[1].summary["max_solid_stress"])
        peak = {
            "value": worst.summary["max_solid_stress"],
            "time": time,
            "at": worst.summary["max_solid_stress_at"],
        }
        table = self.layout.model.problem.time
        stresses = {each["time"]: each["max_solid_stress"] for each in history}
        return replace(
            self,
            moments=moments,
            saved={time: each.function for time, each in moments.items()},
            summary=self.summary | {"history": history, "peak": peak},
            notes=[*self.notes, *worst.notes, *find_missed_peak(stresses, table.step if table else None)],
        )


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
            u.rename("displacement")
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
