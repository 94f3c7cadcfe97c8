"""The files of one solution: for ParaView, and pictures."""

import shutil
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from online.model.equation import EQUATIONS
from schemas.files import replacing

if TYPE_CHECKING:
    from online.result import Snapshot

# The files of the first equation are named so, and those of another by its table in the problem file.
FIRST = "solution"
DESIGN = "design.vtu"
_OF_AN_EQUATION = ("{}.vtu", "{}.pvd", "{}-series", "{}.png", "{}-mesh.png", "{}-convergence.png")
_NAMES = {
    *(pattern.format(each.table or FIRST) for each in EQUATIONS for pattern in _OF_AN_EQUATION),
    *("history.png", "mesh.png", "convergence.png"),
    *(DESIGN, "design.png", "design-history.png"),
}


def is_result(name: str) -> bool:
    """Whether `write_results` may write a file or folder of this name."""
    return name in _NAMES


def write_results(
    folder: Path,
    snapshots: Iterable["Snapshot"],
    summary: Mapping[str, Any],
    others: Mapping[str, Iterable["Snapshot"]] | None = None,
) -> None:
    """Write what applies to the run that `summary` describes. The last of `snapshots` is the final state.

    The `others` are those of further equations, by table. They join the first's VTU if they have its mesh.
    """
    from pipelines.plots.curves import plot_convergence, plot_history
    from pipelines.plots.solution import plot_mesh, plot_solution
    from pipelines.results.vtu import write_collection, write_vtu

    streams = {FIRST: snapshots, **(others or {})}
    series: dict[str, dict[str, float]] = {}
    for moment in zip(*streams.values(), strict=True):
        final = dict(zip(streams, moment, strict=True))
        for stem, snapshot in _merged(final).items():
            name = f"{stem}.vtu"
            if snapshot.time is not None:
                name = f"{stem}-series/{len(series.setdefault(stem, {})):05d}.vtu"
                series[stem][name] = snapshot.time
            write_vtu(folder / name, snapshot)
    for stem, times in series.items():
        write_collection(folder / f"{stem}.pvd", times)
        with replacing(folder / f"{stem}.vtu") as draft:
            shutil.copyfile(folder / [*times][-1], draft)
    if summary.get("history"):
        plot_history(folder / "history.png", summary["history"], final[FIRST].quantity or "u")
    for stem, snapshot in final.items():
        plot_solution(folder / f"{stem}.png", snapshot)
        figures, prefix = (_first_figures(summary), "") if stem == FIRST else (summary[stem], f"{stem}-")
        if steps := figures.get("steps"):
            plot_mesh(folder / f"{prefix}mesh.png", snapshot)
            plot_convergence(
                folder / f"{prefix}convergence.png", steps, snapshot.degree, snapshot.mesh.dimension
            )


def _first_figures(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """Those of the scalar problem, or else of the first table."""
    tables = [] if "integral" in summary else [each.table for each in EQUATIONS if each.table in summary]
    return summary[tables[0]] if tables else summary


def _merged(snapshots: Mapping[str, "Snapshot"]) -> dict[str, "Snapshot"]:
    """With the fields of those that have the first one's nodes moved into it."""
    merged = {FIRST: snapshots[FIRST]}
    for stem, snapshot in list(snapshots.items())[1:]:
        first = merged[FIRST]
        if np.array_equal(first.nodes, snapshot.nodes) and np.array_equal(first.points, snapshot.points):
            merged[FIRST] = replace(first, fields={**first.fields, **snapshot.fields})
        else:
            merged[stem] = snapshot
    return merged
