"""Blocks that do not conduct are left out of the mesh. The faces towards them are insulated."""

from collections.abc import Sequence

import numpy as np

from online.model.case import Model
from online.model.selection import INACTIVE, store_users
from online.model.topology import find_pairs, find_surface
from schemas.arrays import Bools
from schemas.errors import InputError
from schemas.meshes import Mesh
from schemas.store import Store


def void_elements(store: Store) -> Bools:
    coefficients = store.polynomials.coefficients
    return ~coefficients.reshape(len(coefficients), -1).any(axis=1)


def find_inactive(models: Sequence[Model], mesh: Mesh) -> Bools:
    """(E,): the elements whose centre lies where the store does not conduct, and that no case fills."""
    store, is_void = models[0].store, void_elements(models[0].store)
    if not is_void.any():
        return np.zeros(len(mesh.elements), dtype=bool)
    is_inactive = is_void[store.locator.nearest(mesh.barycentres)[0]]
    for model in models:
        is_inactive &= store_users(model, mesh)
    if is_inactive.all():
        remedy = "Let the voids conduct, or give the part a [[region]] with a coefficient"
        raise InputError("A_H does not conduct at all, anywhere in the mesh", remedy, file=store.origin)
    return is_inactive


def leave_out(mesh: Mesh, is_inactive: Bools) -> Mesh:
    """What stays. Elements that only touch at a vertex or an edge get their own vertices there."""
    from scipy.sparse import coo_array, csgraph

    whole, kept, k = find_surface(mesh), np.flatnonzero(~is_inactive), mesh.dimension + 1
    part = Mesh(mesh.vertices, mesh.elements[kept])
    # A slot is one vertex of one element. Those of a vertex are joined across facets.
    first, second = find_pairs(part) // k
    pair, here, there = np.nonzero(part.elements[first, :, None] == part.elements[second, None])
    links = (np.ones(len(pair), dtype=bool), (first[pair] * k + here, second[pair] * k + there))
    labels = csgraph.connected_components(coo_array(links, shape=(part.elements.size,) * 2), directed=False)[
        1
    ]
    vertices = mesh.vertices[part.elements.ravel()[np.unique(labels, return_index=True)[1]]]
    elements = labels.reshape(-1, k).astype(np.int64)

    surface = find_surface(part)
    facets = elements[surface.elements][np.arange(k) != surface.sides[:, None]].reshape(-1, k - 1)
    places, before = kept[surface.elements] * k + surface.sides, whole.elements * k + whole.sides
    named = {name: np.isin(places, before[rows]) for name, rows in whole.groups.items() if len(rows)}
    named[INACTIVE] = named.get(INACTIVE, False) | ~np.isin(places, before)
    regions = {name: np.flatnonzero(np.isin(kept, members)) for name, members in mesh.regions.items()}
    return Mesh(vertices, elements, regions, {name: facets[rows] for name, rows in named.items()})
