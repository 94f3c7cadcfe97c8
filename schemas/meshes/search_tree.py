"""Nearest elements of any mesh, from a balanced tree of boxes around its simplices.

Plane meshes get a third coordinate of 0, so that one kernel serves both dimensions.
"""

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.compiled import kernel
from schemas.meshes.grid import CORNERS, SIMPLICES
from schemas.meshes.mesh import Mesh

# A face counts as plane if a corner leaves the plane of the others by less than this part of a diagonal.
PLANE = 1e-12
# Barycentric coordinates within this of 0 are on the border.
BORDER = 1e-11
# Distances are equal if they differ by at most this many floating-point steps of the largest coordinate.
DISTANCE_SLACK_STEPS = 8
# Testing a simplex costs no more than testing a box, so a leaf holds up to this many.
LEAF = 4


def split_into_simplices(mesh: Mesh) -> Mesh:
    """Each element as the same number of consecutive simplices. Neighbours' pieces need not conform."""
    if mesh.is_simplicial:
        return mesh
    vertices, elements = mesh.vertices, mesh.elements
    if mesh.dimension == 2:
        # Only one diagonal lies inside a quadrilateral that is not convex.
        a, b, c = (vertices[elements[:, k]] - vertices[elements[:, 0]] for k in (1, 2, 3))
        turns = [np.sign(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) for u, v in ((a, b), (b, c))]
        elements = np.where((turns[0] == turns[1])[:, None], elements, np.roll(elements, 1, axis=1))
        return Mesh(vertices, elements[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))
    faces = elements[:, mesh.local_facets]
    a, b, c = (vertices[faces[..., k]] - vertices[faces[..., 0]] for k in (1, 2, 3))
    normals = np.cross(a, c)
    warp = np.abs(np.sum(normals * b, axis=-1))
    if (warp <= PLANE * np.linalg.norm(normals, axis=-1) * np.linalg.norm(b, axis=-1)).all():
        pieces = (SIMPLICES[3][:, :, None] == CORNERS[3]).all(axis=-1).argmax(axis=-1)
        return Mesh(vertices, elements[:, pieces].reshape(-1, 4))
    # Both neighbours cut a warped face at its middle, which leaves no gap between them.
    middles = len(vertices) + np.arange(6 * len(elements)).reshape(-1, 6, 1)
    centres = len(vertices) + middles.size + np.arange(len(elements)).reshape(-1, 1, 1)
    corners = np.broadcast_arrays(faces, np.roll(faces, 1, axis=2), middles, centres)
    added = [vertices[faces].mean(axis=2).reshape(-1, 3), mesh.barycentres]
    return Mesh(np.concatenate([vertices, *added]), np.stack(corners, axis=-1).reshape(-1, 4))


class SearchTree:
    """Node i has the children 2i and 2i + 1. The root is node 1."""

    def __init__(self, mesh: Mesh) -> None:
        d = mesh.dimension
        simplices = split_into_simplices(mesh)
        self._pieces = len(simplices.elements) // len(mesh.elements)
        self._simplices = np.array(simplices.elements, dtype=np.int64, order="C")
        self._vertices = _in_space(simplices.vertices)
        self._slack = DISTANCE_SLACK_STEPS * float(np.spacing(np.abs(mesh.vertices).max()))
        self._leaves = _halve(simplices.barycentres)

        corners = simplices.vertices[self._simplices]
        edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        flat = np.linalg.det(edges) == 0
        edges[flat] = np.eye(d)
        # The first vertex, then the rows that give the other vertices' barycentric coordinates.
        self._maps = np.zeros((len(corners), 4, 3))
        self._maps[:, 0, :d] = corners[:, 0]
        self._maps[:, 1 : d + 1, :d] = np.linalg.inv(edges)
        self._maps[flat] = np.nan

        count = len(self._leaves)
        lower, upper = simplices.element_bounds
        self._boxes = np.zeros((2 * count, 2, 3))
        self._boxes[count:, 0, :d] = lower[self._leaves].min(axis=1) - self._slack
        self._boxes[count:, 1, :d] = upper[self._leaves].max(axis=1) + self._slack
        while count > 1:
            children = self._boxes[count : 2 * count].reshape(-1, 2, 2, 3)
            self._boxes[count // 2 : count, 0] = children[:, :, 0].min(axis=1)
            self._boxes[count // 2 : count, 1] = children[:, :, 1].max(axis=1)
            count //= 2

    def holders(self, points: Floats) -> Ints:
        """The element that holds each point, or −1."""
        found = np.empty(len(points), dtype=np.int64)
        _find_holders(_in_space(points), self._boxes, self._leaves, self._maps, found)
        return found // self._pieces

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        points = _in_space(points)
        found, distances = np.empty(len(points), dtype=np.int64), np.zeros(len(points))
        _find_holders(points, self._boxes, self._leaves, self._maps, found)
        if (outside := np.flatnonzero(found < 0)).size:
            tree = (self._boxes, self._leaves, self._vertices, self._simplices)
            _find_nearest(points, outside, *tree, self._slack, found, distances)
        return found // self._pieces, distances


def _in_space(points: Floats) -> Floats:
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def _halve(centres: Floats) -> Ints:
    """(2^k, ≤ LEAF): the simplices of each leaf, from halving along the longest side. Some repeat."""
    leaves = 1 << ((len(centres) - 1) // LEAF).bit_length()
    size = leaves * -(-len(centres) // leaves)
    nodes = (np.arange(size) * len(centres) // size)[None]
    while len(nodes) < leaves:
        coordinates = centres.T[:, nodes]
        longest = np.ptp(coordinates, axis=2).argmax(axis=0)
        order = np.argpartition(coordinates[longest, np.arange(len(nodes))], nodes.shape[1] // 2, axis=1)
        nodes = np.take_along_axis(nodes, order, axis=1).reshape(2 * len(nodes), -1)
    return nodes


@kernel(inline="always")
def _depth(maps: Floats, simplex: int, x: float, y: float, z: float, is_solid: bool) -> float:
    """The smallest barycentric coordinate: positive inside, and NaN for a simplex without volume."""
    x, y, z = x - maps[simplex, 0, 0], y - maps[simplex, 0, 1], z - maps[simplex, 0, 2]
    a = maps[simplex, 1, 0] * x + maps[simplex, 1, 1] * y + maps[simplex, 1, 2] * z
    b = maps[simplex, 2, 0] * x + maps[simplex, 2, 1] * y + maps[simplex, 2, 2] * z
    c = maps[simplex, 3, 0] * x + maps[simplex, 3, 1] * y + maps[simplex, 3, 2] * z
    return min(a, b, c if is_solid else a, 1 - a - b - c)


@kernel
def _find_holders(points: Floats, boxes: Floats, leaves: Ints, maps: Floats, found: Ints) -> None:
    """The lowest simplex that holds each point, or −1."""
    is_solid = boxes[1, 1, 2] > boxes[1, 0, 2]
    best, leaf = 0, len(leaves)
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        # Points mostly come in the order of a mesh: try the last simplex, then climb from its leaf.
        if best < 0 or not _depth(maps, best, x, y, z, is_solid) > BORDER:
            best = -1
            node = top = climbed = leaf
            while True:
                if (
                    (boxes[node, 0, 0] <= x) & (x <= boxes[node, 1, 0])
                    & (boxes[node, 0, 1] <= y) & (y <= boxes[node, 1, 1])
                    & (boxes[node, 0, 2] <= z) & (z <= boxes[node, 1, 2])
                ):  # fmt: skip
                    if node < len(leaves):
                        node *= 2
                        continue
                    depth = 0.0
                    for slot in range(leaves.shape[1]):
                        simplex = leaves[node - len(leaves), slot]
                        depth = _depth(maps, simplex, x, y, z, is_solid)
                        if depth >= -BORDER and (best < 0 or simplex < best or depth > BORDER):
                            best, leaf = simplex, node
                        if depth > BORDER:
                            break
                    if depth > BORDER:
                        break
                while node != top and node & 1:
                    node >>= 1
                if node != top:
                    node += 1
                elif climbed > 1:
                    node = top = climbed ^ 1
                    climbed >>= 1
                else:
                    break
        found[row] = best


Vector = tuple[float, float, float]


@kernel
def _between(starts: Floats, start: int, ends: Floats, end: int) -> Vector:
    return ends[end, 0] - starts[start, 0], ends[end, 1] - starts[start, 1], ends[end, 2] - starts[start, 2]


@kernel
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@kernel
def _length(w: Vector, s: float, u: Vector, t: float, v: Vector) -> float:
    """|w − s·u − t·v|"""
    rest = (w[0] - s * u[0] - t * v[0], w[1] - s * u[1] - t * v[1], w[2] - s * u[2] - t * v[2])
    return np.sqrt(_dot(rest, rest))


@kernel
def _distance(points: Floats, row: int, vertices: Floats, corners: Ints) -> float:
    """From a point outside a simplex to the nearest of its edges and triangles."""
    least = np.inf
    for i in range(len(corners)):
        w = _between(vertices, corners[i], points, row)
        for j in range(i + 1, len(corners)):
            u = _between(vertices, corners[i], vertices, corners[j])
            uu, uw = _dot(u, u), _dot(u, w)
            least = min(least, _length(w, min(max(uw / uu, 0.0), 1.0) if uu > 0 else 0.0, u, 0.0, u))
            for k in range(j + 1, len(corners)):
                v = _between(vertices, corners[i], vertices, corners[k])
                uv, vv, vw = _dot(u, v), _dot(v, v), _dot(v, w)
                s, t = (vv * uw - uv * vw) / (uu * vv - uv * uv), (uu * vw - uv * uw) / (uu * vv - uv * uv)
                if s >= 0 and t >= 0 and s + t <= 1:
                    least = min(least, _length(w, s, u, t, v))
    return least


@kernel
def _gap(points: Floats, row: int, boxes: Floats, node: int) -> float:
    total = 0.0
    for axis in range(3):
        coordinate = points[row, axis]
        total += max(boxes[node, 0, axis] - coordinate, coordinate - boxes[node, 1, axis], 0.0) ** 2
    return np.sqrt(total)


@kernel
def _find_nearest(
    points: Floats,
    rows: Ints,
    boxes: Floats,
    leaves: Ints,
    vertices: Floats,
    simplices: Ints,
    slack: float,
    found: Ints,
    distances: Floats,
) -> None:
    stack = np.empty(64, dtype=np.int64)
    for row in rows:
        best, least, stack[0], size = 0, np.inf, 1, 1
        while size:
            size -= 1
            node = stack[size]
            if _gap(points, row, boxes, node) > least + slack:
                continue
            if node < len(leaves):
                nearer = 2 * node + (
                    _gap(points, row, boxes, 2 * node + 1) < _gap(points, row, boxes, 2 * node)
                )
                stack[size], stack[size + 1] = nearer ^ 1, nearer
                size += 2
                continue
            for simplex in leaves[node - len(leaves)]:
                distance = _distance(points, row, vertices, simplices[simplex])
                if distance < least - slack or (distance <= least + slack and simplex < best):
                    best, least = simplex, distance
        found[row], distances[row] = best, least if least > slack else 0.0
