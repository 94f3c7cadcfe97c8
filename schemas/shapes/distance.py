"""The signed distance to the walls of a periodic solid, kept as a tangent plane at each node of a grid."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Bools, Floats
from schemas.compiled import kernel
from schemas.shapes.level import LevelFunction

# Nodes lie at (index + ½)/NODES. The walls are sampled more finely, on rays, of which some meet the nodes.
NODES, RAYS_PER_NODE = 96, 3
# A node within this many spacings of a wall finds its very nearest sample. The others ask their neighbours.
NEAR, ROUNDS = 2, 3
# Each sample stands for a disc of this radius, in units of their spacing. The discs cover any wall.
DISC = 0.75


class SignedDistance(LevelFunction):
    """`planes` (n, n, n, 4) hold the value and the gradient at each node."""

    def __init__(self, planes: NDArray[np.float32]) -> None:
        self.planes = planes
        super().__init__(planes)

    def at(self, points: Floats) -> Floats:
        return _interpolate(points, self.planes)


def node_planes(points: Floats, normals: Floats, inside: Bools) -> NDArray[np.float32]:
    """From samples (m, 3) of the walls with their outward unit normals, and the nodes in the solid."""
    found = np.full((*inside.shape, 5), np.inf, np.float32)
    _seed(points * NODES - 0.5, found)
    for _, axis in product(range(ROUNDS), range(3)):
        _sweep(found, axis)
    found = found.reshape(-1, 5)
    offsets, normals = found[:, :3].astype(float) / NODES, normals[found[:, 4].astype(np.int64)]
    is_far = found[:, 3] > NEAR**2
    heights = np.einsum("ij,ij->i", offsets, normals)
    sideways = offsets - heights[:, None] * normals
    radii = DISC / NODES / np.where(is_far, 1, RAYS_PER_NODE)
    beyond = 1 - radii / np.maximum(np.linalg.norm(sideways, axis=1), radii)
    offsets = heights[:, None] * normals + beyond[:, None] * sideways
    values = np.where(inside.ravel(), -1, 1) * np.linalg.norm(offsets, axis=1)
    gradients = np.divide(offsets, values[:, None], out=normals, where=beyond[:, None] > 0)
    return np.column_stack([values, gradients]).astype(np.float32).reshape(*inside.shape, 4)


@kernel
def _seed(points: Floats, found: NDArray[np.float32]) -> None:
    """For each node, `found` has its offset from the nearest sample, that squared, and the sample's index."""
    n = len(found)
    for index in range(len(points)):
        x, y, z = points[index, 0] + n, points[index, 1] + n, points[index, 2] + n
        for i in range(int(x) + 1 - NEAR, int(x) + 1 + NEAR):
            for j in range(int(y) + 1 - NEAR, int(y) + 1 + NEAR):
                for k in range(int(z) + 1 - NEAR, int(z) + 1 + NEAR):
                    a, b, c = _wrapped(i - n, n), _wrapped(j - n, n), _wrapped(k - n, n)
                    _offer(found, a, b, c, i - x, j - y, k - z, float(index))


@kernel
def _sweep(found: NDArray[np.float32], axis: int) -> None:
    """Each node offers its sample to the next along `axis`, forwards and then backwards, round the cell."""
    n = len(found)
    for sign in (1, -1):
        di, dj, dk = sign * (axis == 0), sign * (axis == 1), sign * (axis == 2)
        first = 0 if sign > 0 else n - 1
        for i in range(first, first + sign * n, sign):
            for j in range(first, first + sign * n, sign):
                for k in range(first, first + sign * n, sign):
                    x, y, z = found[i, j, k, 0] + di, found[i, j, k, 1] + dj, found[i, j, k, 2] + dk
                    a, b, c = _wrapped(i + di, n), _wrapped(j + dj, n), _wrapped(k + dk, n)
                    _offer(found, a, b, c, x, y, z, float(found[i, j, k, 4]))


@kernel
def _offer(
    found: NDArray[np.float32], i: int, j: int, k: int, x: float, y: float, z: float, index: float
) -> None:
    square = x * x + y * y + z * z
    if square < found[i, j, k, 3]:
        found[i, j, k, 0], found[i, j, k, 1], found[i, j, k, 2] = x, y, z
        found[i, j, k, 3], found[i, j, k, 4] = square, index


@kernel
def _interpolate(points: Floats, planes: NDArray[np.float32]) -> Floats:
    """Trilinear, but held between the eight nodes' planes, which keeps edges sharp and thin walls whole."""
    n, values = len(planes), np.empty(len(points))
    for index in range(len(points)):
        x, y, z = points[index, 0] * n + 0.5, points[index, 1] * n + 0.5, points[index, 2] * n + 0.5
        mean, least, most = 0.0, np.inf, -np.inf
        for corner in range(8):
            i, j, k = int(x) + (corner >> 2), int(y) + (corner >> 1 & 1), int(z) + (corner & 1)
            u, v, w = x - i, y - j, z - k
            i, j, k = _wrapped(i - 1, n), _wrapped(j - 1, n), _wrapped(k - 1, n)
            rise = planes[i, j, k, 1] * u + planes[i, j, k, 2] * v + planes[i, j, k, 3] * w
            mean += planes[i, j, k, 0] * (1 - abs(u)) * (1 - abs(v)) * (1 - abs(w))
            least, most = min(least, planes[i, j, k, 0] + rise / n), max(most, planes[i, j, k, 0] + rise / n)
        values[index] = min(max(mean, least), most)
    return values


@kernel
def _wrapped(index: int, count: int) -> int:
    return index + count if index < 0 else index - count if index >= count else index
