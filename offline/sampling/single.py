"""One cell of a job, outside any run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from offline import cells
from offline.checks.brackets import warn_if_wide
from offline.checks.cells import check_cells
from offline.checks.scans import check_scans
from offline.dispatch import mix
from offline.job.zones import Job, TableZone, Zone, in_the_part, plan_at
from schemas.arrays import Floats, Ints
from schemas.errors import EffmatError, InputError, error_context, format_point
from schemas.meshes import Locator
from schemas.values import Values


@dataclass(frozen=True)
class SingleCell:
    """`values` has one row, in the part's axes and the order of `zone.average_names`.

    `states`, upright `tensors`, `iterations` and `grids` have a row for each cell behind it: realisations,
    or scans.
    """

    zone: Zone
    values: Values
    states: Floats
    tensors: Floats
    iterations: Ints
    grids: Ints


def cell_at(job: Job, point: Floats, *, threads: int = 1) -> SingleCell:
    with error_context(file=job.medium.origin):
        points = np.asarray(point, dtype=float)[None]
        with error_context(key="--at"):
            elements = Locator(job.mesh).find(points)
        zone = job.zones[job.element_zones[elements[0]]]
        if isinstance(zone, TableZone):
            remedy = "Use `offline run`, then `offline inspect --at`"
            raise InputError("a table has no cell to solve", remedy, key=f"{zone.key}.kind")
        plan = plan_at(job, zone, points, elements)
        states = plan.states[np.nonzero(plan.weights)]
        try:
            batch = cells.solve_cells(zone.microstructure, states, zone.cell, threads=threads)
        except EffmatError as error:
            error.cause += f", in the cell at x = {format_point(points[0])}"
            raise
        upright = mix(plan, batch.values, random=zone.microstructure.random)
        values = in_the_part(zone, points, upright, zone.average_names)
        return SingleCell(zone, values, states, batch.values.tensors, batch.iterations, batch.grids)


def check_cell(
    job: Job, cell: SingleCell, *, room: Callable[[Zone, Floats], None], brief: bool = False, threads: int = 1
) -> SingleCell:
    """`cell` with its error checked. `room` raises `InsufficientMemory` for cells that do not fit."""
    resolution = cell.zone.cell.resolution or int(cell.grids[0].max()) // cell.zone.cell.size
    own = cell.zone.cell.model_copy(update={"resolution": resolution})

    def solve(zone: Zone, states: Floats = cell.states[:1]) -> Values:
        if zone.microstructure is cell.zone.microstructure and zone.cell == own:
            return Values.of(cell.tensors[:1], errors=cell.values.errors)
        room(zone, states)
        return cells.solve_cells(zone.microstructure, states, zone.cell, threads=threads).values

    with error_context(file=job.medium.origin):
        warn_if_wide(cell.zone, cell.values)
        finding = check_cells(cell.zone, cell.values, solve, brief=brief, resolution=resolution)
        zone = replace(cell.zone, error_kind=finding.kind)
        if zone.has_scans and zone.cell.check_error:
            zone = check_scans(zone, cell.states, cell.tensors, lambda *each: solve(*each).tensors)
    if zone.size_error and zone.error_kind == "bound":
        zone = replace(zone, error_kind="estimate")
    return replace(cell, zone=zone, values=replace(cell.values, errors=finding.errors + zone.size_error))


def middle_of(job: Job, index: int | None = None) -> Floats:
    """The barycentre that is nearest to the middle of a zone, or of the domain."""
    centres = job.mesh.barycentres if index is None else job.mesh.barycentres[job.elements_of(index)]
    return centres[np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1))]
