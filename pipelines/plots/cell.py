"""Pictures of one cell: its fields, in 3D as a solid and on three slices, and a modulus by direction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pipelines.plots.figure import AXIS_NAMES, FIELD_COLOURS, Band
from pipelines.plots.panels import draw_axes, draw_contours, draw_map
from pipelines.plots.solids import EYE, solid_colours
from pipelines.plots.views import PLANES, colour_scale, linear_scale
from schemas.arrays import Floats

CELL_AXES = ("y₁", "y₂", "y₃")
INCHES = 11.0
# A material that varies by less than this share is one material, blurred at its surface.
ALIKE = 0.01


@dataclass(frozen=True)
class Column:
    """`measure` turns a slice of the voxels' `values` into an image, and `scale` gives its norm."""

    title: str
    values: Floats
    measure: Callable[[Floats], Floats]
    colours: str
    scale: Callable[[Floats], Any] = colour_scale
    has_contours: bool = False
    #: If the values are shares, the title under which a 3D view shows the rest of the cell instead.
    rest: str = ""


def fields_band(lengths: Floats, columns: Sequence[Column], blank: str) -> Band:
    """The first column shows the material. Where that is 0, all are white, and the remark `blank` says so."""
    return Band((INCHES, 3.4 if len(lengths) == 2 else 5.6), partial(_draw_fields, lengths, columns, blank))


def _draw_fields(lengths: Floats, columns: Sequence[Column], blank: str, figure: Any) -> None:
    d, first = len(lengths), columns[0]
    matter = [first.measure(_cut(first.values, d, shown)) for shown in PLANES[d]]
    remarks = [blank] if any((each == 0).any() for each in matter) else []
    if d == 2:
        flat = figure.subplots(1, len(columns))[:, None]
    else:
        above, below = figure.subfigures(2, height_ratios=(5, 3))
        remarks = [_draw_in_space(lengths, columns, above), "Below are slices through the middle.", *remarks]
        flat = [each.subplots(1, 3) for each in below.subfigures(1, len(columns))]
    for panels, column in zip(flat, columns, strict=True):
        images = [
            np.where(each > 0, column.measure(_cut(column.values, d, shown)), np.nan)
            for each, shown in zip(matter, PLANES[d], strict=True)
        ]
        norm = column.scale(np.concatenate([each.ravel() for each in images]))
        for axes, image, shown in zip(panels, images, PLANES[d], strict=True):
            drawn = draw_map(
                axes, image, (0 * lengths, lengths), shown, CELL_AXES, cmap=column.colours, norm=norm
            )
            if column.has_contours:
                draw_contours(drawn, image, norm)
            if d == 3:
                axes.set(xticks=[], yticks=[])
        if d == 2:
            panels[0].set_title(column.title)
        where = {"shrink": 0.85} if d == 2 else {"location": "bottom", "shrink": 0.85, "aspect": 25}
        panels[0].figure.colorbar(drawn, ax=list(panels), **where)
    if remarks:
        figure.suptitle(" ".join(filter(None, remarks)), fontsize=9)


def _draw_in_space(lengths: Floats, columns: Sequence[Column], figure: Any) -> str:
    """Gives a remark on what is left out."""
    from pipelines.plots.voxels import FAINT, VoxelSight

    material = np.concatenate([columns[0].measure(layer)[None] for layer in columns[0].values])
    seen = VoxelSight.of(material, lengths)
    for axes, column in zip(figure.subplots(1, len(columns)), columns, strict=True):
        own, title = (
            VoxelSight.of(1 - material, lengths) if column.rest else seen,
            column.rest or column.title,
        )
        values = (
            own.sample(own.material) if column is columns[0] else own.sample(column.values, column.measure)
        )
        known = values[~np.isnan(values)]
        if column is columns[0] and (column.rest or not len(known) or np.ptp(known) < ALIKE * known.max()):
            # One material needs no scale, and is drawn grey.
            title += "" if column.rest or not len(known) else f": {known.max():.4g}"
            image = own.sight.image(solid_colours(linear_scale(known)), np.full(len(values), np.nan))
        else:
            colours = solid_colours(column.scale(values))
            image = own.sight.image(colours, values)
            figure.colorbar(colours, ax=axes, shrink=0.7)
        axes.imshow(image, origin="lower", interpolation="antialiased")
        axes.set_axis_off()
        axes.set_title(title)
    draw_axes(figure.axes[0], EYE, CELL_AXES)
    remarks = (
        [f"The views leave out what is below {100 * FAINT:g} % of the best material."] if seen.hides else []
    )
    return " ".join([*remarks, *(["A corner is cut away."] if seen.is_cut else [])])


def _cut(values: Floats, dimension: int, shown: tuple[int, int]) -> Floats:
    """The middle slice of voxel `values`, with the first of the axes `shown` along its rows."""
    if dimension == 2:
        return values
    across = sum(shown) - 1  # In array order, y3 comes first.
    return values.take(values.shape[across] // 2, axis=across)


def by_direction(title: str, along: Callable[[Floats], Floats], dimension: int) -> Band:
    """`along` maps unit directions (n, d) to a modulus (n,). In 3D it gets three sections and a surface."""
    return Band(
        (INCHES, 3.8 if dimension == 2 else 3.4), partial(_draw_by_direction, title, along, dimension)
    )


def _draw_by_direction(title: str, along: Callable[[Floats], Floats], d: int, figure: Any) -> None:
    angles, unit = np.linspace(0, 2 * np.pi, 721), np.eye(d)
    curves = [
        along(np.outer(np.cos(angles), unit[x]) + np.outer(np.sin(angles), unit[y])) for x, y in PLANES[d]
    ]
    found, count = np.concatenate(curves), len(curves) + (d == 3)
    if d == 3:
        found = np.append(found, _draw_surface(figure.add_subplot(1, count, count, projection="3d"), along))
    for index, (curve, (x, y)) in enumerate(zip(curves, PLANES[d], strict=True), start=1):
        axes = figure.add_subplot(1, count, index, projection="polar")
        axes.plot(angles, curve)
        axes.set_thetagrids(range(0, 360, 45), [AXIS_NAMES[x], "", AXIS_NAMES[y], *[""] * 5])
        axes.set_rlim(0, 1.05 * found.max() or 1)
        axes.yaxis.get_major_locator().base.set_params(nbins=3)
        axes.yaxis.set_major_formatter("{x:.3g}")
    figure.suptitle(f"{title} by direction, from {found.min():.4g} to {found.max():.4g}", fontsize=10)


def _draw_surface(axes: Any, along: Callable[[Floats], Floats]) -> Floats:
    """Gives the moduli that it drew."""
    from matplotlib import colormaps

    polar, around = np.meshgrid(np.linspace(0, np.pi, 49), np.linspace(0, 2 * np.pi, 97))
    directions = np.array([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)])
    moduli = along(directions.reshape(3, -1).T).reshape(polar.shape)
    shares = moduli / (moduli.max() or 1)
    colours = colormaps[FIELD_COLOURS](linear_scale(moduli.ravel())(moduli))
    axes.plot_surface(
        *(shares * directions), facecolors=colours, rstride=1, cstride=1, antialiased=False, linewidth=0
    )
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), xticks=[], yticks=[], zticks=[], box_aspect=(1, 1, 1))
    for axis, name in zip((axes.xaxis, axes.yaxis, axes.zaxis), AXIS_NAMES, strict=True):
        axis.set_label_text(name)
        axis.labelpad = -12
    return moduli.ravel()
