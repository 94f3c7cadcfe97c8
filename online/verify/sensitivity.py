"""How far the store's errors can move a number, whatever their signs and directions.

An error δA moves a number by −∫ δA∇u · ∇z, where z is its adjoint. With ε = ‖A^-½ δA A^-½‖, that is at most
∫ ε |∇u|_A |∇z|_A. For a vector, strains stand in place of the gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from online.adapt.balance import balance_of
from online.model.fields import POSITION, Product
from online.model.layout import Layout
from online.model.response import respond
from online.parallel import together
from online.simplex.geometry import in_chunks
from online.simplex.quadrature import rule
from online.state import CaseState
from schemas.arrays import Floats, Ints
from schemas.meshes import Locator, volume_shares
from schemas.store import Store
from schemas.store.parts import Errors

FIT, CELLS, UNKNOWN = range(3)
# The truth may be A_H / (1 − ε), so ε counts as ε / (1 − ε). That has no bound at 1, hence this cap.
MOST_GROWTH = 10
# An error this many times the store's median is not represented by its neighbours.
STANDS_OUT = 3


class StoreErrors:
    """Those that a `state` feels of a `store`, on the elements of a `mesh`. Collective.

    That is the store's own for polynomials. A law's errors depend on its parameters, so it is the state's.
    `sizes` (E, 3) has ε of the fit and of the cells, and 1 where either is not known.
    """

    def __init__(self, store: Store, state: CaseState) -> None:
        self.store, self.layout = store, state.layout
        if store.has_law:
            self.mesh, (self.errors, self.zones) = state.layout.mesh, _errors_of_law(store, state)
        else:
            self.mesh, self.errors = store.mesh, store.with_directional_errors().errors
            self.zones = store.patches.zones.astype(int)
        self.zone_count = store.patches.zones.max() + 1
        known = np.column_stack([self.errors.fit_rms, self.errors.cells])
        peaks = np.nan_to_num(np.column_stack([self.errors.fit, self.errors.cells]), posinf=1)
        shrinkage = np.maximum(1 - peaks, (peaks / MOST_GROWTH).clip(max=1))
        sizes = np.where(np.isfinite(known), known, 0) / shrinkage
        self.sizes = np.column_stack([sizes, ~np.isfinite(known).all(axis=1)])

    def places(self, points: Floats, elements: Ints) -> Ints:
        """(n · q,): the elements of `mesh` that hold `points` (n, q, d) in the state's `elements` (n,)."""
        if self.store.has_law:
            return np.repeat(elements, points.shape[1])
        return self.store.locator.find(points.reshape(-1, points.shape[-1]))

    @cached_property
    def mean(self) -> Floats:
        """(3, zones): each zone's share of the mean of `sizes` over the volume."""
        centre = np.full((1, self.mesh.dimension), 0.5)
        volumes = volume_shares(self.mesh, np.arange(len(self.zones)), centre)[:, 0]
        sums = [np.bincount(self.zones, volumes * each, self.zone_count) for each in self.sizes.T]
        return np.array(sums) / volumes.sum()

    def largest_in(self, elements: Ints) -> Floats:
        """(3, zones): the largest of `sizes` in those of the state's `elements` that use the store."""
        elements, found = elements[self.layout.uses_store[elements]], np.zeros((self.zone_count, 3))
        places = self.places(self.layout.mesh.barycentres[elements, None], elements)
        np.maximum.at(found, self.zones[places], self.sizes[places])
        return found.T

    def weaken(self, layout: Layout) -> Layout:
        """`layout` with A_H lowered everywhere by its errors."""
        own, *others = layout.coefficient.pieces
        factors = 1 / (1 + self.sizes[:, :UNKNOWN].sum(axis=1).clip(max=MOST_GROWTH**3))
        pieces = [own and Product(own, _Factors(self, factors)), *others]
        return replace(layout, coefficient=replace(layout.coefficient, pieces=pieces))

    def bounds(self, state: CaseState, pairs: Sequence[tuple[Any, Any]], prestress_share: float) -> Floats:
        """(pairs, 3, zones): ∫ ε |∇u|_A |∇z|_A for `pairs` of functions, by column of `sizes`. Collective.

        Under a prestress, the stress stands in place of A∇u, with that share of the prestress beside it.
        """
        layout, space, balance = state.layout, state.space, balance_of(state)
        mesh, count = space.mesh, self.zone_count
        coordinates, weights = rule(mesh.dimension, 2 * space.degree)
        reference, sums = space.element.gradients(coordinates), np.zeros((len(pairs), 3, count))
        values = {id(each): each.dat.data_ro_with_halos for pair in pairs for each in pair}
        stored = np.flatnonzero(layout.uses_store[mesh.elements])
        means, hits = np.zeros((len(pairs), len(mesh.elements))), np.zeros(len(self.sizes), dtype=np.int32)

        def add(products: Floats, places: Ints) -> None:
            for zone in np.unique(zones := self.zones[places]):
                sums[..., zone] += products @ (self.sizes[places] * (zones == zone)[:, None])

        with together(mesh.comm):
            for cells in in_chunks(stored, len(weights) * len(balance.components)):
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
                places = self.places(points, mesh.elements[cells])
                add(products, places)
                means[:, cells] = (
                    products.reshape(len(pairs), len(cells), -1).sum(axis=2) / mesh.volumes[cells]
                )
                hits[places] = 1
        # A small element with a large error may lie between all points, and then counts at its centre.
        stands_out = (self.sizes > STANDS_OUT * np.median(self.sizes, axis=0)).any(axis=1)
        if not self.store.has_law and len(places := np.flatnonzero(stands_out & (mesh.total(hits) == 0))):
            holders, distances = Locator(layout.mesh).nearest(self.store.mesh.barycentres[places])
            cells, centre = mesh.cell_of[holders].astype(int), np.full((1, mesh.dimension), 0.5)
            volumes = volume_shares(self.store.mesh, places, centre)[:, 0] * (distances == 0)
            add((means[:, cells] * volumes)[:, cells >= 0], places[cells >= 0])
        return mesh.total(sums)


def _norms(tensors: Floats, gradient: Floats) -> Floats:
    fluxes = np.einsum("nqij,nqj->nqi", tensors, gradient)
    return np.sqrt(np.einsum("nqi,nqi->nq", fluxes, gradient).clip(min=0)).ravel()


def _errors_of_law(store: Store, state: CaseState) -> tuple[Errors, Ints]:
    """The largest in each element, at the parameters of the end and of the peak, and each element's zone."""
    layout, space, mesh = state.layout, state.space, state.space.mesh
    coordinates = rule(mesh.dimension, 2)[0]
    medium, basis = layout.model.medium, space.element.basis(coordinates)
    functions = [each for each in (state.function, getattr(state, "hottest", None)) if each is not None]
    in_u = any(formula.needs_solution for formula in medium.values())
    solutions = [space.values(each) for each in functions] if in_u else [np.zeros(space.nodes.shape)]
    found, used = np.zeros((len(mesh.elements), 3)), np.flatnonzero(layout.uses_store[mesh.elements])
    with together(mesh.comm):
        for cells, values in product(in_chunks(used, len(basis)), solutions):
            points, u = coordinates @ mesh.corners(cells), values[cells] @ basis.T
            free = {
                name: respond(each, points, mesh.elements[cells]).value(u, 0.0)
                for name, each in medium.items()
            }
            here = store.at(points, free, extend=True)
            found[cells, :2] = np.maximum(found[cells, :2], here.errors().reshape(2, *u.shape).max(axis=2).T)
            found[cells, 2] = store.patches.zones[here.elements[:: len(basis)]]
    fit, cells, zones = mesh.allgather(found).T
    return Errors(fit, fit, cells), zones.astype(int)


@dataclass(frozen=True, eq=False)
class _Factors:
    errors: StoreErrors
    factors: Floats
    names = POSITION

    def __call__(self, points: Floats, rows: Ints, _time: float = 0.0) -> Floats:
        return self.factors[self.errors.places(points, rows)].reshape(points.shape[:-1])
