"""The numbers of a flow are those of the scalar problem, and the mean pressure on each boundary."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from online.flow.state import FlowState
from online.model.fields import POSITION
from online.model.flow import FlowLayout
from online.model.structure import Missed
from online.simplex.geometry import on_sides
from online.simplex.quadrature import rule
from online.verify.conduction import ConductionNumbers
from online.verify.numbers import Key
from schemas.arrays import Bools, Floats, Ints


class FlowNumbers(ConductionNumbers):
    scale_words = "the range of the pressure or of the largest flow rate"
    unbounded_words = "where two boundaries with unlike pressures touch,"
    points = ("probes", "pressure")
    # What `pipelines/studies/pore_errors.py` finds at a wall.
    layer = 0.12

    def __init__(self, state: FlowState) -> None:
        super().__init__(state)
        self.layout: FlowLayout = state.frozen
        layout = self.layout
        idle: list[Key] = [("pressure", name) for name in layout.boundaries.keys() - layout.ports]
        idle += compress((key for key in self.keys if key[0] == "probes"), layout.dry_probes)
        self.matters = (
            self.vector({("probes",): 1, ("pressure",): 1, ("boundary_flux",): 1} | dict.fromkeys(idle, 0))
            > 0
        )

    @staticmethod
    def moments(state: FlowState) -> dict[float | None, FlowState]:
        """Beside a transient: the last."""
        return {max(state.moments): state.moments[max(state.moments)]} if state.moments else {None: state}

    @property
    def kinds(self) -> dict[str, Bools]:
        return {"pressures": self.is_value, "flow rates": self.is_flux}

    @cached_property
    def is_given(self) -> Bools:
        """A uniform pressure, and a flow rate that the inflows add up to, are exact on any mesh."""
        layout, keys = self.layout, list[Key]()
        floats = [layout.value.choice == entry for entry in layout.inflows]
        is_held = layout.fixed & ~np.any(floats, axis=0)
        is_uniform = is_held & ~layout.value.rows_where(lambda piece: bool(piece.names & POSITION))
        for name, rows in layout.boundaries.items():
            if is_uniform[rows].all():
                keys.append(("pressure", name))
            if all(group[rows].sum() in (0, group.sum()) for group in (is_held, *floats)):
                keys.append(("boundary_flux", name))
        return self.vector(dict.fromkeys(keys, 1)) > 0

    @cached_property
    def is_unbounded(self) -> Bools:
        """Where an inflow takes a short cut, the mesh sets all pressures."""
        fluxes = super().is_unbounded & self.is_flux
        return (fluxes | (self.is_point & bool(fluxes.any() and self.layout.inflows))) & ~self.is_given

    def blind_spots(self, other: Any, error: float) -> Floats:
        return super().blind_spots(other, error) * ~self.is_given

    def in_missed(self, missed: Missed, change: Floats, other: Any) -> Floats:
        return super().in_missed(missed, change, other) * ~self.is_given

    @cached_property
    def _points(self) -> dict[Key, tuple[Ints, Floats, Floats]]:
        boundaries, degree = self.layout.boundaries, self.state.space.degree
        means: dict[Key, Any] = {
            ("pressure", name): _mean_rule(self.layout, boundaries[name], degree)
            for name in self.state.summary["pressure"]
        }
        return super()._points | means

    def choose(self, keys: Sequence[Key], responses: Floats) -> Sequence[Key]:
        """Inlets and outlets always get an adjoint, since theirs are the numbers that people sign for."""
        ports = {("pressure", name) for name in self.layout.ports}
        ends = [key for key in keys if key in ports]
        return [*ends, *super().choose([key for key in keys if key not in ends], responses)]


def _mean_rule(layout: FlowLayout, rows: Ints, degree: int) -> tuple[Ints, Floats, Floats]:
    """A rule for the mean over the facets `rows`: elements, barycentric coordinates and weights."""
    surface, d = layout.surface, layout.mesh.dimension
    on_facet, weights = rule(d - 1, degree)
    coordinates = on_sides(on_facet)[surface.sides[rows]]
    shares = np.outer(surface.areas[rows] / surface.areas[rows].sum(), weights)
    return np.repeat(surface.elements[rows], len(weights)), coordinates.reshape(-1, d + 1), shares.ravel()
