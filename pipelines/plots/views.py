"""Ways to look at a simplicial mesh: a plane through it or its surface from outside, and their scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipelines.plots.raster import Hits, cover, nearest
from schemas.arrays import Floats, Ints

# By dimension, the axes along each plane that is shown.
PLANES = {2: [(0, 1)], 3: [(1, 2), (0, 2), (0, 1)]}
# A sheet or a rod is drawn at least this thick, relative to its length, or nothing could be seen on it.
THINNEST = 1 / 5
# Pixels of blank around a surface. The half keeps its upright outlines off the pixel centres.
MARGIN = 4.5
# Over a wider range than this, a linear scale shows only the peaks.
LOGARITHMIC_FROM = 100
# Sizes get a logarithmic scale if this share of them would be lost on a linear one.
LOW_SHARE = 0.2
# A smaller variation is rounding, which a scale of its own would blow up into a pattern.
FLAT = 1e-6


@dataclass(frozen=True, eq=False)
class ElementImage:
    """The elements seen on an image of `shape`, whose first row is the lowest. `facing` is for surfaces.

    For each hit it holds the unit normal, along the image's axes and towards the eye, and then the height
    towards the eye as a fraction of the image's size.
    """

    shape: tuple[int, int]
    hits: Hits
    facing: Floats | None = None


def drawn_sizes(lower: Floats, upper: Floats) -> Floats:
    """(d,): the sides of the enclosing box as drawn, the longest being 1."""
    return np.maximum((upper - lower) / np.max(upper - lower), THINNEST)


def box_aspect(lower: Floats, upper: Floats, shown: tuple[int, int]) -> float:
    """The height over the width of the box, as drawn along the axes `shown`."""
    width, height = drawn_sizes(lower[[*shown]], upper[[*shown]])
    return float(height / width)


def section(points: Floats, elements: Ints, axes: tuple[int, int], level: float, pixels: int) -> ElementImage:
    """The enclosing box along `axes`. In 3D the plane is where the remaining coordinate equals `level`."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    shown = list(axes)
    sizes = drawn_sizes(lower[shown], upper[shown])
    counts = np.rint(pixels * sizes).astype(int)
    flat = (points[:, shown] - lower[shown]) * (counts / (upper - lower)[shown]) - 0.5
    if points.shape[1] == 3:
        across = 3 - sum(axes)
        flat = np.column_stack([flat, (points[:, across] - level) * (pixels / (upper - lower)[across])])
    shape = (int(counts[1]), int(counts[0]))
    return ElementImage(shape, cover(flat, elements, shape))


def camera(eye: Floats) -> Floats:
    """(3, 3): rows that point right, up and to the `eye`, with x₃ upright."""
    towards = eye / np.linalg.norm(eye)
    right = np.cross((0, 0, 1), towards)
    right /= np.linalg.norm(right)
    return np.stack([right, np.cross(towards, right), towards])


def surface(points: Floats, elements: Ints, facets: Ints, eye: Floats, pixels: int) -> ElementImage:
    """The outer `facets` (F, 2), each an element and its corner off the facet, in parallel projection."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    owners, on_facet = facets[:, 0], (facets[:, 1:] + np.arange(1, 4)) % 4
    used, triangles = np.unique(elements[owners[:, None], on_facet], return_inverse=True)
    seen = ((points[used] - lower) * (drawn_sizes(lower, upper) / (upper - lower))) @ camera(eye).T
    seen -= seen.min(axis=0)
    seen = MARGIN + seen * ((pixels - 2 * MARGIN) / seen[:, :2].max())
    shape = (round(seen[:, 1].max() + MARGIN), round(seen[:, 0].max() + MARGIN))

    hits = cover(seen[:, :2], triangles, shape)
    heights = np.einsum("pk,pk->p", hits.barycentric, seen[triangles[hits.simplices], 2])
    front = nearest(hits, heights)
    hits = hits.take(front)
    a, b, c = seen[triangles.T]
    normals = np.cross(b - a, c - a)
    normals /= np.copysign(np.linalg.norm(normals, axis=1), normals[:, 2])[:, None]
    barycentric = np.zeros((len(hits.pixels), 4))
    np.put_along_axis(barycentric, on_facet[hits.simplices], hits.barycentric, axis=1)
    facing = np.column_stack([normals[hits.simplices], heights[front] / pixels])
    return ElementImage(shape, Hits(hits.pixels, owners[hits.simplices], barycentric), facing)


def size_scale(sizes: Floats) -> Any:
    """For the size of a flux or a stress, which comes near 0 at a few places even where it is even."""
    from matplotlib.colors import LogNorm

    positive = sizes[sizes > 0]
    if len(positive) and np.quantile(positive, LOW_SHARE) * LOGARITHMIC_FROM < (high := positive.max()):
        return LogNorm(max(np.quantile(positive, LOW_SHARE / 4), FLAT * high), high, clip=True)
    return linear_scale(sizes)


def colour_scale(values: Floats) -> Any:
    """For a property, whose least value matters as much as its largest."""
    from matplotlib.colors import LogNorm

    scale = linear_scale(values)
    return LogNorm(scale.vmin, scale.vmax) if 0 < LOGARITHMIC_FROM * scale.vmin < scale.vmax else scale


def is_flat(values: Floats) -> bool:
    """Whether all are known and the same, but for rounding."""
    return bool(len(values) and np.ptp(values) <= FLAT * np.abs(values).max())


def linear_scale(values: Floats) -> Any:
    from matplotlib.colors import Normalize

    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    if is_flat(finite):
        margin = 0.1 * abs(high) or 1.0
        return Normalize(low - margin, high + margin)
    return Normalize(low, high)
