"""What follows from solved fields: the stress in the solid, and the fields of a picture.

Field j has the mean state `states[j]` and the corrector `correctors[j]`. The last is that of heating.
"""

from collections.abc import Sequence

import numpy as np

from offline.cells.elasticity.medium import mean_stress, mises_form
from offline.cells.elasticity.operator import FormOperator, VoxelMesh
from offline.cells.voxels.kernels import dot
from offline.cells.voxels.team import Team
from schemas.arrays import Floats

# Voxels whose stress is found at once.
VOXELS_AT_ONCE = 2**14


def squared_stresses(mesh: VoxelMesh, states: Floats, correctors: Sequence[Floats], team: Team) -> Floats:
    """(n, n): the sum over the voxels of the squared von Mises stress, as a form of the fields."""
    operator, squares = FormOperator(mesh, mises_form), np.zeros((len(states), len(states)))
    values, load = mesh.zeros(), mesh.zeros()
    for j, (state, corrector) in enumerate(zip(states, correctors, strict=True)):
        if not (state[:-1].any() or operator.clamped[-1].any() or corrector.any()):
            continue
        # Corrector and mean strain all but cancel in a stiff solid, so they are added before squaring.
        values[:] = corrector
        mesh.add_strain(values, state[:-1])
        squares[j, j] = operator.apply(values, load, team)
        if state[-1]:
            operator.load_of(state, values, team)
            squares[j, j] += 2 * dot(corrector, values) + operator.clamped[-1, -1]
            load += values
        total = mesh.total_stress(load)
        for i in range(j):
            squares[i, j] = squares[j, i] = states[i, :-1] @ total + dot(correctors[i], load)
    return squares


def normal_stresses(mesh: VoxelMesh, states: Floats, correctors: Sequence[Floats], team: Team) -> Floats:
    """(n,): the sum of σ33 over the voxels of a plane."""
    medium, load = mesh.medium, mesh.zeros()
    rows = np.zeros((medium.size + 1, len(medium.rows) + 1))
    for labels, own in medium.chunks():
        rows[:, labels] = mean_stress(medium.layers(own))[:, 2].T
    mesh.load_of(rows[:-1], load, team)
    return states @ (rows[:, 1:] @ medium.counts[medium.rows]) + [dot(each, load) for each in correctors]


def at_centres(mesh: VoxelMesh, values: Floats) -> tuple[Floats, Floats]:
    """The displacement (*grid, d) and the stress in space (*grid, 6), without heating. Voids have zeros."""
    lattice, medium, severed = mesh.lattice, mesh.medium, mesh.severed
    d, values = medium.dimension, mesh.components(values)
    displacement, stress = np.zeros((lattice.size, d)), np.zeros((lattice.size, 6))
    for start in range(0, lattice.size, VOXELS_AT_ONCE):
        points = start + np.flatnonzero(mesh.labels[start : start + VOXELS_AT_ONCE])
        corners = values[:, points[:, None] + severed.offsets]
        _, own, theirs = np.intersect1d(points, severed.starts, assume_unique=True, return_indices=True)
        jumps = severed.jumps[theirs]
        corners[:, own] += values[:, lattice.jumps.start + jumps] * (jumps >= 0)
        strains = np.tensordot(corners, mesh.element.mean_strain, ([0, 2], [1, 2]))
        labels, places = np.unique(mesh.labels[points], return_inverse=True)
        maps = mean_stress(medium.layers(medium.rows[labels - 1]))[:, :, :-1]
        displacement[points], stress[points] = corners.mean(axis=2).T, np.matvec(maps[places], strains)
    voxels = (slice(-1),) * d
    return displacement.reshape(*lattice.shape, d)[voxels], stress.reshape(*lattice.shape, 6)[voxels]
