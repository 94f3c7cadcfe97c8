"""One export: choosing the places, writing the file, and saying how closely it follows the store."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.export import abaqus, plain
from pipelines.export.accuracy import Target
from pipelines.export.grading import MOST_ELEMENTS, common_mesh, largest_variation, split_grid
from pipelines.export.sites import SiteValues, at_points, on_mesh, on_own_mesh, read_points
from schemas.arrays import Floats
from schemas.errors import InputError, format_point, suggest, warn
from schemas.meshes.grid import Grid, recognise_grid
from schemas.meshes.locate import require_finite
from schemas.physics.whitening import HUGE
from schemas.readers.mesh import read_listing
from schemas.store import Store

# A mesh is too coarse where one value is off by more than this within an element.
_COARSE = 0.1


@dataclass
class ExportSummary:
    """The JSON fields of `offline export`, as docs/export.md describes them."""

    files: list[str]
    elements: int | None = None
    outside: int = 0
    capped: bool = False
    variation: float | None = None
    materials: int | None = None
    binning_error: float | None = None


def export(
    store: Store,
    output: Path,
    *,
    points: Path | None = None,
    mesh: Path | None = None,
    scale: float | None = None,
    tolerance: float | None = None,
    split: bool | None = None,
    only: str | None = None,
    values: Sequence[str] | None = None,
) -> ExportSummary:
    """Write all properties, or `only` one: at `points`, on `mesh`, or else on the store's own mesh.

    `values` are the texts of `--with`.
    """
    if (suffix := output.suffix.lower()) not in (".vtu", ".csv", ".inp"):
        cause = f"'{output.suffix}' is not a format of export"
        raise InputError(cause, "End the name in .vtu, .csv or .inp", file=output)
    if points and suffix == ".inp" and not mesh:
        raise InputError("Abaqus takes materials by element", "Give --mesh in place of --points", file=output)
    _check_options(points, mesh, scale, tolerance, split)
    if only is not None and only not in store.properties:
        raise InputError(f"the store holds no '{only}'", suggest(only, store.properties), key="--property")
    if store.is_card:
        bounds = _bounds_for_a_card(store, points, mesh, scale or 1)
        store = store.with_values(values, bounds if mesh else None).placed(*bounds)
    else:
        store = store.with_values(values)
    parts = [part for name, part in store.properties.items() if only in (None, name)]
    if suffix == ".inp":
        parts = abaqus.with_cards(parts, output)
    target, summary = Target(store, parts, tolerance), ExportSummary([str(output)])
    if points:
        sites = at_points(target, points, scale or 1)
    elif mesh:
        sites = on_mesh(target, mesh, scale or 1)
        remedy = f"Refine {mesh.name} there, and give a thin layer elements of its own"
    else:
        sites, summary.capped, remedy = _own_sites(target, split, has_mesh=suffix != ".csv")

    if suffix == ".inp":
        files, summary.materials, summary.binning_error = abaqus.write_materials(output, sites, scale or 1)
        summary.files = list(map(str, files))
    else:
        (plain.write_sites if suffix == ".vtu" else plain.write_table)(output, sites)
    if sites.elements:
        summary.elements, summary.outside = len(sites.covered), len(sites.elements.rows) - len(sites.covered)
        # Splitting aims at the tolerance, and may miss it by a little.
        limit = 2 * tolerance if tolerance and (summary.capped or tolerance > _COARSE / 2) else _COARSE
        summary.variation = _check_variation(sites, limit, remedy)
    return summary


def _bounds_for_a_card(
    store: Store, points: Path | None, mesh: Path | None, scale: float
) -> tuple[Floats, Floats]:
    d = store.mesh.dimension
    if points:
        places = scale * read_points(points, d)
    elif mesh:
        places = scale * read_listing(mesh).points[:, :d]
    else:
        raise InputError("a material card has no mesh of its own", "Give --mesh or --points")
    require_finite(places)
    lower, upper = places.min(axis=0), places.max(axis=0)
    # Points may lie in one plane, or be a single one.
    margin = (lower == upper) * (np.abs(places).max() or 1.0)
    return lower - margin, upper + margin


def _check_options(
    points: Path | None, mesh: Path | None, scale: float | None, tolerance: float | None, split: bool | None
) -> None:
    if points and mesh:
        raise InputError("--points and --mesh are both given", "Keep one of them")
    if split and (points or mesh):
        raise InputError("only the store's own mesh can be split", "Remove this option", key="--split")
    if scale is not None and not (points or mesh):
        raise InputError(
            "only --mesh or --points can be scaled", "Give one, or remove this option", key="--scale"
        )
    if scale is not None and not 0 < scale < math.inf:
        raise InputError(
            f"{scale:g} is not a positive number", "Give 0.001 for millimetres to metres", key="--scale"
        )
    if tolerance is not None and not 0 < tolerance < 1:
        raise InputError(f"{tolerance:g} is not between 0 and 1", "Give 0.01 for 1 %", key="--tolerance")


def _own_sites(target: Target, split: bool | None, *, has_mesh: bool) -> tuple[SiteValues, bool, str]:
    """The sites, whether the cap limited them, and the remedy if they are too few."""
    store, report, own = target.store, target.store.provenance.report, common_mesh(target)
    grid: Grid | None = None
    if not store.provenance.settings.get("domain", {}).get("file"):
        grid = recognise_grid(own)
    finer = "Give a finer mesh with --mesh"
    if split and grid is None:
        raise InputError(
            "the store's mesh is from domain.file, and only a grid can be split", finer, key="--split"
        )
    if split is None:
        # Elements that each have a cell of their own are the user's choice, and so are their numbers.
        split = has_mesh and (report.tolerance is not None or any(zone.rows for zone in report.zones))
    if grid is None or not split:
        return (
            on_own_mesh(target, own),
            False,
            "Add --split, or give a finer mesh with --mesh" if grid else finer,
        )
    if len(own.elements) >= MOST_ELEMENTS:
        return on_own_mesh(target, own), True, finer
    mesh, is_capped = split_grid(target, grid)
    return on_own_mesh(target, mesh), is_capped, finer


def _check_variation(sites: SiteValues, limit: float, remedy: str) -> float:
    elements = sites.elements
    assert elements is not None
    rows, is_foreign = elements.rows[sites.covered], elements.file is not None
    found = [
        largest_variation(part, elements.listing, rows, values, is_foreign=is_foreign)
        for part, values in sites.values.items()
    ]
    error, point, row = max(found, key=lambda each: each[0])
    if error > limit:
        size = f"{100 * error:.3g} %" if error < 2 else f"a factor of {error + 1:.3g}"
        if error >= HUGE:
            size = "all of it, since that is a void"
        name = f"element {elements.listing.numbers[row]}" if is_foreign else "the element"
        warn(
            f"The mesh is too coarse for the store: at {format_point(point)}, the one value of {name} is off "
            f"by {size}, which flattens a grading or misses a layer. {remedy}."
        )
    return error
