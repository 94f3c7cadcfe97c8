"""A_H for other solvers. docs/export.md describes the files."""

from pathlib import Path
from typing import TYPE_CHECKING

from schemas.errors import InputError

if TYPE_CHECKING:
    from schemas.store import Store


def export(store: "Store", output: Path, *, points: Path | None = None, mesh: Path | None = None) -> None:
    """Write A_H at `points`, at the barycentres of `mesh`, or else at those of the sampling mesh."""
    from pipelines.export import abaqus, plain, sites

    writers = {".vtu": plain.write_sites, ".csv": plain.write_table, ".inp": abaqus.write_materials}
    if (suffix := output.suffix.lower()) not in writers:
        cause = f"'{output.suffix}' is not a format of export"
        raise InputError(cause, "End the name in .vtu, .csv or .inp", file=output)
    if points and mesh:
        raise InputError("--points and --mesh are both given", "Keep one of them")
    if points and suffix == ".inp":
        raise InputError("Abaqus takes materials by element", "Give --mesh in place of --points", file=output)
    if points:
        found = sites.at_points(store, points)
    else:
        found = sites.on_mesh(store, mesh) if mesh else sites.on_sampling_mesh(store)
    writers[suffix](output, found)
