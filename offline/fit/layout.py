"""Where the elements and the samples lie, in each element's own coordinates ξ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from offline.fit.repeats import groups, multiply
from schemas.arrays import Floats, Ints, distinct_rows
from schemas.meshes import Mesh, place
from schemas.polynomials import monomials

# Coordinates that agree within this many floating-point steps are the same.
SAME_COORDINATE_ULPS = 64


@dataclass(frozen=True, eq=False)
class SampleLayout:
    """`zones` is (E,). The samples are at `points` (S, d), in the elements `holders` (S,)."""

    mesh: Mesh
    zones: Ints
    points: Floats
    holders: Ints

    @cached_property
    def members(self) -> dict[int, Ints]:
        """The elements of each zone that has any."""
        return {int(self.zones[elements[0]]): elements for elements in groups(self.zones)}

    @cached_property
    def scales(self) -> Floats:
        """(E, d): half of each element's extent, so that a box is [−1, 1]^d in ξ."""
        lower, upper = self.mesh.element_bounds
        return (upper - lower) / 2

    @cached_property
    def _grains(self) -> Floats:
        """(E,): the rounding in ξ. A regular mesh has ξ in multiples of 2^−k/3, in the middle of a grain."""
        rounding = np.spacing(np.abs(self.mesh.bounds).max(axis=0)) / self.scales
        return 2 ** np.ceil(np.log2(3 * SAME_COORDINATE_ULPS * rounding.max(axis=1))).clip(max=-4) / 3

    def local(self, elements: Ints, points: Floats, rows: Ints) -> Floats:
        """(n, c, d): ξ of points[rows], with `rows` (n, c), for each of `elements` (n,)."""
        # Axis by axis, because numpy is slow on a short last axis.
        local = np.empty((points.shape[1], *rows.shape))
        centres, scales = self.mesh.barycentres[elements], self.scales[elements]
        for axis, each in enumerate(local):
            np.subtract(points[:, axis][rows], centres[:, axis, None], out=each)
            each /= scales[:, axis, None]
        return np.moveaxis(local, 0, -1)

    def corners(self, elements: Ints) -> Floats:
        """(n, k, d): ξ of the elements' own vertices."""
        return self.local(elements, self.mesh.vertices, self.mesh.elements[elements])

    def rounded(self, elements: Ints, local: Floats) -> Floats:
        """`local` (n, c, d) without its rounding errors, to tell equal shapes by their bytes."""
        grains = self._grains[elements, None, None]
        rounded = np.rint(local / grains)
        rounded *= grains
        rounded += 0.0
        return rounded

    def evaluate(self, elements: Ints, reference: Floats, exponents: Ints, coefficients: Floats) -> Floats:
        """(n, p, V): polynomials (n, T, V) in ξ, at the `reference` points (p, d) of their elements."""
        corners = self.corners(elements)
        firsts, labels = distinct_rows(self.rounded(elements, corners))
        count, k, d = corners[firsts].shape
        shapes = Mesh(corners[firsts].reshape(-1, d), np.arange(count * k).reshape(count, k))
        return multiply(
            monomials(place(shapes, np.arange(count), reference), exponents), labels, coefficients
        )

    @cached_property
    def membership(self) -> Any:
        """Sparse (E, S): the samples in each element."""
        count = len(self.points)
        entries = (self.holders.astype(np.int32), np.arange(count, dtype=np.int32))
        return csr_array((np.ones(count, dtype=bool), entries), shape=(len(self.zones), count))

    @cached_property
    def moore(self) -> Any:
        """Sparse (E, E): elements of one zone that share a vertex."""
        incidence = self._incidence()
        return incidence @ incidence.T

    @cached_property
    def von_neumann(self) -> Any:
        """Sparse (E, E): elements of one zone that share a facet."""
        incidence = self._incidence().astype(np.int8)
        return incidence @ incidence.T >= self.mesh.dimension

    def _incidence(self) -> Any:
        nodes = self.mesh.elements
        if np.ptp(self.zones):
            # Each zone gets its own copy of a vertex.
            nodes = np.unique(nodes + len(self.mesh.vertices) * self.zones[:, None], return_inverse=True)[1]
        count, k = self.mesh.elements.shape
        starts = np.arange(0, nodes.size + 1, k, dtype=np.int32)
        entries = (np.ones(nodes.size, dtype=bool), nodes.ravel().astype(np.int32), starts)
        return csr_array(entries, shape=(count, nodes.max() + 1))
