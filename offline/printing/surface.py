"""The closed surface of a lattice's solid, by marching cubes on one slab of the grid at a time.

The nodes' signs alone decide the triangles, so slabs always agree. Each vertex is then put where the true
surface crosses its edge of the grid, which keeps walls of one step's thickness right.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from skimage.measure import marching_cubes

from offline.printing.lattice import GradedLattice
from offline.printing.part import LATTICE
from offline.printing.plan import PrintGrid
from schemas.arrays import Bools, Floats, Ints, find_components
from schemas.errors import InputError

SLAB_NODES = 2**20
# Halvings of an edge in the lattice, before a last linear step, and of one that the part's surface crosses.
BISECTIONS, TRIM_BISECTIONS = 4, 12
# Vertices keep this part of a step from the nodes, so that no two are merged in single precision.
NODE_CLEARANCE = 0.01
# The triangles from which the true surface is sought, and how far from them, in steps.
GAP_SAMPLES, GAP_REACH = 2**14, 0.5
# In steps. A surface that would have to move further is too coarse, and the check of its volume says so.
MOST_SHIFT = 0.2


@dataclass(frozen=True)
class TriangleSurface:
    """`faces` (F, 3) face outwards. `shells` numbers the connected surface of each of `vertices` (V, 3)."""

    vertices: Floats
    faces: NDArray[np.int32]
    shells: Ints


@dataclass(frozen=True)
class _Slab:
    """`indices` (V, 3) are the vertices, counted in nodes. `outwards` (V, 3) point along their edges, out of
    the solid, and are 0 on the part's own surface. Those that are `first` and `last` lie in the end layers,
    and are sorted alike in neighbouring slabs."""

    indices: Floats
    outwards: NDArray[np.int8]
    faces: NDArray[np.int32]
    first: Ints
    last: Ints


def triangulate(
    lattice: GradedLattice, grid: PrintGrid, progress: Callable[[int, int], None] = lambda *_: None
) -> TriangleSurface:
    """`progress` gets the slabs that are done, and their number."""
    thickness = max(1, SLAB_NODES // (grid.shape[1] * grid.shape[2]))
    starts = range(0, grid.shape[0] - 1, thickness)
    joined, levels, kinds = _Joined(), *_layers(lattice, grid, 0, 1)
    for done, start in enumerate(starts):
        progress(done, len(starts))
        more = _layers(lattice, grid, start + 1, min(start + 1 + thickness, grid.shape[0]))
        levels, kinds = np.concatenate([levels[-1:], more[0]]), np.concatenate([kinds[-1:], more[1]])
        joined.add(_march(lattice, grid, start, levels, kinds))
    progress(len(starts), len(starts))
    indices, outwards, faces, shells = joined.finish()
    if not len(faces):
        raise InputError("no solid lies on the grid", "Raise --resolution", key=lattice.key)
    shift = _volume_shift(lattice, grid, indices, outwards, faces)
    for axis in range(3):
        column = indices[:, axis]
        rows = np.flatnonzero(outwards[:, axis])
        nodes = np.floor(column[rows])
        column[rows] = np.clip(
            column[rows] + shift * outwards[rows, axis], nodes + NODE_CLEARANCE, nodes + 1 - NODE_CLEARANCE
        )
        column[:] = grid.origin[axis] + grid.steps[axis] * column
    return TriangleSurface(indices, faces, shells)


def _layers(lattice: GradedLattice, grid: PrintGrid, start: int, stop: int) -> tuple[Floats, Ints]:
    points = grid.points(np.mgrid[start:stop, : grid.shape[1], : grid.shape[2]])
    kinds = lattice.part.kinds_at(points.reshape(3, -1)).reshape(points.shape[1:])
    return lattice.level(points, kinds), kinds


def _march(lattice: GradedLattice, grid: PrintGrid, start: int, levels: Floats, kinds: Ints) -> _Slab:
    inside = levels < 0
    if not inside.any():
        none = np.empty(0, np.int64)
        return _Slab(np.empty((0, 3)), np.empty((0, 3), np.int8), np.empty((0, 3), np.int32), none, none)
    # With these values, solid nodes that share only a face's diagonal are joined, as a thin wall needs.
    rough, faces, *_ = marching_cubes(np.where(inside, np.float32(-2), np.float32(1)), 0)
    lower, upper = np.floor(rough).astype(np.int64).T, np.ceil(rough).astype(np.int64).T
    is_rising = inside[*lower]
    solid, void = np.where(is_rising, lower, upper), np.where(is_rising, upper, lower)
    outwards, shares = void - solid, np.empty(len(rough))
    is_trim = (kinds[*solid] != LATTICE) | (kinds[*void] != LATTICE)
    ends = np.array([levels[*solid], levels[*void]])
    solid[0] += start
    for rows, trims in ((np.flatnonzero(is_trim), True), (np.flatnonzero(~is_trim), False)):
        starts, steps = grid.points(solid[:, rows]), grid.steps[:, None] * outwards[:, rows]
        shares[rows] = _crossings(lattice, starts, steps, ends[:, rows], trims=trims)
    indices = solid + np.clip(shares, NODE_CLEARANCE, 1 - NODE_CLEARANCE) * outwards
    layers = [np.flatnonzero(rough[:, 0] == each) for each in (0, len(levels) - 1)]
    first, last = (rows[np.lexsort(rough[rows].T)] for rows in layers)
    return _Slab(indices.T, (outwards * ~is_trim).T.astype(np.int8), faces, first, last)


def _crossings(lattice: GradedLattice, starts: Floats, steps: Floats, ends: Floats, *, trims: bool) -> Floats:
    """How far along `steps` (3, n) the solid ends, given the level at both `ends` (2, n)."""
    kinds = None if trims else np.full(starts.shape[1], LATTICE)
    (below, above), low, width = ends, np.zeros(starts.shape[1]), 1.0
    for _ in range(TRIM_BISECTIONS if trims else BISECTIONS):
        width /= 2
        levels = lattice.level(starts + (low + width) * steps, kinds)
        is_solid = levels < 0
        below, above, low = (
            np.where(is_solid, levels, below),
            np.where(is_solid, above, levels),
            low + width * is_solid,
        )
    with np.errstate(invalid="ignore"):
        return low + width * (0.5 if trims else np.nan_to_num(below / (below - above), nan=0.5))


class _Joined:
    """Slabs in their order, with the vertices that two of them share made one."""

    def __init__(self) -> None:
        self.parts: list[tuple[Floats, NDArray[np.int8], NDArray[np.int32], Ints]] = []
        self.links = [np.empty((2, 0), np.int64)]
        self.vertices = self.pieces = 0
        self.last_numbers = self.last_pieces = np.empty(0, np.int64)

    def add(self, slab: _Slab) -> None:
        count, faces = len(slab.indices), slab.faces
        is_new = np.ones(count, bool)
        is_new[slab.first] = False
        numbers = (self.vertices + np.cumsum(is_new) - 1).astype(np.int32)
        numbers[slab.first] = self.last_numbers
        pieces = self.pieces + find_components(faces[:, :2].ravel(), faces[:, 1:].ravel(), count)
        self.links.append(np.array([pieces[slab.first], self.last_pieces]))
        self.parts.append((slab.indices[is_new], slab.outwards[is_new], numbers[faces], pieces[is_new]))
        self.vertices, self.pieces = (
            self.vertices + int(is_new.sum()),
            int(pieces.max(initial=self.pieces - 1)) + 1,
        )
        self.last_numbers, self.last_pieces = numbers[slab.last], pieces[slab.last]

    def finish(self) -> tuple[Floats, NDArray[np.int8], NDArray[np.int32], Ints]:
        indices, outwards, faces, pieces = map(np.concatenate, zip(*self.parts, strict=True))
        self.parts.clear()
        first, second = np.concatenate(self.links, axis=1)
        return indices, outwards, faces, find_components(first, second, self.pieces)[pieces]


def _volume_shift(
    lattice: GradedLattice,
    grid: PrintGrid,
    indices: Floats,
    outwards: NDArray[np.int8],
    faces: NDArray[np.int32],
) -> float:
    """How far the vertices must move out along their edges, for the volume that flat triangles cut off."""
    random = np.random.default_rng(0)
    chosen = faces[np.sort(random.integers(len(faces), size=GAP_SAMPLES))]
    corners = indices[chosen]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    starts = np.einsum("ij,ijk->ik", random.dirichlet([1, 1, 1], GAP_SAMPLES), corners)
    starts, units = starts.T, normals.T / areas

    def is_solid(heights: Floats | float) -> Bools:
        return lattice.level(grid.points(starts + heights * units)) < 0

    # A short first step finds the surface where a triangle lies on it, even if another is within reach.
    is_inside = is_solid(0)
    low, high = np.zeros(GAP_SAMPLES), np.where(is_inside, GAP_REACH, -GAP_REACH)
    for share in (1 / 64, *[1 / 2] * 7):
        middle = low + share * (high - low)
        is_short = is_solid(middle) == is_inside
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    gaps = (low + high) / 2
    growth = (outwards[chosen].mean(axis=1) * normals).sum()
    return float(np.clip(gaps @ areas / growth, -MOST_SHIFT, MOST_SHIFT)) if growth > 0 else 0.0
