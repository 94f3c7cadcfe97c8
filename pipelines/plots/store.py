"""A picture of a store: its law, and maps of its properties, Λ and the error, on three slices in 3D."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipelines.plots.entries import distinct_entries
from pipelines.plots.figure import AXIS_NAMES, ERROR_COLOURS, FIELD_COLOURS, Band, grid_columns, plot_bands
from pipelines.plots.law import law_band
from pipelines.plots.panels import draw_map
from pipelines.plots.views import PLANES, box_aspect, colour_scale, drawn_sizes, is_flat, linear_scale
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import printable
from schemas.store import Store
from schemas.tensors import ratio

# Along a slice's longer side: about as many as it is shown with, so that none is dropped.
PIXELS = {2: 300, 3: 150}
TEXT_INCHES, LINE_INCHES = 6.0, 0.19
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


class Quantity(NamedTuple):
    """Its `values` in all slices, one after the other. An error's scale starts at 0."""

    values: Floats
    is_error: bool = False


def plot_store(store: Store, path: Path) -> None:
    """The law's curves if there are free parameters, and maps of all that varies over the domain."""
    bands = [law_band(store)] if store.free else [_constants(store)] if store.is_card else []
    for part in store.properties.values():
        if not (store.is_card or (store.free and part.law and part.law.names <= store.free.keys())):
            bands += _maps(part)
    words = [each for each in (store.title, store.units and f"({store.units})") if each]
    plot_bands(path, bands, printable(" ".join(words)))


def _constants(store: Store) -> Band:
    """A card without parameters has one value of each entry."""
    point = store.mesh.barycentres
    numbers = {
        label: f"{values[0]:.4g}"
        for part in store.properties.values()
        for entries in distinct_entries(part, part.values_at(point)).values()
        for label, values in entries.items()
    }
    numbers |= {f"mean of {name}": f"{store.average(name, point).item():.4g}" for name in store.average_names}
    return _listing("Uniform everywhere", numbers)


def _listing(heading: str, numbers: Mapping[str, str]) -> Band:
    lines = [heading, *(printable(f"{label}: {value}") for label, value in numbers.items())]
    return Band(
        (TEXT_INCHES, LINE_INCHES * (len(lines) + 1)),
        lambda figure: figure.text(0.5, 0.5, "\n".join(lines), ha="center", va="center", linespacing=1.4),
    )


def _maps(store: Store) -> Iterator[Band]:
    """Of one property. What does not vary is given as a number."""
    d, heading = store.mesh.dimension, store.physics.name.capitalize()
    if store.free:
        heading += " at the default parameters"
    slices = [_slice(store, shown) for shown in PLANES[d]]
    quantities = _quantities(store, slices)
    even = {
        name: f"{each.values[0]:.{2 if each.is_error else 4}g}"
        for name, each in quantities.items()
        if is_flat(each.values)
    }
    if panels := {name: each for name, each in quantities.items() if name not in even}:
        columns = grid_columns(len(panels)) if d == 2 else 2
        rows, aspect = (
            math.ceil(len(panels) / columns),
            max(box_aspect(*store.mesh.bounds, each) for each in PLANES[d]),
        )
        width, height = (4.0, 1.0 + min(2.5 * aspect, 3)) if d == 2 else (6.6, 1.1 + min(1.3 * aspect, 2))
        remark = f"{heading}. Entries not shown are 0, or mirror those shown."
        if any(each.is_widened for each in slices):
            remark += " Thin layers are drawn wider than they are."

        def draw(figure: Any) -> None:
            blocks = figure.subfigures(rows, columns, squeeze=False).ravel()
            for block, (name, quantity) in zip(blocks, panels.items(), strict=False):
                _draw(block, store, slices, name, quantity)
            figure.suptitle(remark, fontsize=9, wrap=True)

        yield Band((max(columns * width, TEXT_INCHES), rows * height + 0.3), draw)
    if even:
        where = "everywhere" if d == 2 else "all over the three middle planes"
        yield _listing(f"Uniform {where}" if panels else f"{heading}: uniform {where}", even)


def _quantities(store: Store, slices: Sequence[Slice]) -> dict[str, Quantity]:
    points = np.concatenate([each.points for each in slices])
    elements = np.concatenate([each.elements for each in slices])
    found = {
        label: Quantity(values)
        for entries in distinct_entries(store, _values(store, points, elements)).values()
        for label, values in entries.items()
    }
    own = store.evaluated_errors
    errors, name = own.fit + own.cells, "Estimated relative error"
    if np.isnan(errors).all() and not np.isnan(own.fit).all():
        errors, name = own.fit, "Fit error (the cells' is not known)"
    if not store.has_law:
        bound = " (upper bound)" if store.patches.stability_kind == "bound" else ""
        found[f"Stability constant Λ{bound}"] = Quantity(store.patches.stability[elements], is_error=True)
    return found | {name: Quantity(errors[elements], is_error=True)}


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


def _draw(block: Any, store: Store, slices: Sequence[Slice], name: str, quantity: Quantity) -> None:
    values, bounds = quantity.values, store.mesh.bounds
    style = {"cmap": FIELD_COLOURS, "norm": colour_scale(values)}
    if quantity.is_error:
        style = {"cmap": ERROR_COLOURS, "norm": linear_scale(np.append(values, 0))}
    every = block.subplots(1, len(slices), squeeze=False)[0]
    pieces = np.split(values, np.cumsum([len(each.points) for each in slices[:-1]], dtype=int))
    for axes, cut, each in zip(every, slices, pieces, strict=True):
        image = np.full(cut.inside.shape, np.nan)
        image[cut.inside] = each
        # Grey shows through where the value is not known.
        draw_map(axes, np.where(cut.inside, 0.85, np.nan), bounds, cut.shown, cmap="gray", vmin=0, vmax=1)
        drawn = draw_map(axes, image, bounds, cut.shown, interpolation="nearest", **style)
        axes.set_title(cut.title, fontsize=8)
    if not np.isfinite(values).any():
        name += ": not known"
    else:
        block.colorbar(drawn, ax=list(every), shrink=0.85)
    block.suptitle(name, fontsize=10)
