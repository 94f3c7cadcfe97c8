"""The commands that start from a store and solve no cell: inspect, refit and export."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.offline_commands.arguments import read_vector, require_output
from pipelines.offline_commands.identity import identity_rows, settings_lines
from pipelines.offline_commands.report import Report, under
from pipelines.offline_commands.summary import figures, store_rows
from pipelines.offline_commands.wording import tensor_rows
from pipelines.plots.figure import require_picture_format
from schemas.errors import InputError, error_context, format_point
from schemas.store import Store

_MANY_MATERIALS = 1000


def inspect_store(
    path: Path, at: Sequence[str], exact: str | None, plot: Path | None, values: Sequence[str] | None = None
) -> Report:
    stored = Store.read(path)
    with error_context(file=path):
        store = stored.with_values(values)
    points = [read_vector(text, store.mesh.dimension, "--at") for text in at]
    if values and not (points or plot or exact):
        points = [_anywhere(store)]
    if plot:
        require_picture_format(plot)
        require_output(plot, [path])
    made, fields = store.provenance, figures(stored)
    fields["provenance"] = {name: getattr(made, name) for name in ("program", "medium", "settings", "files")}
    rows: list[tuple[str, Any]] = [
        ("store", f"{path}, made by {made.program}"),
        *identity_rows(store),
        *under("files", [f"{name} (SHA-256 {digest[:12]}…)" for name, digest in made.files.items()]),
        *under("settings", settings_lines(made.settings)),
        *store_rows(stored, fields),
        *under("warnings", fields["warnings"]),
    ]
    places = np.reshape(points, (-1, store.mesh.dimension))
    for part in store.properties.values():
        with error_context(file=path, key="--at"):
            found = part.values_at(places)
        for block, tensors in part.physics.show(found).items():
            fields[block.field("values", is_value=True)] = tensors
            for point, tensor in zip(points, tensors, strict=True):
                rows += tensor_rows(f"{block.symbol}_H{format_point(point)}", block, tensor)
    fields["averages"] = {name: store.average(name, places) for name in store.average_names}
    by_name = store.defaults(places) | fields["averages"]
    for row, point in enumerate(points if by_name else ()):
        rows.append(
            (
                f"at {format_point(point)}",
                ", ".join(f"{name} {each[row]:.7g}" for name, each in by_name.items()),
            )
        )
    if exact is not None:
        from pipelines.offline_commands.exact import exact_coefficient, modelling_error

        with error_context(key="--exact"):
            largest, share = modelling_error(store, exact_coefficient(store, exact))
        fields |= {"modelling_error": largest, "relative_modelling_error": share}
        rows.append(
            ("e(MOD)", f"{largest:.3e} (largest Frobenius norm of A_H − exact; relative {share:.1e})")
        )
    if plot:
        from pipelines.plots.store import plot_store

        plot_store(store, plot)
        rows.append(("wrote", str(plot)))
    return Report(fields, rows)


def _anywhere(store: Store) -> list[float]:
    """The point at which `--with` alone shows a card."""
    if not (store.is_card and store.law) or not store.law.names <= store.free.keys():
        raise InputError(
            "the values depend on the place", "Add --at or --plot", key="--with", file=store.origin
        )
    return [0.0] * store.mesh.dimension


def refit_store(path: Path, output: Path, overrides: Sequence[str]) -> Report:
    start = time.monotonic()
    old = Store.read(path)
    require_output(output, [path])
    from offline.refit import refit

    fit_start = time.monotonic()
    with error_context(file=path):
        store = refit(old, overrides)
    fit_seconds = time.monotonic() - fit_start
    store.write(output)
    fields = figures(store)
    seconds = {"cells": 0.0, "fit": fit_seconds, "total": time.monotonic() - start}
    rows = [("store", str(output)), *store_rows(store, fields)]
    return Report(fields | {"cells_solved": 0, "seconds": seconds}, rows)


def export_store(path: Path, output: Path, points: Path | None, mesh: Path | None, **options: Any) -> Report:
    store = Store.read(path)
    require_output(output, [path, points, mesh])
    from pipelines.export.run import MOST_ELEMENTS, export

    with error_context(file=path):
        done = export(store, output, points=points, mesh=mesh, **options)
    rows = under("wrote", done.files)
    if done.elements:
        notes = [f"{done.elements:,}"]
        if done.outside:
            notes.append(f"and {done.outside:,} more outside the store")
        if not mesh and done.elements > len(store.mesh.elements):
            notes.append(f"split from the store's {len(store.mesh.elements):,}")
        if done.capped:
            notes.append(f"held back by the cap of {MOST_ELEMENTS:,}")
        rows.append(("elements", ", ".join(notes)))
        rows.append(("variation", f"{done.variation:.1e} (largest within an element, relative)"))
    if done.materials:
        rows.append(
            ("materials", f"{done.materials:,}, each within {done.binning_error:.1e} of its elements")
        )
        if done.materials > _MANY_MATERIALS:
            rows.append(("", "a larger --tolerance gives fewer"))
    return Report(vars(done), rows)
