"""A unit cell from a closed surface: its checks, and the walls that it has in the endless lattice."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from schemas.arrays import Bools, Floats
from schemas.errors import InputError, format_point, warn
from schemas.readers.triangles import read_triangles
from schemas.shapes.distance import NODES, RAYS_PER_NODE, SignedDistance, node_planes
from schemas.shapes.rays import Crossings, cast_rays
from schemas.shapes.repair import area_vectors, orient, rims, weld

RAYS = NODES * RAYS_PER_NODE
# In periods: faces nearer than this to the cell's box lie on it, and bodies nearer than the second touch.
ON_THE_BOX, TOUCHING = 2e-3, 2e-5
# A hole of less area is a seam. A few rays may slip through seams, and the other axes outvote them.
LEAST_HOLE, MOST_LEAKS = 1e-7, 12
# Tessellations of opposite faces may differ by a band this many rays wide.
MISMATCH_RAYS = 3
# Each face of a lattice's cell cuts more solid than this, relative to the density.
LEAST_CONTACT = 0.02
# Walls that lie this near to a face, and whose normals have this component towards it, graze the face.
GRAZING_DEPTH, GRAZING_NORMAL = 8e-3, 0.85
# The distance is reported as coarse if its solid differs from the file's by this share of the volume.
VOLUME_TOLERANCE = 0.01

Place = Callable[[Floats], str]


def prepare_solid(path: Path, box: Floats | None) -> tuple[SignedDistance, Floats]:
    """The level, and the cell's corners (2, 3) in the file's coordinates."""
    triangles = read_triangles(path)
    own = np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))])
    if (own[0] == own[1]).any():
        raise InputError("the surface is flat, so it encloses nothing", "Export the cell as a solid")
    corners = own if box is None else box
    place = partial(_in_the_file, corners)
    vertices, faces = weld((triangles - corners[0]) / (corners[1] - corners[0]))
    faces = orient(vertices, faces)
    triangles = vertices[faces]
    crossings = [cast_rays(triangles, axis, RAYS) for axis in range(3)]
    _require_closed(*rims(vertices, faces), crossings, place)
    contacts = [_require_tiling(each, place, is_default=box is None) for each in crossings]

    walls = [_walls(each, triangles) for each in crossings]
    points, normals = map(np.concatenate, zip(*walls, strict=True))
    if not len(points):
        remedy = f"Check lower and upper: the surface spans {format_point(own[0])} to {format_point(own[1])}"
        cause = "no wall lies inside the cell"
        raise InputError(cause, "Give a larger cell as lower and upper" if box is None else remedy)
    inside = np.sum([_nodes_inside(each) for each in crossings], axis=0, dtype=np.int8) >= 2
    cuts = [contacts[axis] - _tangent_contact(*walls[axis], axis) for axis in range(3)]
    if box is None and max(cuts) < LEAST_CONTACT * inside.mean():
        warn(
            f"{path.name} barely touches its bounding box, so the cells hardly join. If it is a particle, or "
            "if its struts stick out of the cell, give the cell's corners as lower and upper."
        )
    level = SignedDistance(node_planes(points, normals, inside))
    _warn_if_coarse(level, crossings[0], path.name)
    return level, corners


def _in_the_file(corners: Floats, point: Floats) -> str:
    return format_point(corners[0] + point.round(7) * (corners[1] - corners[0]))


def _require_closed(points: Floats, areas: Floats, crossings: list[Crossings], place: Place) -> None:
    leaks = sum(np.count_nonzero(np.bincount(each.rays, each.signs)) for each in crossings)
    holes = np.count_nonzero(areas > LEAST_HOLE)
    if holes or (leaks > MOST_LEAKS and len(points)):
        others = f", and at {holes - 1:,} more" if holes > 1 else ""
        cause = f"the surface is open at {place(points[areas.argmax()])}{others}"
        raise InputError(cause, "Close it, on the cell's faces too, and give each sheet a thickness")


def _require_tiling(crossings: Crossings, place: Place, *, is_default: bool) -> float:
    """Returns the solid share of the faces across the rays."""
    rays = np.arange(RAYS**2).reshape(RAYS, RAYS)
    low, high = (crossings.inside(rays, depth) for depth in (ON_THE_BOX, 1 - ON_THE_BOX))
    for depth, surplus in ((0.0, low & ~high), (1.0, high & ~low)):
        widths = ndimage.distance_transform_cdt(np.pad(surplus, MISMATCH_RAYS, mode="wrap"), "chessboard")
        widths = widths[MISMATCH_RAYS:-MISMATCH_RAYS, MISMATCH_RAYS:-MISMATCH_RAYS]
        if surplus.all() or 2 * widths.max() - 1 > MISMATCH_RAYS:
            solid, void = (place(crossings.points(widths.argmax(), each)) for each in (depth, 1 - depth))
            cause = f"the cell does not tile: it is solid at {solid}, but not at {void} on the opposite face"
            remedy = "Make the two faces match"
            if is_default:
                remedy += ", or give lower and upper if the bounding box is not the cell"
            raise InputError(cause, remedy)
    return float((low & high).mean())


def _walls(crossings: Crossings, triangles: Floats) -> tuple[Floats, Floats]:
    """Points and normals between solid and void, without those buried in a body or on the cell's box."""
    rays, depths = crossings.rays, crossings.depths
    before, behind = (crossings.inside(rays, depths + step) for step in (-TOUCHING, TOUCHING))
    is_leaky = np.bincount(rays, crossings.signs)[rays] != 0
    kept = (before != behind) & ~is_leaky & (np.abs(depths - 0.5) < 0.5 - ON_THE_BOX)
    normals = area_vectors(triangles)[crossings.triangles[kept]]
    normals *= np.where((normals[:, crossings.axis] > 0) == before[kept], 1, -1)[:, None]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return crossings.points(rays[kept], depths[kept]), normals


def _tangent_contact(points: Floats, normals: Floats, axis: int) -> float:
    """The most of a face that round bodies seem to cover when they only touch it, by their grazing walls."""
    grazes = (points[:, axis] < GRAZING_DEPTH) & (normals[:, axis] < -GRAZING_NORMAL)
    # A cylinder covers as much as its walls graze. Flat facets cover more.
    return 3 * np.count_nonzero(grazes) / RAYS**2


def _nodes_inside(crossings: Crossings) -> Bools:
    """By y1, y2, y3."""
    lines = np.arange(RAYS_PER_NODE // 2, RAYS, RAYS_PER_NODE)
    inside = crossings.inside((lines[:, None] * RAYS + lines)[:, :, None], (np.arange(NODES) + 0.5) / NODES)
    return inside.transpose(np.roll([2, 0, 1], crossings.axis))


def _warn_if_coarse(level: SignedDistance, crossings: Crossings, name: str) -> None:
    random = np.random.default_rng(0)
    rays, depths = np.sort(random.integers(RAYS**2, size=2**18)), random.random(2**18)
    depths = np.clip(depths, ON_THE_BOX, 1 - ON_THE_BOX)
    exact, found = crossings.inside(rays, depths).sum(), (level.at(crossings.points(rays, depths)) < 0).sum()
    if abs(found - exact) > VOLUME_TOLERANCE * exact:
        warn(
            f"{name} has features too fine for its distance, which is kept on {NODES}³ points: the volume is "
            f"off by {100 * (found / (exact or 1) - 1):+.1f} %. Give one period only, or a table of struts."
        )
