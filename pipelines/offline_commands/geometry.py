"""offline geometry."""

import math
import re
import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from offline.printing.lattice import GradedLattice
from offline.printing.plan import PrintPlan, plan_print
from offline.printing.preparation import prepare_lattice
from offline.printing.shells import Shells, clean
from offline.printing.surface import NODE_CLEARANCE, SLAB_NODES, triangulate
from pipelines.export.print_files import BYTES, UNITS, write_3mf, write_stl
from pipelines.offline_commands.arguments import inputs_of, require_output
from pipelines.offline_commands.report import Report, Rows, counted
from pipelines.running.progress import format_seconds, showing_progress
from pipelines.terminal import say
from schemas.errors import InputError, collecting, error_context, format_point, warn
from schemas.files import replacing
from schemas.inputs.medium import Medium
from schemas.resources import format_bytes, free_memory, require_memory

# At the peak, for each triangle of the part and for each node of a slab.
MEMORY_PER_TRIANGLE, MEMORY_PER_NODE = 80, 300
# Readers such as trimesh merge vertices that are nearer than this, whatever the unit.
MERGED = 2e-8
VOLUME_TOLERANCE = 0.01
_SMALLER = "Lower --resolution, print a piece of the part, or use a longer period"


def write_part(
    medium: Medium,
    output: Path,
    *,
    solid: str = "solid",
    mesh: Path | None = None,
    fill: Sequence[str] = (),
    scale: float | None = None,
    resolution: int | None = None,
    output_scale: float = 1.0,
    dry_run: bool = False,
) -> Report:
    start, suffix = time.perf_counter(), output.suffix.lower()
    _check_options(output, mesh, scale, output_scale)
    require_output(output, [*inputs_of(medium), mesh])
    with collecting() as notes, error_context(file=medium.origin):
        lattice = prepare_lattice(medium, solid=solid, mesh=mesh, fill=fill, scale=scale or 1.0)
        plan = plan_print(lattice, resolution)
        size, cells = plan.triangles * BYTES[suffix], lattice.part.volume(filled=True) / lattice.period**3
        forecast = f"about {_rounded(plan.triangles):,} triangles and {format_bytes(_rounded(size))}"
        fields: dict[str, Any] = {
            "cells": cells,
            "resolution": plan.resolution,
            "thinnest_wall": plan.thinnest_wall,
            "density_integral": plan.volume,
            "predicted_triangles": plan.triangles,
            "predicted_bytes": size,
        }
        rows: Rows = [
            ("lattice", f"{counted(round(cells), 'cell')}, {plan.resolution} grid steps in a period")
        ]
        if math.isfinite(plan.thinnest_wall):
            rows.append(("thinnest wall", f"about {plan.thinnest_wall:.2g}"))
        if dry_run:
            return Report(fields | {"warnings": notes}, [*rows, ("would write", forecast)])
        _require_room(plan, size, output, output_scale)
        say(f"{output.name} will have {forecast}.")
        with showing_progress("slab") as progress:
            surface, shells = clean(triangulate(lattice, plan.grid, progress), plan.grid.steps.prod())
        _warn_of_faults(lattice, plan, shells)

    vertices, unit = surface.vertices, _unit(medium.units, output_scale) if suffix == ".3mf" else None
    vertices *= output_scale
    with replacing(output) as draft:
        if suffix == ".stl":
            write_stl(draft, vertices, surface.faces)
        else:
            write_3mf(draft, vertices, surface.faces, unit or "millimeter")
    size, sides, seconds = output.stat().st_size, np.ptp(vertices, axis=0), time.perf_counter() - start
    fields |= {
        "file": str(output),
        "bytes": size,
        "triangles": len(surface.faces),
        "volume": shells.volume,
        "bodies": shells.bodies,
        "fragments": shells.fragments,
        "fragment_volume": shells.fragment_volume,
        "cavities": len(shells.cavities),
        "seconds": seconds,
    }
    extent = (
        " × ".join(f"{side:.4g}" for side in sides)
        + f" {UNITS[unit or 'millimeter'][0][0]}, as slicers read it"
    )
    if unit is None and sides.max() < 1:
        extent += "; --output-scale 1000 turns metres into millimetres"
    removed = counted(shells.fragments, "loose fragment")
    if shells.fragments:
        removed += f", {100 * shells.fragment_volume / plan.volume:.2g} % of the volume"
    rows += [
        ("volume", f"{shells.volume:.5g}, {_deviation(plan, shells):+.2%} from the integral of the density"),
        ("removed", removed),
        ("size", extent),
        ("wrote", f"{output}: {counted(len(surface.faces), 'triangle')}, {format_bytes(size)}"),
        ("time", format_seconds(seconds)),
    ]
    return Report(fields | {"warnings": notes}, rows)


def _check_options(output: Path, mesh: Path | None, scale: float | None, output_scale: float) -> None:
    if output.suffix.lower() not in BYTES:
        raise InputError("a part is written as STL or 3MF", "End the name with .stl or .3mf", file=output)
    if scale is not None and mesh is None:
        raise InputError(
            "only --mesh can be scaled", "Give one, or use --output-scale for the file", key="--scale"
        )
    for key, factor in (("--scale", scale), ("--output-scale", output_scale)):
        if factor is not None and not 0 < factor < math.inf:
            raise InputError(f"{factor:g} is not a positive number", "Give a factor such as 1000", key=key)


def _rounded(count: int) -> int:
    return int(float(f"{count:.2g}"))


def _require_room(plan: PrintPlan, size: int, output: Path, output_scale: float) -> None:
    grid, what = plan.grid, f"a surface of about {_rounded(plan.triangles):,} triangles"
    nodes = max(SLAB_NODES, 2 * grid.shape[1] * grid.shape[2])
    require_memory(
        MEMORY_PER_TRIANGLE * plan.triangles + MEMORY_PER_NODE * nodes, free_memory(), what, _SMALLER
    )
    if size > (free := shutil.disk_usage(output.parent).free):
        cause = f"{what} needs {format_bytes(size)}, but its disk has {format_bytes(free)} free"
        raise InputError(cause, f"{_SMALLER}. A 3MF file is smaller than an STL", file=output)
    gaps, furthest = (
        NODE_CLEARANCE * grid.steps,
        np.abs([grid.origin, grid.origin + grid.steps * grid.shape]).max(axis=0),
    )
    if (gaps < 2 * np.finfo(np.float32).eps * furthest).any():
        cause = "the part is too far from the origin for its detail to survive in single precision"
        raise InputError(cause, "Move it nearer to the origin, or lower --resolution")
    if gaps.min() * output_scale < MERGED:
        cause = "the coordinates are so small that readers would merge separate vertices"
        raise InputError(cause, "Write them in a smaller unit, as with --output-scale 1000")


def _unit(units: str, output_scale: float) -> str | None:
    """That of the file's coordinates, if the medium's `units` name a length and 3MF has a word for it."""
    lengths = [
        metres for word in re.findall(r"\w+", units) for symbols, metres in UNITS.values() if word in symbols
    ]
    matches = (name for name, (_, metres) in UNITS.items() if math.isclose(metres * output_scale, lengths[0]))
    return next(matches, None) if lengths else None


def _deviation(plan: PrintPlan, shells: Shells) -> float:
    return shells.volume / plan.volume - 1


def _warn_of_faults(lattice: GradedLattice, plan: PrintPlan, shells: Shells) -> None:
    if len(shells.cavities):
        count, largest = len(shells.cavities), shells.cavities.argmax()
        warn(
            f"The part has {count:,} closed {'cavity' if count == 1 else 'cavities'}, from which no powder "
            f"or resin can drain. The largest has the volume {shells.cavities[largest]:.3g}, and a wall at "
            f"x = {format_point(shells.cavity_points[largest])}."
        )
    if shells.bodies > 1:
        warn(f"The part falls into {shells.bodies:,} separate bodies.")
    if abs(deviation := _deviation(plan, shells)) > VOLUME_TOLERANCE:
        loose = shells.fragment_volume / plan.volume
        if abs(deviation + loose) < loose:
            reason = f"The loose fragments that were removed held {100 * loose:.2g} %."
        else:
            periods = np.min(np.subtract(*lattice.part.lattice_bounds[::-1])) / lattice.period
            reason = (
                f"The lattice is {periods:.1f} cells thick, and a cell that is trimmed or steeply graded "
                "lacks its nominal density. If a higher --resolution changes nothing, that is the cause."
            )
        warn(
            f"The part's volume is {100 * abs(deviation):.2g} % {'above' if deviation > 0 else 'below'} the "
            f"integral of the density, which `online` uses. {reason}"
        )
