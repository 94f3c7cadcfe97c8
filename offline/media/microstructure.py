"""What a kind of microstructure offers to the cell solvers: a `Geometry`, filled with a `Material`.

    points ─ drivers ─▶ the few numbers through which the cell depends on x
           ─ plan ────▶ states: one row of numbers for each cell, so equal rows are solved once
           ─ voxels or sample ─▶ the material's c entries, as a solver needs them

Grids and axes are ordered as in `offline.geometry`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from offline.geometry.base import Geometry, label_type, resample
from offline.media.material import Material
from offline.media.validity import InvalidCell
from schemas import limits
from schemas.arrays import Floats, Labels
from schemas.formulas import Program
from schemas.inputs.medium import Boundary
from schemas.physics import Physics

# Finding a distinct value costs a pass over the voxels, so the search ends after this many.
FEW_VALUES = 16


@dataclass(frozen=True)
class Voxels:
    """One cell whose entries are constant in each voxel: `palette[labels]`, of shape (*grid, c).

    `palette` is (P, c), and `labels` (*grid) has the smallest unsigned type that serves. A zero row is void.
    `exact` says that this is the medium itself, not an approximation that a finer grid would improve.
    """

    labels: Labels
    palette: Floats
    exact: bool


def pack(entries: Floats) -> tuple[Labels, Floats]:
    """Labels (*grid) and a palette (P, c) for `entries` (*grid, c). Few values give a short palette."""
    rows = entries.reshape(-1, entries.shape[-1])
    labels = np.zeros(len(rows), dtype=np.uint8)
    pending = np.ones(len(rows), dtype=bool)
    firsts: list[int] = []
    while len(firsts) < FEW_VALUES:
        firsts.append(int(pending.argmax()))
        same = np.logical_and.reduce([column == column[firsts[-1]] for column in rows.T])
        np.putmask(labels, same, len(firsts) - 1)
        pending &= ~same
        if not pending.any():
            return labels.reshape(entries.shape[:-1]), rows[firsts]
    return np.arange(len(rows), dtype=label_type(len(rows))).reshape(entries.shape[:-1]), rows


@dataclass(frozen=True)
class Plan:
    """Sample i is Σ_j weights[i, j] · A(states[i, j]), with `states` (n, r, k) and `weights` (n, r).

    r > 1 serves realisations and interpolation between scans. A cell of weight 0 is not solved.
    """

    states: Floats
    weights: Floats

    @property
    def main_states(self) -> Floats:
        """(n, k): the cell with the largest weight in each sample."""
        return self.states[np.arange(len(self.states)), self.weights.argmax(axis=1)]


class Microstructure(ABC):
    """The cells of one region. It is pickled to the workers, so large data is loaded there, on demand."""

    material: Material
    #: Absent from a kind that has values and no phases, which then gives `lengths` and `own_grid` itself.
    geometry: Geometry
    #: Where it stands in the medium file, for messages: "microstructure" or "region.0.microstructure".
    key: str
    #: Identifies, together with a state, the cell's physics, entries and averages. None with callables.
    fingerprint: str | None
    #: A program of x with one output for each driver. It has none if the cell is the same everywhere.
    drivers: Program
    average_names: Sequence[str] = ()
    #: Smooth and periodic in y, so that the spectral method converges fast.
    smooth: bool = False
    #: Not smooth, yet it changes between its interfaces, where a grid may miss how steeply.
    has_ramps: bool = False
    #: It is made of uniform boxes that meet at corners, and that do not move with x. A grid can fit them.
    has_fixed_boxes: bool = False
    #: The axes of y, from 0, on which the entries do not depend.
    flat_axes: tuple[int, ...] = ()
    #: The cells of one sample are independent draws, whose spread gives its standard error.
    random: bool = False
    #: `own_grid` is that of data, such as a scan: cells are solved on it unless the user asks for more.
    measured: bool = False
    #: A cell is the part of the medium under its sample's element, so it varies with x whatever the drivers.
    by_element: bool = False
    #: Whether the voxels that interfaces cut are averaged. The user may turn that off.
    averaging: bool = True
    default_boundary: Boundary = "periodic"
    #: The keys of `[reconstruction]` whose default differs for this kind.
    default_reconstruction: Mapping[str, Any] = {}

    @property
    def physics(self) -> Physics:
        return self.material.physics

    @property
    def dimension(self) -> int:
        return self.physics.dimension

    def plan(self, drivers: Floats, boxes: Floats | None = None) -> Plan:
        """The cells behind n samples, given their `drivers` (n, k).

        `boxes` (n, 2, d) are the corners of the samples' elements, for kinds that depend on the place
        itself. They are None for a sample that stands for no place, such as a node of a surrogate.
        """
        return Plan(drivers[:, None, :], np.ones((len(drivers), 1)))

    def lengths(self, state: Floats) -> tuple[float, ...]:
        return self.geometry.lengths(state)

    def own_grid(self, state: Floats) -> tuple[int, ...] | None:
        return self.geometry.own_grid(state)

    def voxels_in_a_run(self, state: Floats) -> int:
        """About how many `measured` voxels a run solves, in this cell and those like it."""
        return prod(self.own_grid(state) or ())

    @abstractmethod
    def sample(self, states: Floats, positions: Sequence[Floats]) -> Floats:
        """(n, *shape, c): the entries of n cells, checked, at positions in the whole cell.

        `positions` are d arrays with one number of axes that broadcast to `shape`. They run from 0 to 1
        across the cell, along y1, y2, y3 in turn.
        """

    @abstractmethod
    def voxels(self, state: Floats, grid: tuple[int, ...], *, averaged: bool = True) -> Voxels:
        """The entries of one cell, checked, on `grid`.

        A voxel that an interface cuts gets the material's average, or with `averaged` false the value at its
        centre.
        """

    @abstractmethod
    def averages(self, states: Floats) -> Floats:
        """(n, K): the cell means named by `average_names`."""

    def describe(self) -> dict[str, Any]:
        """Facts for the user, as JSON values, such as volume fractions."""
        return {}


class VoxelMedium(Microstructure):
    """What the kinds that are made of voxels have in common."""

    has_fixed_boxes = True

    @abstractmethod
    def own_voxels(self, state: Floats) -> Voxels:
        """The whole cell on its own grid."""

    def sample(self, states: Floats, positions: Sequence[Floats]) -> Floats:
        cells = []
        for row, state in enumerate(states):
            try:
                own = self.own_voxels(state)
            except InvalidCell as error:
                error.row = row
                raise
            pairs = zip(reversed(positions), own.labels.shape, strict=True)
            indices = tuple(np.clip((np.asarray(at) * n).astype(int), 0, n - 1) for at, n in pairs)
            cells.append(own.palette[own.labels[indices]])
        return np.stack(cells)

    def voxels(self, state: Floats, grid: tuple[int, ...], *, averaged: bool = True) -> Voxels:
        limits.require_within(prod(grid), limits.VOXELS, "voxels", "Lower it", key="cell.resolution")
        own = self.own_voxels(state)
        exact = not any(wanted % count for wanted, count in zip(grid, own.labels.shape, strict=True))
        return Voxels(resample(own.labels, grid), own.palette, exact)
