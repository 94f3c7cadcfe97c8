"""The nodes and integrals of the surface. It is small, so every rank works on all of it."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import PETSc

from online.fem.matrices import accuracy
from online.fem.space import Space
from online.model.layout import Layout
from online.simplex.geometry import chunks, inverse_edges
from online.simplex.lattice import lattice
from online.simplex.quadrature import Field, moments, project, rule
from online.simplex.refinement import Refinement
from schemas.arrays import Bools, Floats


class Boundary:
    """For the cases that share the matrix of `layout`. `numbers` (B, n) are each facet's global nodes."""

    def __init__(self, space: Space, layout: Layout) -> None:
        self.space, self.layout, self.surface = space, layout, layout.surface
        self.lattice = lattice(space.mesh.dimension - 1, space.degree)
        around = space.numbers(self.surface.elements)
        self.numbers = np.take_along_axis(around, space.lattice.sides[self.surface.sides], axis=1)
        self.held = np.flatnonzero(layout.fixed)
        self._around_held = around[self.held]
        self.fixed_numbers, places = np.unique(self.numbers[self.held], return_inverse=True)
        self._places = places.reshape(len(self.held), len(self.lattice))
        self.transfers = self.integrate(layout.transfer, layout.transfer.given)

    def integrate(
        self,
        field: Field,
        chosen: Bools,
        time: float = 0.0,
        refinement: Refinement | None = None,
        extra: int = 0,
    ) -> Floats:
        """(B, n): the integral of the field times each node's polynomial, on the chosen facets."""
        integrals, rows, degree = np.zeros(self.numbers.shape), np.flatnonzero(chosen), self.space.degree
        if len(rows):
            corners = self.surface.corners[rows]
            means = moments(field, corners, rows, degree, accuracy(degree) + extra, refinement, time)
            integrals[rows] = means[..., 0] * self.surface.areas[rows, None]
        return integrals

    def add_transfer(self, matrix: Any) -> None:
        """Add ∫ transfer · u v."""
        if self.layout.transfer.is_zero:
            return
        rows = np.flatnonzero(self.layout.transfer.given)
        coordinates, weights = rule(self.lattice.dimension, accuracy(self.space.degree))
        basis, mine = self.lattice.basis(coordinates), self.space.owns(self.numbers[rows, 0])
        transfers = self.layout.transfer(coordinates @ self.surface.corners[rows], rows)
        products = (weights[:, None, None] * basis[:, :, None] * basis[:, None]).reshape(len(weights), -1)
        blocks = (transfers * self.surface.areas[rows, None])[mine] @ products
        if mine.any():
            numbers = np.ascontiguousarray(self.numbers[rows[mine]])
            matrix.setValuesRCV(numbers, numbers, blocks, PETSc.InsertMode.ADD)
        matrix.assemble()

    def values(self, layout: Layout, time: float) -> Floats:
        """u at `fixed_numbers`. Where two entries meet at a node, the later one wins."""
        values, entries = np.zeros(len(self.fixed_numbers)), layout.value.choice[self.held]
        for entry in np.unique(entries):
            rows = self.held[entries == entry]
            points = self.lattice.nodes @ self.surface.corners[rows]
            values[self._places[entries == entry]] = layout.value(points, rows, time)
        return values

    def fluxes(self, u: Floats, reactions: Floats, supplied: Floats) -> Floats:
        """(B,): the inward flux through each facet, given the load that each has `supplied`.

        The residual gives the flux at a fixed node, but not through which of its facets. Each facet takes
        what A∇u·n says, and they share the small remainder by area. That keeps the sum, and is accurate
        where two names meet.
        """
        fluxes = supplied.copy()
        if not self.layout.transfer.is_zero:
            fluxes -= np.einsum("bn,bn->b", self.transfers, self.space.pick(u, self.numbers))
        if len(self.held):
            direct = np.einsum("bnm,bm->bn", self._conormals, self.space.pick(u, self._around_held))
            areas, places = self.surface.areas[self.held], self._places.ravel()
            remainders = self.space.pick(reactions, self.fixed_numbers) - np.bincount(places, direct.ravel())
            remainders /= np.bincount(places, np.repeat(areas, len(self.lattice)))
            fluxes[self.held] = direct.sum(axis=1) + areas * remainders[self._places].sum(axis=1)
        return fluxes

    @cached_property
    def _conormals(self) -> Floats:
        """(fixed facets, n, N): ∫ (A∇φ·n) ψ, for φ of the facet's element and ψ of the facet."""
        space, surface, d = self.space, self.surface, self.space.mesh.dimension
        on_facet, weights = rule(d - 1, accuracy(space.degree))
        coordinates = np.array([np.insert(on_facet, side, 0, axis=1) for side in range(d + 1)])
        slopes, tests = space.lattice.slopes(coordinates), self.lattice.basis(on_facet).T * weights
        basis, parts = space.lattice.basis(coordinates), []
        for part in chunks(len(self.held), len(weights)):
            rows = self.held[part]
            sides, elements = surface.sides[rows], surface.elements[rows]
            corners = space.mesh.vertices[space.mesh.elements[elements]]
            # Through its projection, since A_H may jump at the facet, or the store end there.
            tensors = project(
                self.layout.coefficient, space.mesh, elements, space.degree, accuracy(space.degree)
            )
            outward = surface.normals[rows] * surface.areas[rows, None]
            pulled = basis[sides] @ np.einsum("bi,bmij->bmj", outward, tensors)
            pulled = pulled @ inverse_edges(corners).swapaxes(1, 2)
            parts.append(tests @ np.einsum("bqk,bqmk->bqm", pulled, slopes[sides]))
        return np.concatenate(parts)
