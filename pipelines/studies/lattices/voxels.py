"""A solver for whole lattices that shares no numerics with `offline` or `online`.

It has trilinear elements on cubic voxels, and integrates each over the solid in it alone, at POINTS³ points.
So curved walls converge at second order. Arrays run over x1, x2, x3 in that order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array, coo_array, csgraph, csr_array, diags_array

from schemas.arrays import Bools, Floats, Ints

POINTS = 4
# A voxel with less solid than this carries nothing, and would only spoil the matrix's condition.
LEAST_SHARE = 1e-3
# A voxel with few solid points has motions that cost nothing, so its void gets this share of the material.
FAINT = 1e-6
MOST_DIRECT_NODES = 20_000

_CORNERS = np.array(list(product((0, 1), repeat=3)))
#: (q, 3): the points, in a voxel of side 1.
PLACES = np.array(list(product((np.arange(POINTS) + 0.5) / POINTS, repeat=3)))


def _factors(places: Floats) -> Floats:
    return np.where(_CORNERS, places[:, None], 1 - places[:, None])


def basis_at(places: Floats) -> Floats:
    """(n, 8): the shape functions at `places` (n, 3) in a voxel of side 1."""
    return _factors(places).prod(axis=2)


_FACTORS, BASIS = _factors(PLACES), basis_at(PLACES)
_GRADIENTS = BASIS[..., None] / _FACTORS * (2 * _CORNERS - 1)


def isotropic(young: float, poisson: float) -> Floats:
    """C_ijkl, by which the stress is σ_ij = C_ijkl ∂u_k/∂x_l."""
    shear, pairs = young / (2 + 2 * poisson), np.multiply.outer(np.eye(3), np.eye(3))
    swaps = pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 2, 3, 1)
    return 2 * shear * poisson / (1 - 2 * poisson) * pairs + shear * swaps


def conducting(conductivity: float) -> Floats:
    """The same for an unknown with one component."""
    return conductivity * np.eye(3).reshape(1, 3, 1, 3)


@dataclass(frozen=True, eq=False)
class Body:
    """The V voxels at `indices` (V, 3) of a `grid` with this `spacing`, periodic along the axes that `wrap`.

    `solid` (V, q) is the share of solid at their points, and `walls` (V, 8) the wetted area at their corners.
    """

    grid: tuple[int, ...]
    spacing: float
    wrap: tuple[bool, ...]
    indices: Ints
    solid: Floats
    walls: Floats

    def main_piece(self) -> "Body":
        """Without the fragments that a cut leaves loose, or hinged on an edge."""
        numbers = np.full(np.add(self.grid, 1), -1)
        numbers[*self.indices.T] = own = np.arange(len(self.indices))
        beside = np.concatenate(
            [numbers[*self._wrapped(self.indices + step).T] for step in np.eye(3, dtype=int)]
        )
        pairs = np.array([np.tile(own, 3), beside])[:, beside >= 0]
        links = coo_array((np.ones(pairs.shape[1], dtype=bool), pairs), shape=(len(own),) * 2)
        pieces = csgraph.connected_components(links, directed=False)[1]
        kept = pieces == np.bincount(pieces).argmax()
        return Body(
            self.grid, self.spacing, self.wrap, self.indices[kept], self.solid[kept], self.walls[kept]
        )

    def _wrapped(self, indices: Ints) -> Ints:
        return indices % (np.add(self.grid, 1) - self.wrap)

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints]:
        numbers = np.zeros(np.add(self.grid, 1), dtype=np.int32)
        flat = np.array(
            [np.ravel_multi_index(self._wrapped(self.indices + each).T, numbers.shape) for each in _CORNERS]
        )
        numbers.flat[flat] = 1
        places = np.argwhere(numbers)
        numbers[*places.T] = np.arange(len(places))
        return places, numbers.ravel()[flat]

    @property
    def places(self) -> Ints:
        """(N, 3): the nodes' indices in the grid."""
        return self._numbering[0]

    @property
    def nodes(self) -> Ints:
        """(8, V): those of each voxel."""
        return self._numbering[1]

    def gather(self, at_corners: Floats, voxels: Bools | slice = slice(None)) -> Floats:
        """(N,): the sums of values (V, 8) at the nodes."""
        return np.bincount(self.nodes[:, voxels].ravel(), at_corners.T.ravel(), len(self.places))

    @cached_property
    def volumes(self) -> Floats:
        """(N,): the solid's volume at each node."""
        return self.gather(self.solid @ BASIS.astype(np.float32)) * self.spacing**3 / len(BASIS)

    def section(self, axis: int, plane: int, side: int, where: Bools | bool = True) -> Floats:
        """(N,): the solid's area on a `plane` of the grid, just above it (`side` 0) or below it (1)."""
        voxels = (self.indices[:, axis] == plane - side) & where
        nearest = np.abs(PLACES[:, axis] - side) < 1 / POINTS
        basis = np.delete(_FACTORS[nearest], axis, axis=2).prod(axis=2) * (_CORNERS[:, axis] == side)
        return self.gather(self.solid[voxels][:, nearest] @ basis, voxels) * (self.spacing / POINTS) ** 2

    def matrix(self, material: Floats) -> csr_array:
        """That of ∫ C_ijkl ∂v_i/∂x_j ∂u_k/∂x_l, with the c components of each node together."""
        c, count = len(material), len(self.places)
        at_points = (
            np.einsum("qaj,ijkl,qbl->aqbik", _GRADIENTS, material, _GRADIENTS) * self.spacing / len(BASIS)
        )
        blocks, columns = np.zeros((27, count, c, c)), np.full((27, count), -1, dtype=np.int32)
        for start in range(0, len(self.solid), 2**14):
            solid, nodes = (
                self.solid[start : start + 2**14].astype(float).clip(min=FAINT),
                self.nodes[:, start : start + 2**14],
            )
            for corner, rows, each in zip(_CORNERS, nodes, at_points, strict=True):
                entries = (solid @ each.reshape(len(BASIS), -1)).reshape(-1, 8, c, c)
                for other, slot in enumerate((_CORNERS - corner + 1) @ [9, 3, 1]):
                    blocks[slot, rows] += entries[:, other]
                    columns[slot, rows] = nodes[other]
        used = columns.T >= 0
        starts = np.append(0, used.sum(axis=1).cumsum()).astype(np.int32)
        matrix = bsr_array((blocks.swapaxes(0, 1)[used], columns.T[used], starts), shape=(c * count,) * 2)
        return matrix.tocsr()

    def effective(self, material: Floats, gradients: Floats) -> Floats:
        """(g, g): the mean energy form of a periodic cell, under mean `gradients` (g, c, 3)."""
        fluxes = np.einsum("ijkl,gkl->gij", material, gradients)
        forces = np.einsum("vq,qaj,gij->giva", self.solid, _GRADIENTS, fluxes, optimize=True)
        loads = np.array([np.column_stack([*map(self.gather, each)]).ravel() for each in forces])
        loads *= self.spacing**2 / len(BASIS)
        is_pinned = np.repeat(np.arange(len(self.places)) == self.volumes.argmax(), len(material))
        correctors = solve(self.matrix(material), loads, is_pinned, is_direct=True)
        uniform = self.volumes.sum() * np.einsum("gij,hij->gh", fluxes, gradients)
        return (uniform - loads @ correctors.T) / (np.prod(self.grid) * self.spacing**3)

    def largest(self, u: Floats) -> float:
        """In the solid: outside it, the elements only extrapolate."""
        corners = u[self.nodes].T
        is_near = (
            corners.max(axis=1) >= u[self.volumes > self.volumes.max() / 4].max() - 1e-9 * np.abs(u).max()
        )
        corners, is_solid = corners[is_near], self.solid[is_near] > 0.5
        at_nodes = corners[is_solid[:, BASIS.argmax(axis=0)]]
        return float(np.concatenate([at_nodes, (corners @ BASIS.T)[is_solid]]).max())

    def conduct(
        self, conductivity: float, transfers: Floats, load: Floats, values: Floats
    ) -> tuple[Floats, Floats]:
        """u, and the inflows at the nodes whose `values` are not NaN. The ambient is 0."""
        matrix = (self.matrix(conducting(conductivity)) + diags_array(transfers)).tocsr()
        given, is_direct = np.nan_to_num(values), len(values) <= MOST_DIRECT_NODES
        u = given + solve(matrix, [load - matrix @ given], np.isfinite(values), is_direct=is_direct)[0]
        return u, matrix @ u - load


def solve(matrix: csr_array, loads: Sequence[Floats] | Floats, is_held: Bools, *, is_direct: bool) -> Floats:
    """(loads, unknowns), which are 0 where they are held."""
    matrix.sort_indices()
    csr = (
        matrix.indptr.astype(PETSc.IntType, copy=False),
        matrix.indices.astype(PETSc.IntType, copy=False),
        matrix.data,
    )
    system = PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF)
    system.zeroRowsColumns(np.flatnonzero(is_held).astype(PETSc.IntType), matrix.diagonal().mean())
    system.setOption(PETSc.Mat.Option.SPD, True)
    krylov = PETSc.KSP().create(comm=PETSc.COMM_SELF)
    krylov.setOperators(system)
    krylov.setErrorIfNotConverged(True)
    krylov.setType("preonly" if is_direct else "cg")
    krylov.setTolerances(rtol=1e-8)
    krylov.pc.setType("cholesky" if is_direct else "gamg")
    if is_direct:
        krylov.pc.setFactorSolverType("cholmod")
    found, (u, load) = [], system.createVecs()
    for each in loads:
        load.array[:] = np.where(is_held, 0, each)
        krylov.solve(load, u)
        found.append(u.array.copy())
    krylov.destroy()
    system.destroy()
    return np.array(found)
