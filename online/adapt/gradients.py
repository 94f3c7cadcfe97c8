"""A finite element function's gradient and flux at quadrature points, for estimates of its error."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from online.simplex.geometry import chunks, inverse_edges, volumes
from online.simplex.lattice import lattice
from online.simplex.quadrature import Field, rule
from schemas.arrays import Floats, Ints

if TYPE_CHECKING:
    from online.fem.space import Space

# A function whose changes from node to node are this small, relative to its size, is a constant with
# the linear solver's error on it.
FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Batch:
    """The n `elements` that are this rank's `cells`, each with q `points` (n, q, d).

    `fluxes` (n, q, d) are A∇u. `energies` (n, q) sum to ∫ A∇u · ∇u. `tensors` (n, d, d)
    is the mean of A's symmetric part, and `normals` (n, d + 1, d) the gradients of the barycentric
    coordinates.
    """

    cells: slice
    elements: Ints
    corners: Floats
    volumes: Floats
    normals: Floats
    points: Floats
    tensors: Floats
    fluxes: Floats
    energies: Floats

    @property
    def conductances(self) -> Floats:
        """(n, d + 1): for each side, its area squared times n · An, over the volume."""
        squares = np.einsum("nsi,nsi->ns", self.normals @ self.tensors, self.normals)
        return self.corners.shape[2] ** 2 * self.volumes[:, None] * squares

    def noise(self, values: Floats) -> Floats:
        """(n,): the energy that rounding and the solver could give the nodal `values` (n, N)."""
        return self.conductances.sum(axis=1) * (FLAT * values[:, 0]) ** 2


def error_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """The quadrature for errors of P_degree: exact for the square of their leading term."""
    return rule(dimension, 2 * degree + 2)


def batches(space: "Space", coefficient: Field, values: Floats) -> Iterator[Batch]:
    """This rank's cells in turn, for the function with the nodal `values` (C, N). Not collective."""
    d = space.mesh.dimension
    coordinates, weights = error_rule(d, space.degree)
    slopes = lattice(d, space.degree).slopes(coordinates).swapaxes(0, 1).reshape(values.shape[1], -1)
    for cells in chunks(len(space.elements), len(weights)):
        elements, corners = space.elements[cells], space.corners(cells)
        inverse, sizes, points = inverse_edges(corners), volumes(corners), coordinates @ corners
        gradients = (values[cells] @ slopes).reshape(points.shape) @ inverse
        tensors = coefficient(points, elements, 0.0)
        fluxes = np.einsum("nqij,nqj->nqi", tensors, gradients)
        mean = (weights @ tensors.reshape(len(elements), -1, d * d)).reshape(-1, d, d)
        yield Batch(
            cells=cells,
            elements=elements,
            corners=corners,
            volumes=sizes,
            normals=np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1),
            points=points,
            tensors=(mean + mean.swapaxes(1, 2)) / 2,
            fluxes=fluxes,
            energies=np.einsum("nqi,nqi->nq", fluxes, gradients) * weights * sizes[:, None],
        )


def relative(squared_error: float, energy: float, noise: float) -> float:
    """The relative energy error, at most 1. It is 0 for a constant solution that has no error but noise."""
    size = max(energy, squared_error)
    return float(np.sqrt(squared_error / size)) if size > noise else 0.0
