"""What a store says about itself: the figures that run, refit and inspect share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipelines.offline_commands import law_summary, wording
from pipelines.offline_commands.report import Rows, counted, under
from pipelines.offline_commands.wording import relative
from schemas.arrays import Floats
from schemas.errors import format_point
from schemas.physics import Physics
from schemas.store import DIRECTIONAL, Store

ALIKE = 2e-3


def figures(store: Store) -> dict[str, Any]:
    """The JSON fields. NaN is printed as null.

    `cells` and `warnings` are those of all properties, and the other plain fields those of the first.
    """
    each = {name: _figures_of(part) for name, part in store.properties.items()}
    return each[store.physics.name] | {
        "cells": store.provenance.report.unit_cells or max(own["cells"] for own in each.values()),
        "warnings": [note for own in each.values() for note in own["warnings"]],
        "estimated_errors": store.estimated_errors,
        "properties": each,
        "free": {name: list(ends) for name, ends in store.free.items()},
        "title": store.title,
        "units": store.units,
    }


def store_rows(store: Store, fields: Mapping[str, Any]) -> Rows:
    rows = law_summary.free_rows(store)
    for name, part in store.properties.items():
        rows += wording.property_rows(part.physics, part.plane, several=bool(store.others))
        rows += _rows_of(part, fields["properties"][name])
    return rows


def _figures_of(store: Store) -> dict[str, Any]:
    patches, report = store.patches, store.provenance.report
    fields = {
        "dimension": store.mesh.dimension,
        "samples": len(store.samples.points),
        "cells": len(store.cells.keys) - (report.checks or 0),
        "elements": len(store.mesh.elements),
        "degree": int(patches.degree.max()),
        "lambda_max": float(patches.stability.max()),
        "lambda_kind": patches.stability_kind,
        "estimated_error": store.estimated_error,
        "fit_error": float(store.evaluated_errors.fit.max()),
        "fit_error_kind": store.fit_error_kind,
        "error_norm": store.errors.norm,
        "cell_error": float(store.evaluated_errors.cells.max()),
        "has_law": store.has_law,
        "polynomial_error": float((store.errors.fit + store.errors.cells).max()),
        "guarded_elements": int(np.count_nonzero(patches.damping < 1)),
        "zones": [zone.as_json("varies") for zone in report.zones],
        "warnings": list(store.provenance.notes),
    }
    return fields | ({"tolerance": report.tolerance.as_json()} if report.tolerance else {})


def _rows_of(store: Store, fields: Mapping[str, Any]) -> Rows:
    samples, mesh, patches, report = store.samples, store.mesh, store.patches, store.provenance.report
    rows = [row for zone in report.zones for row in wording.zone_rows(zone, several=len(report.zones) > 1)]
    if store.has_law:
        rows += law_summary.law_rows(store, fields["cells"])
    elif not store.is_card:
        source = f" from {counted(fields['cells'], 'cell')}" if fields["cells"] else ""
        rows.append(("samples", f"{fields['samples']:,}{source}"))
        shape = f"{'simplices' if mesh.is_simplicial else 'boxes'}, {mesh.dimension}D"
        rows.append(("elements", f"{fields['elements']:,} ({shape}), degree {_span(patches.degree)}"))
    whole = law_summary.over_the_range(store) if store.has_law else None
    tensors, means = whole or (samples.values.tensors, samples.values.averages)
    rows += under("law's range" if whole else "samples' range", _ranges(_leading(store.physics, tensors)))
    averages = zip(store.average_names, means.T, strict=True)
    rows += under("averages", [f"{name} {_span(each)}" for name, each in averages])
    rows += wording.percolation_rows(
        store.physics, samples.values.tensors, None if store.is_card else samples.points
    )
    rows += _bound_rows(store)
    kind = "an upper bound" if fields["lambda_kind"] == "bound" else "exact"
    if not (store.is_card or store.has_law):
        rows.append(("largest Λ", f"{fields['lambda_max']:.3g} (the fit's stability constant, {kind})"))
    if guarded := fields["guarded_elements"]:
        worst = patches.damping.argmin()
        most = f"by {100 * (1 - patches.damping[worst]):.3g} % at x = {format_point(mesh.barycentres[worst])}"
        rows.append(("positivity guard", f"flattened {counted(guarded, 'element')}, most {most}"))
    fit = wording.stated(fields["fit_error"], fields["fit_error_kind"])
    if fields["fit_error"] == 0:
        fit = "exact" if report.zones and all(zone.needs_no_fit for zone in report.zones) else "none seen"
    of_cells = wording.stated(fields["cell_error"], store.cell_error_kind)
    parts = f"{'law' if store.has_law else 'fit'} {fit}, cells {of_cells}"
    rows.append(("estimated error", f"{relative(fields['estimated_error'])} (largest, relative; {parts})"))
    rows += law_summary.uneven_error_rows(store)
    if store.has_law and not store.is_card:
        defaults = " at the default parameters" if store.free else ""
        own = f"{relative(fields['polynomial_error'])}{defaults}"
        rows.append(("", f"Other programs that read only the store's polynomials get {own}."))
    if store.errors.norm != DIRECTIONAL:
        weak = relative(store.with_directional_errors().estimated_error)
        rows.append(("", f"That is in the Frobenius norm. In the weakest direction it may be {weak}."))
    if report.misplaced_volume:
        subject = "That" if store.has_law else "It"
        rows.append(("", f"{subject} leaves out the parts of elements that lie in another region."))
    if tolerance := report.tolerance:
        rows.append(("tolerance", f"{tolerance.asked:g}, {'met' if tolerance.met else 'NOT met'}"))
    return rows


def _leading(physics: Physics, values: Floats) -> dict[str, Floats]:
    return {
        block.components[entry]: tensors.reshape(-1, block.size)[:, entry]
        for block, tensors in physics.show(values).items()
        for entry in block.leading
    }


def _ranges(entries: Mapping[str, Floats]) -> list[str]:
    """Entries that are nearly the same, as on a cubic cell, share a line."""
    groups: list[list[str]] = []
    for name, values in entries.items():
        alike = (each for each in groups if np.allclose(entries[each[0]], values, rtol=ALIKE, atol=0))
        if group := next(alike, None):
            group.append(name)
        else:
            groups.append([name])
    return [f"{', '.join(each)}: {_span(np.array([entries[name] for name in each]))}" for each in groups]


def _span(values: Any) -> str:
    low, high = f"{values.min():.5g}", f"{values.max():.5g}"
    return low if low == high else f"{low} to {high}"


def _bound_rows(store: Store) -> Rows:
    """The widest bracket, if the samples have bounds."""
    values, physics = store.samples.values, store.physics
    lower, upper = (np.array([*_leading(physics, each).values()]).T for each in (values.lower, values.upper))
    widths = ((upper - lower) / np.where(upper > 0, upper, 1)).max(axis=1)
    if np.isnan(widths).all() or store.is_card:
        return []
    row = np.nanargmax(widths)
    place = f"widest at x = {format_point(store.samples.points[row])}:"
    return under("bounds", [place, *wording.brackets(physics, values.lower[row], values.upper[row])])
