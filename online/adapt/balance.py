"""Any equation as error estimates see it: a scalar balance for each of its unknown's c components.

The strain e has k entries, and is linear in ∇u. The stress is σ = A·e − prestress, and the flux τ of each
component is the transposed map applied to σ. In conduction, e is ∇u itself and τ = σ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from online.elastic.state import ElasticState
from online.model.fields import Piecewise, PointFunction
from online.model.topology import MeshSurface
from online.scalar.state import ScalarState
from online.simplex.geometry import gradients
from online.state import CaseState
from schemas.arrays import Bools, Floats, Ints
from schemas.meshes import Mesh
from schemas.physics import voigt


@dataclass(frozen=True, eq=False)
class Balance:
    """`operator` (k, c, d) maps ∇u to e. Each of the `components` has the loads of a scalar layout."""

    coefficient: PointFunction
    operator: Floats
    components: Sequence[Any]
    prestress: PointFunction | None = None

    def strains(self, values: Floats, corners: Floats, reference: Floats) -> Floats:
        """(n, q, k) for the nodal `values` (n, N, ...), from the `reference` gradients at q points."""
        found = gradients(values, corners, reference)
        if len(self.components) == 1:
            return found
        return found.reshape(*found.shape[:2], -1) @ self.operator.reshape(len(self.operator), -1).T

    def restricted(self, tensors: Floats) -> Floats:
        """(n, c, d, d): how `tensors` (n, k, k) conduct each component.

        It is the inverse of the compliance under that component's flux alone, which stays bounded in a
        material that is nearly incompressible.
        """
        if len(self.components) == 1:
            return tensors[:, None]
        stresses = (self.operator / (self.operator**2).sum(axis=0)).transpose(1, 0, 2)
        return np.linalg.inv(stresses.mT @ np.linalg.inv(tensors)[:, None] @ stresses)


@singledispatch
def balance_of(state: CaseState) -> Balance:
    raise NotImplementedError


@balance_of.register
def _scalar(state: ScalarState) -> Balance:
    layout = state.frozen
    return Balance(layout.coefficient, np.eye(layout.mesh.dimension)[:, None], [layout])


@balance_of.register
def _elastic(state: ElasticState) -> Balance:
    layout, d = state.layout, state.layout.mesh.dimension
    operator = np.moveaxis(voigt.to_mandel(np.eye(d * d).reshape(d, d, d, d)), -1, 0)
    inside, outside = (Piecewise([None], 0 * each.choice) for each in (layout.force, layout.traction))
    components = [
        _Component(
            layout.mesh,
            layout.surface,
            _Entry(layout.force, axis),
            _Entry(layout.traction, axis),
            value,
            value.given,
            inside,
            inside,
            outside,
            outside,
        )
        for axis, value in enumerate(layout.values)
    ]
    prestress = layout.temperature and layout.thermal_stress * layout.temperature
    return Balance(layout.coefficient, operator, components, prestress)


@dataclass(frozen=True, eq=False)
class _Entry:
    field: Piecewise
    axis: int

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        return self.field(points, rows, time)[..., self.axis]


@dataclass(frozen=True, eq=False)
class _Component:
    """The loads on one component of a vector, under the names that a scalar layout gives them."""

    mesh: Mesh
    surface: MeshSurface
    source: _Entry
    flux: _Entry
    value: Piecewise
    fixed: Bools
    exchange: Piecewise
    exchange_ambient: Piecewise
    transfer: Piecewise
    ambient: Piecewise
    wells: tuple[()] = ()
    exact: None = None
