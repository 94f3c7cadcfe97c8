"""Fitting the samples of a store again, which needs no cell."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from offline.checks.spots import correct_errors
from offline.fit.reconstruction import reconstruct
from schemas.errors import InputError, collecting, concerning
from schemas.inputs.document import validate
from schemas.inputs.medium import Reconstruction
from schemas.inputs.overrides import apply_overrides
from schemas.store import RunReport, Store


def refit(store: Store, overrides: Sequence[str] = ()) -> Store:
    """Fit the samples of `store` again, under overrides of the form reconstruction.KEY=VALUE."""
    for override in overrides:
        if not override.strip().startswith("reconstruction."):
            remedy = (
                "Only reconstruction.… can change without new cells; for the rest use `offline run --reuse`"
            )
            raise InputError("refit cannot set this key", remedy, key=override.partition("=")[0])
    changes = apply_overrides({"reconstruction": {}}, overrides)["reconstruction"]
    parts = []
    for name, part in store.properties.items():
        with concerning(name if store.others else ""):
            parts.append(_refit_property(part, changes))
    return Store.join(parts)


def _refit_property(store: Store, changes: dict[str, Any]) -> Store:
    store, old = store.with_directional_errors(), store.provenance.report
    if not old.zones:
        cause = "the store does not say how it was fitted"
        raise InputError(cause, "Build it with offline run", file=store.origin)
    zones = [zone.as_json() for zone in old.zones]
    try:
        options = [validate(Reconstruction, zone["reconstruction"] | changes) for zone in zones]
    except InputError as error:
        error.key = f"reconstruction.{error.key}"
        raise
    with collecting() as fit_notes:
        varies = np.array([zone.varies for zone in old.zones])
        fit = reconstruct(
            store.physics, store.mesh, store.patches.zones, store.samples, options, varies=varies
        )
    # Without the medium, the old errors are what shows which elements share a feature that a spot found.
    alike = {zone: store.errors.fit[store.patches.zones == zone, None] for zone in range(len(zones))}
    fit = correct_errors(fit, old.spots, {zone: np.nan_to_num(each) for zone, each in alike.items()})

    changed = [zone | {"reconstruction": zone["reconstruction"] | changes} for zone in zones]
    findings: dict[str, Any] = {"zones": changed, "fit_notes": fit_notes}
    if changed != zones:
        findings["is_refitted"] = True
    elif old.spots:
        fit = replace(fit, errors=store.errors)
    report = RunReport.model_validate(old.as_json("tolerance") | findings)
    settings = dict(store.provenance.settings)
    settings["reconstruction"] = settings.get("reconstruction", {}) | changes
    kept = [note for note in store.provenance.notes if note not in old.fit_notes]
    provenance = replace(store.provenance, settings=settings, report=report, notes=[*kept, *fit_notes])
    return replace(store, provenance=provenance, origin=None, **fit.store_parts(report.zones))
