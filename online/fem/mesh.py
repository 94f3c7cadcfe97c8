"""A Firedrake mesh, tied to the elements and vertex order of our own."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI

from online.simplex.geometry import chunks, find_places, volumes
from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.meshes import Mesh


class DistributedMesh:
    """Every rank has the `whole` mesh, and owns C cells of Firedrake's `domain`: the `elements` (C,).

    Firedrake lists vertex j of each at `places[:, j]`. `total` and `allgather` are collective.
    """

    def __init__(self, whole: Mesh) -> None:
        self.whole, self.dimension, self.comm = whole, whole.dimension, fd.COMM_WORLD
        if len(whole.elements) < self.comm.size:
            cause = f"{len(whole.elements)} elements are too few for {self.comm.size} ranks"
            raise InputError(cause, "Use fewer ranks, or a finer mesh", key="mesh")
        self.domain = fd.Mesh(plex_from_cell_list(whole.dimension, whole.elements, whole.vertices, self.comm))
        topology = self.domain.topology
        closure = topology.cell_closure[: topology.cell_set.size]
        cells, vertices = closure[:, -1], closure[:, : self.dimension + 1]
        if topology.sfBC is not None:
            # The star forest leads back to the points as rank 0 handed them over: cells first, then vertices.
            _, local, remote = topology.sfBC.getGraph()
            original = np.empty(topology.topology_dm.getChart()[1], dtype=int)
            original[local] = remote[:, 1]
            cells, vertices = original[cells], original[vertices]
        self.elements = cells.astype(int)
        self.places = find_places(whole.elements[cells], vertices - len(whole.elements))
        # For each element of the whole mesh: its cell, or −1 if another rank owns it.
        self.cell_of = np.full(len(whole.elements), -1, dtype=np.int32)
        self.cell_of[cells] = np.arange(len(cells))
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
