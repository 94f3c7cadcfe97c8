"""The equation of `conduction` with fields that depend on u, and transfers that depend on t.

With H = ∫ capacity du, and the net inflows f in the volume and g on the surface, its residual is

∫ ∂H/∂t v + A∇u · ∇v − f v dx − ∫ g v ds.

In a stage of a time step ∂H/∂t is shift · (H − a known value). With ′ for ∂/∂u, the derivative along w is

∫ A∇w · ∇v + w A′∇u · ∇v + (shift · capacity − f′) w v dx − ∫ g′ w v ds.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from ufl import dot, grad, inner

from online.equations import conduction
from online.fem.assembly import Loads, Matrix, VaryingMatrix, Vector, varying_load
from online.fem.data import QuadratureData, cell_data, facet_data
from online.fem.sampled import Batch, SampledField
from online.fem.space import LagrangeSpace
from online.model.checks import check_definite
from online.model.enthalpy import Enthalpy
from online.model.fields import POSITION, Piecewise, Uniform
from online.model.response import Shortfall
from online.model.scalar import ScalarLayout
from online.parallel import together
from online.simplex.quadrature import at_jumps
from schemas.arrays import Floats


class Inflow(NamedTuple):
    """A load in u, under its `name` in the heat balance. It may jump within an element if `is_patchy`."""

    name: str
    field: Piecewise
    is_patchy: bool

    def sample(
        self, space: LagrangeSpace, layout: ScalarLayout, level: float | None, time: float
    ) -> SampledField:
        """Elements are halved only if there is a `level` of u at which to judge the field."""
        refinement = at_jumps() if self.is_patchy and level is not None else None
        surface = layout.surface if self.name == "boundary" else None
        return SampledField(space, self.field, surface, refinement, level=level or 0.0, time=time)


def inflows(layout: ScalarLayout) -> list[Inflow]:
    found = [
        Inflow("exchange", layout.exchange * Shortfall(layout.exchange_ambient), False),
        Inflow("boundary", layout.transfer * Shortfall(layout.ambient), False),
    ]
    loads = {"source": layout.source, "boundary": layout.flux}
    found += [Inflow(name, field, True) for name, field in loads.items() if field.needs_solution]
    return [each for each in found if not each.field.is_zero]


def given_loads(space: LagrangeSpace, layout: ScalarLayout) -> Any:
    """As `conduction.right_side`, for the loads that are no `inflows`."""
    taken = ["transfer", *(name for name in ("source", "flux") if getattr(layout, name).needs_solution)]
    if not layout.model.is_manufactured:
        taken.append("exchange")
    rest = replace(layout, **{name: getattr(layout, name).emptied() for name in taken})
    loads = conduction.right_side(space, rest.frozen(layout.exact.value) if layout.exact else rest)
    return lambda time: {**loads(time), "exchange": []}


class NonlinearTerms:
    """The terms at any function u. Elements are halved where the fields jump at the uniform `level`."""

    def __init__(self, space: LagrangeSpace, layout: ScalarLayout, level: float) -> None:
        self.space, self.layout, self.level = space, layout, level
        w, v = space.u, space.v
        self._conductivity = SampledField(space, layout.coefficient, refinement=at_jumps(), level=level)
        self._flow = varying_load(lambda q: inner(q, grad(v)))
        self._inflows = [(each, varying_load(lambda f: f * v)) for each in inflows(layout)]
        self._sampled: dict[int, tuple[float, SampledField]] = {}
        self._matrix = VaryingMatrix(
            conductivity=lambda A: inner(dot(A, grad(w)), grad(v)),
            drift=lambda b: w * inner(b, grad(v)),
            volume=lambda c: c * w * v,
            surface=lambda h: h * w * v,
        )
        self.facets = np.flatnonzero(layout.transfer.given | (layout.flux.given & layout.flux.needs_solution))
        if layout.model.problem.time:
            self._capacity = SampledField(space, layout.capacity, refinement=at_jumps(), level=level)
            self._enthalpy, self._heat = Enthalpy(layout.capacity, layout.mesh), varying_load(lambda f: f * v)
            with together(space.mesh.comm):
                batches = self._capacity.batches
                self._gains = {
                    each.rule: self._enthalpy.gain_at(each.rule.points, each.rows) for each in batches
                }
        self._check_definite()

    def _check_definite(self) -> None:
        mesh, nodal = self.space.mesh, np.full(self.space.nodes.shape, self.level)
        means = self._conductivity.of_values(nodal, 0.0, 0).reshape(-1, *self.layout.coefficient.shape)
        with together(mesh.comm):
            check_definite(self.layout.frozen(Uniform(self.level)), mesh.elements, means)

    def flow(self, u: Any) -> Vector:
        """∫ A∇u · ∇v."""
        return self._flow(self._product(self.space.values(u), self.space.degree - 1, slope=False))

    def _product(self, nodal: Floats, degree: int, *, slope: bool) -> QuadratureData:
        """A∇u, or with `slope` A′∇u."""
        field, d = self._conductivity, self.space.mesh.dimension

        def product(batch: Batch) -> Floats:
            matrix = batch.response.slope if slope else batch.response.value
            if matrix is None:
                return np.zeros(batch.rule.points.shape)
            return np.einsum(
                "nqij,nqj->nqi", matrix(field.values(batch, nodal), 0.0), field.gradients(batch, nodal)
            )

        return cell_data(self.space, field.moments(product, degree, d), degree, (d,))

    def loads(self, u: Any, time: float) -> Loads:
        found: dict[str, list[Vector]] = {}
        for index, (inflow, term) in enumerate(self._inflows):
            field = self._sample(index, time)
            means = field.of_values(field.nodal(u), time, self.space.degree)
            found.setdefault(inflow.name, []).append(term(self._data(inflow.name, means, self.space.degree)))
        return found

    def _sample(self, index: int, time: float) -> SampledField:
        inflow, known = self._inflows[index][0], self._sampled.get(index)
        moves = inflow.is_patchy and "t" in inflow.field.names and bool(inflow.field.names & POSITION)
        if known is None or (moves and known[0] != time):
            self._sampled[index] = known = time, inflow.sample(self.space, self.layout, self.level, time)
        return known[1]

    def _data(self, name: str, means: Floats, degree: int) -> QuadratureData:
        if name != "boundary":
            return cell_data(self.space, means, degree)
        return facet_data(
            self.space, self.layout.surface, self.facets, means[self.facets], degree, 2 * degree
        )

    def heat(self, start: Any, end: Any) -> Vector:
        """∫ (H(end) − H(start)) v."""
        space, field = self.space, self._capacity
        first, last = space.values(start), space.values(end)
        if self.layout.capacity.needs_solution:
            self._enthalpy.cover(*space.extremes(np.append(first, last)))

        def gain(batch: Batch) -> Floats:
            return self._gains[batch.rule](field.values(batch, first), field.values(batch, last))

        return self._heat(cell_data(space, field.moments(gain, space.degree), space.degree))

    def losses(self, u: Any, time: float, degree: int, *, exact: bool = True) -> dict[str, Floats]:
        """The moments of −f′ and −g′, by their names in the heat balance. Unless `exact`, none is below 0."""
        found: dict[str, Any] = {}
        for index, (inflow, _) in enumerate(self._inflows):
            field = self._sample(index, time)
            slopes = field.of_slopes(field.nodal(u), time, degree, at_most=np.inf if exact else 0.0)
            found[inflow.name] = found.get(inflow.name, 0.0) - slopes
        return found

    def capacities(self, u: Any, degree: int) -> Floats:
        return self._capacity.of_values(self.space.values(u), 0.0, degree)

    def sensitivities(self, u: Any, time: float) -> tuple[Floats, ...]:
        """∫ −g′ ψ for each polynomial ψ of the `facets`, and the vectors ∫ −f′ v of the exchange and of the
        source, and ∫ capacity v.
        """
        space, p, areas = self.space, self.space.degree, self.layout.surface.areas
        found, load = self.losses(u, time, p), varying_load(lambda f: f * space.v)
        if self.layout.model.problem.time:
            found["capacity"] = self.capacities(u, p)
        on_surface = found.get("boundary", np.zeros((len(areas), space.element.sides.shape[1], 1)))
        inside = (
            found.get(name, np.zeros((*space.nodes.shape, 1))) for name in ("exchange", "source", "capacity")
        )
        transfers = (on_surface[..., 0] * areas[:, None])[self.facets]
        return transfers, *(load(cell_data(space, means, p)).values for means in inside)

    def jacobian(self, u: Any, time: float, shift: float, *, exact: bool = True) -> Matrix:
        """Unless `exact`, it leaves out A′ and the inflows that grow with u, and so is definite."""
        space, p, nodal = self.space, self.space.degree, self.space.values(u)
        means = self._conductivity.of_values(nodal, 0.0, 2 * p - 2)
        data = {"conductivity": cell_data(space, means, 2 * p - 2, self.layout.coefficient.shape)}
        if exact and self.layout.coefficient.needs_solution:
            data["drift"] = self._product(nodal, 2 * p - 1, slope=True)
        losses = self.losses(u, time, 2 * p, exact=exact)
        if "boundary" in losses:
            data["surface"] = self._data("boundary", losses.pop("boundary"), 2 * p)
        if inside := [*losses.values(), *([shift * self.capacities(u, 2 * p)] if shift else [])]:
            data["volume"] = cell_data(space, np.sum(inside, axis=0), 2 * p)
        return self._matrix.assemble(data)
