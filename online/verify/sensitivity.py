"""How far the store's errors can move a number, whatever their signs and directions.

An error δA moves a number by −∫ δA∇u · ∇z, where z is its adjoint. With ε = ‖A^-½ δA A^-½‖, that is at most
∫ ε |∇u|_A |∇z|_A. For a vector, strains stand in place of the gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from online.adapt.balance import balance_of
from online.model.fields import Product
from online.model.part import Layout
from online.parallel import together
from online.simplex.geometry import chunks
from online.simplex.quadrature import rule
from online.state import CaseState
from schemas.arrays import Floats, Ints
from schemas.meshes import Locator, volume_shares
from schemas.store import Store

FIT, CELLS, UNKNOWN = range(3)
# The truth may be A_H / (1 − ε), so ε counts as ε / (1 − ε). That has no bound at 1, hence this cap.
MOST_GROWTH = 10
# An error this many times the store's median is not represented by its neighbours.
STANDS_OUT = 3


class StoreErrors:
    """`sizes` (E, 3) has ε of the fit and of the cells on each element, and 1 where either is not known."""

    def __init__(self, store: Store) -> None:
        self.store, self.errors = store, store.with_directional_errors().evaluated_errors
        known = np.column_stack([self.errors.fit_rms, self.errors.cells])
        peaks = np.nan_to_num(np.column_stack([self.errors.fit, self.errors.cells]), posinf=1)
        shrinkage = np.maximum(1 - peaks, (peaks / MOST_GROWTH).clip(max=1))
        sizes = np.where(np.isfinite(known), known, 0) / shrinkage
        self.sizes = np.column_stack([sizes, ~np.isfinite(known).all(axis=1)])
        self.zones = store.patches.zones.astype(int)
        self._factors = 1 / (1 + sizes.sum(axis=1).clip(max=MOST_GROWTH**3))

    @cached_property
    def mean(self) -> Floats:
        """(3, zones): each zone's share of the mean of `sizes` over the store's volume."""
        mesh = self.store.mesh
        volumes = volume_shares(mesh, np.arange(len(self.zones)), np.full((1, mesh.dimension), 0.5))[:, 0]
        return np.array([np.bincount(self.zones, volumes * each) for each in self.sizes.T]) / volumes.sum()

    def at(self, points: Floats) -> Floats:
        """(3, zones): the largest of `sizes` at any of the `points`."""
        found, places = np.zeros((self.zones.max() + 1, 3)), self.store.locator.nearest(points)[0]
        np.maximum.at(found, self.zones[places], self.sizes[places])
        return found.T

    def weaken(self, layout: Layout) -> Layout:
        """`layout` with A_H lowered everywhere by its errors."""
        own, *others = layout.coefficient.pieces
        pieces = [own and Product(own, _Factors(self)), *others]
        return replace(layout, coefficient=replace(layout.coefficient, pieces=pieces))

    def factors_at(self, points: Floats) -> Floats:
        places = self.store.locator.find(points.reshape(-1, points.shape[-1]))
        return self._factors[places].reshape(points.shape[:-1])

    def bounds(self, state: CaseState, pairs: Sequence[tuple[Any, Any]], prestress_share: float) -> Floats:
        """(pairs, 3, zones): ∫ ε |∇u|_A |∇z|_A for `pairs` of functions, by column of `sizes`. Collective.

        Under a prestress, the stress stands in place of A∇u, with that share of the prestress beside it.
        """
        layout, space, balance = state.layout, state.space, balance_of(state)
        mesh, count = space.mesh, self.zones.max() + 1
        coordinates, weights = rule(mesh.dimension, 2 * space.degree)
        reference, sums = space.element.gradients(coordinates), np.zeros((len(pairs), 3, count))
        values = {id(each): each.dat.data_ro_with_halos for pair in pairs for each in pair}
        stored = np.flatnonzero(layout.uses_store[mesh.elements])
        means, hits = np.zeros((len(pairs), len(mesh.elements))), np.zeros(len(self.sizes), dtype=np.int32)

        def add(products: Floats, places: Ints) -> None:
            for zone in np.unique(zones := self.zones[places]):
                sums[..., zone] += products @ (self.sizes[places] * (zones == zone)[:, None])

        with together(mesh.comm):
            for cells in (
                stored[part] for part in chunks(len(stored), len(weights) * len(balance.components))
            ):
                corners, nodes = mesh.corners(cells), space.nodes[cells]
                points, measure = coordinates @ corners, np.outer(mesh.volumes[cells], weights).ravel()
                tensors = balance.coefficient(points, mesh.elements[cells])
                strains = {
                    name: balance.strains(each[nodes] - each[nodes[:, :1]], corners, reference)
                    for name, each in values.items()
                }
                norms = primal = {name: _norms(tensors, each) for name, each in strains.items()}
                if balance.prestress:
                    given, compliances = (
                        balance.prestress(points, mesh.elements[cells]),
                        np.linalg.inv(tensors),
                    )
                    primal = {
                        name: _norms(compliances, np.matvec(tensors, strains[name]) - given)
                        + prestress_share * _norms(compliances, given)
                        for name in {id(u) for u, _ in pairs}
                    }
                products = np.array([primal[id(u)] * norms[id(z)] * measure for u, z in pairs])
                places = self.store.locator.find(points.reshape(-1, mesh.dimension))
                add(products, places)
                means[:, cells] = (
                    products.reshape(len(pairs), len(cells), -1).sum(axis=2) / mesh.volumes[cells]
                )
                hits[places] = 1
        # A small element with a large error may lie between all points, and then counts at its centre.
        stands_out = (self.sizes > STANDS_OUT * np.median(self.sizes, axis=0)).any(axis=1)
        if len(places := np.flatnonzero(stands_out & (mesh.total(hits) == 0))):
            holders, distances = Locator(layout.mesh).nearest(self.store.mesh.barycentres[places])
            cells, centre = mesh.cell_of[holders].astype(int), np.full((1, mesh.dimension), 0.5)
            volumes = volume_shares(self.store.mesh, places, centre)[:, 0] * (distances == 0)
            add((means[:, cells] * volumes)[:, cells >= 0], places[cells >= 0])
        return mesh.total(sums)


def _norms(tensors: Floats, gradient: Floats) -> Floats:
    fluxes = np.einsum("nqij,nqj->nqi", tensors, gradient)
    return np.sqrt(np.einsum("nqi,nqi->nq", fluxes, gradient).clip(min=0)).ravel()


@dataclass(frozen=True)
class _Factors:
    errors: StoreErrors
    names = frozenset({"x1", "x2", "x3"})

    def __call__(self, points: Floats, _rows: Ints, _time: float = 0.0) -> Floats:
        return self.errors.factors_at(points)
