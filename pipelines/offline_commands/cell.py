"""offline cell."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from offline import cells
from offline.job.preparation import prepare
from offline.job.zones import Job
from offline.sampling.single import SingleCell, cell_at, check_cell, middle_of
from pipelines.offline_commands import wording
from pipelines.offline_commands.arguments import inputs_of, read_vector, require_output
from pipelines.offline_commands.report import Report, Rows, counted, under
from pipelines.plots.figure import require_picture_format
from pipelines.running.memory import largest_cell, require_room, require_room_for_cells, require_room_here
from pipelines.running.progress import format_seconds
from schemas.errors import InputError, error_context, format_point
from schemas.inputs.medium import Medium
from schemas.physics import Physics
from schemas.resources import allowed_cores, free_memory

# The field, the flux and a full coefficient in every voxel, and their copies on the way to a file.
FIELDS_OVER_SOLVE = 3


def solve_one(
    medium: Medium,
    at: str | None,
    *,
    gradient: str | None,
    fields: Path | None,
    plot: Path | None,
    workers: int | None,
) -> Report:
    job = prepare(medium)
    d = job.mesh.dimension
    point = middle_of(job) if at is None else np.array(read_vector(at, d, "--at"))
    drive = np.eye(d)[0].tolist() if gradient is None else read_vector(gradient, d, "--gradient")
    if gradient is not None and not (fields or plot):
        cause = "nothing would show its field"
        raise InputError(cause, "Add --fields cell.vti or --plot cell.png", key="--gradient")
    if fields and fields.suffix.lower() != ".vti":
        raise InputError("fields are written as a VTK image", "End the name with .vti", file=fields)
    if plot:
        require_picture_format(plot)
    for output in filter(None, (fields, plot)):
        require_output(output, inputs_of(medium))
    require_room_for_cells(job, free_memory())

    start, threads = time.perf_counter(), min(workers or allowed_cores(), allowed_cores())
    cell = cell_at(job, point, threads=threads)
    seconds = time.perf_counter() - start
    cell = check_cell(job, cell, threads=threads, room=require_room_here)
    checking = time.perf_counter() - start - seconds
    result, rows = describe_cell(cell, point)
    remark = f", and {format_seconds(checking)} to check its error" if checking > seconds / 10 else ""
    rows.append(("time", format_seconds(seconds) + remark))
    if fields or plot:
        rows += _write_fields(job, cell, drive, fields, plot)
    return Report(result | {"seconds": seconds}, rows)


def describe_cell(cell: SingleCell, point: Any) -> tuple[dict[str, Any], Rows]:
    values, zone, grid = cell.values, cell.zone.report(), cell.grids[0][::-1]
    physics = cell.zone.physics
    result = {
        "at": point,
        **_by_block(physics, "tensor", values.tensors[0], is_value=True),
        "estimated_error": values.errors[0],
        "error_kind": cell.zone.error_kind,
        "iterations": int(cell.iterations.max()),
        "grid": grid,
        "averages": dict(zip(cell.zone.average_names, values.averages[0], strict=True)),
        "zone": zone.as_json(),
    }
    solves = f"{wording.by(grid)} grid, {counted(int(cell.iterations.max()), 'iteration')}"
    if len(cell.states) > 1:
        solves += f"; the mean of {len(cell.states)} cells"
    rows = [("at", f"x = {format_point(point)}"), *wording.zone_rows(zone), ("solved on", solves)]
    for block, tensor in physics.split(values.tensors[0]).items():
        rows += wording.tensor_rows(block.field("tensor", is_value=True), block, tensor)
    rows += wording.percolation_rows(physics, values.tensors)
    if np.isfinite(values.lower).all():
        result |= _by_block(physics, "lower", values.lower[0]) | _by_block(physics, "upper", values.upper[0])
        rows += under("bounds", wording.brackets(physics, values.lower[0], values.upper[0]))
    left_out = []
    if np.isfinite(values.standard_errors).all():
        result |= _by_block(physics, "standard_error", values.standard_errors[0])
        for block, tensor in physics.split(values.standard_errors[0]).items():
            rows += wording.tensor_rows(block.field("standard error"), block, tensor)
        left_out.append("the noise above")
    if (cell.zone.references or zone.has_samples) and not zone.size_checked:
        left_out.append("the effect of the cell's finite size")
    error = wording.stated(values.errors[0], cell.zone.error_kind)
    if np.isfinite(values.errors[0]):
        error += f" (relative, without {' or '.join(left_out)})" if left_out else " (relative)"
    rows.append(("estimated error", error))
    rows += under("averages", [f"{name} {value:.7g}" for name, value in result["averages"].items()])
    return result, rows


def _by_block(physics: Physics, plain: str, value: Any, *, is_value: bool = False) -> dict[str, Any]:
    return {block.field(plain, is_value=is_value): each for block, each in physics.split(value).items()}


def _write_fields(
    job: Job, cell: SingleCell, gradient: list[float], path: Path | None, plot: Path | None
) -> Rows:
    zone = cell.zone
    with error_context(file=job.medium.origin):
        require_room(zone, FIELDS_OVER_SOLVE * largest_cell(zone, cell.states[:1]), free_memory())
        fields = cells.cell_fields(zone.microstructure, cell.states[0], zone.cell, gradient)
    if path:
        from pipelines.export.vtk_xml import write_vti

        material = zone.microstructure.material
        arrays = {
            material.key: material.unpack(fields.coefficient),
            "field": fields.field,
            "flux": fields.flux,
        }
        write_vti(path, fields.spacing, arrays)
    if plot:
        from pipelines.plots.cell import plot_cell

        plot_cell(fields, gradient, plot)
    remark = f"under the mean gradient {format_point(gradient)}"
    if zone.rotations:
        remark += ", in the cell's own axes"
    if len(cell.states) > 1:
        remark += ", for the first cell"
    return under("wrote", [*(str(each) for each in (path, plot) if each), remark])
