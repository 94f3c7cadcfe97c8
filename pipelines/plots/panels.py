"""Draws a quantity on a mesh: one panel in 2D; two views of the surface and three slices in 3D."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.plots.figure import AXIS_NAMES, LINE_COLOURS, drawing
from pipelines.plots.raster import Hits
from pipelines.plots.views import PLANES, ElementImage, box_aspect, camera, drawn_sizes, section, surface
from schemas.arrays import Bools, Floats, Ints
from schemas.meshes import Mesh

# Opposite corners, which between them see every face of a box. Off the diagonal, so that no edges coincide.
EYES = {"from above": np.array([1.0, 1.3, 0.9]), "from below": np.array([-1.0, -1.3, -0.9])}
LIGHT = np.array([-0.3, 0.6, 0.74])
# Facets whose unit normals are this far apart, about 30°, show their edge. So does a step in height
# of this fraction of the image, where one face hides another.
CREASE = np.array([0.5, 0.5, 0.5, 0.02])
CONTOURS = 10
# In inches: the room for text beside the panels, the width of a view, and the least that a title needs.
LEFT, RIGHT, BELOW, VIEW, NARROWEST = 1.1, 1.5, 0.8, 3.2, 6.0
# Images have about the pixels that they are shown with; edges need twice as many to look smooth.
PLANE_PIXELS, SURFACE_PIXELS, SLICE_PIXELS = 560, 480, 300


@dataclass(frozen=True, eq=False)
class Scene:
    """A `mesh` of simplices, with `facets` as in `views.surface`, coloured by `quantity`.

    `colours` is a matplotlib ScalarMappable. With `edges` the elements are outlined, otherwise contours.
    Slices pass through the point `spot`, or else the middle. The surface is drawn with its points `moved`.
    """

    mesh: Mesh
    facets: Ints
    quantity: Callable[[Hits], Floats]
    colours: Any
    edges: bool = False
    spot: Floats | None = None
    moved: Floats | None = None

    def deformed(self) -> "Scene":
        return (
            self
            if self.moved is None
            else replace(self, mesh=Mesh(self.moved, self.mesh.elements), spot=None)
        )


def plot_scene(path: Path, scene: Scene, label: str, title: str, caption: str = "") -> None:
    """The picture takes the proportions of the part. `label` is that of its scale.

    Panels are placed in inches, since matplotlib's layout cuts labels off those of fixed proportions.
    """
    is_plane = scene.mesh.dimension == 2
    boxes = _box_in_the_plane(scene.deformed().mesh) if is_plane else _boxes_in_space(scene.mesh)
    right, top = (boxes[:, :2] + boxes[:, 2:]).max(axis=0)
    size = (max(right + RIGHT, NARROWEST), top + (0.5 if is_plane else 0.7))
    with drawing(path, size) as figure:
        figure.set_layout_engine("none")
        *panels, bar = map(
            figure.add_axes, np.vstack([boxes, (right + 0.25, BELOW, 0.17, top - BELOW)]) / np.tile(size, 2)
        )
        if is_plane:
            draw_section(panels[0], scene.deformed(), (0, 1), PLANE_PIXELS)
        else:
            for axes, shown in zip(panels[:3], PLANES[3], strict=True):
                draw_section(axes, scene, shown, SLICE_PIXELS)
            for axes, (side, eye) in zip(panels[3:], EYES.items(), strict=True):
                draw_surface(axes, scene.deformed(), eye, f"Surface {side}")
        figure.colorbar(scene.colours, cax=bar, label=label)
        figure.suptitle(title)
        figure.supxlabel(caption, fontsize=9)


def _box_in_the_plane(mesh: Mesh) -> Floats:
    """(1, 4): its left, bottom, width and height."""
    aspect = box_aspect(*mesh.bounds, (0, 1))
    width = min(7.0, 4.4 / aspect)
    return np.array([(max(LEFT, (NARROWEST - width - 0.7) / 2), BELOW, width, max(width * aspect, 2.1))])


def _boxes_in_space(mesh: Mesh) -> Floats:
    """(5, 4): of the three slices, and of the two views above them."""
    (widths, height), (across, up) = (
        slices_inches(mesh),
        np.abs(camera(EYES["from above"])[:2]) @ drawn_sizes(*mesh.bounds),
    )
    gap = (2 * (LEFT + VIEW) - widths.sum()) / 3
    slices = [
        (end - width, BELOW, width, height)
        for end, width in zip(np.cumsum(widths + gap), widths, strict=True)
    ]
    views = [
        (left, BELOW + height + 0.6, VIEW, VIEW * min(up / across, 1)) for left in (LEFT, 2 * LEFT + VIEW)
    ]
    return np.array([*slices, *views])


def slices_inches(mesh: Mesh) -> tuple[Floats, float]:
    """The widths of the three slices side by side, and their height. All but small ones have one scale."""
    aspects = np.array([box_aspect(*mesh.bounds, shown) for shown in PLANES[3]])
    widths = np.maximum(drawn_sizes(*mesh.bounds)[[x for x, _ in PLANES[3]]], 0.6 / np.maximum(aspects, 1))
    scale = min(5.5 / widths.sum(), 2.6 / (widths * aspects).max())
    return scale * widths, scale * (widths * aspects).max()


def draw_map(
    axes: Any,
    image: Floats,
    bounds: tuple[Floats, Floats],
    shown: tuple[int, int],
    names: Sequence[str] = AXIS_NAMES,
    **style: Any,
) -> Any:
    """An `image`, lowest row first, over the box `bounds` along the axes `shown`. `style` is imshow's."""
    (lower, upper), (x, y) = bounds, shown
    extent = (lower[x], upper[x], lower[y], upper[y])
    axes.set(xlabel=names[x], ylabel=names[y], box_aspect=box_aspect(lower, upper, shown))
    if axes.get_box_aspect() > 1:
        # Matplotlib allows for shorter numbers than lengths in metres are.
        axes.locator_params("x", nbins=2 if axes.get_box_aspect() < 3 else 1)
    return axes.imshow(image, extent=extent, origin="lower", aspect="auto", **style)


def draw_contours(drawn: Any, values: Floats, scale: Any) -> None:
    """Of `values`, over the map that was `drawn` of them, in even steps of the `scale`."""
    levels, known = np.linspace(scale.vmin, scale.vmax, CONTOURS + 1)[1:-1], values[np.isfinite(values)]
    if min(values.shape) > 1 and len(known) and np.ptp(known) > (levels[1] - levels[0]) / 100:
        style = {"colors": "white", "linewidths": 0.5, "linestyles": "solid", "alpha": 0.6}
        drawn.axes.contour(values, levels, extent=drawn.get_extent(), origin="lower", **style)


def draw_section(axes: Any, scene: Scene, shown: tuple[int, int], pixels: int) -> None:
    (lower, upper), level = scene.mesh.bounds, 0.0
    if len(lower) == 3:
        across = 3 - sum(shown)
        level = _middle_level(scene.mesh, across) if scene.spot is None else scene.spot[across]
        axes.set_title(f"{AXIS_NAMES[across]} = {rounded(level, upper[across] - lower[across])}")
    view = _section(scene.mesh, shown, level, pixels * (1 + scene.edges))
    values = view.hits.paint(scene.quantity(view.hits), view.shape)
    drawn = draw_map(axes, _colour(scene, view, values), (lower, upper), shown)
    if not scene.edges:
        draw_contours(drawn, values, scene.colours.norm)
    if scene.spot is not None:
        ring = {"marker": "o", "markersize": 6, "markerfacecolor": "none", "clip_on": False, "zorder": 3}
        axes.plot(*scene.spot[[*shown]], color=LINE_COLOURS[1], scalex=False, scaley=False, **ring)


@lru_cache(maxsize=3)
def _section(mesh: Mesh, shown: tuple[int, int], level: float, pixels: int) -> ElementImage:
    """Load cases share a mesh, and so which element lies under each pixel."""
    return section(mesh.vertices, mesh.elements, shown, level, pixels)


def rounded(coordinate: float, extent: float) -> str:
    """To the digits that show along a side of this `extent`."""
    return f"{round(coordinate, 3 - int(np.floor(np.log10(extent)))) + 0.0:.10g}"


def _middle_level(mesh: Mesh, axis: int) -> float:
    """Half way up, or if the mesh has a gap there, the middle of the element nearest to it."""
    heights, elements = mesh.vertices[:, axis], mesh.elements
    middle = (heights.min() + heights.max()) / 2
    above = np.sum([(heights >= middle)[column] for column in elements.T], axis=0, dtype=np.int8)
    if np.any(above % elements.shape[1]):
        return float(middle)
    centres = heights[elements].mean(axis=1)
    return float(centres[np.argmin(np.abs(centres - middle))])


def draw_surface(axes: Any, scene: Scene, eye: Floats, title: str) -> None:
    view = surface(
        scene.mesh.vertices, scene.mesh.elements, scene.facets, eye, SURFACE_PIXELS * (1 + scene.edges)
    )
    axes.imshow(_colour(scene, view, view.hits.paint(scene.quantity(view.hits), view.shape)), origin="lower")
    axes.set_axis_off()
    lower, upper = scene.mesh.bounds
    factors = drawn_sizes(lower, upper) / ((upper - lower) / np.max(upper - lower))
    notes = [
        f"{name} stretched {each:.2g}×"
        for name, each in zip(AXIS_NAMES, factors, strict=True)
        if each >= 1.05
    ]
    axes.set_title(", ".join([title, *notes]))
    draw_axes(axes, eye, AXIS_NAMES)


def draw_axes(axes: Any, eye: Floats, names: Sequence[str]) -> None:
    """Three arrows, to the left of the lower corner."""
    arrow = {"arrowstyle": "<-", "linewidth": 0.7, "shrinkB": 0}
    for name, direction in zip(names, camera(eye)[:2].T, strict=True):
        where = {
            "xy": (-34, 16),
            "xycoords": "axes points",
            "textcoords": "offset points",
            "annotation_clip": False,
        }
        if np.linalg.norm(direction) > 0.2:
            axes.annotate(name, xytext=28 * direction, arrowprops=arrow, ha="center", va="center", **where)


def _colour(scene: Scene, view: ElementImage, values: Floats) -> Floats:
    """The RGBA image, with light and lines."""
    image = scene.colours.to_rgba(np.ma.masked_invalid(values))
    if view.facing is not None:
        facing = np.nan_to_num(view.hits.paint(view.facing, view.shape))
        # Faint, so that colours can still be read off the scale.
        image[..., :3] *= (0.85 + 0.15 * np.abs(facing[..., :3] @ LIGHT))[..., None]
        creases = _borders(facing / CREASE, lambda a, b: np.einsum("...i,...i", a - b, a - b) > 1)
        image[creases] = 0.45 * image[creases] + (0, 0, 0, 0.55)
    if scene.edges:
        image[_borders(view.hits.paint(view.hits.simplices, view.shape), np.not_equal), :3] *= 0.25
    return image


def _borders(image: Floats, differ: Callable[[Floats, Floats], Bools]) -> Bools:
    """The pixels that `differ` from the next one up or to the right."""
    found = np.zeros(image.shape[:2], dtype=bool)
    found[:-1] |= differ(image[:-1], image[1:])
    found[:, :-1] |= differ(image[:, :-1], image[:, 1:])
    return found
