"""Solving the laid-out cases of a flow on one mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from online.equations import conduction
from online.fem.floating import FloatingSystem
from online.fem.integrals import Integrals
from online.fem.space import DistributedMesh, LagrangeSpace
from online.flow.summary import inspect_flow, mean_pressures, pressure_ends
from online.model.flow import FlowLayout
from online.result import Progress, Solution, timing
from online.scalar.state import ScalarState, SharedMatrix
from online.simplex.geometry import inward
from online.simplex.lagrange import LagrangeElement
from schemas.arrays import Floats, Ints

# The figures of the scalar problem that serve only the ±.
_INNER = ("integral", "min", "max", "max_at", "h1_seminorm", "balance")


@dataclass(frozen=True, eq=False)
class FlowState(ScalarState):
    """`pressures` are those of the layout's `inflows`."""

    unknown = "pressure"
    history_keys = ("boundary_flux", "pressure", "pressure_drop")

    layout: FlowLayout
    pressures: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def frozen(self) -> FlowLayout:
        return self.layout.with_pressures(self.pressures)

    @property
    def severity(self) -> float:
        return self.summary.get("reynolds", 0.0)

    def derive(self, element: LagrangeElement, elements: Ints, values: Floats) -> dict[str, Floats]:
        points = inward(element.nodes) @ self.layout.mesh.vertices[self.layout.mesh.elements[elements]]
        velocity = super().derive(element, elements, values)["flux"]
        return {"velocity": velocity, "permeability": self.layout.permeability(points, elements)}

    def solution(self, **extra: Any) -> Solution:
        """Collective."""
        solution = super().solution(**extra, **self._integrals())
        summary = solution.summary
        errors = [summary[key] for key in ("uncertainty", "model_error") if key in summary]
        for each in errors:
            ends = [each["pressure"][name] for name in pressure_ends(self.layout, summary["pressure"])]
            each["pressure_drop"] = None if None in ends else sum(ends)
        for figures in (summary, *errors):
            for key in _INNER:
                figures.pop(key, None)
            for probe in compress(self.layout.model.problem.output.points, self.layout.dry_probes):
                figures["probes"][probe] = None
        return solution

    def _integrals(self) -> dict[str, Any]:
        """Those of the solve, and so their ±, are over the active elements. These count the solids too."""
        if not (self.layout.integrands and self.layout.whole):
            return {}
        whole = self.layout.with_solids()
        return Integrals(LagrangeSpace(DistributedMesh(whole.mesh), self.space.degree), whole)()


class SharedFlow(SharedMatrix):
    layout: FlowLayout

    @cached_property
    def solver(self) -> FloatingSystem:
        choice, entries = self.layout.value.choice, np.array(list(self.layout.inflows))[:, None]
        supports, members = self.fixed.at_unknowns(choice), choice[self.fixed.rows] == entries
        return FloatingSystem(
            self.space,
            self.matrix,
            self.fixed.unknowns,
            self.problem.solver,
            supports,
            groups=(supports == entries).astype(float),
            totals=lambda *solved: members @ self.monitor.through_fixed(*solved),
        )

    def run(self, layout: Any, seconds: dict[str, float], progress: Progress, near: Any = None) -> FlowState:
        with timing(seconds, "solve"):
            # The nearer the first pressures are, the less of their correction's error is left.
            given = self.fixed.values(layout.value, 0.0)[~self.solver.groups.any(axis=0)]
            pressures = near.pressures if near else dict.fromkeys(layout.inflows, float(given.min()))
            values = self.fixed.values(layout.with_pressures(pressures).value, 0.0)
            start = near and self.space.transfer(near.space, near.function)
            p, reactions = self.solver.solve({}, values, near=start)
            wanted = np.array([each(layout.mesh.vertices[:1]).item() for each in layout.inflows.values()])
            rises = self.solver.level(p, reactions, wanted).tolist()
            pressures = {
                entry: each + rise for (entry, each), rise in zip(pressures.items(), rises, strict=True)
            }
            p.rename(FlowState.unknown)
        with timing(seconds, "summary"):
            summary = self.monitor.summarise(
                layout, p, reactions, conduction.right_side(self.space, layout)(0.0)
            )
            means = summary["pressure"] = mean_pressures(self.space, layout, p)
            highest, lowest = pressure_ends(layout, means)
            figures, notes = inspect_flow(self.space, layout, p)
            summary |= {"pressure_drop": means[highest] - means[lowest], **figures}
        return FlowState(layout, self.space, p, {}, summary, notes, pressures=pressures)
