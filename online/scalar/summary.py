"""The figures that a solve reports. Every rank gets the same."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from online.fem.assembly import Loads
from online.fem.boundary import FixedFacets, facet_values
from online.fem.integrals import Integrals
from online.fem.space import LagrangeSpace
from online.model.response import NodalField, freeze
from online.model.scalar import ExactSolution, ScalarLayout
from online.parallel import together
from online.simplex.geometry import chunks, gradients, in_chunks, inverse_edges, on_sides
from online.simplex.quadrature import (
    AT_SINGULARITIES,
    Field,
    inverse_mass,
    levels,
    moments,
    restrictions,
    rule,
)
from schemas.arrays import Floats
from schemas.errors import warn

# Nodes within this fraction of the range of u share the maximum, and rounding must not choose among them.
TIE_IN_RANGE = 1e-9
# So do those within this fraction of u itself, which matters where it is uniform.
TIE_IN_VALUE = 1e-13
# Rounding beyond this fraction of the fluxes shows in the digits that people read.
VISIBLE = 1e-5


class Monitor:
    """For the cases with the matrix of `layout`. The product of `exchange_weights` with u is ∫ exchange u."""

    def __init__(
        self, space: LagrangeSpace, layout: ScalarLayout, fixed: FixedFacets, exchange_weights: Floats
    ) -> None:
        self.space, self.layout, self.fixed, self.exchange_weights = space, layout, fixed, exchange_weights
        self._integrals = Integrals(space, layout)
        places = (layout.probes, *layout.wells)
        self.points = [(each.elements, space.element.basis(each.coordinates)) for each in places]
        coordinates, weights = rule(space.mesh.dimension, space.degree)
        self._means = weights @ space.element.basis(coordinates)
        # For each facet with a transfer, the integral of that times each polynomial of the facet.
        self._rows, self.transfers = np.flatnonzero(layout.transfer.given), np.empty((0, len(fixed.element)))
        if len(rows := self._rows):
            surface, p = layout.surface, space.degree
            means = moments(layout.transfer, surface.corners[rows], rows, p, 2 * p)
            self.transfers = means[..., 0] * surface.areas[rows, None]

    def observe(self, u: Any) -> dict[str, Any]:
        """The figures of u alone."""
        space, mesh, own = self.space, self.space.mesh, u.dat.data_ro
        probes, *along = (np.vecdot(space.values_in(u, rows), basis) for rows, basis in self.points)
        extremes = np.concatenate([*mesh.comm.allgather([own.min(), own.max()] if len(own) else []), probes])
        names = (well.name or f"well.{index}" for index, well in enumerate(self.layout.model.problem.well))
        means = [float(well.weights @ values) for well, values in zip(self.layout.wells, along, strict=True)]
        return {
            "integral": float(mesh.total(mesh.volumes @ space.values(u) @ self._means)),
            "min": float(extremes.min()),
            "max": float(extremes.max()),
            "probes": probes.tolist(),
            **({"wells": dict(zip(names, means, strict=True))} if means else {}),
        }

    def integrals(self, layout: ScalarLayout, u: Any, time: float) -> dict[str, Any]:
        if self._integrals.layout is not layout:
            self._integrals = Integrals(self.space, layout)
        return self._integrals(u, time)

    def measure(
        self,
        layout: ScalarLayout,
        u: Any,
        reactions: Floats,
        loads: Loads,
        stored: Floats | None = None,
        *,
        time: float = 0.0,
    ) -> dict[str, Any]:
        """The figures that are cheap enough for every time step."""
        space, surface = self.space, layout.surface
        fluxes = sum((term.integrals for term in loads["boundary"]), np.zeros((len(surface), 1))).ravel()
        fluxes[self._rows] -= np.vecdot(self.transfers, facet_values(space, u, surface, self._rows))
        if len(self.fixed.rows):
            fluxes[self.fixed.rows] = self.through_fixed(u, reactions)
        sums = {name: sum(term.values.sum() for term in loads[name]) for name in loads if name != "boundary"}
        sums["exchange"] -= self.exchange_weights @ u.dat.data_ro
        if stored is not None:
            sums["stored"] = stored.sum()
        totals = dict(zip(sums, space.mesh.total([*sums.values()]).tolist(), strict=True))
        return (
            self.observe(u)
            | self.integrals(layout, u, time)
            | {
                "boundary_flux": {
                    name: float(fluxes[rows].sum()) for name, rows in layout.boundaries.items()
                },
                "balance": {"boundary": float(fluxes.sum()), **totals},
            }
        )

    def through_fixed(self, u: Any, reactions: Floats) -> Floats:
        """The inward flux through each facet with a fixed value."""
        around = self.space.values_in(u, self.layout.surface.elements[self.fixed.rows])
        return self.fixed.share(reactions, np.einsum("bnm,bm->bn", self._conormals_at(u), around))

    def summarise(self, layout: ScalarLayout, u: Any, *balance: Any) -> dict[str, Any]:
        """What `measure` gives for these arguments, and the figures that are taken only once."""
        space, problem, values = self.space, layout.model.problem, self.space.values(u)
        figures = self.measure(layout, u, *balance, time=problem.end_time)
        summary = {"dofs": space.dofs, **figures, "max_at": self.find_maximum(values, figures)}
        summary["h1_seminorm"] = h1_seminorm(space, values)
        if not problem.time:
            self._check_transfers(figures)
        if layout.exact:
            summary |= relative_errors(space, values, layout.exact, problem.end_time)
        return summary

    def _conormals_at(self, u: Any) -> Floats:
        if not self.layout.coefficient.needs_solution:
            return self._conormals
        elements = np.unique(self.layout.surface.elements[self.fixed.rows])
        solution = NodalField(
            self.layout.mesh, self.space.degree, self.space.values_in(u, elements), elements
        )
        return self._find_conormals(freeze(self.layout.coefficient, solution))

    @cached_property
    def _conormals(self) -> Floats:
        return self._find_conormals(self.layout.coefficient)

    def _find_conormals(self, coefficient: Field) -> Floats:
        """(fixed facets, n, N): ∫ (A∇φ·n) ψ, for φ of the facet's element and ψ of the facet.

        A form would need A on every facet of the mesh, inner ones too, and be assembled in each time step.
        """
        element, mesh, surface = self.space.element, self.layout.mesh, self.layout.surface
        d = element.dimension
        on_facet, weights = rule(d - 1, 2 * element.degree)
        coordinates = on_sides(on_facet)
        reference, tests = element.gradients(coordinates), self.fixed.element.basis(on_facet).T * weights
        # Through its projection, since A_H may jump at the facet, or the store end there.
        projection, parts = element.basis(coordinates) @ inverse_mass(element), []
        for rows in in_chunks(self.fixed.rows, len(weights)):
            sides, elements = surface.sides[rows], surface.elements[rows]
            corners = mesh.vertices[mesh.elements[elements]]
            means = moments(coefficient, corners, elements, element.degree, 2 * element.degree)
            outward = surface.normals[rows, None, None] * surface.areas[rows, None, None, None]
            conormals = projection[sides] @ (outward @ means.reshape(len(rows), -1, d, d))[:, :, 0]
            along_edges = conormals @ inverse_edges(corners).swapaxes(1, 2)
            parts.append(tests @ np.einsum("bqk,bqmk->bqm", along_edges, reference[sides]))
        return np.concatenate(parts)

    def _check_transfers(self, figures: dict[str, Any]) -> None:
        """A huge transfer, given to hold u at the ambient, multiplies the rounding of u into its flux."""
        level, balance = max(abs(figures["max"]), abs(figures["min"])), figures["balance"]
        noise = np.finfo(float).eps * level * self.transfers.sum()
        gross = sum(map(abs, [*figures["boundary_flux"].values(), *balance.values()]))
        flows = figures["max"] - figures["min"] > VISIBLE * level
        if flows and noise > VISIBLE * gross and abs(sum(balance.values())) > VISIBLE * gross:
            warn(
                f"A transfer is so large, beside the heat that flows, that rounding leaves its flux "
                f"uncertain by {noise:.1g}. Give that boundary a value instead."
            )

    def find_maximum(self, values: Floats, figures: dict[str, Any]) -> list[float]:
        """The first node that shares the maximum, or else the probe that has it."""
        mesh, element, high = self.space.mesh, self.space.element, figures["max"]
        tie = max(TIE_IN_RANGE * (high - figures["min"]), TIE_IN_VALUE * abs(high))
        cells, nodes = np.nonzero(values >= high - tie)
        places = mesh.elements[cells] * len(element) + nodes
        firsts = np.concatenate(mesh.comm.allgather(np.sort(places)[:1]))
        if not len(firsts):
            return [*self.layout.model.problem.output.points.values()][np.argmax(figures["probes"])].copy()
        row, node = divmod(firsts.min(), len(element))
        return (element.nodes[node] @ mesh.whole.vertices[mesh.whole.elements[row]]).tolist()


def h1_seminorm(space: LagrangeSpace, values: Floats) -> float:
    # As a form, this would cost every first run half a second of compiling.
    mesh, (coordinates, weights) = space.mesh, rule(space.mesh.dimension, 2 * space.degree - 2)
    reference, square = space.element.gradients(coordinates), 0.0
    for cells in chunks(len(values), len(weights)):
        gradient = gradients(values[cells], mesh.corners(cells), reference)
        square += mesh.volumes[cells] @ np.einsum("nqi,nqi->nq", gradient, gradient) @ weights
    return math.sqrt(mesh.total(square))


def relative_errors(
    space: LagrangeSpace, values: Floats, exact: ExactSolution, time: float
) -> dict[str, float | None]:
    """In the H¹ seminorm and in L². The quadrature is graded towards vertices where ∇u is singular."""
    mesh, d, element = space.mesh, space.mesh.dimension, space.element
    # The square of the error's leading term has degree 2·degree + 2.
    order = 2 * space.degree + 3
    coordinates, weights = rule(d, order)
    basis, reference = element.basis(coordinates), element.gradients(element.nodes)
    squares = np.zeros((2, d + 1))
    with together(mesh.comm):
        for cells in chunks(len(mesh.elements), len(weights)):
            corners, volumes = mesh.corners(cells), mesh.volumes[cells]
            ours = np.dstack([values[cells], gradients(values[cells], corners, reference)])
            for level in levels(exact.gradient, corners, mesh.elements[cells], order, AT_SINGULARITIES, time):
                truth = np.dstack([exact.value(level.points, None, time), level.values])
                measure = np.outer(volumes[level.origins] * ~level.rough, weights).ravel()
                squares += [measure @ each.reshape(-1, d + 1) ** 2 for each in (basis @ ours - truth, truth)]
                ours = (restrictions(element) @ ours[level.rough, None]).reshape(-1, *ours.shape[1:])
                volumes = volumes / 2**d
    squares = mesh.total(squares)
    norms = {"h1_error": squares[:, 1:].sum(axis=1), "l2_error": squares[:, 0]}
    return {name: math.sqrt(error / size) if size > 0 else None for name, (error, size) in norms.items()}
