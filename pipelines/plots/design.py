"""Pictures of an optimisation: the grading before and after, and how the search went."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from online.model.topology import find_surface
from pipelines.plots.figure import FIELD_COLOURS, LINE_COLOURS, drawing
from pipelines.plots.panels import (
    EYES,
    PLANE_PIXELS,
    SLICE_PIXELS,
    Scene,
    draw_section,
    draw_surface,
    slices_inches,
)
from pipelines.plots.raster import Hits
from pipelines.plots.views import PLANES, box_aspect
from schemas.arrays import Bools, Floats
from schemas.errors import printable
from schemas.meshes import Mesh

# More limits than this would leave no room for each.
MOST_LIMITS = 5


def plot_design(
    path: Path,
    whole: Mesh,
    graded: Bools,
    before: Mapping[str, Floats],
    after: Mapping[str, Floats],
    ranges: Mapping[str, tuple[float, float]],
) -> None:
    """Each parameter on the scale of its range, in the `graded` elements. The values are at the vertices."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    used, elements = np.unique(whole.elements[graded], return_inverse=True)
    mesh = Mesh(whole.vertices[used], elements.reshape(-1, whole.dimension + 1))
    surface, is_plane = find_surface(mesh), mesh.dimension == 2
    facets = np.column_stack([surface.elements, surface.sides])

    def interpolate(values: Floats, hits: Hits) -> Floats:
        return np.vecdot(values[used][mesh.elements[hits.simplices]], hits.barycentric)

    if is_plane:
        width, height = 9.0, np.clip(3.4 * box_aspect(*mesh.bounds, (0, 1)), 1.2, 5) + 0.8
    else:
        slices, height = slices_inches(mesh)
        width, height = 12.0, 2 * (max(height, 1.5) + 0.9)
    with drawing(path, (width, height * len(after))) as figure:
        for part, name in zip(figure.subfigures(len(after), squeeze=False).flat, after, strict=True):
            colours = ScalarMappable(Normalize(*ranges[name]), FIELD_COLOURS)
            grid = (
                part.subplots(1, 2)[:, None] if is_plane else part.subplots(2, 4, width_ratios=(2.2, *slices))
            )
            for row, title, design in zip(grid, ("Before", "After"), (before, after), strict=True):
                scene = Scene(mesh, facets, partial(interpolate, design[name]), colours)
                if is_plane:
                    draw_section(row[0], scene, (0, 1), PLANE_PIXELS)
                    row[0].set_title(title)
                    continue
                draw_surface(row[0], scene, EYES["from above"], title)
                row[0].title.set_fontweight("bold")
                for axes, shown in zip(row[1:], PLANES[3], strict=True):
                    draw_section(axes, scene, shown, SLICE_PIXELS)
            part.colorbar(colours, ax=grid, label=printable(name), shrink=0.7, pad=0.02)


def plot_search(path: Path, found: Mapping[str, Any]) -> None:
    """`found` is the summary's entry `optimize`."""
    from matplotlib.ticker import MaxNLocator

    history, limits = found["history"], list(found["limits"].items())[:MOST_LIMITS]
    with drawing(path, (7.0, 3.2 + 1.5 * len(limits))) as figure:
        heights = [2, *[1] * len(limits)]
        top, *others = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights).flat
        top.plot([each["objective"] for each in history], ".-", label="each design tried")
        top.axhline(
            found["final"], color=LINE_COLOURS[2], linewidth=0.8, label=f"final, {found['final']:.6g}"
        )
        top.set_title(f"Objective: {printable(found['objective'])}", loc="left")
        top.legend()
        for axes, (name, limit) in zip(others, limits, strict=True):
            axes.plot([each["limits"][name] for each in history], ".-")
            for end in (limit[key] for key in ("lower", "upper") if limit[key] is not None):
                axes.axhline(end, color=LINE_COLOURS[1], linestyle="--", linewidth=0.8)
            axes.set_title(f"Limit: {printable(name)}{'' if limit['met'] else ', not met'}", loc="left")
        for axes in (top, *others):
            axes.grid()
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel("iteration" if found["converged"] else "iteration (not converged)")
