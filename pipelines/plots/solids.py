"""Pictures of a solid that a level function gives: one ray for each pixel, so no surface is ever built."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipelines.plots.raster import Hits, cover, nearest
from pipelines.plots.views import MARGIN, camera
from schemas.arrays import Floats, Ints
from schemas.meshes import Mesh

# Towards the eye. Off the diagonal and off all small ratios, along which one looks right through a lattice.
EYE = np.array([1.0, 0.75, 0.62])
# To the right, up, and towards the eye.
LIGHT = np.array([-0.2, 0.45, 0.87])
# The light on a face that is turned away and on one that faces it, and the share that reaches deep pores.
AMBIENT, BRIGHTEST, DEEP = 0.6, 1.12, 0.35
BISECTIONS = 5
# Rays start this part of a step under the part's surface.
SKIN = 1e-3


@dataclass(frozen=True)
class Solid:
    """Within the tetrahedra of `mesh`, where `level` of points (n, 3) is negative.

    A wall thinner than `step` may be missed. Light fades over the length `pore` along a ray in the part.
    """

    mesh: Mesh
    level: Callable[[Floats], Floats]
    step: float
    pore: float


@dataclass(frozen=True)
class Sight:
    """The `points` (n, 3) that some pixels show, with their `normals` and `light`. `size` is a pixel's."""

    shape: tuple[int, int]
    size: float
    pixels: Ints
    points: Floats
    normals: Floats
    light: Floats

    def image(self, colours: Any, values: Floats) -> Floats:
        """With its lowest row first, by a ScalarMappable. A value that is not known is grey."""
        image, shades = np.ones((self.shape[0] * self.shape[1], 3)), colours.to_rgba(values)[:, :3]
        image[self.pixels] = np.where(np.isnan(values)[:, None], 0.75, shades) * self.light[:, None]
        return image.reshape(*self.shape, 3).clip(0, 1)


def solid_colours(scale: Any) -> Any:
    """Lightness is needed for the shape, so these are told apart by hue, and none is dark."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap

    return ScalarMappable(scale, ListedColormap(colormaps["RdYlBu_r"](np.linspace(0.1, 0.95, 256))))


def look(solid: Solid, eye: Floats, pixels: int, cut: Floats | None = None) -> Sight:
    """In parallel projection, `pixels` along the longer side.

    What lies on the eye's side of the point `cut`, along all axes on which that is not NaN, is left out.
    """
    # Late, since importing `online` limits the threads, and `offline cell` has yet to solve.
    from online.model.topology import find_surface

    frame, surface = camera(eye), find_surface(solid.mesh)
    seen = solid.mesh.vertices @ frame.T
    size = np.ptp(seen[:, :2], axis=0).max() / (pixels - 2 * MARGIN)
    flat = MARGIN + (seen[:, :2] - seen[:, :2].min(axis=0)) / size
    shape = (round(flat[:, 1].max() + MARGIN), round(flat[:, 0].max() + MARGIN))
    hits = cover(flat, surface.facets, shape)
    points, normals = (
        np.vecmat(hits.barycentric, surface.corners[hits.simplices]),
        surface.normals[hits.simplices],
    )
    entries, lengths = _stretches(hits, points @ frame[2], normals @ frame[2] > 0)
    hits, points, normals = hits.take(entries), points[entries], normals[entries]
    if cut is not None:
        # A ray leaves the piece that is cut away through the first of its planes that it meets.
        axes = np.flatnonzero(~np.isnan(cut))
        ways = (points - cut)[:, axes] / frame[2, axes]
        skipped, planes = ways.min(axis=1).clip(0), axes[ways.argmin(axis=1)]
        normals = np.where(skipped[:, None] > 0, np.diag(np.sign(eye))[planes], normals)
        points, lengths = points - skipped[:, None] * frame[2], lengths - skipped

    depths = _march(solid, points, -frame[2], lengths)
    points -= depths[:, None] * frame[2]
    found = np.flatnonzero(~np.isnan(depths))
    found = found[nearest(hits.take(found), points[found] @ frame[2])]
    points, normals, depths = points[found], normals[found], depths[found]
    daylight = DEEP + (1 - DEEP) * np.exp(-depths / solid.pore)
    inner = np.flatnonzero(depths > SKIN * solid.step)
    normals[inner] = _normals(solid, points[inner])
    light = daylight * (AMBIENT + (BRIGHTEST - AMBIENT) * (normals @ (LIGHT @ frame)).clip(0))
    return Sight(shape, size, hits.pixels[found], points, normals, light)


def _stretches(hits: Hits, heights: Floats, enters: np.ndarray) -> tuple[Ints, Floats]:
    """The hits at which a ray enters the part, and how far it goes inside."""
    order = np.lexsort((-heights, hits.pixels))
    # On an edge a ray meets two facets at once. Only the last entry before an exit counts.
    first, second = order[:-1], order[1:]
    is_stretch = enters[first] & ~enters[second] & (hits.pixels[first] == hits.pixels[second])
    return first[is_stretch], (heights[first] - heights[second])[is_stretch]


def _march(solid: Solid, starts: Floats, direction: Floats, lengths: Floats) -> Floats:
    """How far each ray goes until it is in the solid, or NaN if that is beyond its length."""
    depths, depth = np.full(len(starts), np.nan), SKIN * solid.step
    active = np.flatnonzero(lengths > depth)
    while len(active):
        # The last step is shortened, so that a thin skin at the back is still met.
        reached = np.minimum(depth, lengths[active] - SKIN * solid.step)
        is_solid = solid.level(starts[active] + reached[:, None] * direction) < 0
        depths[active[is_solid]] = reached[is_solid]
        active, depth = active[~is_solid & (reached == depth)], depth + solid.step
    inner = np.flatnonzero(depths > SKIN * solid.step)
    for halving in range(1, BISECTIONS + 1):
        nearer = (depths[inner] - solid.step / 2**halving).clip(2 * SKIN * solid.step)
        is_solid = solid.level(starts[inner] + nearer[:, None] * direction) < 0
        depths[inner[is_solid]] = nearer[is_solid]
    return depths


def _normals(solid: Solid, points: Floats) -> Floats:
    steps = np.eye(3) * solid.step / 2
    slopes = np.column_stack([solid.level(points + step) - solid.level(points - step) for step in steps])
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(slopes / np.linalg.norm(slopes, axis=1, keepdims=True))
