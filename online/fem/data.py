"""Fields as data at quadrature points, so that a new formula compiles nothing.

The data are not simply the field's values at Firedrake's points. Those points miss jumps and singularities,
and in a tetrahedron they move with the number of ranks. Instead, the data have the field's own moments, as
`online.simplex` integrates them, against the polynomials of the `degree` that the rest of the integrand has.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from online.fem.space import LagrangeSpace
from online.model.fields import Piecewise
from online.model.points import WellPoints
from online.model.topology import MeshSurface
from online.parallel import together
from online.simplex.geometry import chunks
from online.simplex.lagrange import lagrange
from online.simplex.quadrature import Refinement, from_moments, moments
from schemas.arrays import Floats, Ints

# In its default mode, Firedrake 2026.10 compiles a wrong derivative with respect to data that are matrices.
_MODE = {"mode": "coffee"}


class QuadratureData(NamedTuple):
    """A `function` at the points of `measure`. On the surface, it has `integrals` (B, V) over the facets."""

    function: Any
    measure: Any
    integrals: Floats | float = 0.0


def in_cells(
    space: LagrangeSpace,
    field: Piecewise,
    degree: int,
    refinement: Refinement | None = None,
    time: float = 0.0,
    check: Callable[[Ints, Floats], None] | None = None,
) -> QuadratureData:
    """`check` is shown elements, and the mean of the field in each."""
    mesh, accuracy = space.mesh, 2 * space.degree
    function, table, values = _allocate(space, "Quadrature", 2 * degree, field.shape, field.name)
    with together(mesh.comm):
        for cells in chunks(*table.shape):
            elements = mesh.elements[cells]
            if field.names <= {"t"}:
                anywhere = np.broadcast_to(mesh.whole.vertices[0], (len(elements), 1, mesh.dimension))
                means = field(anywhere, elements, time).reshape(len(elements), 1, -1)
                values[table[cells]] = means
            else:
                means = moments(field, mesh.corners(cells), elements, degree, accuracy, refinement, time)
                values[table[cells]] = _at_points(means, mesh.places[cells], degree, 2 * degree)
            if check:
                check(elements, np.einsum("cnv->cv", means).reshape(-1, *field.shape))
    return QuadratureData(function, fd.dx(mesh.domain, degree=2 * degree, metadata=_MODE))


def on_facets(
    space: LagrangeSpace,
    surface: MeshSurface,
    field: Piecewise,
    degree: int,
    refinement: Refinement | None = None,
    time: float = 0.0,
) -> QuadratureData:
    """The moments are taken by Firedrake's rule, so without refinement the data are the field's values."""
    # The surface is small, so every rank evaluates all of it, and meets the same errors.
    rows, accuracy = np.flatnonzero(field.given), 2 * space.degree
    means = moments(field, surface.corners[rows], rows, degree, accuracy, refinement, time)
    return facet_data(space, surface, rows, means, degree, accuracy, field.shape, field.name)


def cell_data(
    space: LagrangeSpace, means: Floats, degree: int, shape: tuple[int, ...] = (), name: str = "data"
) -> QuadratureData:
    """From the moments (C, N, V) of `degree` in this rank's cells."""
    function, table, values = _allocate(space, "Quadrature", 2 * degree, shape, name)
    for cells in chunks(*table.shape):
        values[table[cells]] = _at_points(means[cells], space.mesh.places[cells], degree, 2 * degree)
    return QuadratureData(function, fd.dx(space.mesh.domain, degree=2 * degree, metadata=_MODE))


def facet_data(
    space: LagrangeSpace,
    surface: MeshSurface,
    rows: Ints,
    means: Floats,
    degree: int,
    accuracy: int,
    shape: tuple[int, ...] = (),
    name: str = "data",
) -> QuadratureData:
    """From the moments (n, N, V) of `degree` on the facets `rows`, for a rule of `accuracy`.

    Firedrake's surface has no inner facets. With any, the data are a density in the cells that acts alike.
    """
    mesh, d, integrals = space.mesh, space.mesh.dimension, np.zeros((len(surface), means.shape[2]))
    integrals[rows] = surface.areas[rows, None] * means.sum(axis=1)
    mine = mesh.cell_of[surface.elements[rows]] >= 0
    cells = mesh.cell_of[surface.elements[rows[mine]]]
    if surface.is_inner[rows].any():
        element, ratios = lagrange(d, degree), surface.areas[rows[mine]] / mesh.volumes[cells]
        inside = np.zeros((len(mesh.elements), len(element), means.shape[2]))
        np.add.at(
            inside,
            (cells[:, None], element.sides[surface.sides[rows[mine]]]),
            ratios[:, None, None] * means[mine],
        )
        return cell_data(space, inside, degree, shape, name)._replace(integrals=integrals)
    function, table, values = _allocate(space, "Boundary Quadrature", accuracy, shape, name)
    opposite = surface.sides[rows[mine], None] == range(d + 1)
    sides, places = mesh.places[cells][opposite], mesh.places[cells][~opposite].reshape(-1, d)
    nodes = table.reshape(-1, d + 1, table.shape[1] // (d + 1))[cells, sides]
    values[nodes] = _at_points(means[mine], places - (places > sides[:, None]), degree, accuracy)
    return QuadratureData(function, fd.ds(mesh.domain, degree=accuracy, metadata=_MODE), integrals)


def at_wells(space: LagrangeSpace, wells: Iterable[WellPoints], time: float) -> QuadratureData:
    """A density that acts on the test functions as the wells do."""
    mesh, degree = space.mesh, space.degree
    function, table, values = _allocate(space, "Quadrature", 2 * degree, (), "wells")
    for well in wells:
        cells = mesh.cell_of[well.elements]
        shares = well.rate(time) * well.weights[:, None] * space.element.basis(well.coordinates)
        shares, cells = shares[cells >= 0, :, None], cells[cells >= 0]
        means = shares / mesh.volumes[cells, None, None]
        np.add.at(values, table[cells], _at_points(means, mesh.places[cells], degree, 2 * degree))
    return QuadratureData(function, fd.dx(mesh.domain, degree=2 * degree, metadata=_MODE))


def _allocate(
    space: LagrangeSpace, family: str, accuracy: int, shape: tuple[int, ...], name: str
) -> tuple[Any, Ints, Floats]:
    # The Function shares this array. Writing through its `dat` would make PETSc allocate a second one.
    functions = space.mesh.function_space(family, accuracy, shape)
    values = np.zeros((functions.node_count, functions.value_size))
    return fd.Function(functions, values, name), functions.cell_node_map().values, values


def _at_points(means: Floats, places: Ints, degree: int, accuracy: int) -> Floats:
    """(n, q, V), for the rule of `accuracy` on simplices whose vertices Firedrake has at `places`."""
    element, theirs = lagrange(places.shape[1] - 1, degree), np.empty_like(means)
    theirs[np.arange(len(means))[:, None], element.renumbered(places)] = means
    return from_moments(element, accuracy) @ theirs
