"""A picture of a store: the entries of A_H, Λ and the estimated error, on three slices in 3D."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.plots.figure import AXIS_NAMES, ERROR_COLOURS, FIELD_COLOURS, drawing
from pipelines.plots.views import colour_scale, drawn_sizes
from schemas.arrays import Bools, Floats, Ints
from schemas.physics import Block
from schemas.store import Store

PIXELS = {2: 300, 3: 150}
# Entries below this share of the largest are rounding or solver error, and a picture of them would be noise.
NEGLIGIBLE = 1e-7
# Slices pass just beside the middle, where cut-outs and borders tend to lie.
LEVELS = (0.49, 0.51)
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Slice:
    """The pixels along the axes `shown` that are `inside` the mesh, with their `points` and `elements`."""

    shown: tuple[int, int]
    title: str
    inside: Bools
    points: Floats
    elements: Ints


def plot_store(store: Store, path: Path) -> None:
    d = store.mesh.dimension
    slices = [_slice(store, shown) for shown in ([(0, 1)] if d == 2 else [(1, 2), (0, 2), (0, 1)])]
    panels, remark = _quantities(store, slices)
    columns = 2 if d == 3 or len(panels) == 4 else 3
    rows = math.ceil(len(panels) / columns)
    sizes = drawn_sizes(*store.mesh.bounds)
    width, height = (3.7, 0.8 + 2.3 * sizes[1]) if d == 2 else (6.6, 1.0 + 1.3 * sizes[1:].max())
    with drawing(path, (columns * width, rows * height + 0.3)) as figure:
        blocks = figure.subfigures(rows, columns, squeeze=False).ravel()
        for block, (name, (values, colours)) in zip(blocks, panels.items(), strict=False):
            _draw(block, store, slices, name, values, colours)
        figure.suptitle(remark, fontsize=9)


def _quantities(store: Store, slices: list[Slice]) -> tuple[dict[str, tuple[list[Floats], str]], str]:
    """By name, the values on each slice and their colour map; and what was left out."""
    panels, remarks = {}, []
    for block, sampled in store.physics.split(store.samples.values.tensors).items():
        shown, remark = _entries_worth_showing(block, sampled)
        tensors = [store.block(block.name).evaluate(each.points, each.elements) for each in slices]
        for entry in shown:
            images = [each.reshape(-1, block.size)[:, entry] for each in tensors]
            panels[block.components[entry].translate(SUBSCRIPTS)] = (images, FIELD_COLOURS)
        if remark:
            remarks.append(f"{block.symbol}_H {remark}")
    errors, name = store.errors.fit + store.errors.cells, "Estimated relative error"
    if np.isnan(errors).all() and not np.isnan(store.errors.fit).all():
        errors, name = store.errors.fit, "Fit error (the cells' is not known)"
    stability = "Λ (upper bound)" if store.patches.stability_kind == "bound" else "Λ"
    for title, values in ((stability, store.patches.stability), (name, errors)):
        panels[title] = ([values[each.elements] for each in slices], ERROR_COLOURS)
    return panels, "; ".join(remarks)


def _entries_worth_showing(block: Block, sampled: Floats) -> tuple[list[int], str]:
    """Their places in the flattened block, and what is true of the others."""
    if not block.is_square:
        return block.leading, ""
    k, least = block.shape[0], NEGLIGIBLE * np.abs(sampled).max()
    symmetric = np.abs(sampled - sampled.mT).max() <= least
    others = [i * k + j for i, j in np.ndindex(k, k) if j > i or (j < i and not symmetric)]
    present = [entry for entry in others if np.abs(sampled[:, *divmod(entry, k)]).max() > least]
    remarks = ["is symmetric"] if symmetric else []
    if present != others:
        remarks.append("has zeros in the other entries")
    remark = " and ".join(remarks) or "is not symmetric"
    return block.leading + present, remark if present else "is diagonal"


def _slice(store: Store, shown: tuple[int, int]) -> Slice:
    lower, upper = store.mesh.bounds
    if len(lower) == 2:
        return _cut(store, shown, 0.0)
    across = 3 - sum(shown)
    cuts = [_cut(store, shown, lower[across] + level * (upper - lower)[across]) for level in LEVELS]
    if cuts := [each for each in cuts if each.inside.any()]:
        # The smaller one shows the cut-out.
        return min(cuts, key=lambda each: len(each.elements))
    heights = store.mesh.barycentres[:, across]
    return _cut(store, shown, heights[np.argmin(np.abs(heights - (lower + upper)[across] / 2))])


def _cut(store: Store, shown: tuple[int, int], level: float) -> Slice:
    (lower, upper), d = store.mesh.bounds, store.mesh.dimension
    fractions = (np.arange(PIXELS[d]) + 0.5) / PIXELS[d]
    points = np.full((PIXELS[d], PIXELS[d], d), level)
    points[..., shown] = np.stack(
        np.meshgrid(*(lower[i] + fractions * (upper - lower)[i] for i in shown)), -1
    )
    elements, distances = store.locator.nearest(points.reshape(-1, d))
    inside = (distances == 0).reshape(points.shape[:2])
    title = f"{AXIS_NAMES[3 - sum(shown)]} = {level:.3g}" if d == 3 else ""
    return Slice(shown, title, inside, points[inside], elements[inside.ravel()])


def _draw(
    block: Any, store: Store, slices: list[Slice], name: str, values: list[Floats], colours: str
) -> None:
    lower, upper = store.mesh.bounds
    every, norm = block.subplots(1, len(slices), squeeze=False)[0], colour_scale(np.concatenate(values))
    for axes, cut, each in zip(every, slices, values, strict=True):
        x, y = cut.shown
        image = np.full(cut.inside.shape, np.nan)
        image[cut.inside] = each
        place = {"extent": (lower[x], upper[x], lower[y], upper[y]), "origin": "lower", "aspect": "auto"}
        # Grey shows through where the value is not known.
        axes.imshow(np.where(cut.inside, 0.85, np.nan), cmap="gray", vmin=0, vmax=1, **place)
        drawn = axes.imshow(image, cmap=colours, norm=norm, interpolation="nearest", **place)
        sizes = drawn_sizes(lower[[x, y]], upper[[x, y]])
        axes.set(xlabel=AXIS_NAMES[x], ylabel=AXIS_NAMES[y], box_aspect=sizes[1] / sizes[0])
        axes.set_title(cut.title, fontsize=8)
    if not np.isfinite(np.concatenate(values)).any():
        name += ": not known"
    else:
        block.colorbar(drawn, ax=list(every), shrink=0.85)
    block.suptitle(name, fontsize=10)
