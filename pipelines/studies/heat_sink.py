"""python -m pipelines.studies.heat_sink STORE [PICTURE]: the picture of docs/tutorials/heat-sink.md.

It draws the walls that the medium file describes, and colours them by the homogenized temperature.
"""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import online
from pipelines.plots.figure import drawing
from pipelines.plots.views import camera
from pipelines.studies.probing import Solved
from schemas import Medium, Store
from schemas.arrays import Floats, Ints
from schemas.formulas import coordinates
from schemas.law.free import medium_scope

FOLDER = Path(__file__).parents[2] / "data" / "heat-sink"
EYE, LIGHT = np.array([1.0, 0.75, 0.62]), np.array([0.7, 0.25, 0.67])
# The gyroid function changes by at most this much in a period, so its level bounds the distance to a wall.
STEEPEST = 2 * np.pi * np.sqrt(3)
MILLIMETRES = 1000

Distance = Callable[[Floats], Floats]


def describe_part(medium: Medium, period: float, lower: Floats, upper: Floats) -> tuple[Distance, Distance]:
    """Signed distances, or less, to the metal and to its outline. A quarter is cut away."""
    box = np.array([medium.domain.lower, medium.domain.upper])
    wall = medium_scope(medium, (box[0], box[1]), fixed=True)[0].compile("wall - quantile(wall, density)")
    radius = box[1, 0]

    def combine(points: Floats, filling: Floats | float) -> Floats:
        x, y, z = points.T
        block = np.maximum(np.maximum(np.hypot(x, y) - radius, z - upper[2]), np.maximum(-z, filling))
        plate = np.maximum(np.maximum(abs(x), abs(y)) - upper[0], np.maximum(z, lower[2] - z))
        return np.maximum(np.minimum(block, plate), np.minimum(x, y))

    def metal(points: Floats) -> Floats:
        inside = np.clip(points, box[0], box[1])
        levels = wall(coordinates("x", inside) | coordinates("y", points / period))[:, 0]
        return combine(points, levels * period / STEEPEST)

    return metal, lambda points: combine(points, -np.inf)


def march(
    distance: Distance, starts: Floats, direction: Floats, near: float, far: float
) -> tuple[Ints, Floats]:
    """The rays that come `near` the surface before they are `far` from the origin, and where they do."""
    points, hit, active = starts.copy(), np.zeros(len(starts), dtype=bool), np.arange(len(starts))
    while len(active):
        steps = distance(points[active])
        hit[active] = steps < near
        points[active] += steps[:, None] * direction
        active = active[(steps >= near) & (points[active] @ direction < far)]
    return np.flatnonzero(hit), points[hit]


def render(medium: Medium, solved: Solved, colours: Any, pixels: int) -> Floats:
    assert medium.microstructure and medium.microstructure.period
    period = medium.microstructure.period
    metal, outline = describe_part(medium, period, *solved.snapshot.mesh.bounds)
    (right, up, back), seen = camera(EYE), solved.snapshot.points @ camera(EYE).T
    size, far = np.ptp(seen[:, 0]) / pixels, np.abs(seen).max()
    across, along = (np.arange(each.min(), each.max(), size) for each in seen.T[:2])
    starts = (along[:, None, None] * up + across[:, None] * right + far * back).reshape(-1, 3)
    outer, points = march(outline, starts, -back, size / 4, far)
    inner, points = march(metal, points, -back, size / 4, far)

    normals = np.stack([metal(points + step) - metal(points - step) for step in np.eye(3) * size / 4], axis=1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # Less light reaches the walls that lie deeper in the lattice.
    daylight = 0.35 + 0.65 * np.exp(np.minimum(outline(points), 0) / (0.35 * period))
    shade = daylight * (0.65 + 0.45 * np.maximum(normals @ LIGHT, 0))
    image = np.ones((len(starts), 3))
    image[outer[inner]] = np.minimum(colours.to_rgba(solved.at(points)[0])[:, :3] * shade[:, None], 1)
    first_row = outer[inner].min() // len(across)
    return image.reshape(len(along), len(across), 3)[first_row:]


def draw(path: Path, store: Store, cases: Mapping[str, Solved], pixels: int = 1300) -> None:
    """The first of `cases` on the part, beside the store and all the cases along the axis."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    name, shown = next(iter(cases.items()))
    # Lightness is needed for the shape, so the colours are told apart by hue, and none is dark.
    hues = ListedColormap(colormaps["RdYlBu_r"](np.linspace(0.13, 0.95, 256)))
    colours = ScalarMappable(Normalize(shown.summary["min"], shown.summary["max"]), hues)
    image = render(Medium.read(FOLDER / "medium.toml"), shown, colours, pixels)
    axis = np.linspace(*shown.snapshot.mesh.bounds, 181) * [0, 0, 1]
    in_lattice = axis[axis[:, 2] >= 0]
    with drawing(path, (9.6, 3.7)) as figure:
        grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
        left, right = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        part, (conductivity, temperature) = left.subplots(), right.subplots(1, 2, width_ratios=(1, 1.4))
        part.imshow(image, origin="lower")
        part.set_axis_off()
        scale = part.inset_axes((0.06, 0.48, 0.022, 0.5))
        left.colorbar(colours, cax=scale, location="left", label=f"°C, {name}")
        conductivity.plot(store(in_lattice)[:, 2, 2], in_lattice[:, 2] * MILLIMETRES, color="black")
        conductivity.set(title="Offline, once", xlabel="conductivity, W/(m K)", ylabel="height, mm")
        for label, case in cases.items():
            temperature.plot(case.at(axis)[0], axis[:, 2] * MILLIMETRES, label=label)
        temperature.set(title="Online, for each load", xlabel="°C on the axis", yticklabels=[])
        temperature.legend(loc="upper right", handlelength=0.8, handletextpad=0.4, borderaxespad=0)
        for axes in (conductivity, temperature):
            axes.axhspan(axis[0, 2] * MILLIMETRES, 0, color="0.92", linewidth=0)
            axes.set_ylim(axis[[0, -1], 2] * MILLIMETRES)
        conductivity.text(0.5, 0.04, "solid base", ha="center", transform=conductivity.transAxes)


if __name__ == "__main__":
    given = Store.read(sys.argv[1])
    solutions = online.solve(given, FOLDER / "problem.toml").cases
    picture = Path(sys.argv[2] if len(sys.argv) > 2 else "results/heat-sink.png")
    draw(picture, given, {name: Solved.of(each) for name, each in solutions.items()})
