"""The walls of a lattice in its part, cut open and coloured by a solution."""

from pathlib import Path

import numpy as np

from pipelines.plots.figure import AXIS_NAMES, drawing
from pipelines.plots.panels import draw_axes, rounded
from pipelines.plots.solids import EYE, Sight, solid_colours
from pipelines.plots.solution import Shown
from schemas.arrays import Floats
from schemas.meshes import Mesh

# A cut nearer to a side than this share of the part would take too little away, or too much.
EDGE = 0.2
# The picture's longer side, and the room for the scale and for the text.
INCHES, BESIDE, ABOVE = 6.6, 1.5, 0.8


def choose_cut(mesh: Mesh, spot: Floats | None, eye: Floats | None = None) -> tuple[Floats, Floats]:
    """The eye, unless it is given, and the corner of the quarter to cut away. They leave `spot` in view."""
    (lower, upper), middle = mesh.bounds, np.mean(mesh.bounds, axis=0)
    spot = middle if spot is None else spot
    is_outer = (np.abs(spot - middle) > (0.5 - EDGE) * (upper - lower))[:2]
    if eye is None:
        signs = np.where(is_outer, np.sign(spot - middle)[:2], 1)
        if is_outer.all():
            # The corner that faces the eye goes, so this one is seen from along the longer side.
            signs[np.argmax((upper - lower)[:2])] *= -1
        eye = EYE * [*signs, 1]
    corner = np.append(np.where(is_outer, middle[:2], spot[:2]), np.nan)
    return eye, np.where(eye == 0, np.nan, corner)


def plot_lattice(
    path: Path, sight: Sight, eye: Floats, shown: Shown, values: Floats, title: str, caption: str
) -> None:
    """`values` are those of `shown` at the points of `sight`."""
    colours = solid_colours(shown.scale)
    rows, columns = np.divmod(sight.pixels, sight.shape[1])
    image = sight.image(colours, values)[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    height, width = np.maximum(INCHES * np.array(image.shape[:2]) / max(image.shape), (2.5, 4.5))
    with drawing(path, (width + BESIDE, height + ABOVE)) as figure:
        axes = figure.subplots()
        axes.imshow(image, origin="lower", interpolation="antialiased")
        axes.set_axis_off()
        draw_axes(axes, eye, AXIS_NAMES)
        figure.colorbar(colours, ax=axes, label=shown.label, shrink=0.7)
        figure.suptitle(title, wrap=True)
        figure.supxlabel(caption, fontsize=9, wrap=True)


def describe_cut(mesh: Mesh, cut: Floats) -> str:
    places = zip(AXIS_NAMES, cut, np.ptp(mesh.bounds, axis=0), strict=True)
    return " and ".join(f"{name} = {rounded(at, side)}" for name, at, side in places if not np.isnan(at))
