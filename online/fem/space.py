"""A Firedrake function space, whose nodal values can be read in the order of our own mesh."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np

from online.fem.mesh import DistributedMesh
from online.parallel import together
from online.simplex.geometry import chunks
from online.simplex.lagrange import lagrange
from schemas.arrays import Floats, Ints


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
        function = fd.Function(self.functions, name=name)
        function.dat.data_wo[:] = values[: self.functions.node_set.size]
        return function

    def values(self, function: Any) -> Floats:
        """(C, N, ...): at the nodes of this rank's cells. Collective."""
        return function.dat.data_ro_with_halos[self.nodes]

    def values_in(self, function: Any, elements: Ints) -> Floats:
        """(n, N, ...): at the nodes of any `elements`, on every rank."""
        return self._gather(function.dat.data_ro_with_halos, elements)

    def numbers_in(self, elements: Ints) -> Ints:
        """(n, N): the global numbers of the nodes of any `elements`, on every rank."""
        return self._gather(self.functions.dof_dset.lgmap.block_indices, elements)

    def _gather(self, data: Any, elements: Ints) -> Any:
        cells = self.mesh.cell_of[elements]
        found = np.zeros((len(elements), len(self.element), *data.shape[1:]), dtype=data.dtype)
        found[cells >= 0] = data[self.nodes[cells[cells >= 0]]]
        return self.mesh.total(found)
