"""A coarse correction for slender solids in a void: rigid motions of the pieces into which blocks cut them.

A fibre bends with far less energy than the uniform medium that preconditions it would take, which costs
hundreds of iterations. But any short length of it moves almost rigidly, so these few unknowns capture that.
"""

import math
from itertools import combinations, count

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from offline.cells.elasticity.operator import FormOperator, VoxelMesh
from offline.cells.voxels.jumps import corners_of
from offline.cells.voxels.kernels import lean_kernel
from offline.cells.voxels.lattice import VoxelLattice
from schemas.arrays import Bools, Floats, Ints

# The least side of a block. Blocks with solid number at most this many times the root of the voxels, since
# factorising their matrix takes the square of their number.
LEAST_SIDE, BLOCKS_PER_ROOT = 3, 3
# Loose pieces move without energy. Each motion gets this share of what its nodes would take singly.
SHIFT = 1e-9
# Voxels whose matrices are summed at once, and how many such sums join the large one at once.
VOXELS_AT_ONCE, SUMS_AT_ONCE = 256, 16


class RigidPieces:
    """For the components' `lattices`. The value at `places[s]` of a component follows the piece `owners[s]`.

    It is `arms[s]`·`motions`[component]·(the piece's unknowns) if `is_free[s, component]`. An arm is 1, then
    the offset along each array axis. A jump is the difference of two pieces, so it has a negative arm too.
    """

    def __init__(self, operator: FormOperator, lattices: list[VoxelLattice]) -> None:
        mesh, d = operator.mesh, len(lattices)
        self.motions = _motions(mesh.medium.spacing)
        starts = np.flatnonzero(mesh.labels)
        sites, points = self._find_sites(mesh, starts)
        self.is_free = np.ones((len(points), d), bool)
        for axis, (side, step) in enumerate(zip(mesh.lattice.grid, mesh.lattice.strides, strict=True)):
            on_a_face = points // step % (side + 1) % side == 0
            self.is_free[on_a_face] &= [own.ends[axis] != "fixed" for own in lattices]
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        self.factors = splu(self._matrix(operator, starts, sites), **options)

    def _find_sites(self, mesh: VoxelMesh, starts: Ints) -> tuple[Ints, Ints]:
        """Returns the site that has the whole value at each place in a vector, and the point of each site."""
        lattice, corners = mesh.lattice, corners_of(mesh.medium.dimension)
        pieces, side = _pieces(mesh.voxels > 0)
        # Each place follows the piece of one of the voxels that have it at a corner.
        followed, nodes = np.full(lattice.length, -1), np.zeros(lattice.jump_count, np.int64)
        for first in range(0, len(starts), VOXELS_AT_ONCE):
            own = starts[first : first + VOXELS_AT_ONCE]
            points, places = _at_corners(mesh, own)
            np.maximum.at(followed, places, len(corners) * own[:, None] + np.arange(len(corners)))
            nodes[places[places != points] - lattice.jumps.start] = points[places != points]
        used = np.flatnonzero(followed >= 0)
        self.places = np.append(used, np.arange(lattice.jumps.start, lattice.jumps.stop))
        self.count, self.owners = int(pieces.max()), np.empty(len(self.places), np.int32)
        self.arms = np.ones((len(self.places), 1 + pieces.ndim), np.int16)
        leaders = followed[np.append(used, nodes)]
        for first in range(0, len(leaders), VOXELS_AT_ONCE):
            part = slice(first, first + VOXELS_AT_ONCE)
            voxels = np.unravel_index(leaders[part] // len(corners), lattice.shape)
            self.owners[part] = pieces[voxels] - 1
            self.arms[part, 1:] = (
                np.transpose(voxels) % side + corners[leaders[part] % len(corners)] - side // 2
            )
        self.arms[len(used) :] *= -1
        followed[used] = np.arange(len(used))
        return followed, np.concatenate([used[: len(used) - len(nodes)], nodes, nodes])

    def _matrix(self, operator: FormOperator, starts: Ints, sites: Ints) -> sparse.csc_array:
        mesh, (d, _, modes) = operator.mesh, self.motions.shape
        size = self.count * modes
        matrix, parts, diagonal = sparse.csr_array((size, size)), [], np.zeros(size)
        for first in range(0, len(starts), VOXELS_AT_ONCE):
            voxels = starts[first : first + VOXELS_AT_ONCE]
            own = sites[_at_corners(mesh, voxels)[1]]
            kinds, kind = np.unique(mesh.labels[voxels], return_inverse=True)
            elements = operator.nodal_matrices(mesh.medium.rows[kinds - 1])
            elements = elements.reshape(len(kinds), d * 2**d, -1)[kind]
            values = np.einsum(
                "vak,ikm,vai->viam", self.arms[own], self.motions, self.is_free[own], optimize=True
            )
            columns = np.broadcast_to(
                modes * self.owners[own][:, None, :, None] + np.arange(modes), values.shape
            )
            rows = np.arange(0, values.size + 1, modes)
            spread = sparse.csr_array((values.ravel(), columns.ravel(), rows), shape=(len(rows) - 1, size))
            spread.eliminate_zeros()
            blocks = sparse.bsr_array((elements, np.arange(len(own)), np.arange(len(own) + 1))).tocsr()
            parts.append(spread.T.tocsr() @ (blocks @ spread))
            if len(parts) == SUMS_AT_ONCE:
                matrix, parts = matrix + sum(parts), []
            diagonal += blocks.diagonal() @ spread**2
        return (matrix + sum(parts) + sparse.diags_array(SHIFT * diagonal + (diagonal == 0))).tocsc()

    def analyse(self, residual: Floats) -> float:
        """Find the motion under the `residual` (d, points), and return its work."""
        moments = np.zeros((self.count, *self.motions.shape[:2]))
        _gather(self.places, self.owners, self.arms, self.is_free, residual, moments)
        loads = np.tensordot(moments, self.motions)
        found = self.factors.solve(loads.ravel()).reshape(loads.shape)
        self.gradients = np.tensordot(found, self.motions, (1, 2))
        return float(np.vdot(found, loads))

    def add_to(self, direction: Floats) -> None:
        _scatter(self.places, self.owners, self.arms, self.is_free, direction, self.gradients)


def _at_corners(mesh: VoxelMesh, starts: Ints) -> tuple[Ints, Ints]:
    """(m, 2^d): the points at the corners of voxels, and the same with a jump's place where there is one."""
    lattice, severed = mesh.lattice, mesh.severed
    indices = np.transpose(np.unravel_index(starts, lattice.shape))[:, None] + corners_of(len(lattice.grid))
    points: Ints = np.dot(indices % lattice.grid if lattice.periodic else indices, lattice.strides)
    places, rows = points.copy(), slice(*np.searchsorted(severed.starts, [starts[0], starts[-1] + 1]))
    own, jumps = np.searchsorted(starts, severed.starts[rows]), severed.jumps[rows]
    places[own] = np.where(jumps < 0, points[own], lattice.jumps.start + jumps)
    return points, places


def _motions(spacing: Floats) -> Floats:
    """(d, 1 + d, modes): each component of each translation and rotation, as a function of an arm."""
    d = len(spacing)
    motions = np.zeros((d, 1 + d, math.comb(d + 1, 2)))
    motions[:, 0, :d] = np.eye(d)
    for mode, (i, j) in enumerate(combinations(range(d), 2), start=d):
        motions[i, d - j, mode], motions[j, d - i, mode] = spacing[j], -spacing[i]
    return motions


def _pieces(solid: Bools) -> tuple[Ints, int]:
    """The piece of each voxel, from 1, and the side of the blocks."""
    for side in count(LEAST_SIDE):
        blocks = solid
        for axis, length in enumerate(solid.shape):
            blocks = np.logical_or.reduceat(blocks, range(0, length, side), axis)
        if blocks.sum() <= BLOCKS_PER_ROOT * math.sqrt(solid.size):
            break
    # A layer of void goes between the blocks.
    places = np.ix_(*(np.arange(length) * (side + 1) // side for length in solid.shape))
    apart = np.zeros([each.max() + 1 for each in places], bool)
    apart[places] = solid
    return ndimage.label(apart)[0][places], side


@lean_kernel()
def _gather(places: Ints, owners: Ints, arms: Ints, is_free: Bools, load: Floats, moments: Floats) -> None:
    for site in range(len(places)):
        for i in range(len(load)):
            force = load[i, places[site]] * is_free[site, i]
            for k in range(arms.shape[1]):
                moments[owners[site], i, k] += arms[site, k] * force


@lean_kernel()
def _scatter(
    places: Ints, owners: Ints, arms: Ints, is_free: Bools, values: Floats, gradients: Floats
) -> None:
    for site in range(len(places)):
        for i in range(len(values)):
            value = 0.0
            for k in range(arms.shape[1]):
                value += arms[site, k] * gradients[owners[site], i, k]
            values[i, places[site]] += value * is_free[site, i]
