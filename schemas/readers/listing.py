"""What a mesh file lists, in the file's own order and with its own numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import MOST_NAMES_LISTED, InputError, warn
from schemas.meshes.shapes import SHAPES, label_rows

EXPORT_AGAIN = "Export the mesh again"
# A plane mesh that was stored in single precision is flat to this fraction of its size.
_FLATNESS = 1e-6


@dataclass(frozen=True, eq=False)
class Listing:
    """n elements of any shapes and dimensions, on `points` (N, 3).

    `corners` (n, 8) index the points, padded with -1. Elements of equal `entities` (n,) were meshed
    together, and so should turn the same way. `groups` hold elements, and `node_sets` points. `nesting` is
    "part" for one Abaqus instance that is not turned, and "assembly" for any other instances.
    """

    points: Floats
    node_numbers: Ints
    shapes: Ints
    corners: Ints
    numbers: Ints
    entities: Ints
    groups: Mapping[str, Ints] = field(default_factory=dict)
    node_sets: Mapping[str, Ints] = field(default_factory=dict)
    nesting: Literal["flat", "part", "assembly"] = "flat"

    def dimensions(self) -> Ints:
        return dimensions_of(self.shapes)

    def body(self) -> tuple[int, Ints, Ints]:
        """The dimension, the rows that fill the domain, and each row's place among those, or else -1.

        An element that is listed again, as gmsh 2.2 does for each of its groups, has the first one's place.
        """
        dimensions = self.dimensions()
        dimension = int(dimensions.max(initial=0))
        if dimension < 2:
            remedy = "Mesh the surface or volume. gmsh saves only physical groups if there are any: add one"
            raise InputError("the file has no surface or volume elements", remedy)
        rows = np.flatnonzero(dimensions == dimension)
        corners = self.corners[rows, : max(SHAPES[code].corners for code in np.unique(self.shapes[rows]))]
        self._check_points(np.unique(corners[corners >= 0]), dimension)
        _, first, inverse = np.unique(label_rows(corners), return_index=True, return_inverse=True)
        places = np.full(len(dimensions), -1)
        places[rows] = np.argsort(np.argsort(first))[inverse]
        return dimension, rows[np.sort(first)], places

    def regions(self, places: Ints) -> dict[str, Ints]:
        """The groups that have elements in the body, as their `places` there."""
        found = {name: np.unique(places[members]) for name, members in self.groups.items()}
        return {name: own[own >= 0] for name, own in found.items() if (own >= 0).any()}

    def barycentres(self, rows: Ints) -> Floats:
        corners = self.corners[rows]
        total = sum(np.where(column[:, None] >= 0, self.points[column], 0) for column in corners.T)
        return total / (corners >= 0).sum(axis=1, keepdims=True)

    def _check_points(self, used: Ints, dimension: int) -> None:
        points = self.points[used]
        if (invalid := ~np.isfinite(points).all(axis=1)).any():
            number = self.node_numbers[used[invalid.argmax()]]
            raise InputError(f"node {number} has a coordinate that is not finite", EXPORT_AGAIN)
        extent = np.ptp(points, axis=0)
        if dimension == 2 and extent[2] > _FLATNESS * extent.max():
            remedy = (
                "Put a 2D mesh in a plane of constant z. For a solid, mesh its volume, "
                "and in gmsh give it a Physical Volume"
            )
            raise InputError("the file has only surface elements, and their z varies", remedy)


def listed(items: Sequence[str]) -> str:
    return ", ".join([*items[:MOST_NAMES_LISTED], "…"] if len(items) > MOST_NAMES_LISTED else items)


def warn_of_skipped(file: str, counts: Mapping[str, int]) -> None:
    if kinds := listed([f"{count:,} of type {kind}" for kind, count in counts.items() if count]):
        warn(f"{file}: elements beside the solid were skipped, and carry nothing: {kinds}.")


def dimensions_of(shapes: Ints) -> Ints:
    return np.array([SHAPES.get(code, (0,))[0] for code in range(max(SHAPES) + 1)])[shapes]


def without_repeats(corners: Ints) -> Ints:
    """Sorted rows, with -1 in place of each corner that a collapsed element lists again."""
    ranked = np.sort(corners, axis=1)
    return np.where(np.diff(ranked, axis=1, prepend=-1) == 0, -1, ranked)


def look_up(numbers: Ints, wanted: Ints, what: str) -> Ints:
    """Where each of `wanted` stands in `numbers`, which may be sparse and in any order."""
    order = np.argsort(numbers, kind="stable")
    ranked = numbers[order]
    if (repeated := ranked[1:] == ranked[:-1]).any():
        raise InputError(f"{what} {ranked[repeated.argmax()]} is defined twice", EXPORT_AGAIN)
    places = np.searchsorted(ranked, wanted)
    if (missing := np.append(ranked, -1)[places] != wanted).any():
        raise InputError(f"{what} {wanted[missing][0]} is used but not defined", EXPORT_AGAIN)
    return order[places]


def index_corners(node_numbers: Ints, corners: Ints) -> Ints:
    """Padded rows of node numbers as padded rows of indices."""
    indices = corners.copy()
    indices[corners != -1] = look_up(node_numbers, corners[corners != -1], "node")
    return indices
