"""Many points of a zone, which show what values its variables take. They cost no cells."""

import numpy as np

from offline.sampling.tolerance.variables import Variables
from schemas.arrays import Floats, Ints
from schemas.mesh import Mesh
from schemas.meshes.elements import place, tensor_points
from schemas.scatter import scatter

# About 1/500 of the domain apart in 2D, and 1/80 in 3D.
POINTS = {2: 2**18, 3: 2**19}
# Points keep this share of an element from its border, where a jump has no value of its own.
MARGIN = 1e-9
ZOOMS, POINTS_PER_ZOOM = 16, 128


def inside(mesh: Mesh, elements: Ints, reference: Floats) -> Floats:
    """As `place`, but a margin away from each element's border."""
    points = place(mesh, elements, reference)
    return points + MARGIN * (mesh.barycentres[elements, None] - points)


def probe(mesh: Mesh, elements: Ints, variables: Variables) -> Floats:
    """(n, d): points all over `elements`, with their corners and the extremes of each variable."""
    dimension = mesh.dimension
    corners = tensor_points(np.array([0.0, 1.0]), dimension)
    each = max(POINTS[dimension] // len(elements), 1)
    spread = scatter(each * len(elements), dimension).reshape(len(elements), each, dimension)
    reference = np.concatenate([spread, np.broadcast_to(corners, (len(elements), *corners.shape))], axis=1)
    points = inside(mesh, elements, reference)
    values = variables.at(points)
    extremes = [points.reshape(-1, dimension)]
    for column in range(values.shape[-1]):
        for sign in (-1, 1):
            row, best = np.unravel_index(np.argmax(sign * values[..., column]), values.shape[:-1])
            centre, radius = reference[row, best], min(2 * each ** (-1 / dimension), 1.0)
            for _ in range(ZOOMS):
                steps = np.concatenate(
                    [np.zeros((1, dimension)), 2 * scatter(POINTS_PER_ZOOM, dimension) - 1]
                )
                tried = np.clip(centre + radius * steps, 0, 1)
                placed = inside(mesh, elements[[row]], tried)[0]
                best = np.argmax(sign * variables.at(placed)[:, column])
                centre, radius = tried[best], radius / 2.5
            extremes.append(placed[[best]])
    return np.concatenate(extremes)


def representatives(values: Floats, count: int) -> Ints:
    """About `count` or fewer rows of `values` (n, k) that cover their range, however rare a value is."""
    low, span = values.min(axis=0), np.ptp(values, axis=0)
    axes = np.flatnonzero(span)
    if len(axes) == 0:
        return np.zeros(1, dtype=np.int64)
    bins = round(count ** (1 / len(axes)))
    cells = ((values[:, axes] - low[axes]) / span[axes] * bins).astype(np.int64).clip(max=bins - 1)
    last = np.full(bins ** len(axes), -1)
    last[np.ravel_multi_index(tuple(cells.T), (bins,) * len(axes))] = np.arange(len(values))
    return last[last >= 0]
