"""The places at which A_H is exported, and its values there."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, error_context, format_point, warn
from schemas.meshes.shapes import MIRRORS, padded, shape_of, split
from schemas.physics import Block
from schemas.readers.array import read_array
from schemas.readers.listing import Listing
from schemas.readers.mesh import read_listing
from schemas.readers.table import read_table
from schemas.store import Store

# Less than this fraction of the domain's size outside it is rounding, and not worth a word.
_NEGLIGIBLE_OVERHANG = 1e-9


@dataclass(frozen=True, eq=False)
class Elements:
    """The `rows` of `listing` that fill the domain, and their `regions` as positions in `rows`."""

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
    """`tensors` (n, *block.shape) and `averages` (n,) at `points` (n, d), or the centres of `elements`."""

    points: Floats
    tensors: Mapping[Block, Floats]
    averages: Mapping[str, Floats]
    elements: Elements | None


def at_points(store: Store, path: Path) -> SiteValues:
    d = store.mesh.dimension
    with error_context(file=path):
        points = (
            read_array(path).astype(float) if path.suffix.lower() == ".npy" else read_table(path).points(d)
        )
        if points.shape[1:] != (d,):
            cause = f"the array has shape {points.shape}, but the store has {d} dimensions"
            raise InputError(cause, f"Give one row of {d} coordinates for each point")
        return _evaluate(store, points, _locate(store, points), None)


def on_mesh(store: Store, path: Path) -> SiteValues:
    listing = read_listing(path)
    with error_context(file=path):
        d, rows, places = listing.body()
        if d != store.mesh.dimension:
            cause = f"the mesh has {d} dimensions, but the store has {store.mesh.dimension}"
            raise InputError(cause, "Give a mesh of the store's domain")
        points = listing.barycentres(rows)[:, :d]
        elements = Elements(listing, rows, listing.regions(places), path)
        return _evaluate(store, points, _locate(store, points), elements)


def on_sampling_mesh(store: Store) -> SiteValues:
    mesh, rows = store.mesh, np.arange(len(store.mesh.elements))
    listing = Listing(
        points=np.pad(mesh.vertices, ((0, 0), (0, 3 - mesh.dimension))),
        node_numbers=np.arange(len(mesh.vertices)),
        shapes=np.full(len(rows), shape_of(mesh.dimension, mesh.elements.shape[1])),
        corners=padded(mesh.elements),
        numbers=rows,
        entities=np.zeros_like(rows),
        node_sets={name: np.unique(facets) for name, facets in mesh.boundaries.items()},
    )
    return _evaluate(store, mesh.barycentres, rows, Elements(listing, rows, mesh.regions, None))


def _locate(store: Store, points: Floats) -> Ints:
    found, distances = store.locator.nearest(points)
    lower, upper = store.mesh.bounds
    farthest = f"{format_point(points[distances.argmax()])}, by {distances.max():.3g}"
    if outside := np.count_nonzero(distances > store.locator.reach):
        cause = (
            f"{outside:,} of the {len(points):,} places lie outside the store's domain, the farthest at "
            f"{farthest}. They span {format_point(points.min(axis=0))} to "
            f"{format_point(points.max(axis=0))}, and the store "
            f"{format_point(lower)} to {format_point(upper)}"
        )
        raise InputError(cause, "Check the units and the origin")
    if distances.max() > _NEGLIGIBLE_OVERHANG * np.max(upper - lower):
        warn(f"A_H is extended beyond the store's domain, at most to {farthest}.")
    return found


def _evaluate(store: Store, points: Floats, found: Ints, elements: Elements | None) -> SiteValues:
    averages = {name: store.average(name).evaluate(points, found) for name in store.average_names}
    return SiteValues(
        points, store.physics.split(store.polynomials.evaluate(points, found)), averages, elements
    )


def distinct_name(name: str, taken: set[str]) -> str:
    """`name`, with as many _ after it as set it apart from those `taken`, which it then joins."""
    while name.upper() in taken:
        name += "_"
    taken.add(name.upper())
    return name
