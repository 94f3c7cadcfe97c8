"""Curves from a summary: the error of an adaptive run, and the history of one in time."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.plots.figure import LINE_COLOURS, drawing

# More curves than colours could not be told apart, and a longer name would push the axes aside.
MOST_CURVES, LONGEST_NAME = len(LINE_COLOURS), 30
# A flux that stays below this share of the largest is zero, to the solver's accuracy.
ZERO = 1e-8
_EXTREME = {"linestyle": "--", "zorder": 3}

Records = Sequence[Mapping[str, Any]]


def plot_convergence(path: Path, steps: Records, degree: int, dimension: int) -> None:
    """The relative errors of `steps` against their unknowns, beside the best slope for this degree."""
    dofs = np.array([step["dofs"] for step in steps])
    with drawing(path) as figure:
        axes = figure.subplots()
        axes.set(xlabel="unknowns", ylabel="relative error", title="Adaptive refinement")
        lowest = []
        for key, label in (("estimate", "estimated energy error"), ("h1_error", "true H¹ error")):
            errors = np.array([step.get(key) for step in steps], dtype=float)
            if np.any(known := errors > 0):
                axes.loglog(dofs[known], errors[known], "o-", label=label)
                lowest.append(errors[known][-1])
        if not lowest:
            axes.text(0.5, 0.5, "The error is zero", ha="center", transform=axes.transAxes)
            return
        if len(dofs) > 1:
            rate = Fraction(degree, dimension)
            slope = 0.7 * min(lowest) * (dofs / dofs[-1]) ** -float(rate)
            axes.loglog(dofs, slope, "--", color="0.5", label=f"best slope, −{rate}")
        axes.grid()
        axes.legend()


def plot_history(path: Path, history: Records, quantity: str) -> None:
    times = [record["time"] for record in history]
    values = {name: [record[name] for record in history] for name in ("max", "min")}
    probes = history[0]["probes"]
    for key in probes if isinstance(probes, Mapping) else range(len(probes)):
        label = f"at {key}" if isinstance(key, str) else f"probes.{key}"
        values[label] = [record["probes"][key] for record in history]
    # The state at the start has no flux.
    by_name = [_inflows(record) for record in history]
    fluxes = {name: [each.get(name, np.nan) for each in by_name] for name in by_name[-1]}
    sizes = {name: np.nanmax(np.abs(each)) for name, each in fluxes.items()}
    flowing = [name for name in sizes if sizes[name] > ZERO * max(sizes.values())]
    largest = sorted(flowing, key=lambda name: -sizes[name])[:MOST_CURVES]
    panels = [(quantity, values)]
    if largest:
        panels.append(("inward flux", {name: fluxes[name] for name in fluxes if name in largest}))
    with drawing(path, (7.0, 1.5 + 2 * len(panels))) as figure:
        rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, curves) in zip(rows, panels, strict=True):
            names = list(curves)[:MOST_CURVES]
            # A probe often lies at an extreme, and would hide its curve.
            styles = dict.fromkeys(("max", "min") if curves is values else (), _EXTREME)
            lines = [axes.plot(times, curves[name], **styles.get(name, {}))[0] for name in names]
            axes.legend(lines, map(_shorten, names), loc="upper left", bbox_to_anchor=(1, 1))
            axes.set_ylabel(label)
            axes.grid()
        axes.set_xlabel("time")


def _inflows(record: Mapping[str, Any]) -> dict[str, float]:
    """Through each boundary, and by the terms of the balance that act inside the part."""
    inside = {
        f"({key})": (record.get("balance") or {}).get(key, 0) for key in ("source", "wells", "exchange")
    }
    return record["boundary_flux"] | inside if record.get("boundary_flux") else {}


def _shorten(name: str) -> str:
    name = "".join(each if each.isprintable() else "�" for each in name)
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
