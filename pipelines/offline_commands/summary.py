"""What a store says about itself: the figures that run, refit and inspect share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipelines.offline_commands import wording
from pipelines.offline_commands.report import Rows, counted, under
from pipelines.offline_commands.wording import relative
from schemas.errors import format_point
from schemas.store.contents import Store
from schemas.store.parts import keeps_blocks

# What a refit needs of a zone, and users do not.
_FOR_REFITS = ("varies",)


def figures(store: Store) -> dict[str, Any]:
    """The JSON fields. NaN is printed as null."""
    patches, report = store.patches, store.provenance.report
    zones = [{key: each[key] for key in each if key not in _FOR_REFITS} for each in report.get("zones", [])]
    fields = {
        "dimension": store.mesh.dimension,
        "samples": len(store.samples.points),
        "cells": len(store.cells.keys) - report.get("checks", 0),
        "elements": len(store.mesh.elements),
        "degree": int(patches.degree.max()),
        "lambda_max": float(patches.stability.max()),
        "lambda_kind": patches.stability_kind,
        "estimated_error": store.estimated_error,
        "fit_error": float(store.errors.fit.max()),
        "fit_error_kind": "estimate" if _is_fit_checked(store) else "rough",
        "cell_error": float(store.errors.cells.max()),
        "guarded_elements": int(np.count_nonzero(patches.damping < 1)),
        "zones": zones,
        "warnings": list(store.provenance.notes),
    }
    return fields | ({"tolerance": report["tolerance"]} if "tolerance" in report else {})


def store_rows(store: Store, fields: Mapping[str, Any]) -> Rows:
    samples, mesh, patches = store.samples, store.mesh, store.patches
    rows = [
        row for zone in fields["zones"] for row in wording.zone_rows(zone, several=len(fields["zones"]) > 1)
    ]
    source = f" from {counted(fields['cells'], 'cell')}" * bool(fields["cells"])
    rows.append(("samples", f"{fields['samples']:,}{source}"))
    shape = ("boxes", "simplices")[mesh.is_simplicial]
    lowest = int(store.patches.degree.min())
    degree = f"{lowest} to " * (lowest < fields["degree"]) + str(fields["degree"])
    rows.append(("elements", f"{fields['elements']:,} ({shape}, {mesh.dimension}D), degree {degree}"))
    diagonals = samples.values.tensors.diagonal(axis1=1, axis2=2).T
    rows.append(
        ("samples' range", ", ".join(f"A{i}{i} {_span(each)}" for i, each in enumerate(diagonals, start=1)))
    )
    averages = zip(store.average_names, samples.values.averages.T, strict=True)
    rows += under("averages", [f"{name} {_span(each)}" for name, each in averages])
    rows += wording.percolation_rows(samples.values.tensors, samples.points)
    rows += _bound_rows(store)
    kind = "an upper bound" if fields["lambda_kind"] == "bound" else "exact"
    rows.append(("largest Λ", f"{fields['lambda_max']:.3g} ({kind})"))
    if guarded := fields["guarded_elements"]:
        damping = store.patches.damping
        worst = damping.argmin()
        place = f"most at x = {format_point(mesh.barycentres[worst])} (θ = {damping[worst]:.2g})"
        rows.append(("positivity guard", f"acted on {counted(guarded, 'element')}, {place}"))
    worst_zone = fields["zones"][patches.zones[store.errors.cells.argmax()]] if fields["zones"] else {}
    fit = wording.stated(fields["fit_error"], fields["fit_error_kind"])
    if fields["fit_error"] == 0:
        fit = "exact" if all(map(_needs_no_fit, store.provenance.report.get("zones", [{}]))) else "none seen"
    parts = (
        f"fit {fit}, cells {wording.stated(fields['cell_error'], worst_zone.get('error_kind', 'estimate'))}"
    )
    rows.append(("estimated error", f"{relative(fields['estimated_error'])} (largest, relative; {parts})"))
    if store.provenance.report.get("misplaced_volume"):
        rows.append(("", "It leaves out the parts of elements that lie in another region."))
    if tolerance := fields.get("tolerance"):
        rows.append(("tolerance", f"{tolerance['asked']:g}, {'met' if tolerance['met'] else 'NOT met'}"))
    return rows


def _needs_no_fit(zone: Mapping[str, Any]) -> bool:
    """Whether A is constant in a zone, or on each of its blocks."""
    return keeps_blocks(zone) or not any(zone.get("varies", [True]))


def _is_fit_checked(store: Store) -> bool:
    """Whether the fit's largest error was measured on cells chosen for it, or needs no check."""
    report, zones, worst = store.provenance.report, store.patches.zones, store.errors.fit.argmax()
    if "tolerance" in report or ("zones" in report and _needs_no_fit(report["zones"][zones[worst]])):
        return True
    spots = [spot for spot in report.get("spots", []) if zones[spot["element"]] == zones[worst]]
    return bool(spots) and all(spot["tensor"] for spot in spots) and not report.get("is_refitted")


def _span(values: Any) -> str:
    low, high = f"{values.min():.5g}", f"{values.max():.5g}"
    return low if low == high else f"{low} to {high}"


def _bound_rows(store: Store) -> Rows:
    """The widest bracket, if the samples have bounds."""
    values = store.samples.values
    lower, upper = (each.diagonal(axis1=1, axis2=2) for each in (values.lower, values.upper))
    widths = ((upper - lower) / np.where(upper > 0, upper, 1)).max(axis=1)
    if np.isnan(widths).all():
        return []
    row = np.nanargmax(widths)
    place = f"widest at x = {format_point(store.samples.points[row])}:"
    return under("bounds", [place, *wording.brackets(values.lower[row], values.upper[row])])
