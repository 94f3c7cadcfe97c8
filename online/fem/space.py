"""A Firedrake function space, tied to the elements and vertex order of our own mesh."""

from functools import cached_property
from itertools import permutations
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI
from numpy.typing import NDArray

from online.simplex.geometry import chunks, volumes
from online.simplex.lattice import Lattice, lattice
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError
from schemas.mesh import Mesh


class Space:
    """Continuous P_degree on `mesh`, which every rank has whole.

    This rank owns C cells, the `elements` (C,) of the mesh, and the nodes `first` to `first + size` of the
    global numbering. A vector is an array over those nodes. `nodes` (C, N) indexes a vector with its halo.
    Methods that take or return values of other ranks are collective.
    """

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh, self.degree, self.comm = mesh, degree, fd.COMM_WORLD
        if len(mesh.elements) < self.comm.size:
            cause = f"{len(mesh.elements)} elements are too few for {self.comm.size} ranks"
            raise InputError(cause, "Use fewer ranks, or a finer mesh", key="mesh")
        self.lattice = lattice(mesh.dimension, degree)
        self.domain = fd.Mesh(plex_from_cell_list(mesh.dimension, mesh.elements, mesh.vertices, self.comm))
        self._orders = np.array(list(permutations(range(mesh.dimension + 1))))
        self.elements, self._order_of_cell = self._trace_cells()
        self.functions = fd.FunctionSpace(self.domain, "CG", degree, variant="equispaced")
        self.nodes = self.nodes_of(self.functions, self.lattice)
        self.dofs, self.size = self.functions.dim(), self.functions.dof_dset.size
        self.first = self.comm.scan(self.size) - self.size
        self._numbers = self.functions.dof_dset.lgmap.indices.copy()
        self.size_with_halo = len(self._numbers)
        ghosts = self._numbers[self.size :]
        self._ghosted = fd.PETSc.Vec().createGhost(ghosts, (self.size, self.dofs), comm=self.comm)

    def _trace_cells(self) -> tuple[Ints, NDArray[np.uint8]]:
        """Each cell's element, and the row of `_orders` that has Firedrake's places for its vertices."""
        topology, corners = self.domain.topology, self.mesh.dimension + 1
        closure = topology.cell_closure[: topology.cell_set.size]
        cells, vertices = closure[:, -1], closure[:, :corners]
        if topology.sfBC is not None:
            # The star forest leads back to the points as rank 0 handed them over: cells first, then vertices.
            _, local, remote = topology.sfBC.getGraph()
            original = np.empty(topology.topology_dm.getChart()[1], dtype=int)
            original[local] = remote[:, 1]
            cells, vertices = original[cells], original[vertices]
        powers = corners ** np.arange(corners)
        rows = np.zeros(corners**corners, dtype=np.uint8)
        rows[self._orders @ powers] = range(len(self._orders))
        orders = np.empty(len(cells), dtype=np.uint8)
        for part in chunks(len(cells), corners):
            ours = self.mesh.elements[cells[part]] + len(self.mesh.elements)
            places = sum(place * (ours == vertices[part, place, None]) for place in range(1, corners))
            orders[part] = rows[places @ powers]
        return cells.astype(int), orders

    def nodes_of(self, functions: Any, nodes: Lattice) -> Ints:
        """(C, N): the nodes of an equispaced Firedrake space on each cell, in the order of our lattice."""
        table = functions.cell_node_map().values
        if nodes.degree == 0:
            return table
        duals = functions.finat_element.fiat_equivalent.dual_basis()
        points = np.array([next(iter(dual.get_point_dict())) for dual in duals])
        theirs = np.rint(np.column_stack([1 - points.sum(axis=1), points]) * nodes.degree).astype(int)
        columns = np.array([np.argsort(nodes.find(theirs[:, order])) for order in self._orders], np.int16)
        return np.take_along_axis(table, columns[self._order_of_cell], axis=1)

    def corners(self, cells: slice | Ints) -> Floats:
        return self.mesh.vertices[self.mesh.elements[self.elements[cells]]]

    @cached_property
    def volumes(self) -> Floats:
        """(C,)."""
        return np.concatenate(
            [np.empty(0), *(volumes(self.corners(c)) for c in chunks(len(self.elements), 4))]
        )

    def function(self, vector: Floats) -> Any:
        function = fd.Function(self.functions, name="u")
        function.dat.data_wo[:] = vector
        return function

    def with_halo(self, vector: Floats) -> Floats:
        self._ghosted.array_w[:] = vector
        self._ghosted.ghostUpdate()
        with self._ghosted.localForm() as local:
            return local.array_r.copy()

    def add_up(self, shares: Floats) -> Floats:
        """The vector that sums the `shares` of all ranks, each of which has a halo."""
        with self._ghosted.localForm() as local:
            local.array_w[:] = shares
        self._ghosted.ghostUpdate(fd.PETSc.InsertMode.ADD, fd.PETSc.ScatterMode.REVERSE)
        return self._ghosted.array_r.copy()

    def total(self, values: Any) -> Any:
        """The sum over the ranks."""
        summed = np.array(values, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, summed)
        return summed[()]

    def numbers(self, elements: Ints) -> Ints:
        """(n, N): the global numbers of the nodes of any `elements`, on every rank."""
        cell_of = np.full(len(self.mesh.elements), -1, dtype=np.int32)
        cell_of[self.elements] = np.arange(len(self.elements))
        cells = cell_of[elements]
        found = np.zeros((len(elements), len(self.lattice)), dtype=self._numbers.dtype)
        found[cells >= 0] = self._numbers[self.nodes[cells[cells >= 0]]]
        return self.total(found)

    def owns(self, numbers: Ints) -> Bools:
        return (self.first <= numbers) & (numbers < self.first + self.size)

    def pick(self, vector: Floats, numbers: Ints) -> Floats:
        """The entries with these global `numbers`, on every rank."""
        found, mine = np.zeros(numbers.shape), self.owns(numbers)
        found[mine] = vector[numbers[mine] - self.first]
        return self.total(found)

    def place(self, shares: Floats, numbers: Ints) -> Floats:
        """The vector that sums `shares` at the global `numbers`. Every rank gives the same ones."""
        mine = self.owns(numbers)
        return np.bincount(numbers[mine] - self.first, shares[mine], self.size).astype(float, copy=False)

    def allgather(self, per_cell: Floats) -> Floats:
        """(E, ...) in the order of the mesh, on every rank, from each one's (C, ...)."""
        whole = np.zeros((len(self.mesh.elements), *per_cell.shape[1:]), dtype=per_cell.dtype)
        whole[self.elements] = per_cell
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole
