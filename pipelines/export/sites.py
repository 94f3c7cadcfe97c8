"""The places at which A_H is exported, and its values there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pipelines.export.accuracy import Target, averages_at
from pipelines.export.coverage import locate_elements, locate_points
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, error_context
from schemas.meshes import Mesh
from schemas.meshes.shapes import MIRRORS, padded, shape_of, split
from schemas.physics import Block
from schemas.readers.array import read_array
from schemas.readers.listing import Listing
from schemas.readers.mesh import read_listing
from schemas.readers.table import read_table
from schemas.store import Store


@dataclass(frozen=True, eq=False)
class Elements:
    """The `rows` of `listing` that fill the part, and their `regions` as positions in `rows`."""

    listing: Listing
    rows: Ints
    regions: Mapping[str, Ints]
    file: Path | None

    def right_handed(self, d: int) -> Ints:
        """The padded corners, in the order that gives each element a positive volume in Abaqus and VTK."""
        shapes, corners = self.listing.shapes[self.rows], self.listing.corners[self.rows]
        simplices, parents = split(shapes, corners)
        edges = self.listing.points[simplices[:, 1:], :d] - self.listing.points[simplices[:, :1], :d]
        is_negative = np.bincount(parents, np.linalg.det(edges), len(shapes)) < 0
        for shape in np.unique(shapes[is_negative]):
            own = is_negative & (shapes == shape)
            corners[own] = padded(corners[own][:, MIRRORS[shape]])
        return corners

    def is_from(self, suffix: str) -> bool:
        return self.file is not None and self.file.suffix.lower() == suffix


@dataclass(frozen=True, eq=False)
class SiteValues:
    """The values at `points` (n, d), which lie in the elements `found` of the first property's store.

    On a mesh, they are the centres of the positions `covered` (n,) in `elements.rows`.
    """

    target: Target
    points: Floats
    found: Ints
    elements: Elements | None = None
    covered: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def values(self) -> dict[Store, Floats]:
        return {part: part.values_at(self.points) for part in self.target.parts}

    @property
    def tensors(self) -> dict[Block, Floats]:
        """As users see them."""
        return {
            block: each
            for part, values in self.values.items()
            for block, each in part.physics.show(values).items()
        }

    @property
    def averages(self) -> dict[str, Floats]:
        return averages_at(self.target.store, self.points, self.target.store.average_names)

    @property
    def numbers(self) -> Ints:
        """Those of the elements in their file, or else in the store, which the parts of a split one share."""
        assert self.elements is not None
        return (
            self.elements.listing.numbers[self.elements.rows[self.covered]]
            if self.elements.file
            else self.found
        )


def read_points(path: Path, d: int) -> Floats:
    with error_context(file=path):
        points = (
            read_array(path).astype(float) if path.suffix.lower() == ".npy" else read_table(path).points(d)
        )
        if points.shape[1:] != (d,):
            cause = f"the array has shape {points.shape}, but the store has {d} dimensions"
            raise InputError(cause, f"Give one row of {d} coordinates for each point")
    return points


def at_points(target: Target, path: Path, scale: float) -> SiteValues:
    store = target.parts[0]
    points = scale * read_points(path, store.mesh.dimension)
    with error_context(file=path):
        return SiteValues(target, points, locate_points(store, points))


def on_mesh(target: Target, path: Path, scale: float) -> SiteValues:
    store, listing = target.parts[0], read_listing(path)
    listing = replace(listing, points=scale * listing.points)
    with error_context(file=path):
        d, rows, places = listing.body()
        if d != store.mesh.dimension:
            cause = f"the mesh has {d} dimensions, but the store has {store.mesh.dimension}"
            raise InputError(cause, "Give a mesh of the store's domain")
        centres, corners = listing.barycentres(rows)[:, :d], listing.corners[rows]
        nodes, regions = listing.points[np.unique(corners[corners >= 0]), :d], listing.regions(places)
        found, is_covered = locate_elements(store, centres, nodes, listing.numbers[rows], regions)
    covered = np.flatnonzero(is_covered)
    return SiteValues(
        target, centres[covered], found[covered], Elements(listing, rows, regions, path), covered
    )


def on_own_mesh(target: Target, mesh: Mesh) -> SiteValues:
    """`mesh` is the store's, or a finer one that takes its regions by position."""
    store, rows = target.parts[0], np.arange(len(mesh.elements))
    found = rows if mesh is store.mesh else store.locator.find(mesh.barycentres)
    listing = Listing(
        points=np.pad(mesh.vertices, ((0, 0), (0, 3 - mesh.dimension))),
        node_numbers=np.arange(len(mesh.vertices)),
        shapes=np.full(len(rows), shape_of(mesh.dimension, mesh.elements.shape[1])),
        corners=padded(mesh.elements),
        numbers=rows,
        entities=np.zeros_like(rows),
        node_sets={name: np.unique(facets) for name, facets in mesh.boundaries.items()},
    )
    regions = {name: np.flatnonzero(np.isin(found, members)) for name, members in store.mesh.regions.items()}
    return SiteValues(target, mesh.barycentres, found, Elements(listing, rows, regions, None), rows)


def distinct_name(name: str, taken: set[str]) -> str:
    """`name`, with as many _ after it as set it apart from those `taken`, which it then joins."""
    while name.upper() in taken:
        name += "_"
    taken.add(name.upper())
    return name
