"""Tables as curves on logarithmic axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.plots.figure import drawing
from pipelines.studies.paper.tables import ResultTable
from schemas.arrays import Floats

PANEL_SIZE = (4.0, 3.3)
# A guide runs this far below its curve, so that both stay visible.
GUIDE_OFFSET = 0.6
# Open shapes, so that curves which coincide still show.
MARKERS = "os^v"

Curves = Mapping[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class Panel:
    """`rates` adds a dotted guide that falls at that rate to each curve named. `levels` are level lines."""

    title: str
    x_label: str
    curves: Curves
    rates: Mapping[str, float] = field(default_factory=dict)
    levels: Mapping[str, float] = field(default_factory=dict)


def curves(table: ResultTable, columns: Sequence[str] | None = None) -> Curves:
    """The named columns, or all, against the first."""
    first, *others = table.columns
    return {name: (table[first], table[name]) for name in columns or others}


def plot_panels(path: Path, *panels: Panel) -> None:
    width, height = PANEL_SIZE
    with drawing(path, (width * max(len(panels), 1.25), height)) as figure:
        for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            draw_panel(axes, panel)


def draw_panel(axes: Any, panel: Panel) -> None:
    for (name, (sizes, errors)), marker in zip(panel.curves.items(), cycle(MARKERS)):
        (line,) = axes.loglog(sizes, errors, marker=marker, markersize=5, fillstyle="none", label=name)
        if name in panel.rates:
            rate, ends = panel.rates[name], np.array([np.sqrt(sizes[0] * sizes[-1]), sizes[-1]])
            guide = GUIDE_OFFSET * errors[-1] * (ends / ends[-1]) ** -rate
            axes.loglog(ends, guide, ":", color=line.get_color())
            slope = f" −{Fraction(rate).limit_denominator(10)}"
            axes.text(ends[-1], guide[-1], slope, color=line.get_color(), va="center")
            axes.set_xmargin(0.1)
    for (name, level), style in zip(panel.levels.items(), ("--", "-."), strict=False):
        axes.axhline(level, color="0.4", linestyle=style, linewidth=1, label=name)
    sizes = np.unique(np.concatenate([sizes for sizes, _ in panel.curves.values()]))
    if len(sizes) <= 8:
        axes.set_xticks(sizes, [f"{size:g}" for size in sizes])
        axes.set_xticks([], minor=True)
    axes.set(title=panel.title, xlabel=panel.x_label)
    axes.grid()
    axes.legend(fontsize="small")
