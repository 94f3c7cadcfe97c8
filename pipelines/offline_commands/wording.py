"""Cells and their values in words, for the tables that the commands print."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipelines.offline_commands.report import Rows, counted, under
from schemas.arrays import Floats
from schemas.errors import format_point

# Below this share of a tensor's largest entry lies rounding. Contrasts of real materials stay far above it.
ROUNDING = 1e-12
UNCHECKED = (
    "grid's error",
    "not checked on finer grids, so it may be more than 3 times what is stated, or far less",
)


def zone_rows(zone: Mapping[str, Any], *, several: bool = False) -> Rows:
    """`zone` is as `offline.provenance.describe_zone` gives it."""
    rows: Rows = [("region", zone["name"] or "(the rest)")] if several or zone["name"] else []
    if "cell" not in zone:
        return [*rows, ("cell", f"none: {counted(zone['rows'], 'tensor')} from a table")]
    cell = zone["cell"]
    parts = [f"{cell['boundary']} boundary", f"{cell['method']} method"]
    parts += [f"{cell['size']} periods wide"] * (cell["size"] > 1)
    if cell["resolution"]:
        parts.append(f"resolution {cell['resolution']}")
    elif cell["resolution_tolerance"]:
        parts.append(f"resolved to {cell['resolution_tolerance']:g}")
    rows.append(("cell", ", ".join(parts)))
    if size_error := zone.get("size_error"):
        rows.append(
            ("finite size", f"adds {relative(size_error)} to the cells' error; raise cell.size to lower it")
        )
    if zone.get("error_kind") == "rough":
        rows.append(UNCHECKED)
    for facts in zone.get("scans", [zone]):
        if "voxels" in facts:
            rows.append(("file", f"{facts['file']}, {by(facts['voxels'])} voxels"))
        if shares := facts.get("volume_fractions"):
            rows.append(
                (
                    "volume fractions",
                    ", ".join(f"{name}: {100 * each:.5g} %" for name, each in shares.items()),
                )
            )
    if "scans" in zone:
        rows.append(
            ("between scans", "interpolated; the estimated error leaves out how the material varies there")
        )
    return rows


def by(counts: Any) -> str:
    return " × ".join(map(str, counts))


def relative(error: float | None) -> str:
    return "not known" if error is None or not np.isfinite(error) else f"{error:.1e}"


def stated(error: float | None, kind: str) -> str:
    """A relative error, with what `offline.job.zones.ErrorKind` says about it."""
    known = error is not None and np.isfinite(error)
    return {"bound": "at most about ", "rough": "roughly "}.get(kind, "") * bool(known) + relative(error)


def matrix_rows(label: str, matrix: Floats) -> Rows:
    texts = [[f"{entry:.7g}" for entry in row] for row in _cleaned(matrix)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return under(label, ["[ " + "  ".join(map(str.rjust, row, widths)) + " ]" for row in texts])


def brackets(lower: Floats, upper: Floats) -> list[str]:
    pairs = zip(_cleaned(lower).diagonal(), _cleaned(upper).diagonal(), strict=True)
    lines = [f"{low:.7g} ≤ A{i}{i} ≤ {high:.7g}" for i, (low, high) in enumerate(pairs, start=1)]
    return [*lines, "(of the cell as voxels)"]


def blocked_directions(tensors: Floats) -> dict[str, Any]:
    """The rows of `tensors` (n, d, d) that conduct nothing along each axis, or along some other direction."""
    sizes = np.abs(tensors).max(axis=(1, 2), keepdims=True)
    scaled = (tensors + tensors.mT) / np.where(sizes > 0, 2 * sizes, 1)
    along = scaled.diagonal(axis1=1, axis2=2) <= ROUNDING
    found = {f"x{axis + 1}": np.flatnonzero(rows) for axis, rows in enumerate(along.T)}
    # The determinant is cheap, and leaves few matrices to decompose.
    suspects = np.flatnonzero(np.linalg.det(scaled) <= 10 * ROUNDING)
    nullity = (np.linalg.eigvalsh(scaled[suspects]) <= ROUNDING).sum(axis=1)
    found["an oblique direction"] = suspects[nullity > along[suspects].sum(axis=1)]
    return {name: rows for name, rows in found.items() if len(rows)}


def percolation_rows(tensors: Floats, points: Floats | None = None) -> Rows:
    lines = []
    for name, rows in blocked_directions(tensors).items():
        where = ""
        if points is not None:
            where = f" at {len(rows):,} of {counted(len(points), 'sample')}"
            where += f", as at x = {format_point(points[rows[0]])}"
        lines.append(f"does not percolate along {name}{where}")
    return under("no path", lines)


def _cleaned(matrix: Floats) -> Floats:
    """Without entries that lie beyond the digits shown of the diagonal. JSON has every digit."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    return np.where(np.abs(matrix) <= 0.5e-7 * np.outer(scale, scale), 0.0, matrix)
