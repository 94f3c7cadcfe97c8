"""The media of the study. Each is described twice: to `offline`, and as a mesh that resolves it.

Both fill the unit square, carry a unit source, and are held at 0 on the boundary.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas import Medium
from schemas.arrays import Floats
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import box_mesh

SQUARE = {"lower": [0, 0], "upper": [1, 1]}
SLOW = "(2.5 + 1.5*sin(2*pi*x1)) * (2.5 + 1.5*cos(2*pi*x2))"
FAST = "(2.5 + 1.5*sin(2*pi*{y1})) * (2.5 + 1.5*sin(2*pi*{y2}))"
HOST, DISC = 1, 10
# The discs' share of the area at x1 = 0 and at x1 = 1.
LEAST_AREA, MOST_AREA = 0.1, 0.6

Regions = list[dict[str, Any]]


@dataclass(frozen=True)
class Specimen:
    """`resolve(periods, elements)` gives a mesh with so many `elements` across each of so many `periods`,
    and the `[[region]]` entries that put the fine coefficient on all of it.

    The cells' correctors must not depend on x2.
    """

    name: str
    medium: Medium
    resolve: Callable[[int, int], tuple[Mesh, Regions]]


def _resolve_smooth(periods: int, elements: int) -> tuple[Mesh, Regions]:
    fast = FAST.format(y1=f"{periods}*x1", y2=f"{periods}*x2")
    mesh = box_mesh([0, 0], [1, 1], [periods * elements] * 2, element="simplex")
    return mesh, [{"where": 1, "coefficient": f"{SLOW} / ({fast})"}]


def _resolve_discs(periods: int, elements: int) -> tuple[Mesh, Regions]:
    areas = LEAST_AREA + (MOST_AREA - LEAST_AREA) * (np.arange(periods) + 0.5) / periods
    phases = [{"name": "host", "coefficient": HOST}, {"name": "discs", "coefficient": DISC}]
    return disc_mesh(areas, elements), phases


def disc_mesh(areas: Floats, elements: int) -> Mesh:
    """The unit square in n × n periods, with a disc in each that has its column's share of `areas` (n,).

    Each period is a grid of `elements` squares a side, a multiple of 4, bent so that the ring half way out
    becomes the disc's edge: a polygon of 2 · elements sides with the disc's area. No element crosses it.
    """
    periods, side = len(areas), len(areas) * elements
    lines = np.stack(np.meshgrid(*[np.arange(side + 1)] * 2), axis=-1).reshape(-1, 2)
    period = np.minimum(lines // elements, periods - 1)
    local = 2 * (lines - period * elements) / elements - 1
    ring = np.abs(local).max(axis=1, keepdims=True)
    on_square = local / np.maximum(ring, 1 / elements)
    # Equal steps along a side of the square become equal angles.
    on_circle = np.where(np.abs(on_square) == 1, on_square * np.cos(np.pi / 4 * on_square[:, ::-1]), 0)
    on_circle += np.where(np.abs(on_square) < 1, np.sin(np.pi / 4 * on_square), 0)
    radii = np.sqrt(4 * areas / (elements * np.sin(np.pi / elements)))[period[:, :1]]
    outward = np.maximum(2 * ring - 1, 0)
    bent = (np.minimum(2 * ring, 1) - outward) * radii * on_circle + outward * on_square

    squares = np.stack(np.meshgrid(*[np.arange(side)] * 2), axis=-1).reshape(-1, 2)
    middles = 2 * (squares % elements + 0.5) / elements - 1
    corners = (squares @ [1, side + 1])[:, None] + [0, 1, side + 2, side + 1]
    # Diagonals point at the disc, or the ring's corners would leave triangles that are nearly flat.
    corners = np.where(middles.prod(axis=1, keepdims=True) > 0, corners, np.roll(corners, 1, axis=1))
    inside = np.repeat(np.abs(middles).max(axis=1) < 0.5, 2)
    regions = {"discs": np.flatnonzero(inside), "host": np.flatnonzero(~inside)}
    triangles = corners[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3).astype(np.int64)
    return Mesh((period + (bent + 1) / 2) / periods, triangles, regions)


def _medium(parameters: dict[str, str], coefficient: str, **tables: Any) -> Medium:
    microstructure = {"kind": "formula", "coefficient": coefficient}
    return Medium.model_validate(
        {"domain": SQUARE, "parameters": parameters, "microstructure": microstructure, **tables}
    )


SMOOTH = Specimen(
    "Smooth medium",
    _medium({"s": SLOW}, f"s / ({FAST.format(y1='y1', y2='y2')})", sampling={"tolerance": 1e-5}),
    _resolve_smooth,
)
DISCS = Specimen(
    "Graded discs",
    _medium(
        {"area": f"{LEAST_AREA} + {MOST_AREA - LEAST_AREA}*x1"},
        f"where((y1 - 0.5)^2 + (y2 - 0.5)^2 < area/pi, {DISC}, {HOST})",
        cell={"resolution": 128},
        sampling={"tolerance": 1e-3},
    ),
    _resolve_discs,
)
