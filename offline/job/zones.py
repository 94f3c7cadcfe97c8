"""A job and its zones, and the way from a place in the part to a cell and back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from offline.media.microstructure import Microstructure, Plan
from schemas.arrays import Floats, Ints
from schemas.formulas import Program, Scope
from schemas.inputs.medium import Cell, Medium, Reconstruction
from schemas.law.free import FreeParameters
from schemas.law.rotations import Rotations
from schemas.meshes import Mesh
from schemas.physics import Physics
from schemas.store import CellReport, ErrorKind, ZoneReport
from schemas.values import Values

# Enough places to see how the cell changes over a zone, and few enough to try at once.
PROBES = 24
# Far below the errors of scans, and reached in half the iterations of the default.
ROUGH_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Zone:
    """The part of the domain that has one microstructure. `cell` has every choice made.

    `size_error` is the relative error of a cell's boundary and finite size, found beside `references`.
    `is_settled` says that `cell.resolution` was chosen to meet the resolution tolerance. Scans are also
    compared with `shifted`, whose thresholds are higher, and that gives their `threshold_sensitivity`.
    """

    name: str
    microstructure: Microstructure
    cell: Cell
    rotations: Rotations | None
    references: Sequence["Zone"] = ()
    size_error: float = 0.0
    is_settled: bool = False
    #: The states of its most extreme cells.
    pilots: Floats | None = field(default=None, compare=False)
    error_kind: ErrorKind = "estimate"
    shifted: Sequence["Zone"] = ()
    threshold_sensitivity: float | None = None
    is_size_checked: bool = False
    #: The pilots that the run asks for again, so that its budget counts them once.
    shared_pilots: int = 0
    free: FreeParameters = field(default_factory=FreeParameters)
    #: A program of a site. Its outputs multiply each block of the cells, and then each average.
    factors: Program | None = None
    #: The test of x that gives its region.
    where: Program | None = None
    #: As in `ZoneReport`.
    contrast: float | None = None

    def describe(self, site: Floats) -> str:
        """A point or a site in words, without the place if the cell is the same everywhere."""
        is_placed = not self.microstructure.drivers.names <= self.free.ranges.keys()
        return self.free.describe(site, with_place=is_placed or len(site) == self.physics.dimension)

    @property
    def physics(self) -> Physics:
        return self.microstructure.physics

    @property
    def average_names(self) -> Sequence[str]:
        return self.microstructure.average_names

    @property
    def rough(self) -> "Zone":
        """With cells that are just good enough to measure an error of their size."""
        changes = {"tolerance": max(self.cell.tolerance, ROUGH_TOLERANCE), "bounds": False}
        return replace(self, cell=self.cell.model_copy(update=changes))

    @property
    def has_scans(self) -> bool:
        return self.microstructure.measured and not self.microstructure.by_element

    def report(self, **found: Any) -> ZoneReport:
        cell, medium = CellReport(**self.cell.model_dump()), self.microstructure
        if self.contrast is not None:
            found["contrast"] = self.contrast
        if self.has_scans:
            found["size_checked"] = self.is_size_checked
        if self.is_size_checked:
            found |= {"size_error": self.size_error, "threshold_sensitivity": self.threshold_sensitivity}
        return ZoneReport(name=self.name, cell=cell, blocks=medium.by_element, **medium.describe(), **found)


@dataclass(frozen=True)
class TableZone:
    """A part of the domain whose tensors are given, so that it has no cells."""

    name: str
    key: str
    physics: Physics
    points: Floats
    values: Values
    average_names: Sequence[str]
    rotations: Rotations | None
    factors: None = None

    def report(self, **found: Any) -> ZoneReport:
        return ZoneReport(name=self.name, rows=len(self.points), **found)


@dataclass(frozen=True)
class Job:
    """With a `tolerance`, `mesh` is only where the search for a sampling mesh starts.

    `misplaced` is the share of the volume that elements assign to the wrong region.
    """

    medium: Medium
    mesh: Mesh
    zones: Sequence[Zone | TableZone]
    element_zones: Ints
    tolerance: float | None
    misplaced: float
    notes: Sequence[str]
    free: FreeParameters
    #: (E,): the zone of each element if no region's `where` held, or −1 if it would have none.
    zones_by_group: Ints
    scope: Scope

    @property
    def needs_a_law(self) -> bool:
        return bool(self.free.ranges) or self.medium.domain.is_everywhere

    @property
    def physics(self) -> Physics:
        return self.zones[0].physics

    @property
    def average_names(self) -> Sequence[str]:
        return self.zones[0].average_names

    def elements_of(self, zone: int) -> Ints:
        return np.flatnonzero(self.element_zones == zone)

    @property
    def zones_with_cells(self) -> dict[int, Zone]:
        return {index: zone for index, zone in enumerate(self.zones) if isinstance(zone, Zone)}

    def fit_options(self, zone: Zone | TableZone) -> Reconstruction:
        given = self.medium.reconstruction
        defaults = zone.microstructure.default_reconstruction if isinstance(zone, Zone) else {}
        return given.model_copy(update={**defaults, **given.model_dump(exclude_unset=True)})


def drivers_at(zone: Zone, points: Floats) -> Floats:
    return zone.microstructure.drivers(zone.free.named(points))


def plan_at(job: Job, zone: Zone, points: Floats, elements: Ints) -> Plan:
    """The cells that a run uses at `points`, which lie in `elements`."""
    boxes = None
    if zone.microstructure.by_element:
        boxes = job.mesh.enclosing_boxes(elements)
    elif job.tolerance is None:
        boxes = np.stack([points, points], axis=1)
    return zone.microstructure.plan(drivers_at(zone, points), boxes)


def in_the_part(
    zone: Zone | TableZone, points: Floats, upright: Values, average_names: Sequence[str]
) -> Values:
    """`upright` scaled and rotated for `points` or sites, with its averages in the order of the names."""
    if zone.factors is not None:
        upright = _scaled(zone.physics, upright, zone.factors(zone.free.named(points)))
    order = [list(zone.average_names).index(name) for name in average_names]
    values = replace(upright, averages=upright.averages[:, order])
    if zone.rotations is None:
        return values
    rotate = partial(zone.physics.rotate, zone.rotations(points))
    values = replace(values, tensors=rotate(values.tensors))
    if not np.isnan(values.lower).all():
        values = replace(values, lower=rotate(values.lower), upper=rotate(values.upper))
    if not np.isnan(values.standard_errors).all():
        values = replace(values, standard_errors=np.sqrt(rotate(values.standard_errors**2, variances=True)))
        # In oblique axes, the entries no longer show the noise of a weak direction.
        hidden = upright.errors_with_noise(zone.physics) - values.errors_with_noise(zone.physics)
        values = replace(values, errors=values.errors + np.fmax(hidden, 0))
    return values


def block_factors(zone: Zone, point: Floats) -> Floats:
    """(B,): by how much each block in the part exceeds that of the cell as it is solved."""
    count = len(zone.physics.blocks)
    return zone.factors(zone.free.named(point[None]))[0, :count] if zone.factors else np.ones(count)


def _scaled(physics: Physics, values: Values, factors: Floats) -> Values:
    of_blocks, of_averages = np.split(factors, [len(physics.blocks)], axis=1)
    names, spread = ("tensors", "standard_errors", "lower", "upper"), physics.spread(of_blocks)
    scaled = {name: getattr(values, name) * spread for name in names}
    return replace(values, averages=values.averages * of_averages, **scaled)
