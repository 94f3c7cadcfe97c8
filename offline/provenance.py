"""What a store says about its own making. It names no user, host or absolute path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from offline.job.zones import TableZone, Zone
from schemas.files import digest_file
from schemas.inputs.document import named_files
from schemas.store.parts import Provenance
from schemas.store.report import CellReport, RunReport, ZoneReport
from schemas.version import __version__

if TYPE_CHECKING:
    from offline.sampling.outcome import Sampled


def describe(sampled: "Sampled", checks: int, notes: Sequence[str]) -> Provenance:
    job = sampled.job
    files = list(named_files(job.medium))

    def without_folders(text: str) -> str:
        for file in files:
            for private in (str(file.path.absolute()), file.name.replace("\\", "\\\\"), file.name):
                text = text.replace(private, file.public_name)
        return text

    zones = [
        describe_zone(zone, reconstruction=each.model_dump(by_alias=True), varies=axes.tolist())
        for zone, each, axes in zip(job.zones, sampled.options, sampled.varies, strict=True)
    ]
    return Provenance(
        program=f"effmat {__version__}",
        medium=without_folders(job.medium.text),
        settings=job.medium.model_dump(mode="json", by_alias=True, exclude_unset=True),
        files={file.public_name: digest_file(file.path) for file in files},
        report=RunReport(
            zones=zones, misplaced_volume=job.misplaced, checks=checks, **sampled.findings.as_json()
        ),
        notes=[without_folders(note) for note in dict.fromkeys(notes)],
    )


def describe_zone(zone: Zone | TableZone, **more: Any) -> ZoneReport:
    if isinstance(zone, TableZone):
        return ZoneReport(name=zone.name, rows=len(zone.points), **more)
    return ZoneReport(
        name=zone.name,
        cell=CellReport(**zone.cell.model_dump()),
        size_error=zone.size_error,
        error_kind=zone.error_kind,
        blocks=zone.microstructure.by_element,
        **zone.microstructure.describe(),
        **more,
    )
