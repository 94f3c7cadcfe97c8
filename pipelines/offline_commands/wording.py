"""Cells and their values in words, for the tables that the commands print."""

from typing import Any

import numpy as np

from pipelines.offline_commands.report import Rows, counted, under
from schemas.arrays import Floats
from schemas.errors import format_point
from schemas.physics import Block, Physics
from schemas.store import ErrorKind, ZoneReport
from schemas.tensors import eigenvalues, ratio, symmetric_part

# Below this share of a tensor's largest entry lies rounding. Contrasts of real materials stay far above it.
NO_PATH = 1e-12
# Two boundaries that agree, as on a symmetric cell, still differ by up to this.
SOLVER_NOISE = 1e-6
UNCHECKED = "not confirmed by other grids, so it may be more than 3 times what is stated, or far less"


def property_rows(physics: Physics, plane: str, *, several: bool) -> Rows:
    """The heading of what follows about one property, where one is needed."""
    if physics.dimension == 2 and physics.has_plane:
        return [("property", f"{physics.name}, in plane {plane}")]
    return [("property", physics.name)] if several else []


def zone_rows(zone: ZoneReport, *, several: bool = False) -> Rows:
    rows: Rows = [("region", zone.name or "(the rest)")] if several or zone.name else []
    if (cell := zone.cell) is None:
        return [*rows, ("cell", f"none: {counted(zone.rows, 'tensor')} from a table")]
    parts = [f"{cell.boundary} boundary", f"{cell.method} method"]
    if cell.size > 1:
        parts.append(f"{cell.size} periods wide")
    if cell.resolution:
        parts.append(f"resolution {cell.resolution}")
    elif cell.resolution_tolerance:
        parts.append(f"resolved to {cell.resolution_tolerance:g}")
    rows.append(("cell", ", ".join(parts)))
    if remark := _finite_size(zone):
        rows.append(("finite size", remark))
    if zone.error_kind == "rough":
        rows.append(("grid's error", UNCHECKED))
    for scan in zone.scans or [zone]:
        if scan.voxels:
            rows.append(("file", f"{scan.file}, {by(scan.voxels)} voxels"))
        if shares := [f"{name}: {100 * each:.5g} %" for name, each in scan.volume_fractions.items()]:
            rows.append(("volume fractions", ", ".join(shares)))
    if zone.threshold_sensitivity is not None:
        shifts = dict.fromkeys(f"{each:g}" for scan in zone.scans or [zone] for each in scan.threshold_shifts)
        rise, change = f"a rise of {' and '.join(shifts)} grey values", relative(zone.threshold_sensitivity)
        rows.append(
            ("threshold", f"{rise} changes the tensor by {change}; the estimated error leaves it out")
        )
    if zone.scans:
        remark = "interpolated; the estimated error leaves out how the material varies there"
        rows.append(("between scans", remark))
    return rows


def _finite_size(zone: ZoneReport) -> str:
    adds, scans = f"adds {relative(zone.size_error)} to the cells' error", zone.scans or [zone]
    roles = {scan.taken_as for scan in scans}
    if not (zone.cell and scans[0].voxels) or zone.blocks:
        return f"{adds}; raise cell.size to lower it" if zone.size_error else ""
    if not zone.size_checked:
        reason = "" if zone.cell.as_json().get("check_error", True) else ", since cell.check_error = false"
        return f"not checked{reason}: the estimated error leaves out the scan's size and thresholds"
    if zone.has_samples:
        return f"{adds}, judging by the scan's sub-volumes; a larger scan lowers it"
    if zone.size_error > SOLVER_NOISE:
        return f"{adds}; the image is a unit cell, so make cell.boundary periodic"
    return f"no error: the image is taken as a {' or a '.join(sorted(map(str, roles)))}, not as a sample"


def by(counts: Any) -> str:
    return " × ".join(map(str, counts))


def relative(error: float | None) -> str:
    return "not known" if error is None or not np.isfinite(error) else f"{error:.1e}"


def stated(error: float | None, kind: ErrorKind) -> str:
    """A relative error, with what it is worth."""
    if error is None or not np.isfinite(error):
        return relative(error)
    return {"bound": "at most about ", "rough": "roughly "}.get(kind, "") + relative(error)


def tensor_rows(label: str, block: Block, tensor: Floats) -> Rows:
    if not block.shape:
        return [(label.replace("_", " "), f"{tensor:.5g}")]
    lines = _cleaned(block, tensor).reshape(-1, block.shape[-1])
    texts = [[f"{entry:.7g}" for entry in row] for row in lines]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return under(label, ["[ " + "  ".join(map(str.rjust, row, widths)) + " ]" for row in texts])


def bounds_of(physics: Physics, lower: Floats, upper: Floats) -> dict[Block, Floats]:
    """(2, ...) for each quantity that can have bounds."""
    return {
        block: pair for block, pair in physics.show(np.array([lower, upper])).items() if block.is_definite
    }


def brackets(physics: Physics, lower: Floats, upper: Floats) -> list[str]:
    lines = []
    for block, pair in bounds_of(physics, lower, upper).items():
        low, high = (_cleaned(block, each).ravel() for each in pair)
        lines += [f"{low[i]:.7g} ≤ {block.components[i]} ≤ {high[i]:.7g}" for i in block.leading]
    return [*lines, "(of the cell as voxels)"]


def blocked_directions(block: Block, tensors: Floats) -> dict[str, Any]:
    """The rows of `tensors` (n, k, k) that carry nothing along each axis, or along some other direction."""
    scaled = ratio(symmetric_part(tensors), np.abs(tensors).max(axis=(1, 2), keepdims=True))
    along = scaled.diagonal(axis1=1, axis2=2) <= NO_PATH
    names, oblique = ["x1", "x2", "x3"], "an oblique direction"
    if block.indices[0].rotation:
        names, oblique = [block.components[entry] for entry in block.leading], "under some combined strain"
    found = {name: np.flatnonzero(rows) for name, rows in zip(names, along.T, strict=False)}
    # The determinant is cheap, and leaves few matrices to decompose.
    suspects = np.flatnonzero(np.linalg.det(scaled) <= 10 * NO_PATH)
    nullity = (eigenvalues(scaled[suspects]) <= NO_PATH).sum(axis=1)
    found[oblique] = suspects[nullity > along[suspects].sum(axis=1)]
    return {name: rows for name, rows in found.items() if len(rows)}


def percolation_rows(physics: Physics, values: Floats, points: Floats | None = None) -> Rows:
    lines = []
    for block, tensors in physics.show(values).items():
        for name, rows in blocked_directions(block, tensors).items() if block.is_definite else ():
            line = (
                f"has no {block.name} {name}"
                if block.indices[0].rotation
                else f"does not percolate along {name}"
            )
            if points is not None:
                line += f" at {len(rows):,} of {counted(len(points), 'sample')}"
                line += f", as at x = {format_point(points[rows[0]])}"
            lines.append(line)
    return under("no path", lines)


def _cleaned(block: Block, tensor: Floats) -> Floats:
    """Without entries that lie beyond the digits shown of the diagonal. JSON has every digit."""
    if not block.is_square:
        return tensor
    scale = np.sqrt(np.abs(tensor.diagonal()))
    return np.where(np.abs(tensor) <= 0.5e-7 * np.outer(scale, scale), 0.0, tensor)
