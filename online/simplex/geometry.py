"""Measures of n simplices, given by their `corners` (n, k + 1, d)."""

from collections.abc import Iterator

import numpy as np

from schemas.arrays import Floats, Ints

# Work arrays of this many points stay in the processor's cache.
POINTS_PER_CHUNK = 2**15
# A border that cuts less than about this fraction off a simplex does no harm.
SLIVER = 0.01
# Points move this far towards the centre of their element, to take a field from that side of a jump.
INWARD = 1e-6


def chunks(count: int, points_each: int) -> Iterator[slice]:
    size = max(POINTS_PER_CHUNK // points_each, 1)
    return (slice(start, start + size) for start in range(0, count, size))


def in_chunks(rows: Ints, points_each: int) -> Iterator[Ints]:
    return (rows[part] for part in chunks(len(rows), points_each))


def on_sides(coordinates: Floats) -> Floats:
    """(d + 1, q, d + 1): barycentric `coordinates` (q, d) of a facet, on the side opposite each vertex."""
    return np.array([np.insert(coordinates, side, 0, axis=1) for side in range(coordinates.shape[1] + 1)])


def near_corners(count: int) -> Floats:
    """Barycentric points just inside each of `count` corners, which tell whether a border cuts a simplex."""
    return (1 - SLIVER) * np.eye(count) + SLIVER / count


def inward(coordinates: Floats) -> Floats:
    """Barycentric `coordinates`, moved off the border."""
    return (1 - INWARD) * coordinates + INWARD / coordinates.shape[-1]


def points_in(corners: Floats, coordinates: Floats) -> Floats:
    """(n, q, d). A coordinate that all corners share stays exact, so that "x3 <= 0.1" holds on that plane."""
    return corners[:, :1] + coordinates[:, 1:] @ (corners[:, 1:] - corners[:, :1])


def signed_volumes(corners: Floats) -> Floats:
    """(n,), for k = d."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.einsum("ni,ni->n", edges[:, -1], area_vectors(corners[:, :-1])) / edges.shape[2]


def area_vectors(corners: Floats) -> Floats:
    """(n, d), for k = d − 1: a normal of either sign, as long as the facet is large."""
    first = corners[:, 1] - corners[:, 0]
    if corners.shape[2] == 2:
        return first[:, ::-1] * [-1, 1]
    return np.cross(first, corners[:, 2] - corners[:, 0]) / 2


def volumes(corners: Floats) -> Floats:
    """(n,): volumes of elements, or areas of facets."""
    if corners.shape[1] == corners.shape[2]:
        return np.linalg.norm(area_vectors(corners), axis=1)
    return np.abs(signed_volumes(corners))


def inverse_edges(corners: Floats) -> Floats:
    """(n, d, d): row i is the gradient of barycentric coordinate i + 1. LAPACK is far slower."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 2:
        cofactors = edges[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        cofactors = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    return cofactors / np.einsum("ni,ni->n", edges[:, 0], cofactors[:, 0])[:, None, None]


class BarycentricFrames:
    """As `barycentric`, for simplices with `corners` (n, d + 1, d) that are asked for again and again."""

    def __init__(self, corners: Floats) -> None:
        self._origins, self._inverses = corners[:, 0].copy(), inverse_edges(corners)

    def __call__(self, rows: Ints, points: Floats) -> Floats:
        """(m, d + 1): each of `points` (m, d) in its one of the simplices `rows`."""
        offsets = points - self._origins.take(rows, axis=0)
        along = np.einsum("nij,nj->ni", self._inverses.take(rows, axis=0), offsets)
        return np.column_stack([1 - along.sum(axis=1), along])


def gradients(values: Floats, corners: Floats, reference: Floats) -> Floats:
    """(n, q, ..., d), from nodal `values` (n, N, ...) and the `reference` gradients (q, N, d)."""
    if values.ndim > 2:
        return np.stack([gradients(each, corners, reference) for each in np.moveaxis(values, 2, 0)], axis=2)
    along_edges = values @ reference.swapaxes(0, 1).reshape(values.shape[1], -1)
    return along_edges.reshape(len(values), len(reference), -1) @ inverse_edges(corners)


def find_places(ours: Ints, theirs: Ints) -> Ints:
    """(n, k): where each vertex of `ours` stands in the same row of `theirs`."""
    return (ours[:, :, None] == theirs[:, None]).argmax(axis=2).astype(np.int8)


def barycentric(corners: Floats, point: Floats) -> Floats:
    """(n, d + 1): the coordinates of one `point`, or of one each, in each simplex."""
    rest = np.einsum("nij,nj->ni", inverse_edges(corners), point - corners[:, 0])
    return np.column_stack([1 - rest.sum(axis=1), rest])
