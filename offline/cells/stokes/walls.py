"""The walls of the pores, as the velocities on the faces of the voxels feel them.

A face is closed if its centre is in the solid. A wall at the share t of the link from an open face to its
neighbour adds the drag 1/t − 1, which is of second order and moves continuously with the wall. Axes here are
array axes, and component k lies on the faces across axis k.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from offline.geometry.cutting import SLIVER, CutVoxels
from schemas.arrays import Bools, Floats, Ints

# Lines on a voxel's faces are moved inwards by this part of it, off any wall that lies on the face.
INSET = 1e-7
# Drags that differ by less, measured from 0 to 1, are those of a symmetric cell and its rounding.
SAME_DRAG = 1e-5


class Chords(NamedTuple):
    """Stretches of solid, from `begin` to `end` of the lines through a voxel that pass `faces` (d, q)."""

    faces: NDArray[np.int32]
    begin: Floats
    end: Floats


class Links(NamedTuple):
    """The open `faces` (d, q) that meet a wall on the way to a neighbour, after the share `reaches` of it."""

    faces: Ints
    reaches: Floats


#: By component and by the axis of the lines.
ChordTable = dict[tuple[int, int], list[Chords]]
#: By component, axis and step.
LinkTable = dict[tuple[int, int, int], Links]


def add_chords(
    table: ChordTable, cuts: CutVoxels, grid: tuple[int, ...], is_solid: Callable[[Floats], Bools]
) -> None:
    """Those of the voxels `cuts`. A face has the solid of the voxels on both of its sides."""
    d, voxels = len(grid), np.array(np.unravel_index(cuts.quadrature.voxels, grid), dtype=np.int32)
    for axis in range(d):
        lines = [(axis, 0), *product(set(range(d)) - {axis}, (0, 1))]
        offsets = np.full((d, len(lines)), 0.5)
        for column, (component, side) in enumerate(lines):
            offsets[component, column] = abs(side - INSET)
        owners, columns, begin, end, middles = cuts.segments_along(d - 1 - axis, offsets[::-1])
        solid = is_solid(middles)
        for column, (component, side) in enumerate(lines):
            kept = solid & (columns == column)
            faces = voxels[:, owners[kept]]
            faces[component] += side
            table[component, axis].append(Chords(faces, begin[kept], end[kept]))


def chord_table() -> ChordTable:
    return defaultdict(list)


def shifted(values: np.ndarray, axis: int, step: int, *, periodic: bool) -> np.ndarray:
    """The value of the neighbour at `step` along `axis`. Beyond a mirror it is the point's own."""
    return values.take(np.arange(values.shape[axis]) + step, axis, mode="wrap" if periodic else "clip")


def beside_faces(values: np.ndarray, axis: int, *, periodic: bool) -> list[np.ndarray]:
    """The `values` of the voxels behind and ahead of each face across `axis`."""
    faces = np.arange(values.shape[axis] + (not periodic))
    return [values.take(faces + step, axis, mode="wrap" if periodic else "clip") for step in (-1, 0)]


@dataclass(frozen=True, eq=False)
class Walls:
    """`drags` has an array for each component, which is infinite at closed faces.

    The voxels' `sides` have 1 as their least. A cell that is not `periodic` ends in mirrors, and has faces at
    both ends of an axis. Walls that may cut voxels have `links`.
    """

    drags: Sequence[Floats]
    sides: Floats
    periodic: bool
    links: LinkTable

    @classmethod
    def of(cls, solid: Bools, chords: ChordTable | None, sides: Floats, *, periodic: bool) -> Self:
        """From the voxels that are wholly `solid`, and the `chords` of those that are cut, if any can be."""
        sides = sides / sides.min()
        drags, links = zip(
            *(_drags(solid, chords, k, sides, periodic) for k in range(solid.ndim)), strict=True
        )
        return cls(drags, sides, periodic, {key: each for own in links for key, each in own.items()})

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(each.shape[k] - (not self.periodic) for k, each in enumerate(self.drags))

    @property
    def touch_all_components(self) -> bool:
        return all(each.any() for each in self.drags)

    def is_open(self, component: int) -> Bools:
        return np.isfinite(self.drags[component])

    def around_voxels(self, values: np.ndarray, component: int) -> list[np.ndarray]:
        """The `values` of a component on the lower and the upper face of each voxel."""
        voxels = np.arange(self.grid[component])
        return [values.take(voxels + step, component, mode="wrap") for step in (0, 1)]

    def wet_voxels(self) -> Bools:
        """Those with an open face."""
        wet = np.zeros(self.grid, dtype=bool)
        for k in range(len(self.drags)):
            wet |= np.logical_or(*self.around_voxels(self.is_open(k), k))
        return wet

    def forced_faces(self, component: int, wet: Bools) -> Bools:
        """Those with a drag, and the closed ones that the fluid feels through its pressure or viscosity."""
        is_open = self.is_open(component)
        felt = np.logical_or(*beside_faces(wet, component, periodic=self.periodic))
        for axis, step in product(range(wet.ndim), (-1, 1)):
            felt |= shifted(is_open, axis, step, periodic=self.periodic)
        return felt & (self.drags[component] > 0)

    def corner(self) -> Self | None:
        """The part between the mirror planes of a periodic cell that has them on its faces."""
        if not self.periodic or any(side % 2 for side in self.grid):
            return None
        parts = []
        for k, drag in enumerate(self.drags):
            for axis in range(drag.ndim):
                if not _are_alike(drag, np.roll(np.flip(drag, axis), int(axis == k), axis)):
                    return None
            parts.append(drag[tuple(slice(side // 2 + (axis == k)) for axis, side in enumerate(self.grid))])
        links = {}
        for key, (faces, reaches) in self.links.items():
            kept = np.less(faces.T, parts[key[0]].shape).all(axis=1)
            links[key] = Links(faces[:, kept], reaches[kept])
        return replace(self, drags=parts, periodic=False, links=links)

    def is_cyclic(self) -> bool:
        """Whether the cell stays the same if each axis takes the place of the next."""
        if len(set(self.grid)) > 1 or np.ptp(self.sides):
            return False
        turned = [np.moveaxis(drag, -1, 0) for drag in self.drags]
        return all(_are_alike(drag, turned[k - 1]) for k, drag in enumerate(self.drags))


def _are_alike(first: Floats, second: Floats) -> bool:
    return bool(np.abs(1 / (1 + first) - 1 / (1 + second)).max() <= SAME_DRAG)


def _drags(
    solid: Bools, chords: ChordTable | None, component: int, sides: Floats, periodic: bool
) -> tuple[Floats, LinkTable]:
    links: LinkTable = {}
    closed = np.logical_or(*beside_faces(solid, component, periodic=periodic))
    staircase, reaches = np.logical_and(*beside_faces(solid, component, periodic=periodic)), []
    for axis in range(solid.ndim):
        ahead, behind = _reaches(
            staircase, chords[component, axis] if chords else [], axis, axis == component, periodic
        )
        closed |= np.minimum(ahead, behind) <= SLIVER
        reaches.append((ahead, behind))
    # A wall between the two faces of a voxel would leak, so the face that is nearer to it closes.
    for step, (own, other) in ((1, reaches[component]), (-1, reaches[component][::-1])):
        closed |= (own < 1) & (own <= shifted(other, component, step, periodic=periodic) + SLIVER)
    drags = np.zeros(closed.shape, dtype=np.float32)
    for axis, pair in enumerate(reaches):
        for step, (own, other) in ((1, pair), (-1, pair[::-1])):
            # Behind a thin wall the fluid moves too. Its pull is offset as if both sides had one shear.
            beyond = shifted(np.where(closed, 0, other), axis, step, periodic=periodic)
            end = (slice(None),) * axis + (-1 if step > 0 else 0,)
            if not periodic and axis == component:
                own[end] = other[end]
                beyond[end] = shifted(np.where(closed, 0, own), axis, -step, periodic=False)[end]
            elif not periodic:
                beyond[end] = own[end]
            cut = (own < 1) & ~closed
            drags[cut] += (1 - own[cut] + beyond[cut]) / own[cut] / sides[axis] ** 2
            if chords is not None:
                links[component, axis, step] = Links(np.array(cut.nonzero(), dtype=np.int32), own[cut])
    drags[closed] = np.inf
    return drags, links


def _reaches(
    staircase: Bools, chords: Sequence[Chords], axis: int, is_across: bool, periodic: bool
) -> tuple[Floats, Floats]:
    """From each face, the share of the link ahead and of that behind which is free of solid."""
    ahead, behind = np.ones((2, *staircase.shape), dtype=np.float32)
    if not is_across:
        ahead[shifted(staircase, axis, 1, periodic=periodic)] = 0.5
        behind[shifted(staircase, axis, -1, periodic=periodic)] = 0.5
    for (faces, begin, end), step in product(chords, (0, 1) if is_across else (-1, 0, 1)):
        moved, place = faces.copy(), step + (0 if is_across else 0.5)
        moved[axis] += step
        exists = periodic | ((moved[axis] >= 0) & (moved[axis] < staircase.shape[axis]))
        flat = np.ravel_multi_index(tuple(moved), staircase.shape, mode="wrap")
        for reach, sees, gap in ((ahead, end >= place, begin - place), (behind, begin <= place, place - end)):
            kept = sees & exists
            np.minimum.at(reach.reshape(-1), flat[kept], gap[kept].clip(min=0).astype(np.float32))
    return ahead, behind
