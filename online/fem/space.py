"""A Firedrake mesh and its function spaces, tied to the elements and vertex order of our own mesh."""

from collections.abc import Callable, Hashable
from functools import cached_property, reduce
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array, eye_array, kron
from scipy.spatial import KDTree

from online.fem.plex import firedrake_mesh
from online.parallel import together
from online.simplex.geometry import chunks, find_places, volumes
from online.simplex.lagrange import lagrange
from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.meshes import Mesh


def _by_neighbourhood(mesh: Mesh) -> tuple[Ints, Ints, Floats]:
    """An order of the elements that keeps neighbours together, and the elements and vertices listed so.

    Firedrake walks the mesh many times before its own reordering takes effect, mostly waiting for memory.
    """
    sorted_vertices = KDTree(mesh.vertices, compact_nodes=False).indices
    listed = np.argsort(sorted_vertices).astype(np.int32)[mesh.elements]
    order = np.argsort(reduce(np.minimum, listed.T), kind="stable")
    return order, listed[order], mesh.vertices[sorted_vertices]


class DistributedMesh:
    """Every rank has the `whole` mesh, and owns C cells of Firedrake's `domain`: the `elements` (C,).

    Firedrake lists vertex j of each at `places[:, j]`. `total` and `allgather` are collective.
    """

    def __init__(self, whole: Mesh) -> None:
        self.whole, self.dimension, self.comm = whole, whole.dimension, fd.COMM_WORLD
        if len(whole.elements) < self.comm.size:
            cause = f"{len(whole.elements)} elements are too few for {self.comm.size} ranks"
            raise InputError(cause, "Use fewer ranks, or a finer mesh", key="mesh")
        order, listed, points = _by_neighbourhood(whole)
        self.domain = firedrake_mesh(np.sort(listed), points, self.comm)
        topology = self.domain.topology
        closure = topology.cell_closure[: topology.cell_set.size]
        cells, vertices = closure[:, -1], closure[:, : self.dimension + 1]
        if topology.sfBC is not None:
            # The star forest leads back to the points as rank 0 handed them over: cells first, then vertices.
            _, local, remote = topology.sfBC.getGraph()
            original = np.empty(topology.topology_dm.getChart()[1], dtype=int)
            original[local] = remote[:, 1]
            cells, vertices = original[cells], original[vertices]
        self.elements = order[cells]
        self.places = find_places(listed[cells], vertices - len(whole.elements))
        # For each element of the whole mesh: its cell, or −1 if another rank owns it.
        self.cell_of = np.full(len(whole.elements), -1, dtype=np.int32)
        self.cell_of[self.elements] = np.arange(len(cells))
        self._spaces: dict[Hashable, Any] = {}

    def function_space(self, family: str, degree: int, shape: tuple[int, ...]) -> Any:
        if (family, degree, shape) not in self._spaces:
            variant = "equispaced" if family == "CG" else None
            element = fd.FiniteElement(family, self.domain.ufl_cell(), degree, variant=variant)
            element = fd.TensorElement(element, shape=shape) if shape else element
            self._spaces[family, degree, shape] = fd.FunctionSpace(self.domain, element)
        return self._spaces[family, degree, shape]

    def corners(self, cells: slice | Ints) -> Floats:
        return self.whole.vertices[self.whole.elements[self.elements[cells]]]

    @cached_property
    def volumes(self) -> Floats:
        return np.concatenate(
            [[], *(volumes(self.corners(cells)) for cells in chunks(len(self.elements), 4))]
        )

    def total(self, values: Any) -> Any:
        """The sum over the ranks."""
        summed = np.array(values, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, summed)
        return summed[()]

    def allgather(self, per_cell: Floats) -> Floats:
        """(E, ...) in the order of the whole mesh, from each rank's (C, ...)."""
        whole = np.zeros((len(self.cell_of), *per_cell.shape[1:]), dtype=per_cell.dtype)
        whole[self.elements] = per_cell
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole


class LagrangeSpace:
    """Continuous P_degree with values of `shape`, and its trial and test functions `u` and `v`.

    `nodes` (C, N) are those of this rank's cells, in the order of `element`. They index data with its halo.
    """

    def __init__(self, mesh: DistributedMesh, degree: int, shape: tuple[int, ...] = ()) -> None:
        self.mesh, self.degree, self.element = mesh, degree, lagrange(mesh.dimension, degree)
        self.functions = mesh.function_space("CG", degree, shape)
        self.u, self.v = fd.TrialFunction(self.functions), fd.TestFunction(self.functions)
        self.dofs = self.functions.dim()
        columns = self.element.numbers_in(self.functions.finat_element.fiat_equivalent).astype(np.int16)
        table = self.functions.cell_node_map().values
        self.nodes = np.take_along_axis(table, columns[self.element.renumbered(mesh.places)], axis=1)

    def interpolate(self, formula: Callable[[Floats], Floats], name: str) -> Any:
        values = np.zeros((self.functions.node_count, *self.functions.shape))
        with together(self.mesh.comm):
            for cells in chunks(*self.nodes.shape):
                values[self.nodes[cells]] = formula(self.element.nodes @ self.mesh.corners(cells))
        return self._function(values, name)

    def transfer(self, other: "LagrangeSpace", function: Any) -> Any:
        """The interpolant here of a `function` of another degree on the same mesh. Collective."""
        if other is self:
            return function
        values = np.zeros((self.functions.node_count, *self.functions.shape))
        basis = other.element.basis(self.element.nodes)
        values[self.nodes] = np.einsum("mn,cn...->cm...", basis, other.values(function), optimize=True)
        return self._function(values, function.name())

    def from_vertices(self) -> Any:
        """The PETSc matrix that takes a function of degree 1 to this space."""
        coarse, size = LagrangeSpace(self.mesh, 1, self.functions.shape), self.functions.value_size
        owned = self.functions.node_set.size
        places = np.empty(self.functions.node_count, dtype=int)
        places[self.nodes.ravel()] = np.arange(self.nodes.size)
        cells, nodes = np.divmod(places[:owned], len(self.element))
        corners = coarse.nodes[cells][:, coarse.element.nodes.argmax(axis=0)]
        columns = coarse.functions.dof_dset.lgmap.block_indices[corners]
        shape = (owned, coarse.dofs // size)
        starts = np.arange(owned + 1) * columns.shape[1]
        scalar = csr_array((self.element.nodes[nodes].ravel(), columns.ravel(), starts), shape=shape)
        rows = kron(scalar, eye_array(size), format="csr")
        rows.eliminate_zeros()
        rows.sort_indices()
        sizes = ((owned * size, None), (coarse.functions.node_set.size * size, None))
        csr = (rows.indptr.astype(fd.PETSc.IntType), rows.indices.astype(fd.PETSc.IntType), rows.data)
        return fd.PETSc.Mat().createAIJ(sizes, bsize=size, csr=csr, comm=self.mesh.comm)

    def _function(self, values: Floats, name: str) -> Any:
        function = fd.Function(self.functions, name=name)
        function.dat.data_wo[:] = values[: self.functions.node_set.size]
        return function

    def extremes(self, own: Floats) -> tuple[float, float]:
        """The least and the largest of each rank's `own` values. Collective."""
        ends = np.concatenate(self.mesh.comm.allgather([own.min(), own.max()] if own.size else []))
        return float(ends.min()), float(ends.max())

    def values(self, function: Any) -> Floats:
        """(C, N, ...): at the nodes of this rank's cells. Collective."""
        return function.dat.data_ro_with_halos[self.nodes]

    def values_in(self, function: Any, elements: Ints) -> Floats:
        """(n, N, ...): at the nodes of any `elements`, on every rank."""
        return self._gather(function.dat.data_ro_with_halos, elements)

    @property
    def numbers(self) -> Ints:
        """(C, N): the global numbers of `nodes`."""
        return self.functions.dof_dset.lgmap.block_indices[self.nodes]

    @property
    def owned(self) -> tuple[int, int]:
        """The first of this rank's unknowns among those of all ranks, and the end of them."""
        return self.functions.dof_dset.layout_vec.getOwnershipRange()

    def numbers_in(self, elements: Ints) -> Ints:
        """(n, N): the global numbers of the nodes of any `elements`, on every rank."""
        return self._gather(self.functions.dof_dset.lgmap.block_indices, elements)

    def _gather(self, data: Any, elements: Ints) -> Any:
        cells = self.mesh.cell_of[elements]
        found = np.zeros((len(elements), len(self.element), *data.shape[1:]), dtype=data.dtype)
        found[cells >= 0] = data[self.nodes[cells[cells >= 0]]]
        return self.mesh.total(found)
