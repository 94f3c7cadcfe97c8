"""Blocks whose coefficient is 0 are left out of the mesh. No flux or force crosses the faces towards them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from online.model.case import Model, case_context
from online.model.layout import Layout
from online.model.scalar import ScalarLayout
from online.model.selection import INACTIVE, store_users
from online.model.structure import Missed, find_missed, void_elements, void_shares
from online.model.topology import find_named, find_pairs, find_surface
from schemas.arrays import Bools, Floats, Ints, find_components
from schemas.errors import InputError
from schemas.meshes import Mesh
from schemas.store import Store

# A smaller share of an element's volume counts as none.
LEAST_SHARE = 1e-9


class Active(NamedTuple):
    """The cases on the elements of a mesh that are `kept`. The `note` says what is left out, if anything."""

    layouts: list[Any]
    kept: Bools
    note: str = ""


def lay_out_active(models: Sequence[Model], mesh: Mesh, kind: type[Layout] = ScalarLayout) -> Active:
    """An element that is partly void stays, since it may hold a channel. It takes the mean of A_H, since its
    quadrature points may all miss that channel.
    """
    equation, store = kind.equation, models[0].store_for(kind.equation)
    is_open = ~np.all([_in_case(kind.closed_elements, model, mesh) for model in models], axis=0)
    kept = is_open.copy()
    # The one element of a card tells of the defaults alone, and so do pores that [medium] may open.
    is_regraded = (store.is_card or kind.takes_singular) and any(model.medium for model in models)
    users, voids, missed = np.zeros((0, len(kept)), dtype=bool), np.zeros(len(kept)), list[Missed]()
    if not is_regraded and models[0].has_property(equation) and void_elements(store).any():
        users = np.array([_in_case(store_users, model, mesh, equation) for model in models])
        voids, missed = _find_voids(models, store, mesh, users)
        kept &= (voids < 1 - LEAST_SHARE) | ~users.all(axis=0)
    if not kept.any():
        cause = f"{equation.tensor} does not {equation.verb} at all, anywhere in the mesh"
        remedy = (
            f"Let the voids {equation.verb}, or give the part a [[region]] with its own {equation.material}"
        )
        raise InputError(cause, remedy, file=models[0].store.origin)
    is_partial = (voids > LEAST_SHARE) & (voids < 1 - LEAST_SHARE)
    layouts, kept, note = (
        Active(_lay_out(models, mesh, kind), kept)
        if kept.all()
        else _lay_out_kept(models, mesh, kind, kept, is_partial)
    )
    # A region that the user made solid is no news.
    if note and not any((is_open | store_users(model, mesh, equation))[~kept].any() for model in models):
        note = ""
    for index, (uses_store, own) in enumerate(zip(users, missed, strict=True)):
        if (rows := (is_partial & kept & uses_store)[own.elements]).any():
            means = own.take(rows).bound(1)._replace(elements=np.cumsum(kept)[own.elements[rows]] - 1)
            shares = np.where(is_partial & uses_store, 1 - voids, 1)[kept]
            layouts[index] = layouts[index].with_means(means).with_shares(shares)
    return Active(layouts, kept, note)


def _find_voids(
    models: Sequence[Model], store: Store, mesh: Mesh, users: Bools
) -> tuple[Floats, list[Missed]]:
    """The share of each element that is void in all cases, and what the mesh misses in each case."""
    used, found, voids = users.any(axis=0), dict[Any, Missed](), np.ones(len(mesh.elements))
    for model in models:
        if (key := tuple(model.medium.items())) not in found:
            with case_context(model.problem, model.name):
                found[key] = find_missed(store, mesh, used, model.medium)
                voids = np.minimum(voids, void_shares(store, mesh, used, model.medium, found[key]))
    return voids, [found[tuple(model.medium.items())] for model in models]


def _in_case(find: Callable[..., Bools], model: Model, *arguments: Any) -> Bools:
    with case_context(model.problem, model.name):
        return find(model, *arguments)


def _lay_out(models: Sequence[Model], mesh: Mesh, kind: type[Layout]) -> list[Layout]:
    layouts: list[Layout] = []
    for model in models:
        with case_context(model.problem, model.name):
            layouts.append(kind.of(model, mesh, layouts[0] if layouts else None))
    return layouts


def _lay_out_kept(
    models: Sequence[Model], mesh: Mesh, kind: type[Layout], kept: Bools, is_partial: Bools
) -> Active:
    """Pockets that the inactive elements cut off from every boundary value are left out with them."""
    verb = kind.equation.verb
    note = f"{(~kept).sum():,} of {len(kept):,} elements do not {verb}, and are left out as inactive"
    try:
        layouts = _lay_out(models, _keep(mesh, np.flatnonzero(kept), is_partial[kept]), kind)
        first, anchored = layouts[0], np.any([layout.anchored_pieces() for layout in layouts], axis=0)
        is_pocket = ~anchored & anchored.any() & ~np.any([each.needed_pieces() for each in layouts], axis=0)
        if (is_cut_off := is_pocket[first.pieces]).any():
            note += f", as are {is_cut_off.sum():,} that they cut off from every {kind.equation.support}"
            kept[kept] = ~is_cut_off
            layouts = _lay_out(models, _keep(mesh, np.flatnonzero(kept), is_partial[kept]), kind)
    except InputError as error:
        error.cause += f" ({note})"
        raise
    layouts = [replace(layout, whole=mesh) for layout in layouts]
    omits = (
        layouts[0].integrands and kind.equation.is_first(models[0].problem) and not kind.integrates_inactive
    )
    ending = ", and output.integrals leave them out" if omits else ""
    return Active(layouts, kept, f"{note}. No source or boundary condition acts on them{ending}.")


def _keep(mesh: Mesh, kept: Ints, is_partial: Bools) -> Mesh:
    """Elements that only touch at a vertex or an edge get their own vertices there, unless both are partly
    void: a channel may pass from one to the other through a corner too small to be found.
    """
    whole, k = find_surface(mesh), mesh.dimension + 1
    part = Mesh(mesh.vertices, mesh.elements[kept])
    # A slot is one vertex of one element. Those of a vertex are joined across facets.
    pairs = find_pairs(part)
    first, second = pairs // k
    pair, here, there = np.nonzero(part.elements[first, :, None] == part.elements[second, None])
    slots = np.flatnonzero(np.repeat(is_partial, k))
    _, firsts, alike = np.unique(part.elements.ravel()[slots], return_index=True, return_inverse=True)
    ends = np.append(first[pair] * k + here, slots), np.append(second[pair] * k + there, slots[firsts[alike]])
    labels = find_components(*ends, part.elements.size)
    vertices = mesh.vertices[part.elements.ravel()[np.unique(labels, return_index=True)[1]]]
    elements = labels.reshape(-1, k).astype(np.int64)

    surface = find_surface(part)
    facets = elements[surface.elements][np.arange(k) != surface.sides[:, None]].reshape(-1, k - 1)
    places, before = kept[surface.elements] * k + surface.sides, whole.elements * k + whole.sides
    named = {name: np.isin(places, before[rows]) for name, rows in whole.groups.items() if len(rows)}
    named[INACTIVE] = named.get(INACTIVE, False) | ~np.isin(places, before)
    regions = {name: np.flatnonzero(np.isin(kept, members)) for name, members in mesh.regions.items()}
    boundaries = {name: facets[rows] for name, rows in named.items()}
    for name in sorted(whole.inner.keys() - named.keys()):
        owners, sides = np.divmod(
            pairs[0, find_named(replace(part, boundaries=mesh.boundaries), pairs, name)], k
        )
        boundaries[name] = elements[owners][np.arange(k) != sides[:, None]].reshape(-1, k - 1)
    return Mesh(vertices, elements, regions, boundaries)
