"""A solved case of any equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np

from online.fem.snapshots import gather_snapshots
from online.fem.space import LagrangeSpace
from online.model.layout import Layout
from online.result import Snapshot, Solution
from online.simplex.geometry import barycentric
from online.simplex.lagrange import LagrangeElement
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, format_point
from schemas.inputs.problem import Output
from schemas.meshes import Locator

# A point is outside a mesh if its distance exceeds this share of the mesh's size.
OUTSIDE = 1e-6
# The fields of a summary that have an entry for each probe.
OF_PROBES = ("probes", "probe_stress", "probe_solid_stress")

# Cases and saved times share a mesh, and so its search tree.
_locator = lru_cache(maxsize=1)(Locator)


@dataclass(frozen=True, eq=False)
class CaseState(ABC):
    """With `[time]`, `function` is the final state and `saved` has one for each saved time.

    An equation that follows a transient is solved at each saved time. This is the last of those `moments`.
    `notes` are warnings about it, if it is the one that the user gets. `shared` is its matrix, if kept.
    """

    #: The name of the unknown in the result files.
    unknown: ClassVar[str]
    #: The figures that `history` holds for each of the `moments`.
    history_keys: ClassVar[tuple[str, ...]] = ()

    layout: Layout
    space: LagrangeSpace
    function: Any
    saved: Mapping[float, Any]
    summary: dict[str, Any]
    notes: Sequence[str] = ()
    shared: Any = field(default=None, kw_only=True)
    moments: Mapping[float, Self] = field(default_factory=dict, kw_only=True)

    @property
    def values(self) -> Floats:
        """(C, N, ...): the unknown at the nodes of this rank's cells. Collective."""
        return self.space.values(self.function)

    @property
    def frozen(self) -> Any:
        """The layout with this solution in place of the unknown in every field. Collective."""
        return self.layout

    @property
    def severity(self) -> float:
        """Of all `moments`, the one in which this is largest gives its warnings too."""
        return 0.0

    @abstractmethod
    def derive(self, element: LagrangeElement, elements: Ints, values: Floats) -> Mapping[str, Floats]:
        """The other fields of the result files, from the nodal `values` (n, N, ...) in sorted `elements`."""

    def snapshots(self) -> Iterator[Snapshot]:
        """One for each saved time, or just one. Every rank must call it, and only rank 0 gets any."""
        if not self.moments:
            functions: Mapping[Any, Any] = self.saved if self.saved else {None: self.function}
            return gather_snapshots(self.space, self.layout, functions, self.unknown, self.derive)
        parts = [
            gather_snapshots(self.space, each.layout, {time: each.function}, self.unknown, each.derive)
            for time, each in self.moments.items()
        ]
        return chain(*parts)

    def with_moments(self, moments: Mapping[float, Self]) -> Self:
        history = [
            {"time": time} | {key: each.summary[key] for key in self.history_keys}
            for time, each in moments.items()
        ]
        worst = max(moments.values(), key=lambda each: each.severity)
        return replace(
            self,
            moments=moments,
            saved={time: each.function for time, each in moments.items()},
            summary=self.summary | {"history": history},
            notes=[*self.notes, *worst.notes],
        )

    def solution(self, **extra: Any) -> Solution:
        summary = _name_probes(self.summary | extra, self.layout.model.problem.output)
        return Solution(self.function, summary, saved=self.saved, _snapshots=self.snapshots)

    def interpolant(self, time: float | None = None) -> Callable[[Floats], Floats]:
        """The unknown at a saved `time`, or at the end, as a function of any points (n, d) in the mesh.

        This is collective, and the function is not.
        """
        space, mesh, equation = self.space, self.layout.mesh, self.layout.equation
        values = space.mesh.allgather(space.values(self.function if time is None else self.saved[time]))
        element, reach = space.element, OUTSIDE * np.ptp(mesh.bounds, axis=0).max()

        def at(points: Floats) -> Floats:
            elements, distances = _locator(mesh).nearest(points)
            if distances.max(initial=0) > reach:
                cause = f"u is needed at {format_point(points[distances.argmax()])}, which is inactive"
                remedy = f"Let the part {equation.verb} there, or give it a {equation.support}"
                raise InputError(cause, remedy, key=equation.key("boundary"))
            basis = element.basis(barycentric(mesh.vertices[mesh.elements[elements]], points))
            return np.einsum("nk,nk...->n...", basis, values[elements])

        return at


def _name_probes(figures: Mapping[str, Any], output: Output) -> dict[str, Any]:
    """The solvers count the probes. Users get them by name, if they gave names."""
    named = {**figures, **{key: output.by_probe(figures[key]) for key in OF_PROBES if key in figures}}
    for key in figures.keys() & {"uncertainty", "model_error"}:
        named[key] = _name_probes(figures[key], output)
    if "history" in figures:
        named["history"] = [_name_probes(record, output) for record in figures["history"]]
    return named
