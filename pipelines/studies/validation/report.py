"""The study's tables and its plot."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.plots.figure import LINE_COLOURS, drawing
from pipelines.studies.results import rates
from pipelines.studies.validation.comparison import ScaleComparison, ScaleStep


def rows(comparison: ScaleComparison) -> Iterator[Sequence[Any]]:
    yield ("ε", "∫u", "u", "∇u", "corrected", "check: ∫u", "u", "∇u", "unknowns", "seconds")
    for step in comparison.steps:
        figures = (*astuple(step.homogenized), step.corrected_gradient, *astuple(step.coarser))
        cost = step.unknowns, f"{step.seconds:.2f}"
        yield (f"1/{step.periods}", *(f"{each:.2e}" for each in figures), *cost)
    found = rates([step.periods for step in comparison.steps], np.transpose(_curves(comparison.steps)))
    yield ("rate", "", *(f"{each:.2f}" for each in found), "")
    yield ("offline", f"{comparison.cells} cells in {comparison.offline_seconds:.2f} s")
    yield ("online", f"{comparison.unknowns:,} unknowns in {comparison.online_seconds:.2f} s, for any ε")


def _curves(steps: Sequence[ScaleStep]) -> list[list[float]]:
    """The errors of u, of ∇u, and of ∇u with the correctors. That of ∫u can change sign, and has no rate."""
    figures = [(step.homogenized.value, step.homogenized.gradient, step.corrected_gradient) for step in steps]
    return np.transpose(figures).tolist()


def plot(path: Path, comparisons: Sequence[ScaleComparison]) -> None:
    with drawing(path, (8.4, 6.0)) as figure:
        grid = figure.subplots(2, len(comparisons), height_ratios=(2, 3), squeeze=False)
        for (above, below), comparison in zip(grid.T, comparisons, strict=True):
            _draw_profiles(above, comparison)
            _draw_errors(below, comparison.steps)
        figure.legend(*below.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def _draw_profiles(axes: Any, comparison: ScaleComparison) -> None:
    full, homogenized = comparison.profiles
    along = np.linspace(0, 1, len(full))
    axes.plot(along, full, color="black", linewidth=0.9, label=f"full solve, ε = 1/{comparison.shown}")
    axes.plot(along, homogenized, color=LINE_COLOURS[0], label="homogenized")
    axes.set(title=comparison.name, xlabel="x₁ = x₂", ylabel="u")
    axes.legend(loc="lower center")


def _draw_errors(axes: Any, steps: Sequence[ScaleStep]) -> None:
    sizes, curves = np.array([1 / step.periods for step in steps]), _curves(steps)
    for errors, label in zip(curves, ("u", "∇u", "∇u with correctors"), strict=True):
        axes.loglog(sizes, errors, "o-", label=label)
    axes.loglog(sizes, 0.6 * curves[0][0] * sizes / sizes[0], "--", color="0.5", label="slope ε")
    axes.loglog(
        sizes, [step.coarser.value for step in steps], "s:", color="black", label="u, coarser full solve"
    )
    axes.set_xticks(sizes, [f"1/{step.periods}" for step in steps])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="period ε", ylabel="relative distance from the full solve", ylim=(5e-5, 1))
    axes.invert_xaxis()
    axes.grid()
