"""What a store says about its own making. It names no user, host or absolute path."""

from collections.abc import Mapping, Sequence
from typing import Any

from offline.job.zones import Job, TableZone, Zone
from schemas.arrays import Bools
from schemas.files import digest_file
from schemas.inputs.document import named_files
from schemas.inputs.reconstruction import Reconstruction
from schemas.store.parts import Provenance
from schemas.version import __version__


def describe(
    job: Job,
    options: Sequence[Reconstruction],
    varies: Bools,
    findings: Mapping[str, Any],
    notes: Sequence[str],
    fit_notes: Sequence[str],
) -> Provenance:
    """`options` and `varies` are what each zone was fitted with. A refit replaces the `fit_notes`."""
    files = list(named_files(job.medium))

    def without_folders(text: str) -> str:
        for file in files:
            for private in (str(file.path.absolute()), file.name.replace("\\", "\\\\"), file.name):
                text = text.replace(private, file.public_name)
        return text

    zones = [
        describe_zone(zone) | {"reconstruction": each.model_dump(by_alias=True), "varies": axes.tolist()}
        for zone, each, axes in zip(job.zones, options, varies, strict=True)
    ]
    return Provenance(
        program=f"effmat {__version__}",
        medium=without_folders(job.medium.text),
        settings=job.medium.model_dump(mode="json", by_alias=True, exclude_unset=True),
        files={file.public_name: digest_file(file.path) for file in files},
        report={"zones": zones, "misplaced_volume": job.misplaced, "fit_notes": list(fit_notes), **findings},
        notes=[without_folders(note) for note in dict.fromkeys(notes)],
    )


def describe_zone(zone: Zone | TableZone) -> dict[str, Any]:
    if isinstance(zone, TableZone):
        return {"name": zone.name, "rows": len(zone.points)}
    return {
        "name": zone.name,
        "cell": zone.cell.model_dump(),
        "size_error": zone.size_error,
        "error_kind": zone.error_kind,
        "blocks": zone.microstructure.by_element,
        **zone.microstructure.describe(),
    }
