"""The whole stage: medium → samples → patches and fit → store."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike

from offline.dispatch import Dispatcher
from offline.fit.reconstruction import Fit
from offline.job.preparation import prepare_all
from offline.job.zones import Job, Zone
from offline.sampling.pilots import settle_zones
from schemas.errors import collecting, concerning, error_context
from schemas.files import digest_file
from schemas.inputs.document import named_files
from schemas.inputs.medium import Medium
from schemas.store import Provenance, RunReport, Store
from schemas.version import __version__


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
    jobs = prepare_all(medium if isinstance(medium, Medium) else Medium.read(medium))
    return run_jobs(jobs, Dispatcher(executor, progress))


def run_jobs(jobs: Sequence[Job], dispatcher: Dispatcher) -> Store:
    parts = []
    for job in jobs:
        with concerning(job.physics.name if len(jobs) > 1 else ""):
            parts.append(run_job(job, dispatcher))
    if len(parts) > 1:
        made = parts[0].provenance
        report = made.report.model_copy(update={"unit_cells": dispatcher.needed.total})
        parts[0] = replace(parts[0], provenance=replace(made, report=report))
    return Store.join(parts)


def run_job(job: Job, dispatcher: Dispatcher) -> Store:
    with error_context(file=job.medium.origin), collecting() as notes:
        if job.tolerance is None:
            from offline.sampling.divisions import sample_by_divisions

            (job, fit, findings), law = sample_by_divisions(settle_zones(job, dispatcher), dispatcher), None
        else:
            from offline.sampling.tolerance.run import sample_to_tolerance

            job, fit, findings, law = sample_to_tolerance(settle_zones(job, dispatcher), dispatcher)
    provenance = _provenance(job, fit, findings, dispatcher.checks[job.physics], [*job.notes, *notes])
    cells, parts = dispatcher.cells(job.physics), fit.store_parts(provenance.report.zones)
    return Store(
        average_names=job.average_names,
        cells=cells,
        provenance=provenance,
        plane=job.medium.domain.plane,
        law=law,
        **parts,
    )


def _provenance(job: Job, fit: Fit, findings: RunReport, checks: int, notes: Sequence[str]) -> Provenance:
    """What a store says about its own making. It names no user, host or absolute path."""
    files = list(named_files(job.medium))

    def without_folders(text: str) -> str:
        for file in files:
            for private in (str(file.path.absolute()), file.name.replace("\\", "\\\\"), file.name):
                text = text.replace(private, file.public_name)
        return text

    zones = []
    for zone, options, varies in zip(job.zones, fit.options, fit.varies, strict=True):
        found = {"reconstruction": options.model_dump(by_alias=True), "varies": varies.tolist()}
        if isinstance(zone, Zone):
            found |= {"size_error": zone.size_error, "error_kind": zone.error_kind}
        zones.append(zone.report(**found))
    return Provenance(
        program=f"effmat {__version__}",
        medium=without_folders(job.medium.text),
        settings=job.medium.model_dump(mode="json", by_alias=True, exclude_unset=True),
        files={file.public_name: digest_file(file.path) for file in files},
        report=RunReport(zones=zones, misplaced_volume=job.misplaced, checks=checks, **findings.as_json()),
        notes=[without_folders(note) for note in dict.fromkeys(notes)],
    )
