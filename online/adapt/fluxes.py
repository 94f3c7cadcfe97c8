"""A solution's flux and energy in each element, and the weights that keep that energy finite."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from online.fem.space import LagrangeSpace
from online.model.layout import CaseLayout
from online.simplex.geometry import chunks, gradients, inverse_edges, volumes
from online.simplex.quadrature import Field, rule
from schemas.arrays import Floats, Ints
from schemas.tensors import symmetric_part

# The weight reaches 1 at this fraction of the mesh's diagonal.
REACH = 0.1
# Fixed values that meet and differ by this fraction of the solution's range have a jump between them.
SMALLEST_JUMP = 1e-3
# A function whose changes from node to node are this small, relative to its size, is a constant with
# the linear solver's error on it.
FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Fluxes:
    """The n `elements` that are this rank's `cells`, each with q `points` (n, q, d).

    `values` (n, q, d) are A∇u. `energies` (n, q) sum to ∫ A∇u · ∇u. `tensors` (n, d, d) is the mean of A's
    symmetric part. `normals` (n, d + 1, d) are the gradients of the barycentric coordinates. `conductances`
    (n, d + 1) is for each side its area squared times n · An, over the volume. `noise` (n,) is the energy
    that rounding and the solver could give to u.
    """

    cells: slice
    elements: Ints
    volumes: Floats
    points: Floats
    values: Floats
    energies: Floats
    tensors: Floats
    normals: Floats
    conductances: Floats
    noise: Floats


def error_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """The quadrature for errors of P_degree: exact for the square of their leading term."""
    return rule(dimension, 2 * degree + 2)


def find_fluxes(
    space: LagrangeSpace, coefficient: Field, values: Floats, accuracy: int | None = None
) -> Iterator[Fluxes]:
    """This rank's cells in turn, for the function with the nodal `values` (C, N). Not collective.

    The points are those of `error_rule`, unless a rule of another `accuracy` is asked for.
    """
    mesh, d = space.mesh, space.mesh.dimension
    coordinates, weights = error_rule(d, space.degree) if accuracy is None else rule(d, accuracy)
    reference, vertices = space.element.gradients(coordinates), np.vstack([-np.ones(d), np.eye(d)])
    for cells in chunks(len(values), len(weights)):
        elements, corners, volumes = mesh.elements[cells], mesh.corners(cells), mesh.volumes[cells]
        points, gradient = coordinates @ corners, gradients(values[cells], corners, reference)
        tensors, normals = coefficient(points, elements, 0.0), vertices @ inverse_edges(corners)
        fluxes = np.einsum("nqij,nqj->nqi", tensors, gradient)
        energies = np.einsum("nqi,nqi->nq", fluxes, gradient) * weights * volumes[:, None]
        mean = (weights @ tensors.reshape(len(elements), -1, d * d)).reshape(-1, d, d)
        mean = symmetric_part(mean)
        conductances = d**2 * volumes[:, None] * np.einsum("nsi,nsi->ns", normals @ mean, normals)
        noise = conductances.sum(axis=1) * (FLAT * values[cells, 0]) ** 2
        yield Fluxes(cells, elements, volumes, points, fluxes, energies, mean, normals, conductances, noise)


def relative(squared_error: float, energy: float, noise: float) -> float:
    """The relative energy error, at most 1. It is 0 for a constant solution that has no error but noise."""
    size = max(energy, squared_error)
    return float(np.sqrt(squared_error / size)) if size > noise else 0.0


def energy_weights(layout: CaseLayout, spread: float) -> Floats:
    """(E,): 1, but near wells and jumps of fixed values. `spread` is the range of the solution."""
    mesh, d = layout.mesh, layout.mesh.dimension
    places = {2: [value_jumps(layout, spread)], 3: []}
    for well in layout.wells:
        codimension = d - (len(well.elements) > 1)
        if codimension > 1 and well.rate():
            corners = mesh.vertices[mesh.elements[well.elements]]
            places[codimension].append(np.einsum("nk,nkd->nd", well.coordinates, corners))
    weights = np.ones(len(mesh.elements))
    for codimension, points in places.items():
        if any(map(len, points)):
            from scipy.spatial import KDTree

            reach = REACH * np.linalg.norm(mesh.bounds[1] - mesh.bounds[0])
            distances, _ = KDTree(np.concatenate(points)).query(mesh.barycentres, distance_upper_bound=reach)
            distances += volumes(mesh.vertices[mesh.elements]) ** (1 / d)
            weights = np.minimum(weights, (distances / reach) ** (codimension - 0.5))
    return weights


def value_jumps(layout: CaseLayout, spread: float) -> Floats:
    """(n, d): the vertices to which two facets give different values."""
    rows, count = np.flatnonzero(layout.fixed), len(layout.mesh.vertices)
    vertices, values = layout.surface.facets[rows], layout.value(layout.surface.corners[rows], rows)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, vertices, values)
    np.maximum.at(high, vertices, values)
    return layout.mesh.vertices[high - low > SMALLEST_JUMP * spread]
