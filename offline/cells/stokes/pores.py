"""The pores of a cell on a grid: how much of it they fill, and where they lead."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from offline.cells.stokes.walls import Walls, add_chords, beside_faces, chord_table
from offline.cells.voxels.percolation import connected_paths, open_directions
from offline.media.microstructure import Microstructure
from schemas.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Pores:
    """`shares` (*grid) are the fluid's part of each voxel. The `walls` close all pores without a path.

    The rows of `paths` (r, d) span the directions that have one, along the array axes. The grid `hides_paths`
    if pores that are too narrow for it might add another.
    """

    shares: NDArray[np.float32]
    walls: Walls
    paths: Floats
    connected_share: float
    hides_paths: bool

    @classmethod
    def of(cls, medium: Microstructure, state: Floats, grid: tuple[int, ...], boundary: str) -> Self:
        voxels = medium.voxels(state, grid, averaged=False)
        shares = voxels.palette[:, 0].astype(np.float32)[voxels.labels]
        solid, chords, is_solid = shares == 0, chord_table(), partial(_is_solid, medium, state)
        is_cut = medium.averaging and not voxels.exact
        for cuts in medium.geometry.cuts(state, grid) if is_cut else ():
            quadrature = cuts.quadrature
            shares.reshape(-1)[quadrature.voxels] = quadrature.mean(~is_solid(quadrature.positions))
            solid.reshape(-1)[quadrature.voxels] = False
            add_chords(chords, cuts, grid, is_solid)
        sides = np.array(medium.lengths(state)[::-1]) / grid
        walls = Walls.of(solid, chords if is_cut else None, sides, periodic=boundary == "periodic")
        del chords, solid
        faces, wet = [walls.is_open(k) for k in range(len(grid))], walls.wet_voxels()
        projector, connected = _paths(faces, boundary)
        widened = projector
        if np.trace(projector) < len(grid) - 0.5 and medium.measured:
            # An oblique pore of one voxel's width touches itself only at edges and corners.
            widened = open_directions(shares > 0, boundary, corners=True)
        elif np.trace(projector) < len(grid) - 0.5 and not voxels.exact:
            widened, _ = _paths(_with_narrow_pores(walls, wet, shares > 0), boundary)
        hides_paths = bool(np.trace(widened - projector) > 0.5)
        for k, drag in enumerate(walls.drags):
            drag[~beside_faces(connected, k, periodic=walls.periodic)[0]] = np.inf
        # A sliver of fluid without an open face belongs to the pore beside it, whichever that is.
        counted, joined = (shares.sum(where=each, dtype=float) for each in (wet | (shares == 1), connected))
        return cls(
            shares, walls, _spanning(projector, sides), joined / counted if joined else 0.0, hides_paths
        )

    @property
    def porosity(self) -> float:
        return float(self.shares.mean(dtype=float))


def _is_solid(medium: Microstructure, state: Floats, positions: Floats) -> Bools:
    return medium.sample(state[None], list(positions))[0, :, 0] == 0


def _paths(faces: list[Bools], boundary: str) -> tuple[Floats, Bools]:
    """`connected_paths` of voxels that are joined through open `faces`, on a grid with a point for each."""
    d = len(faces)
    lattice = np.zeros(
        [sum(each.shape[k] for each in (faces[k], faces[k - 1])) for k in range(d)], dtype=bool
    )
    centres = (slice(1, None, 2),) * d
    lattice[centres] = True
    for k, is_open in enumerate(faces):
        lattice[*centres[:k], ::2, *centres[k + 1 :]] = is_open
    projector, connected = connected_paths(lattice, boundary, corners=False)
    return projector, connected[centres].copy()


def _with_narrow_pores(walls: Walls, wet: Bools, has_fluid: Bools) -> list[Bools]:
    """The open faces, and those through which the fluid of a voxel without any might pass."""
    faces = []
    for k in range(wet.ndim):
        fluid, both_wet = (
            np.logical_and(*beside_faces(each, k, periodic=walls.periodic)) for each in (has_fluid, wet)
        )
        faces.append(walls.is_open(k) | (fluid & ~both_wet))
    return faces


def _spanning(projector: Floats, sides: Floats) -> Floats:
    """Orthonormal rows in space, from a projector in voxels and in the order 1, 2, 3."""
    projector = projector[::-1, ::-1]
    if np.isin(projector, (0, 1)).all():
        return projector[projector.any(axis=1)]
    return np.linalg.svd(projector * sides)[2][: round(np.trace(projector))] * projector.any(axis=0)
