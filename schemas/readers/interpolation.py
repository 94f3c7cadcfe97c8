"""Data as a function of x. Beyond the data each function keeps its nearest value, and so its range."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np

from schemas.arrays import Floats
from schemas.errors import warn
from schemas.meshes import Locator, Mesh


class DataFunction(ABC):
    """A function of x1 … xd that returns (..., 1) for a scalar, or (..., d) for a direction.

    `values` (..., 1) or (..., d) are held at points or cells. A direction f is interpolated as f⊗f, since
    f and −f are one fibre, and the result is the unit vector along the largest eigenvalue.
    """

    def __init__(self, values: Floats, *geometry: Any) -> None:
        self.values = values
        digest = hashlib.sha256(type(self).__name__.encode())
        for array in map(np.ascontiguousarray, (values, *geometry)):
            digest.update(repr(array.shape).encode())
            digest.update(array.data)
        self.digest = digest.hexdigest()

    @property
    @abstractmethod
    def arrays(self) -> list[Any]:
        """The values, and then those that say where they are."""

    @property
    @abstractmethod
    def nodes(self) -> Floats:
        """(n, d): the places at which it takes its values, and so its extremes."""

    @property
    @abstractmethod
    def volumes(self) -> Floats:
        """(n,): about the volume around each of the `nodes`."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DataFunction) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __call__(self, *inputs: Any) -> Floats:
        stacked = np.stack(np.broadcast_arrays(*inputs), axis=-1).astype(float)
        points, width = stacked.reshape(-1, len(inputs)), self.values.shape[-1]
        result, is_finite = np.full((len(points), width), np.nan), np.isfinite(points).all(axis=1)
        if is_finite.any():
            terms = self._terms(points[is_finite])
            result[is_finite] = _weighted_mean(terms) if width == 1 else _principal_direction(terms)
        return result.reshape(*stacked.shape[:-1], width)

    @abstractmethod
    def _terms(self, points: Floats) -> list[tuple[Floats, Floats]]:
        """Pairs of weights (n,), which sum to 1, and values (n, c)."""


def _weighted_mean(terms: Sequence[tuple[Floats, Floats]]) -> Floats:
    # Differences, so that constant data gives exactly equal values, and so one cell.
    base = terms[0][1]
    return base + sum(weights[:, None] * (values - base) for weights, values in terms)


def _principal_direction(terms: Sequence[tuple[Floats, Floats]]) -> Floats:
    count, d = terms[0][1].shape
    dyads = []
    for weights, vectors in terms:
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        units = vectors / np.where(lengths > 0, lengths, 1)
        dyads.append((weights, (units[:, :, None] * units[:, None, :]).reshape(count, d * d)))
    strengths, axes = np.linalg.eigh(_weighted_mean(dyads).reshape(count, d, d))
    principal = axes[:, :, -1]
    signs = np.sign(principal[np.arange(count), np.abs(principal).argmax(axis=1)])
    return principal * np.where(strengths[:, -1] > 0, signs, np.nan)[:, None]


class OnGrid(DataFunction):
    """Multilinear between rising `axes` for x1, x2, …; `values` has its axes in that order too.

    A point more than a step outside the grid raises the warning `uncovered`, if there is one.
    """

    def __init__(self, axes: Sequence[Floats], values: Floats, uncovered: str = "") -> None:
        super().__init__(values, *axes)
        self.axes, self.uncovered = axes, uncovered

    @property
    def arrays(self) -> list[Any]:
        return [self.values, *self.axes]

    @property
    def nodes(self) -> Floats:
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, len(self.axes))

    @property
    def volumes(self) -> Floats:
        steps = [np.gradient(axis) if len(axis) > 1 else np.ones(1) for axis in self.axes]
        return np.prod(np.meshgrid(*steps, indexing="ij"), axis=0).ravel()

    def _terms(self, points: Floats) -> list[tuple[Floats, Floats]]:
        sides = []
        for axis, coordinates in zip(self.axes, points.T, strict=True):
            if self.uncovered and np.abs(coordinates - coordinates.clip(axis[0], axis[-1])).max() > np.diff(
                axis
            ).max(initial=0):
                warn(self.uncovered)
            position = np.interp(coordinates, axis, np.arange(len(axis)))
            below = position.astype(int)
            above = np.minimum(below + 1, len(axis) - 1)
            sides.append(((1 - (position - below), below), (position - below, above)))
        return [
            (np.prod([weight for weight, _ in corner], axis=0), self.values[tuple(i for _, i in corner)])
            for corner in product(*sides)
        ]


class OnSimplices(DataFunction):
    """Linear in each simplex if the `values` are `at_vertices`, and else constant.

    A point further than `reach` from every simplex raises the warning `uncovered`.
    """

    def __init__(
        self, mesh: Mesh, values: Floats, *, at_vertices: bool, reach: float, uncovered: str
    ) -> None:
        super().__init__(values, mesh.vertices, mesh.elements, [at_vertices])
        self.mesh, self.at_vertices, self.reach, self.uncovered = mesh, at_vertices, reach, uncovered

    @property
    def arrays(self) -> list[Any]:
        return [self.values, self.mesh.vertices, self.mesh.elements]

    @property
    def nodes(self) -> Floats:
        return self.mesh.vertices if self.at_vertices else self.mesh.barycentres

    @property
    def volumes(self) -> Floats:
        mesh, d = self.mesh, self.mesh.dimension
        sizes = np.abs(np.linalg.det(np.diff(mesh.vertices[mesh.elements], axis=1))) / math.factorial(d)
        if not self.at_vertices:
            return sizes
        return np.bincount(mesh.elements.ravel(), np.repeat(sizes / (d + 1), d + 1), len(mesh.vertices))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_locator"}

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh)

    def _terms(self, points: Floats) -> list[tuple[Floats, Floats]]:
        elements, distances = self._locator.nearest(points)
        if distances.max() > self.reach:
            warn(self.uncovered)
        if not self.at_vertices:
            return [(np.ones(len(points)), self.values[elements])]
        corners = self.mesh.elements[elements]
        weights = _barycentric(self.mesh.vertices[corners], points)
        outside = distances > 0
        weights[outside] = _nearest_on_border(self.mesh.vertices[corners[outside]], points[outside])
        return [(weights[:, i], self.values[corners[:, i]]) for i in range(corners.shape[1])]


def _barycentric(corners: Floats, points: Floats) -> Floats:
    """(n, k): the weights of the point nearest to each of `points` in the span of its k `corners`."""
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    offsets = (points - corners[:, 0])[:, :, None]
    is_square = edges.shape[1] == edges.shape[2]
    rest = (np.linalg.solve(edges, offsets) if is_square else np.linalg.pinv(edges) @ offsets)[:, :, 0]
    return np.column_stack([1 - rest.sum(axis=1), rest])


def _nearest_on_border(corners: Floats, points: Floats) -> Floats:
    count = corners.shape[1]
    best, least = np.zeros((len(points), count)), np.full(len(points), np.inf)
    for face in (list(each) for size in range(1, count) for each in combinations(range(count), size)):
        weights = np.zeros_like(best)
        weights[:, face] = _barycentric(corners[:, face], points) if len(face) > 1 else 1
        distances = np.linalg.norm(np.einsum("nk,nkd->nd", weights, corners) - points, axis=1)
        better = (weights >= 0).all(axis=1) & (distances < least)
        best[better], least[better] = weights[better], distances[better]
    return best
