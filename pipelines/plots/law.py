"""A picture of a law: each property and average against each free parameter."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pipelines.plots.entries import distinct_entries
from pipelines.plots.figure import LINE_COLOURS, Band, grid_columns
from schemas.arrays import Floats
from schemas.errors import format_point, printable, silenced
from schemas.store import Store

STEPS = 201
PANEL_INCHES = (4.4, 2.3)
# A longer legend would cover the curves, and stands beside them.
MOST_INSIDE = 3
# Positive values that span this factor get a logarithmic axis.
WIDE = 50
_STYLES = ("-", "--", ":")

#: By the name of a property or an average: its curves, by their labels.
Curves = dict[str, dict[str, Floats]]


def curves_along(store: Store, parameter: str) -> tuple[Floats, str, Curves]:
    """The parameter's values, what is held meanwhile, and the curves."""
    low, high = store.free[parameter]
    values = (np.geomspace if high > WIDE * low > 0 else np.linspace)(low, high, STEPS)
    changed = [part for part in store.properties.values() if part.law and parameter in part.law.names]
    point = (changed[0] if changed else store).place_for(parameter)
    held = {name: each.clip(*store.free[name]).item() for name, each in store.defaults(point).items()}
    points, free, curves = np.repeat(point, STEPS, axis=0), held | {parameter: values}, Curves()
    with silenced():
        for part in store.properties.values():
            curves |= distinct_entries(part, part.values_at(points, free))
        curves |= {
            f"mean of {name}": {"": store.average(name, points, **free)} for name in store.average_names
        }
    words = [f"{name} = {value:.4g}" for name, value in held.items() if name != parameter]
    if not (store.is_card and store.law and store.law.names <= store.free.keys()):
        words.append(f"x = {format_point(point[0])}")
    return values, ", ".join(words), curves


def law_band(store: Store) -> Band:
    """A column for each free parameter. The panels of a single one fill rows instead."""
    along = {name: curves_along(store, name) for name in store.free}
    quantities = list(next(iter(along.values()))[2])
    panels = [(quantity, parameter) for quantity in quantities for parameter in along]
    columns = len(along) if len(along) > 1 else grid_columns(len(panels))
    rows = math.ceil(len(panels) / columns)

    def draw(figure: Any) -> None:
        for index, (quantity, parameter) in enumerate(panels):
            values, held, curves = along[parameter]
            axes = figure.add_subplot(rows, columns, index + 1)
            _draw_panel(axes, values, curves[quantity])
            axes.set(xlabel=printable(parameter), ylabel=printable(quantity))
            if values[-1] > WIDE * values[0] > 0:
                axes.set_xscale("log")
            if held and index < columns:
                axes.set_title(printable(f"at {held}"), fontsize=8)

    return Band((PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows + 0.2), draw)


def _draw_panel(axes: Any, values: Floats, lines: Mapping[str, Floats]) -> None:
    for index, (label, line) in enumerate(lines.items()):
        axes.plot(values, line, _STYLES[index // len(LINE_COLOURS) % len(_STYLES)], label=label)
    every = np.array(list(lines.values()))
    if every.max() > WIDE * every.min() > 0:
        axes.set_yscale("log")
    elif np.ptp(every) < 0.02 * np.abs(every).max():
        # A constant must look like one, and not like its rounding.
        axes.set_ylim(sorted([0, 1.3 * every.mean()]))
    axes.grid()
    if len(lines) > MOST_INSIDE:
        axes.legend(fontsize=7, ncols=1 + len(lines) // 11, loc="upper left", bbox_to_anchor=(1, 1))
    elif any(lines):
        axes.legend(fontsize=7)
