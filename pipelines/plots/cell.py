"""A picture of one cell: its coefficient, field and flux, on three slices in 3D."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from offline.cells import CellFields
from pipelines.plots.figure import ERROR_COLOURS, FIELD_COLOURS, drawing
from pipelines.plots.views import colour_scale, drawn_sizes
from schemas.arrays import Floats
from schemas.errors import format_point
from schemas.formulas import as_matrices

CELL_AXES = ("y₁", "y₂", "y₃")
CONTOURS = 14


def plot_cell(fields: CellFields, gradient: Sequence[float], path: Path) -> None:
    d = len(fields.grid)
    lengths = np.multiply(fields.spacing, fields.grid[::-1])
    planes = [(0, 1)] if d == 2 else [(1, 2), (0, 2), (0, 1)]
    coefficient, field, flux = (
        [_cut(each, d, shown) for shown in planes] for each in (fields.coefficient, fields.field, fields.flux)
    )
    means = [as_matrices(each, d).trace(axis1=2, axis2=3) / d for each in coefficient]
    isotropic = fields.coefficient.shape[-1] == 1
    columns = (
        ("Coefficient" if isotropic else "Coefficient (mean of its diagonal)", means, "cividis"),
        (f"Field under the mean gradient {format_point(gradient)}", field, FIELD_COLOURS),
        ("Size of the flux", [np.linalg.norm(each, axis=-1) for each in flux], ERROR_COLOURS),
    )
    with drawing(path, (11.0, 3.4 if d == 2 else 9.6)) as figure:
        grid = figure.subplots(len(planes), len(columns), squeeze=False)
        for column, (title, images, colours) in zip(grid.T, columns, strict=True):
            shown = [np.where(mean > 0, image, np.nan) for image, mean in zip(images, means, strict=True)]
            norm = colour_scale(np.concatenate([each.ravel() for each in shown]), linear=images is not means)
            for axes, image, (x, y) in zip(column, shown, planes, strict=True):
                place = {"extent": (0, lengths[x], 0, lengths[y]), "origin": "lower"}
                drawn = axes.imshow(image, cmap=colours, norm=norm, aspect="auto", **place)
                if images is field and min(image.shape) > 1 and np.isfinite(image).any():
                    levels = np.linspace(norm.vmin, norm.vmax, CONTOURS + 2)[1:-1]
                    axes.contour(image, levels, colors="white", linewidths=0.5, linestyles="solid", **place)
                sizes = drawn_sizes(np.zeros(2), lengths[[x, y]])
                axes.set(xlabel=CELL_AXES[x], ylabel=CELL_AXES[y], box_aspect=sizes[1] / sizes[0])
            column[0].set_title(title)
            figure.colorbar(drawn, ax=list(column), shrink=0.85 if d == 2 else 0.4)
        remarks = ["Slices through the middle."] if d == 3 else []
        if any((each == 0).any() for each in means):
            remarks.append("Voids are white.")
        if remarks:
            figure.suptitle(" ".join(remarks), fontsize=9)


def _cut(values: Floats, dimension: int, shown: tuple[int, int]) -> Floats:
    """The middle slice of voxel `values`, with the first of the axes `shown` along its rows."""
    if dimension == 2:
        return values
    across = sum(shown) - 1  # In array order, y3 comes first.
    return values.take(values.shape[across] // 2, axis=across)
