"""Surfaces inside the part that take a flux or a transfer: a group of the mesh, or where regions meet."""

import numpy as np

from online.model.case import Model
from online.model.equation import Equation
from online.model.topology import MeshSurface, find_named, find_pairs, find_surface
from schemas.arrays import Bools, Ints
from schemas.errors import InputError, suggest
from schemas.meshes import Mesh


def with_inner_facets(
    model: Model, mesh: Mesh, equation: Equation, regions: list[Ints], known: MeshSurface | None
) -> tuple[MeshSurface, dict[str, Ints]]:
    """The surface with the inner facets that entries name, and by its key the rows of each `between`.

    Each of those facets takes the store's averages from the element on its side that has no own material.
    """
    surface = find_surface(mesh) if known is None or known.is_inner.any() else known
    entries = {key: each for key, each in equation.boundaries(model.problem).items() if each.may_lie_inside}
    names = {
        name
        for each in entries.values()
        for name in each.on
        if surface.inner.get(name) and not len(surface.groups[name])
    }
    borders = {key: each.between for key, each in entries.items() if each.between}
    if not (names or borders):
        return surface, {}
    pairs = find_pairs(mesh)
    sides = pairs // (mesh.dimension + 1)
    between = {
        key: _between(model, mesh, regions, each, sides, f"{key}.between") for key, each in borders.items()
    }
    is_used = np.any([*between.values(), *(find_named(mesh, pairs, name) for name in names)], axis=0)
    is_own = np.zeros(len(mesh.elements), dtype=bool)
    for region, elements in zip(model.problem.region, regions, strict=True):
        is_own[elements] |= equation.is_given_by(region) or bool(region.averages)
    places = np.where(is_own[sides[0]], pairs[1], pairs[0])[is_used]
    rows = {key: len(surface) + np.flatnonzero(each[is_used]) for key, each in between.items()}
    return find_surface(mesh, places), rows


def _between(model: Model, mesh: Mesh, regions: list[Ints], names: list[str], sides: Ints, key: str) -> Bools:
    """Which facets have `sides` (2, F) in the first region, and in the second or else in the rest."""
    labels = [region.name for region in model.problem.region]
    members = []
    for name in names:
        parts = [each for label, each in zip(labels, regions, strict=True) if label == name]
        if not parts and name not in mesh.regions:
            valid = [*filter(None, labels), *mesh.regions]
            remedy = suggest(name, valid) if valid else "Give a [[region]] that name"
            raise InputError(f"there is no region '{name}'", remedy, key=key)
        members.append(np.isin(sides, np.concatenate(parts or [mesh.regions[name]])))
    first = members[0]
    second = members[1] if len(names) > 1 else ~first
    meets = (first & second[::-1]).any(axis=0) & ~(first & second).all(axis=0)
    if not meets.any():
        other = f"'{names[1]}'" if len(names) > 1 else "the rest of the part"
        raise InputError(
            f"'{names[0]}' does not border on {other}", "Name regions that share facets", key=key
        )
    return meets
