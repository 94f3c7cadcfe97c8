"""A_H on a user's own Firedrake mesh."""

from os import PathLike
from typing import Any

import firedrake as fd
import numpy as np
from finat.quadrature import make_quadrature

from online.model.checks import check_vertices, extend
from online.model.fields import is_definite
from online.parallel import together
from online.simplex.geometry import chunks
from schemas.errors import InputError, error_context
from schemas.store import Store


def coefficient(store: Store | str | PathLike[str], mesh: Any, *, degree: int = 2) -> Any:
    """A_H as a discontinuous tensor `Function` of `degree` on `mesh`. Flux is dot(A, grad(u)).

    It interpolates the store at points inside each cell, so a jump between cells stays sharp. Where a jump
    within a cell would make the polynomial indefinite, the cell takes the mean of those points instead.
    """
    with together(mesh.comm):
        store = extend(store if isinstance(store, Store) else Store.read(store))
    d = store.mesh.dimension
    if mesh.geometric_dimension != d:
        cause = f"the mesh is {mesh.geometric_dimension}D, but the store is {d}D"
        raise InputError(cause, "Give a mesh of the store's dimension", file=store.origin)
    vertices = np.concatenate(mesh.comm.allgather(mesh.coordinates.dat.data_ro))
    store = store.placed(vertices.min(axis=0), vertices.max(axis=0))
    with error_context(file=store.origin):
        check_vertices(store, vertices, "Check the units and the origin of the mesh")
    family = "DG" if mesh.ufl_cell().is_simplex else "DQ"
    positions = fd.Function(fd.VectorFunctionSpace(mesh, family, degree)).interpolate(
        fd.SpatialCoordinate(mesh)
    )
    matrix = fd.Function(fd.TensorFunctionSpace(mesh, family, degree), name="A_H")

    element = matrix.function_space().finat_element.fiat_equivalent
    # A rule of high degree reaches close to the corners, where an overshoot is largest.
    trials = make_quadrature(element.get_reference_element(), 2 * degree + 8).point_set.points
    basis = next(iter(element.tabulate(0, trials).values())).T
    # The nodes of a discontinuous space follow one another cell by cell.
    points = positions.dat.data_ro.reshape(-1, basis.shape[1], d)
    values = matrix.dat.data_wo.reshape(-1, basis.shape[1], d * d)
    with together(mesh.comm):
        for cells in chunks(len(points), len(basis)):
            tensors = store(points[cells]).reshape(values[cells].shape)
            overshoots = ~is_definite((basis @ tensors).reshape(len(tensors), -1, d, d)).all(axis=1)
            values[cells] = np.where(overshoots[:, None, None], tensors.mean(axis=1, keepdims=True), tensors)
    return matrix
