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
# The samples' box is halved at most this often to find how far each lies from the others.
HALVINGS = 16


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

    def thin(self, element: int, samples: Ints, count: int) -> Ints:
        """`count` of `samples`, whose spacing grows with their distance from `element`. Lone ones stay."""
        points, spacings, extents = self._hierarchy
        centre, size = self.mesh.barycentres[element] / extents, self.scales[element] / extents
        offsets = points.take(samples, axis=0) - centre
        crowding = (np.einsum("ni,ni->n", offsets, offsets) + size.min() ** 2) / spacings[samples] ** 2
        return samples[np.argpartition(crowding, count - 1)[:count]]

    @cached_property
    def _hierarchy(self) -> tuple[Floats, Floats, Floats]:
        """The points over their extents, their spacings, and the extents.

        One sample stands for each bin of ever finer grids. Its spacing is the side of its largest bin.
        """
        extents = np.maximum(np.ptp(self.points, axis=0), self.scales.min(axis=0))
        points = self.points / extents
        spacings, places = np.zeros(len(points)), points - points.min(axis=0)
        for side in 0.5 ** np.arange(HALVINGS):
            bins, offsets = np.divmod(places / side, 1)
            order = np.lexsort((np.square(offsets - 0.5).sum(axis=1), -spacings))
            chosen = order[distinct_rows(np.column_stack([bins, self.zones[self.holders]])[order])[0]]
            spacings[chosen] = np.maximum(spacings[chosen], side)
            if spacings.all():
                break
        return points, spacings.clip(min=0.5**HALVINGS), extents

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
