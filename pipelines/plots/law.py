"""A picture of a law: each property and average against each free parameter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipelines.plots.entries import distinct_entries
from pipelines.plots.figure import LINE_COLOURS
from schemas.arrays import Floats
from schemas.errors import format_point, printable, silenced
from schemas.store import Store

STEPS = 201
PANEL_INCHES = (4.3, 2.1)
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
    points, free, curves = np.repeat(point, STEPS, axis=0), held | {parameter: values}, {}
    with silenced():
        for part in store.properties.values():
            for block, tensors in part.physics.show(part.values_at(points, free)).items():
                entries = distinct_entries(block, tensors, part.estimated_error)
                curves[block.name] = {
                    label: tensors.reshape(STEPS, -1)[:, each] for label, each in entries.items()
                }
        curves |= {
            f"mean of {name}": {"": store.average(name, points, **free)} for name in store.average_names
        }
    words = [f"{name} = {value:.4g}" for name, value in held.items() if name != parameter]
    if not (store.is_card and store.law and store.law.names <= store.free.keys()):
        words.append(f"x = {format_point(point[0])}")
    return values, ", ".join(words), curves


def law_inches(store: Store) -> tuple[float, float]:
    rows = sum(len(part.physics.quantities) for part in store.properties.values()) + len(store.average_names)
    return PANEL_INCHES[0] * len(store.free) + 0.8, PANEL_INCHES[1] * rows + 0.5


def draw_law(figure: Any, store: Store) -> None:
    columns = {name: curves_along(store, name) for name in store.free}
    rows = len(next(iter(columns.values()))[2])
    grid = figure.subplots(rows, len(columns), sharex="col", squeeze=False)
    for column, (parameter, (values, held, curves)) in zip(grid.T, columns.items(), strict=True):
        for axes, (name, lines) in zip(column, curves.items(), strict=True):
            _draw_panel(axes, values, lines)
            axes.set_ylabel(printable(name))
        column[0].set_title(printable(f"at {held}") if held else "", fontsize=8)
        column[-1].set(
            xlabel=printable(parameter), xscale="log" if values[-1] > WIDE * values[0] > 0 else "linear"
        )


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
    if any(lines):
        axes.legend(fontsize=7, ncols=1 + len(lines) // 7)
