"""offline cell."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from offline import cells
from offline.job.preparation import prepare_all
from offline.job.zones import Job, block_factors
from offline.sampling.single import SingleCell, cell_at, check_cell, middle_of
from pipelines.export.vtk_xml import write_vti
from pipelines.offline_commands import wording
from pipelines.offline_commands.arguments import inputs_of, read_vector, require_output
from pipelines.offline_commands.cell_displays import DISPLAYS
from pipelines.offline_commands.measures import measure_cell
from pipelines.offline_commands.report import Report, Rows, counted, under
from pipelines.plots.cell import fields_band
from pipelines.plots.figure import Band, plot_bands, require_picture_format
from pipelines.running.memory import largest_cell, require_room, require_room_for_cells, require_room_here
from pipelines.running.progress import format_seconds
from schemas.arrays import Floats
from schemas.errors import InputError, concerning, error_context, format_point
from schemas.formulas import coordinates
from schemas.inputs.medium import Medium
from schemas.physics import PROPERTY_KEYS, Block
from schemas.resources import allowed_cores, free_memory

# The field, the flux and a full coefficient in every voxel, and their copies on the way to a file.
FIELDS_OVER_SOLVE = 3


def solve_one(
    medium: Medium,
    at: str | None,
    *,
    loads: Mapping[str, str | None],
    fields: Path | None,
    plot: Path | None,
    workers: int | None,
    solid: str | None = None,
) -> Report:
    """`loads` has what the user gave for each `Display.load`."""
    d = medium.domain.dimension or 0
    around = (
        np.array(read_vector(at, d, "--at") if at else [0.0] * d) if medium.domain.is_everywhere else None
    )
    jobs = prepare_all(medium, fixed=True, around=around)
    point = middle_of(jobs[0]) if at is None else np.array(read_vector(at, jobs[0].mesh.dimension, "--at"))
    given = {name: text for name, text in loads.items() if text is not None}
    driven, load = _driven(jobs, given)
    if given and not (fields or plot):
        remedy = "Add --fields cell.vti or --plot cell.png"
        raise InputError("nothing would show its field", remedy, key=f"--{next(iter(given))}")
    if fields and fields.suffix.lower() != ".vti":
        raise InputError("fields are written as a VTK image", "End the name with .vti", file=fields)
    if plot:
        require_picture_format(plot)
    for output in filter(None, (fields, plot)):
        require_output(output, inputs_of(medium))
    for job in jobs:
        require_room_for_cells(job, free_memory())

    rows: Rows = []
    results, bands, remarks = {}, [], []
    for job in jobs:
        physics, display = job.physics, DISPLAYS[job.physics.name]
        with concerning(physics.name if len(jobs) > 1 else ""):
            cell, results[physics.name], own = _solve(
                job, point, min(workers or allowed_cores(), allowed_cores())
            )
            rows += wording.property_rows(physics, medium.domain.plane, several=len(jobs) > 1) + own
            portrait = display.portrait(physics, cell.values.tensors[0])
            if job is driven and (fields or plot):
                band, remark = _show_fields(job, cell, point, load, fields)
                bands.append(band)
                remarks.append(remark)
        bands += [portrait] if portrait else []
    measures, own = measure_cell(jobs[-1], cell, point, solid)
    rows += own
    if plot:
        plot_bands(plot, bands)
    rows += under("wrote", [*(str(each) for each in (fields, plot) if each), *remarks])
    free = {name: each(coordinates("x", point)).item() for name, each in jobs[0].free.fixed.items()}
    place = ", ".join(
        [f"x = {format_point(point)}", *(f"{name} = {value:.6g}" for name, value in free.items())]
    )
    result = {"at": point} | ({"with": free} if free else {}) | _joined(results) | measures
    return Report(result, [("at", place), *rows])


def _driven(jobs: Sequence[Job], given: Mapping[str, str]) -> tuple[Job, list[float]]:
    """The job whose fields are shown, and its load: by default the first, under a unit load along y1."""
    if len(given) > 1:
        raise InputError(f"--{' and --'.join(given)} are both given", "Show one field at a time")
    offers = [(job, DISPLAYS[job.physics.name].load) for job in jobs]
    offers += [(job, name) for job in jobs for name in DISPLAYS[job.physics.name].other_loads]
    for job, name in offers:
        count = job.physics.blocks[0].shape[-1]
        if not given:
            return job, np.eye(count)[0].tolist()
        if name in given:
            return job, read_vector(given[name], count, f"--{name}", job.mesh.dimension)
    lacking = next(name for name, display in DISPLAYS.items() if display.load in given)
    remedy = f"Give {PROPERTY_KEYS[lacking]} in its microstructure, or remove this option"
    raise InputError(
        f"the medium has no {lacking}", remedy, key=f"--{DISPLAYS[lacking].load}", file=jobs[0].medium.origin
    )


def _solve(job: Job, point: Floats, threads: int) -> tuple[SingleCell, dict[str, Any], Rows]:
    start = time.perf_counter()
    cell = cell_at(job, point, threads=threads)
    seconds = time.perf_counter() - start
    cell = check_cell(job, cell, threads=threads, room=require_room_here)
    checking = time.perf_counter() - start - seconds
    result, rows = describe_cell(cell, point)
    remark = f", and {format_seconds(checking)} to check its error" if checking > seconds / 10 else ""
    return cell, result | {"seconds": seconds}, [*rows, ("time", format_seconds(seconds) + remark)]


def _joined(results: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """A field that each property has is that of the first."""
    joined: dict[str, Any] = {}
    for own in results.values():
        joined |= {name: value for name, value in own.items() if name not in joined}
    return joined | {
        "seconds": sum(own["seconds"] for own in results.values()),
        "estimated_errors": {name: own["estimated_error"] for name, own in results.items()},
        "properties": results,
    }


def describe_cell(cell: SingleCell, point: Any) -> tuple[dict[str, Any], Rows]:
    values, zone, grid = cell.values, cell.zone.report(), cell.grids[0][::-1]
    physics = cell.zone.physics
    shown = physics.show(values.tensors[0])
    constants, constant_rows = DISPLAYS[physics.name].constants(physics, values.tensors[0])
    result = {
        **{block.field("tensor", is_value=True): tensor for block, tensor in shown.items()},
        **constants,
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
    rows = [*wording.zone_rows(zone), ("solved on", solves)]
    for block, tensor in shown.items():
        rows += wording.tensor_rows(block.field("tensor", is_value=True), block, tensor)
    rows += constant_rows + wording.percolation_rows(physics, values.tensors)
    if np.isfinite(values.lower).all():
        for block, (lower, upper) in wording.bounds_of(physics, values.lower[0], values.upper[0]).items():
            result |= {block.field("lower"): lower, block.field("upper"): upper}
        rows += under("bounds", wording.brackets(physics, values.lower[0], values.upper[0]))
    left_out = []
    if np.isfinite(values.standard_errors).all():
        for block, tensor in _standard_errors(cell, point).items():
            result[block.field("standard_error")] = tensor
            rows += wording.tensor_rows(block.field("standard error").replace("_", " "), block, tensor)
        left_out.append("the noise above")
    if (cell.zone.references or zone.has_samples) and not zone.size_checked:
        left_out.append("the effect of the cell's finite size")
    error = wording.stated(values.errors[0], cell.zone.error_kind)
    if np.isfinite(values.errors[0]):
        error += f" (relative, without {' or '.join(left_out)})" if left_out else " (relative)"
    rows.append(("estimated error", error))
    rows += under("averages", [f"{name} {value:.7g}" for name, value in result["averages"].items()])
    return result, rows


def _standard_errors(cell: SingleCell, point: Floats) -> dict[Block, Floats]:
    """Of the mean of the realisations, as users see it."""
    physics, draws = cell.zone.physics, cell.tensors
    draws = draws * physics.spread(block_factors(cell.zone, point))
    if cell.zone.rotations:
        draws = physics.rotate(cell.zone.rotations(np.tile(point, (len(draws), 1))), draws)
    return {block: each.std(axis=0, ddof=1) / len(each) ** 0.5 for block, each in physics.show(draws).items()}


def _show_fields(
    job: Job, cell: SingleCell, point: Floats, load: list[float], path: Path | None
) -> tuple[Band, str]:
    """Write the fields to `path`, if there is one. Gives their picture, and what they are in words."""
    zone, display = cell.zone, DISPLAYS[job.physics.name]
    with error_context(file=job.medium.origin):
        require_room(zone, FIELDS_OVER_SOLVE * largest_cell(zone, cell.states[:1]), free_memory())
        fields = cells.cell_fields(
            zone.microstructure, cell.states[0], zone.cell, display.inner_load(np.array(load)), cell.grids[0]
        )
    fields = display.scaled(fields, block_factors(zone, point)[0])
    if path:
        write_vti(path, fields.spacing, display.arrays(fields, zone.microstructure.material))
    words = display.in_words(format_point(load))
    remark = f"under {words}"
    if zone.rotations:
        remark += ", in the cell's own axes"
    if len(cell.states) > 1:
        remark += ", for the first cell"
    return fields_band(
        np.multiply(fields.spacing, fields.grid[::-1]), display.columns(fields, words), display.blank
    ), remark
