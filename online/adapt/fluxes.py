"""A solution's flux and energy in each element, and the weights that keep that energy finite."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from online.adapt.balance import Balance
from online.fem.space import LagrangeSpace
from online.model.scalar import ScalarLayout
from online.simplex.geometry import chunks, inverse_edges, volumes
from online.simplex.quadrature import rule
from schemas.arrays import Floats, Ints
from schemas.tensors import symmetric_part

# The weight reaches 1 at this fraction of the mesh's diagonal.
REACH = 0.1
# Fixed values that meet and differ by this fraction of the solution's range have a jump between them.
SMALLEST_JUMP = 1e-3
# A function whose changes from node to node are this small, relative to its size, is a constant with
# the linear solver's error on it.
FLAT = 1e-9
# Under a prestress, errors are measured against the stress, plus this share of what the whole strain would
# give. Otherwise a part that expands freely would have no energy to compare with.
FREE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Energies:
    """The n `elements` that are this rank's `cells`, each with q `points` (n, q, d).

    `densities` (n, q) sum to the energy ∫ A·e · e. `stresses` is (n, q, k), and `tensors` (n, k, k) is the
    mean of A's symmetric part. `normals` (n, d + 1, d) are the gradients of the barycentric coordinates.
    `noise` (n,) is the energy that rounding and the solver could give to u.
    """

    cells: slice
    elements: Ints
    volumes: Floats
    points: Floats
    stresses: Floats
    densities: Floats
    tensors: Floats
    normals: Floats
    noise: Floats


@dataclass(frozen=True, eq=False)
class Fluxes:
    """The `values` (n, q, d) of one component in a `batch`, and the `tensors` (n, d, d) that conduct it.

    `conductances` (n, d + 1) is for each side its area squared times n · An, over the volume.
    """

    batch: Energies
    values: Floats
    tensors: Floats
    conductances: Floats


def error_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """The quadrature for errors of P_degree: exact for the square of their leading term."""
    return rule(dimension, 2 * degree + 2)


def find_energies(space: LagrangeSpace, balance: Balance, values: Floats) -> Iterator[Energies]:
    """This rank's cells in turn, for the function with the nodal `values` (C, N, ...). Not collective."""
    mesh, d, k = space.mesh, space.mesh.dimension, len(balance.operator)
    coordinates, weights = error_rule(d, space.degree)
    reference, vertices = space.element.gradients(coordinates), np.vstack([-np.ones(d), np.eye(d)])
    for cells in chunks(len(values), len(weights) * len(balance.components)):
        elements, corners, volumes = mesh.elements[cells], mesh.corners(cells), mesh.volumes[cells]
        points, strains = coordinates @ corners, balance.strains(values[cells], corners, reference)
        tensors, normals = balance.coefficient(points, elements, 0.0), vertices @ inverse_edges(corners)
        stresses = np.einsum("nqij,nqj->nqi", tensors, strains)
        densities = np.einsum("nqi,nqi->nq", stresses, strains)
        mean = symmetric_part((weights @ tensors.reshape(len(elements), -1, k * k)).reshape(-1, k, k))
        if balance.prestress:
            stresses -= balance.prestress(points, elements, 0.0)
            densities = FREE_SHARE**2 * densities + np.vecdot(stresses @ np.linalg.inv(mean), stresses)
        levels = (values[cells, 0].reshape(len(elements), -1) ** 2).sum(axis=1)
        rows = balance.operator.swapaxes(0, 1)
        typical = (rows.mT @ mean[:, None] @ rows).mean(axis=1)
        noise = FLAT**2 * levels * _conductances(volumes, normals, typical).sum(axis=1)
        densities *= weights * volumes[:, None]
        yield Energies(cells, elements, volumes, points, stresses, densities, mean, normals, noise)


def split_fluxes(batch: Energies, balance: Balance) -> Iterator[Fluxes]:
    """Those of each component in turn."""
    for index, tensors in enumerate(balance.restricted(batch.tensors).swapaxes(0, 1)):
        values = batch.stresses @ balance.operator[:, index]
        yield Fluxes(batch, values, tensors, _conductances(batch.volumes, batch.normals, tensors))


def _conductances(volumes: Floats, normals: Floats, tensors: Floats) -> Floats:
    return normals.shape[-1] ** 2 * volumes[:, None] * np.einsum("nsi,nsi->ns", normals @ tensors, normals)


def relative(squared_error: float, energy: float, noise: float) -> float:
    """The relative energy error, at most 1. It is 0 for a constant solution that has no error but noise."""
    size = max(energy, squared_error)
    return float(np.sqrt(squared_error / size)) if size > noise else 0.0


def energy_weights(balance: Balance, spread: float) -> Floats:
    """(E,): 1, but near wells and jumps of fixed values. `spread` is the range of the solution."""
    mesh = balance.components[0].mesh
    d, places = mesh.dimension, {2: [value_jumps(each, spread) for each in balance.components], 3: []}
    for well in (well for each in balance.components for well in each.wells):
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


def value_jumps(layout: ScalarLayout, spread: float) -> Floats:
    """(n, d): the vertices to which two facets give different values."""
    rows, count = np.flatnonzero(layout.fixed), len(layout.mesh.vertices)
    vertices, values = layout.surface.facets[rows], layout.value(layout.surface.corners[rows], rows)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, vertices, values)
    np.maximum.at(high, vertices, values)
    return layout.mesh.vertices[high - low > SMALLEST_JUMP * spread]
