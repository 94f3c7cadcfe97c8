"""A picture of a store: its law, and maps of its properties, Λ and the error, on three slices in 3D."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.plots.entries import distinct_entries
from pipelines.plots.figure import AXIS_NAMES, ERROR_COLOURS, FIELD_COLOURS, drawing
from pipelines.plots.law import draw_law, law_inches
from pipelines.plots.views import colour_scale, drawn_sizes
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import printable
from schemas.store import Store
from schemas.tensors import ratio

# Along a slice's longer side: about as many as it is shown with, so that none is dropped.
PIXELS = {2: 300, 3: 150}
CONSTANT_INCHES = (5.0, 4.0)
# Slices pass just beside the middle, where cut-outs and borders tend to lie.
LEVELS = (0.49, 0.51)
# A layer is drawn at least this many pixels wide, if it differs by this share from what lies on both sides.
LEAST_PIXELS, DISTINCT = 3, 0.05


@dataclass(frozen=True)
class Slice:
    """The pixels along the axes `shown` that are `inside` the mesh, with their `points` and `elements`.

    If it `is_widened`, some pixels show a point of a thin layer beside them.
    """

    shown: tuple[int, int]
    title: str
    inside: Bools
    points: Floats
    elements: Ints
    is_widened: bool


def plot_store(store: Store, path: Path) -> None:
    """The law's curves if there are free parameters, and maps of all that varies over the domain."""
    bands: list[tuple[tuple[float, float], Callable[[Any], None]]] = []
    if store.free:
        bands.append((law_inches(store), partial(draw_law, store=store)))
    elif store.is_card:
        bands.append((CONSTANT_INCHES, partial(_draw_constants, store=store)))
    for part in store.properties.values():
        if not (store.is_card or (store.free and part.law and part.law.names <= store.free.keys())):
            bands.append(_maps(part))
    widths, heights = zip(*(inches for inches, _ in bands), strict=True)
    with drawing(path, (max(widths), sum(heights) + 0.3 * bool(store.title or store.units))) as figure:
        places = figure.subfigures(len(bands), height_ratios=heights, squeeze=False).ravel()
        for place, (_, draw) in zip(places, bands, strict=True):
            draw(place)
        if words := [each for each in (store.title, store.units and f"({store.units})") if each]:
            figure.suptitle(printable(" ".join(words)), fontsize=11, wrap=True)


def _draw_constants(figure: Any, store: Store) -> None:
    """A card without parameters has one value of each entry."""
    point, lines = store.mesh.barycentres, []
    for part in store.properties.values():
        for block, tensors in part.physics.show(part.values_at(point)).items():
            entries = distinct_entries(block, tensors, part.estimated_error)
            lines += [f"{label} = {tensors.flat[entry]:.5g}" for label, entry in entries.items()]
    lines += [f"mean of {name} = {store.average(name, point).item():.5g}" for name in store.average_names]
    figure.text(0.1, 0.5, "\n".join(lines), va="center")


def _maps(store: Store) -> tuple[tuple[float, float], Callable[[Any], None]]:
    """Of one property: their size in inches, and what draws them."""
    d = store.mesh.dimension
    slices = [_slice(store, shown) for shown in ([(0, 1)] if d == 2 else [(1, 2), (0, 2), (0, 1)])]
    panels = _quantities(store, slices)
    columns = 2 if d == 3 or len(panels) == 4 else 3
    rows = math.ceil(len(panels) / columns)
    sizes = drawn_sizes(*store.mesh.bounds)
    width, height = (3.7, 0.8 + 2.3 * sizes[1]) if d == 2 else (6.6, 1.0 + 1.3 * sizes[1:].max())

    def draw(figure: Any) -> None:
        blocks = figure.subfigures(rows, columns, squeeze=False).ravel()
        for block, (name, (values, colours)) in zip(blocks, panels.items(), strict=False):
            _draw(block, store, slices, name, values, colours)
        remark = f"{store.physics.name.capitalize()}: entries not shown are 0, or mirror those shown"
        if any(each.is_widened for each in slices):
            remark += ". Thin layers are drawn wider than they are"
        figure.suptitle(remark, fontsize=9)

    return (columns * width, rows * height + 0.3), draw


def _quantities(store: Store, slices: list[Slice]) -> dict[str, tuple[list[Floats], str]]:
    """By name, the values on each slice and their colour map."""
    panels, ends = {}, np.cumsum([len(each.points) for each in slices])
    points = np.concatenate([each.points for each in slices])
    values = _values(store, points, np.concatenate([each.elements for each in slices]))
    for block, tensors in store.physics.show(values).items():
        for label, entry in distinct_entries(block, tensors, store.estimated_error).items():
            panels[label] = (np.split(tensors.reshape(-1, block.size)[:, entry], ends[:-1]), FIELD_COLOURS)
    own = store.evaluated_errors
    errors, name = own.fit + own.cells, "Estimated relative error"
    if np.isnan(errors).all() and not np.isnan(own.fit).all():
        errors, name = own.fit, "Fit error (the cells' is not known)"
    if not store.has_law:
        stability = "Λ (upper bound)" if store.patches.stability_kind == "bound" else "Λ"
        panels[stability] = ([store.patches.stability[each.elements] for each in slices], ERROR_COLOURS)
    return panels | {name: ([errors[each.elements] for each in slices], ERROR_COLOURS)}


def _values(store: Store, points: Floats, elements: Ints) -> Floats:
    return store.values_at(points) if store.has_law else store.polynomials.evaluate(points, elements)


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
    counts = np.rint(PIXELS[d] * drawn_sizes(lower[[*shown]], upper[[*shown]])).astype(int)
    lines = (np.linspace(lower[i], upper[i], 2 * n + 1)[1::2] for i, n in zip(shown, counts, strict=True))
    points = np.full((*counts[::-1], d), level)
    points[..., shown] = np.stack(np.meshgrid(*lines), -1)
    elements, distances = store.locator.nearest(points.reshape(-1, d))
    inside = (distances == 0).reshape(points.shape[:2])
    elements, is_widened = elements.reshape(inside.shape), False
    for across in (0, 1):
        rows, columns, places, owners = _thin_layers(store, points, shown, across)
        points[rows, columns], elements[rows, columns] = places, owners
        is_widened |= bool(inside[rows, columns].any())
    title = f"{AXIS_NAMES[3 - sum(shown)]} = {level:.3g}" if d == 3 else ""
    return Slice(shown, title, inside, points[inside], elements[inside], is_widened)


def _thin_layers(
    store: Store, grid: Floats, shown: tuple[int, int], across: int
) -> tuple[Ints, Ints, Floats, Ints]:
    """The rows and columns of the pixels near layers normal to `shown[across]`, with a point and an element
    of the layer for each. `grid` has the pixels' own points. The most distinct layer comes last."""
    (lower, upper), (low, high), count = store.mesh.bounds, store.mesh.element_bounds, grid.shape[1 - across]
    axis, along, pixel = shown[across], shown[1 - across], (upper - lower) / count
    pixel[along] = (upper - lower)[along] / grid.shape[across]
    sizes = (high - low) / pixel
    is_thin = (sizes[:, axis] < LEAST_PIXELS) & (sizes[:, along] > LEAST_PIXELS * sizes[:, axis])
    for other in {*range(len(lower))} - {*shown}:
        is_thin &= (low[:, other] <= grid[0, 0, other]) & (grid[0, 0, other] <= high[:, other])
    thin = np.flatnonzero(is_thin)
    first, last = (
        np.rint((each[thin, along] - lower[along]) / pixel[along]).astype(int) for each in (low, high)
    )
    owners = np.repeat(thin, last - first)
    lines = np.arange(len(owners)) + np.repeat(last - np.cumsum(last - first), last - first)
    points = np.tile(grid[0, 0], (len(owners), 1))
    points[:, along], points[:, axis] = (
        lower[along] + (lines + 0.5) * pixel[along],
        (low + high)[owners, axis] / 2,
    )

    # A jump, or a steep slope, is like one of its sides or lies between them. A layer is beyond both.
    reach = LEAST_PIXELS * pixel * np.eye(len(lower))[axis]
    probes = np.clip([points, points - reach, points + reach], lower, upper).reshape(-1, len(lower))
    elements, distances = store.locator.nearest(probes)
    elements, is_inside = elements.reshape(3, -1), (distances == 0).reshape(3, -1).all(axis=0)
    if not is_inside.any():
        return lines[:0], lines[:0], points[:0], owners[:0]
    points, lines, elements = points[is_inside], lines[is_inside], elements[:, is_inside]
    probes = probes.reshape(3, -1, len(lower))[:, is_inside].reshape(-1, len(lower))
    own, *sides = _values(store, probes, elements.ravel()).reshape(3, len(points), -1)
    is_entry = (
        np.abs([own, *sides]).max(axis=0) > DISTINCT**2 * np.abs([own, *sides]).max(axis=(0, 2))[:, None]
    )
    nearest = own.clip(np.minimum(*sides), np.maximum(*sides))
    scores = (is_entry * ratio(np.abs(own - nearest), np.maximum(np.abs(own), np.abs(nearest)))).max(axis=1)
    chosen = np.argsort(scores)[np.sort(scores) > DISTINCT]
    starts = ((points[chosen, axis] - lower[axis]) // pixel[axis] - LEAST_PIXELS // 2).clip(
        0, count - LEAST_PIXELS
    )
    spread, chosen = (
        (starts.astype(int)[:, None] + np.arange(LEAST_PIXELS)).ravel(),
        chosen.repeat(LEAST_PIXELS),
    )
    rows, columns = (spread, lines[chosen]) if across else (lines[chosen], spread)
    return rows, columns, points[chosen], elements[0, chosen]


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
