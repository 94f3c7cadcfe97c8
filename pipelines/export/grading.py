"""One value for each element: a grid on which that follows the store, and how far off it is on any mesh."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise

import numpy as np

from offline.job.sampling_mesh import with_lines
from pipelines.export.accuracy import Target
from schemas.arrays import Floats, Ints
from schemas.meshes import Locator, Mesh, place, scatter
from schemas.meshes.box_mesh import Element, count_elements, grid_mesh
from schemas.meshes.grid import Grid, recognise_grid
from schemas.meshes.shapes import split
from schemas.readers.listing import Listing
from schemas.store import Store

MOST_ELEMENTS = 100_000
# No grading is followed more closely unless that is asked for.
_TIGHTEST_DEFAULT = 1e-3
# The store is probed at about so many points in all.
_PROBES = 2**15
# Probes keep this part of an element away from its faces, where the store may jump.
_MARGIN = 0.01
# An axis that needs less than this part of a division takes no share of the tolerance.
_LEVEL = 0.1


def common_mesh(target: Target) -> Mesh:
    """The sampling mesh. Grids that a tolerance chose for each property are laid over each other."""
    first, *others = (part.mesh for part in target.parts)
    if all(np.array_equal(first.vertices, each.vertices) for each in others):
        return first
    grids = [grid for each in (first, *others) if (grid := recognise_grid(each))]
    lines = [reduce(with_lines, along) for along in zip(*(grid.lines for grid in grids), strict=True)]
    return grid_mesh(lines, element="simplex" if first.is_simplicial else "box", cutout=grids[0].cutout)


def split_grid(target: Target, grid: Grid) -> tuple[Mesh, bool]:
    """The store's grid with lines added where its properties change, and whether the cap cut that short."""
    element: Element = "simplex" if grid.is_simplicial else "box"
    d = len(grid.lines)
    fractions = np.linspace(0, 1, max(round((_PROBES / grid.first_elements.size) ** (1 / d)), 3))
    needs = _changes(target, grid, fractions)
    # From an element's centre to its corner, half of the change along each axis adds up.
    share = sum(each[:, -1].max() > _LEVEL for each in needs) / 2
    is_capped = False
    while True:
        counts = [np.ceil(share * each[:, -1]).clip(1, MOST_ELEMENTS + 1).astype(np.int64) for each in needs]
        total = count_elements([int(each.sum()) for each in counts], element)
        if total <= MOST_ELEMENTS or all(each.max() == 1 for each in counts):
            break
        share, is_capped = 0.98 * share, True
    lines = [_divide(*each, fractions) for each in zip(grid.lines, needs, counts, strict=True)]
    return grid_mesh(lines, element=element, cutout=grid.cutout), is_capped


def _changes(target: Target, grid: Grid, fractions: Floats) -> list[Floats]:
    """For each axis, (intervals, fractions): the change from each interval's start, in tolerances."""
    inset = fractions.clip(1e-6, 1 - 1e-6)
    along = [(each[:-1, None] + np.diff(each)[:, None] * inset).ravel() for each in grid.lines]
    lattice = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1)
    points, shape = lattice.reshape(-1, len(along)), lattice.shape[:-1]
    is_cut_out = grid.nearest(points)[0] < 0
    points[is_cut_out] = points[is_cut_out.argmin()]
    rows = target.properties(points).reshape(*shape, -1)
    tolerances = target.tolerances(points).clip(min=target.tolerance or _TIGHTEST_DEFAULT)
    tolerances[is_cut_out] = np.inf
    tolerances = tolerances.reshape(*shape, -1)
    changes = []
    for axis, lines in enumerate(grid.lines):
        layout = (len(lines) - 1, len(fractions), -1)
        own, allowed = (
            np.moveaxis(each, axis, 0).reshape(*layout, each.shape[-1]) for each in (rows, tolerances)
        )
        steps = target.distance(own[:, 1:], own[:, :-1], allowed[:, 1:])
        changes.append(np.pad(steps.max(axis=2).cumsum(axis=1), ((0, 0), (1, 0))))
    return changes


def _divide(lines: Floats, changes: Floats, counts: Ints, fractions: Floats) -> Floats:
    """`lines`, with each interval cut into `counts` parts of equal change."""
    parts = [
        np.append(
            low, low + (high - low) * np.interp(np.arange(1, count) / count * change[-1], change, fractions)
        )
        for (low, high), change, count in zip(pairwise(lines), changes, counts, strict=True)
    ]
    return np.concatenate([*parts, lines[-1:]])


def largest_variation(
    store: Store, listing: Listing, rows: Ints, values: Floats, *, is_foreign: bool
) -> tuple[float, Floats, int]:
    """The largest relative error of the `values` of the elements `rows`, its place, and its row.

    Each element is probed near its corners. A whole wave or layer may lie between those, so each of the
    store's elements is probed inside too, unless the mesh was split to follow them.
    """
    probes = [_near_corners(store, listing, rows)]
    if is_foreign or len(rows) == len(store.mesh.elements):
        probes.append(_in_the_stores_elements(store, listing, rows, is_foreign))
    worst = (0.0, store.mesh.barycentres[0], int(rows[0]))
    for points, owners in (each for source in probes for each in source if len(each[0])):
        true = store.values_at(points)
        errors = store.physics.error(values[owners] - true, true)
        if errors.max() > worst[0]:
            worst = (float(errors.max()), points[errors.argmax()], int(rows[owners[errors.argmax()]]))
    return worst


def _near_corners(store: Store, listing: Listing, rows: Ints) -> Iterator[tuple[Floats, Ints]]:
    """Points, and their positions in `rows`."""
    d, centres = store.mesh.dimension, listing.barycentres(rows)
    for corners in listing.corners[rows].T:
        owners = np.flatnonzero(corners >= 0)
        points = ((1 - _MARGIN) * listing.points[corners[owners]] + _MARGIN * centres[owners])[:, :d]
        is_inside = store.locator.nearest(points)[1] == 0
        yield points[is_inside], owners[is_inside]


def _in_the_stores_elements(
    store: Store, listing: Listing, rows: Ints, is_foreign: bool
) -> Iterator[tuple[Floats, Ints]]:
    d, count = store.mesh.dimension, len(store.mesh.elements)
    reference = 0.5 + (1 - 10 * _MARGIN) * (scatter(math.ceil(_PROBES / count), d) - 0.5)
    points = place(store.mesh, np.arange(count), reference).reshape(-1, d)
    if is_foreign:
        simplices, parents = split(listing.shapes[rows], listing.corners[rows])
        found, distances = Locator(Mesh(listing.points[:, :d], simplices)).nearest(points)
        yield points[distances == 0], parents[found[distances == 0]]
    else:
        yield points, np.repeat(np.arange(count), len(reference))
