"""Which elements each `[[region]]` means, and which facets each `[[boundary]]`."""

import numpy as np

from online.model.case import Model
from online.model.points import describe_box
from online.model.topology import MeshSurface
from online.simplex.geometry import points_in
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, suggest
from schemas.meshes import Mesh
from schemas.notes import warn

ALL, UNNAMED = "all", "unnamed"


def select_regions(model: Model, mesh: Mesh) -> list[Ints]:
    selected = []
    for index, region in enumerate(model.problem.region):
        key = f"region.{index}"
        if region.where is not None:
            selected.append(_narrow(model, f"{key}.where", np.arange(len(mesh.elements)), mesh.barycentres))
        elif region.name in mesh.regions:
            selected.append(mesh.regions[str(region.name)])
        else:
            remedy = suggest(str(region.name), mesh.regions) if mesh.regions else "It has none: use where"
            raise InputError(f"the mesh has no region '{region.name}'", remedy, key=f"{key}.name")
    return selected


def select_boundaries(model: Model, surface: MeshSurface) -> list[Ints]:
    groups, selected = _groups(surface), []
    for index, boundary in enumerate(model.problem.boundary):
        key = f"boundary.{index}"
        for name in boundary.on:
            if name not in groups:
                raise InputError(f"the mesh has no boundary '{name}'", suggest(name, groups), key=f"{key}.on")
            if not len(groups[name]):
                remedy = "Conditions hold only on the surface of the mesh"
                raise InputError(f"'{name}' lies inside the mesh", remedy, key=f"{key}.on")
            if surface.inner.get(name):
                warn(f"{key}.on: part of '{name}' lies inside the mesh, and takes no condition.")
        facets = facets_named(surface, boundary.on)
        if boundary.where is not None:
            corners = surface.corners[facets]
            centres = points_in(corners, np.full((1, corners.shape[1]), 1 / corners.shape[1]))[:, 0]
            facets = _narrow(model, f"{key}.where", facets, centres)
        selected.append(facets)
    return selected


def facets_named(surface: MeshSurface, names: list[str]) -> Ints:
    groups = _groups(surface)
    return np.unique(np.concatenate([groups[name] for name in names]))


def _groups(surface: MeshSurface) -> dict[str, Ints]:
    return {ALL: np.arange(len(surface))} | dict(surface.groups)


def name_boundaries(
    model: Model, surface: MeshSurface, selected: list[Ints], winners: Ints
) -> dict[str, Ints]:
    """The facets under each name of `boundary_flux`. `winners` (B,) counts the entries from 1."""
    # A group of a gmsh file also goes by its tag, which is only listed if it is all there is, or is used.
    spelt = {facets.tobytes() for name, facets in surface.groups.items() if not name.isdecimal()}
    used = {name for boundary in model.problem.boundary for name in boundary.on}
    named = {
        name: facets
        for name, facets in surface.groups.items()
        if len(facets) and (not name.isdecimal() or name in used or facets.tobytes() not in spelt)
    }
    for index, (boundary, facets) in enumerate(zip(model.problem.boundary, selected, strict=True)):
        kept = facets[winners[facets] == index + 1]
        if not len(kept):
            warn(f"boundary.{index} has no effect, since later entries cover all of it.")
        if boundary.name in (*surface.groups, UNNAMED):
            cause = f"'{boundary.name}' already names a boundary"
            raise InputError(cause, "Choose another name, or none", key=f"boundary.{index}.name")
        if boundary.name is not None:
            named[boundary.name] = np.union1d(named.get(boundary.name, kept), kept)
    rest = np.ones(len(surface), dtype=bool)
    for facets in named.values():
        rest[facets] = False
    if rest.any():
        named[UNNAMED] = np.union1d(named.get(UNNAMED, np.flatnonzero(rest)), np.flatnonzero(rest))
    return named


def last_of(count: int, selected: list[Ints], takes_part: list[bool]) -> Ints:
    """(count,): for each row, the last entry that has it and takes part, counted from 1, or else 0."""
    choice = np.zeros(count, dtype=np.min_scalar_type(len(selected)))
    for index in np.flatnonzero(takes_part):
        choice[selected[index]] = index + 1
    return choice


def _narrow(model: Model, key: str, rows: Ints, centres: Floats) -> Ints:
    chosen = rows[model.formulas[key](centres) != 0]
    if not len(chosen):
        span = describe_box(centres.min(axis=0), centres.max(axis=0))
        remedy = f"It is tried at their centres, which span {span}. Widen it, or refine the mesh"
        kind = "facets" if key.startswith("boundary") else "elements"
        raise InputError(f"this holds on none of the {kind}", remedy, key=key)
    return chosen
