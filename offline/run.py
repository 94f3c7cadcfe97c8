"""The whole stage: medium → samples → patches and fit → store."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from offline.checks.cells import check_samples
from offline.checks.spots import Spots, solve_spots
from offline.dispatch import Dispatcher
from offline.fit import Fit, reconstruct
from offline.job.preparation import prepare
from offline.job.zones import Job, Zone
from offline.provenance import describe
from offline.sampling.divisions import sample_elements, varying_axes
from offline.sampling.pilots import settle_zones
from schemas.errors import InputError, blaming
from schemas.inputs.document import validate
from schemas.inputs.medium import Medium
from schemas.inputs.overrides import apply_overrides
from schemas.inputs.reconstruction import Reconstruction
from schemas.notes import collecting
from schemas.store.contents import Store
from schemas.store.parts import keeps_blocks


def build(
    medium: Medium | str | PathLike[str],
    *,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Store:
    """Solve the cells of `medium`, a model or the path of its file, and fit A_H.

    Cells run on `executor`, or else in this process. `progress` is called with the number of cells done and
    the number known to be needed.
    """
    job = prepare(medium if isinstance(medium, Medium) else Medium.read(medium))
    return run_job(job, Dispatcher(executor=executor, progress=progress))


def run_job(job: Job, dispatcher: Dispatcher) -> Store:
    with blaming(file=job.medium.origin), collecting() as notes:
        job = settle_zones(job, dispatcher)
        if job.tolerance is None:
            mesh, samples = job.mesh, sample_elements(job, dispatcher)
            job, samples = check_samples(job, samples, job.element_zones[samples.elements], dispatcher)
            options = [_reconstruction(job, index) for index in range(len(job.zones))]
            varies = np.array([varying_axes(job, index) for index in range(len(job.zones))])
            with collecting() as fit_notes:
                fit = reconstruct(mesh, job.element_zones, samples, options, varies=varies)
            report: dict[str, Any] = {"spots": solve_spots(job, samples, options, fit, dispatcher)}
            fit = Spots.from_json(report["spots"], mesh.dimension).correct(mesh, fit, samples)
        else:
            from offline.sampling.tolerance.run import sample_to_tolerance

            with collecting() as fit_notes:
                job, mesh, samples, options, fit, outcome = sample_to_tolerance(job, dispatcher)
            varies, report = np.ones((len(job.zones), mesh.dimension), dtype=bool), {"tolerance": outcome}
    findings = {**report, "checks": dispatcher.checks}
    provenance = describe(job, options, varies, findings, [*job.notes, *notes], fit_notes)
    cells = dispatcher.cells
    if len(cells.keys) == 0:
        # A dispatcher that never saw a cell cannot know the shape of one.
        cells = replace(cells, values=samples.values.take(slice(0)))
    return Store(
        mesh=mesh,
        samples=samples,
        average_names=job.average_names,
        cells=cells,
        provenance=provenance,
        **_fitted(fit, provenance.report["zones"]),
    )


def refit(store: Store, overrides: Sequence[str] = ()) -> Store:
    """Fit the samples of `store` again, under overrides of the form reconstruction.KEY=VALUE."""
    for override in overrides:
        if not override.strip().startswith("reconstruction."):
            remedy = (
                "Only reconstruction.… can change without new cells; for the rest use `offline run --reuse`"
            )
            raise InputError("refit cannot set this key", remedy, key=override.partition("=")[0])
    changes = apply_overrides({"reconstruction": {}}, overrides)["reconstruction"]
    if "zones" not in store.provenance.report:
        raise InputError(
            "the store does not say how it was fitted", "Build it with offline run", file=store.origin
        )
    report = {key: value for key, value in store.provenance.report.items() if key != "tolerance"}
    zones = [zone | {"reconstruction": zone["reconstruction"] | changes} for zone in report["zones"]]
    try:
        options = [validate(Reconstruction, zone["reconstruction"]) for zone in zones]
    except InputError as error:
        error.key = f"reconstruction.{error.key}"
        raise
    with collecting() as fit_notes:
        varies = np.array([zone["varies"] for zone in zones])
        fit = reconstruct(store.mesh, store.patches.zones, store.samples, options, varies=varies)
    if "spots" in report:
        fit = Spots.from_json(report["spots"], store.mesh.dimension).correct(store.mesh, fit, store.samples)
    settings = dict(store.provenance.settings)
    settings["reconstruction"] = settings.get("reconstruction", {}) | changes
    kept = [note for note in store.provenance.notes if note not in report["fit_notes"]]
    if zones != report["zones"]:
        report["is_refitted"] = True
    report |= {"zones": zones, "fit_notes": fit_notes}
    provenance = replace(store.provenance, settings=settings, report=report, notes=[*kept, *fit_notes])
    return replace(store, provenance=provenance, origin=None, **_fitted(fit, zones))


def _reconstruction(job: Job, index: int) -> Reconstruction:
    zone, given = job.zones[index], job.medium.reconstruction
    defaults = zone.microstructure.default_reconstruction if isinstance(zone, Zone) else {}
    return given.model_copy(update={**defaults, **given.model_dump(exclude_unset=True)})


def _fitted(fit: Fit, zones: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    # How a block differs from its neighbours is no error.
    kept = np.array([keeps_blocks(zone) for zone in zones])
    exact, errors = kept[fit.patches.zones], fit.errors
    errors = replace(errors, fit=np.where(exact, 0, errors.fit), fit_rms=np.where(exact, 0, errors.fit_rms))
    return {name: getattr(fit, name) for name in ("patches", "polynomials", "average_coefficients")} | {
        "errors": errors
    }
