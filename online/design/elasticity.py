"""The gradients of the elastic numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online.design.gradients import Gradients
from online.design.terms import AdjointTerm, CellPoints
from online.elastic.stresses import Deformation
from online.elastic.summary import MATERIAL_SIZE, stress_points
from online.model.fields import Piecewise, PointFunction
from online.parallel import together
from online.simplex.geometry import in_chunks, inverse_edges, inward
from online.verify.elasticity import COMPLIANCE, DISPLACEMENT, SOLID_STRESS, STRESS, ElasticNumbers
from online.verify.numbers import Key
from schemas.arrays import Bools, Floats, Ints
from schemas.physics import voigt
from schemas.physics.elasticity import Response, elasticity
from schemas.tensors import ratio

# An element whose share of a smooth peak is below this, against the largest, is left out of its gradient.
LEAST_SHARE = 1e-8
_QUANTITIES: dict[Key, str] = {STRESS: "von_mises", SOLID_STRESS: "solid_stress"}


class ElasticGradients(Gradients):
    roots = ("compliance", "probes", "max_displacement", "max_stress", "max_solid_stress")
    numbers_of = ElasticNumbers

    @staticmethod
    def fixed_values(layout: Any) -> Sequence[Piecewise]:
        return layout.values

    def residual(self, z: Floats) -> Iterator[AdjointTerm]:
        layout = self.layout

        def of_stiffness(at: CellPoints) -> Floats:
            return -_strain(at, z)[..., :, None] * _strain(at, self.u)[..., None, :]

        yield AdjointTerm(layout.coefficient, of_stiffness, self.inside)
        if layout.temperature:
            yield AdjointTerm(
                layout.thermal_stress * layout.temperature, lambda at: _strain(at, z), self.inside
            )
        yield from self._work(z)

    def _work(self, displacement: Floats) -> Iterator[AdjointTerm]:
        yield AdjointTerm(self.layout.force, lambda at: at.value(displacement), self.inside)
        yield AdjointTerm(self.layout.traction, lambda at: at.value(displacement), self.outside)

    def terms(self, key: Key) -> tuple[Sequence[AdjointTerm], float | None]:
        if key in _QUANTITIES:
            return self._of_stress(key)
        if key == DISPLACEMENT:
            lengths = np.linalg.norm(self.u, axis=2)
            smooth, shares = self.smooth_maximum(key, lengths)
            return self.of_nodal_load(ratio(shares, lengths)[..., None] * self.u), smooth
        return [*self.of_key(key), *(self._work(self.u) if key == COMPLIANCE else ())], None

    def _of_stress(self, key: Key) -> tuple[Sequence[AdjointTerm], float]:
        space, layout, mesh = self.space, self.layout, self.space.mesh
        smooth, shares = self.smooth_maximum(key, self.state.stresses[key[0]])
        counts = shares.max(axis=1) > LEAST_SHARE * space.extremes(shares)[1]
        coordinates = stress_points(space)

        def near_the_peak(chosen: Bools) -> Iterator[CellPoints]:
            used = np.flatnonzero(counts & chosen[mesh.elements])
            for cells in in_chunks(used, MATERIAL_SIZE * len(coordinates)):
                yield CellPoints(space, cells, mesh.elements[cells], inward(coordinates), shares[cells])

        load, gradient = 0 * self.u, np.zeros((*shares.shape, *[mesh.dimension] * 2))
        with together(mesh.comm):
            for at in near_the_peak(np.ones(len(mesh.cell_of), dtype=bool)):
                here = Deformation.at(layout, space.element, at.rows, self.u[at.cells], coordinates)
                gradient[at.cells], slopes = here.gradient, _by_gradient(here, _QUANTITIES[key])
                tests = space.element.gradients(coordinates) @ inverse_edges(at.corners)[:, None]
                load[at.cells] = np.einsum("nq,nqij,nqkj->nki", at.weights, slopes, tests, optimize=True)
        stress = _Stress(
            layout.material, layout.temperature, _InCells(mesh.cell_of, gradient), _QUANTITIES[key]
        )
        own = AdjointTerm(Piecewise([stress], 0 * layout.material.choice), lambda _at: 1.0, near_the_peak)
        return [own, *self.of_nodal_load(load)], smooth


def _strain(at: CellPoints, nodal: Floats) -> Floats:
    return voigt.to_mandel(at.gradient(nodal))


def _by_gradient(here: Deformation, quantity: str) -> Floats:
    """(n, q, d, d): the derivative of a stress by ∇u. Its square is quadratic, so differences are exact."""
    d, slopes = here.gradient.shape[-1], np.empty_like(here.gradient)
    step = max(np.abs(here.strain).max(), np.abs(here.elastic_strain).max()) or 1.0
    for i, j in voigt.PAIRS[d]:
        change = step * np.outer(np.eye(d)[i], np.eye(d)[j])
        above, below = (
            getattr(replace(here, gradient=here.gradient + each), quantity) for each in (change, -change)
        )
        slopes[..., i, j] = slopes[..., j, i] = ratio(above**2 - below**2, 4 * step * getattr(here, quantity))
    return slopes


@dataclass(frozen=True, eq=False)
class _InCells:
    """`values` (C, q, ...) at the points of this rank's cells."""

    cell_of: Ints
    values: Floats
    names: frozenset[str] = frozenset()

    def __call__(self, _points: Floats, rows: Ints, _time: float = 0.0) -> Floats:
        return self.values[self.cell_of[rows]]


@dataclass(frozen=True, eq=False)
class _Stress:
    """A `quantity` of `Deformation`, as a field."""

    material: PointFunction
    temperature: PointFunction | None
    gradient: PointFunction
    quantity: str

    @property
    def names(self) -> frozenset[str]:
        return self.material.names | (self.temperature.names if self.temperature else frozenset())

    def __call__(self, points: Floats, rows: Ints, _time: float = 0.0) -> Floats:
        response = Response.of(elasticity(points.shape[-1]), self.material(points, rows))
        heating = self.temperature(points, rows) if self.temperature else 0.0
        return getattr(Deformation(self.gradient(points, rows), response, heating), self.quantity)
