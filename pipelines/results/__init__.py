"""The files of one solution: for ParaView, and pictures."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from schemas.files import replacing

if TYPE_CHECKING:
    from online.result import Snapshot

SERIES = "solution-series"
_PICTURES = ("solution", "history", "mesh", "convergence")
_NAMES = {SERIES, "solution.vtu", "solution.pvd", *(f"{each}.png" for each in _PICTURES)}


def is_result(name: str) -> bool:
    """Whether `write_results` may write a file or folder of this name."""
    return name in _NAMES


def write_results(folder: Path, snapshots: Iterable["Snapshot"], summary: Mapping[str, Any]) -> None:
    """Write what applies to the run that `summary` describes. The last of `snapshots` is the final state."""
    from pipelines.plots.curves import plot_convergence, plot_history
    from pipelines.plots.solution import plot_mesh, plot_solution
    from pipelines.results.vtu import write_collection, write_vtu

    series: dict[str, float] = {}
    for snapshot in snapshots:
        name = "solution.vtu"
        if snapshot.time is not None:
            name = f"{SERIES}/{len(series):05d}.vtu"
            series[name] = snapshot.time
        write_vtu(folder / name, snapshot)
    plot_solution(folder / "solution.png", snapshot)
    if series:
        write_collection(folder / "solution.pvd", series)
        with replacing(folder / "solution.vtu") as draft:
            shutil.copyfile(folder / name, draft)
    if summary.get("history"):
        plot_history(folder / "history.png", summary["history"])
    if summary.get("steps"):
        plot_mesh(folder / "mesh.png", snapshot)
        plot_convergence(
            folder / "convergence.png", summary["steps"], snapshot.degree, snapshot.mesh.dimension
        )
