"""Places where the exact solution has infinite energy, and the weight that makes errors finite there.

Near a point or line of codimension k, such as a well, the energy density goes as r^(2 − 2k). Weighted by
r^(k − 1/2), the energy within a distance r goes as r^(3/2). That falls fast enough for P2 to keep its rate
around a line in 3D, which takes a number of elements proportional to 1/r.
"""

import numpy as np

from online.model.layout import CaseLayout
from online.simplex.geometry import volumes
from schemas.arrays import Floats

# The weight reaches 1 at this fraction of the mesh's diagonal.
REACH = 0.1
# Fixed values that meet and differ by this fraction of the solution's range have a jump between them.
SMALLEST_JUMP = 1e-3


def energy_weights(layout: CaseLayout, spread: float) -> Floats:
    """(E,): 1, but near wells and jumps of fixed values. `spread` is the range of the solution."""
    mesh, d = layout.mesh, layout.mesh.dimension
    places = {2: [_value_jumps(layout, spread)], 3: []}
    for well in layout.wells:
        codimension = d - (len(well.elements) > 1)
        if codimension > 1 and well.rate():
            corners = mesh.vertices[mesh.elements[well.elements]]
            places[codimension].append(np.einsum("nk,nkd->nd", well.coordinates, corners))
    weights = np.ones(len(mesh.elements))
    for codimension, points in places.items():
        if any(map(len, points)):
            from scipy.spatial import KDTree

            reach = REACH * np.linalg.norm(mesh.bounds[1] - mesh.bounds[0])
            distances, _ = KDTree(np.concatenate(points)).query(mesh.barycentres, distance_upper_bound=reach)
            distances += volumes(mesh.vertices[mesh.elements]) ** (1 / d)
            weights = np.minimum(weights, (distances / reach) ** (codimension - 0.5))
    return weights


def _value_jumps(layout: CaseLayout, spread: float) -> Floats:
    """(n, d): the vertices to which two facets give different values."""
    rows, count = np.flatnonzero(layout.fixed), len(layout.mesh.vertices)
    vertices, values = layout.surface.facets[rows], layout.value(layout.surface.corners[rows], rows)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, vertices, values)
    np.maximum.at(high, vertices, values)
    return layout.mesh.vertices[high - low > SMALLEST_JUMP * spread]
