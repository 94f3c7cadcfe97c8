"""Which elements each `[[region]]` means, and which facets each `[[boundary]]`.

A `where` takes whole elements and facets, so a border that cuts them is moved, which is worth a warning.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from online.model.case import Model
from online.model.equation import EQUATIONS, Equation
from online.model.fields import Formula, Piecewise, PointFunction
from online.model.points import describe_box
from online.model.topology import MeshSurface, find_surface
from online.simplex.geometry import chunks, in_chunks, near_corners, points_in, volumes
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, suggest, warn
from schemas.meshes import Mesh

# A smaller change of size is that of a staircase along a curve, or of a margin as in "x1 < 0.01".
NOTABLE_CHANGE = 0.03
# These tell the share of a cut simplex to a few per cent.
POINTS_PER_CUT = 512
ALL, UNNAMED = "all", "unnamed"
# The faces towards blocks that do not conduct. They are no part of "all".
INACTIVE = "inactive blocks"


def select_regions(model: Model, mesh: Mesh) -> list[Ints]:
    selected = []
    for index, region in enumerate(model.problem.region):
        key = f"region.{index}"
        if region.where is not None:
            # One that went with the inactive elements has been found in the whole mesh.
            rows, may_be_gone = np.arange(len(mesh.elements)), INACTIVE in mesh.boundaries
            selected.append(_narrow(model, f"{key}.where", rows, mesh.barycentres, may_be_gone))
        elif region.name in mesh.regions:
            selected.append(mesh.regions[str(region.name)])
        else:
            remedy = suggest(str(region.name), mesh.regions) if mesh.regions else "It has none: use where"
            raise InputError(f"the mesh has no region '{region.name}'", remedy, key=f"{key}.name")
    return selected


def store_users(model: Model, mesh: Mesh, equation: Equation) -> Bools:
    """(E,): the elements that no region gives a material of its own."""
    uses_store = np.ones(len(mesh.elements), dtype=bool)
    for region, elements in zip(model.problem.region, select_regions(model, mesh), strict=True):
        uses_store[elements] &= not equation.is_given_by(region)
    return uses_store


def localise(
    model: Model,
    mesh: Mesh,
    regions: Sequence[Ints],
    piece: PointFunction | None,
    owners: Ints | slice = slice(None),
) -> PointFunction | None:
    """A formula, with the `averages` of the `regions` that give them. Its rows lie in the `owners`."""
    tables = model.problem.region
    names = sorted({name for each in tables for name in each.averages})
    if not isinstance(piece, Formula) or piece.stored.isdisjoint(names):
        return piece
    givers = [
        last_of(len(mesh.elements), regions, [name in each.averages for each in tables]) for name in names
    ]
    zones, choice = np.unique(np.transpose(givers)[owners], axis=0, return_inverse=True)
    pieces = [
        model.with_averages(piece, {name: each - 1 for name, each in zip(names, zone, strict=True) if each})
        for zone in zones.tolist()
    ]
    shape = piece.shaped(np.zeros(len(piece.program.outputs)), mesh.dimension).shape
    return Piecewise(pieces, choice.ravel(), shape)


def select_boundaries(
    model: Model, surface: MeshSurface, equation: Equation, between: Mapping[str, Ints]
) -> list[Ints]:
    """`between` has the inner facets of the entries that give that key."""
    groups, selected = _groups(surface), []
    for key, boundary in equation.boundaries(model.problem).items():
        for name in boundary.on:
            if name not in groups:
                raise InputError(f"the mesh has no boundary '{name}'", suggest(name, groups), key=f"{key}.on")
            if not len(groups[name]) and not surface.inner.get(name):
                blocks = f"blocks that do not {equation.verb}"
                warn(f"{key}.on: '{name}' lies wholly on {blocks}, and takes no condition.")
            elif surface.is_inner[groups[name]].all() and not boundary.may_lie_inside:
                remedy = "Only a flux or a transfer can be put there"
                raise InputError(f"'{name}' lies inside the mesh", remedy, key=f"{key}.on")
            elif surface.inner.get(name) and not surface.is_inner[groups[name]].any():
                warn(
                    f"{key}.on: part of '{name}' lies inside the mesh, and takes no condition. "
                    "For a flux or a transfer there, give that part a name of its own."
                )
        facets = between[key] if key in between else facets_named(surface, boundary.on)
        if boundary.where is not None and len(facets):
            corners = surface.corners[facets]
            centres = points_in(corners, np.full((1, corners.shape[1]), 1 / corners.shape[1]))[:, 0]
            facets = _narrow(model, f"{key}.where", facets, centres)
        selected.append(facets)
    return selected


def facets_named(surface: MeshSurface, names: list[str]) -> Ints:
    groups = _groups(surface)
    return np.unique(np.concatenate([groups.get(name, np.empty(0, dtype=int)) for name in names]))


def _groups(surface: MeshSurface) -> dict[str, Ints]:
    outer = np.flatnonzero(~surface.is_inner)
    return {ALL: np.setdiff1d(outer, surface.groups.get(INACTIVE, []), assume_unique=True), **surface.groups}


def name_boundaries(
    model: Model, surface: MeshSurface, equation: Equation, selected: list[Ints], winners: Ints
) -> dict[str, Ints]:
    """The facets under each name that is reported. `winners` (B,) counts the entries from 1."""
    # A group of a gmsh file also goes by its tag, which is only listed if it is all there is, or is used.
    spelt = {facets.tobytes() for name, facets in surface.groups.items() if not name.isdecimal()}
    entries = equation.boundaries(model.problem)
    used = {name for boundary in entries.values() for name in boundary.on}
    named = {
        name: facets
        for name, facets in surface.groups.items()
        if len(facets) and (not name.isdecimal() or name in used or facets.tobytes() not in spelt)
    }
    for index, ((key, boundary), facets) in enumerate(zip(entries.items(), selected, strict=True)):
        kept = facets[winners[facets] == index + 1]
        if len(facets) and not len(kept):
            warn(f"{key} has no effect, since later entries cover all of it.")
        if boundary.name in (*surface.groups, UNNAMED):
            cause = f"'{boundary.name}' already names a boundary"
            raise InputError(cause, "Choose another name, or none", key=f"{key}.name")
        if boundary.name is not None:
            named[boundary.name] = np.union1d(named.get(boundary.name, kept), kept)
    rest = np.ones(len(surface), dtype=bool)
    for facets in named.values():
        rest[facets] = False
    if rest.any():
        named[UNNAMED] = np.union1d(named.get(UNNAMED, np.flatnonzero(rest)), np.flatnonzero(rest))
    return named


def last_of(count: int, selected: Sequence[Ints], takes_part: list[bool]) -> Ints:
    """(count,): for each row, the last entry that has it and takes part, counted from 1, or else 0."""
    choice = np.zeros(count, dtype=np.min_scalar_type(len(selected)))
    for index in np.flatnonzero(takes_part).tolist():
        choice[selected[index]] = index + 1
    return choice


def _narrow(model: Model, key: str, rows: Ints, centres: Floats, may_be_empty: bool = False) -> Ints:
    chosen = rows[model.formulas[key](centres) != 0]
    if not (len(chosen) or may_be_empty):
        span = describe_box(centres.min(axis=0), centres.max(axis=0))
        remedy = f"It is tried at their centres, which span {span}. Widen it, or refine the mesh"
        kind = "elements" if key.startswith("region") else "facets"
        raise InputError(f"this holds on none of the {kind}", remedy, key=key)
    return chosen


@dataclass(frozen=True, eq=False)
class Border:
    """The size that a `where` takes, the size on which it holds, and the elements that it cuts."""

    key: str
    taken: float
    meant: float
    elements: Ints


def find_misplaced(model: Model, mesh: Mesh, surface: MeshSurface | None = None) -> list[Border]:
    borders = []
    for index, region in enumerate(model.problem.region):
        if region.where is not None:
            where = model.formulas[f"region.{index}.where"]
            borders.append(_measure(where, mesh.vertices, mesh.elements, np.arange(len(mesh.elements))))
    for key, boundary in (entry for each in EQUATIONS for entry in each.boundaries(model.problem).items()):
        if boundary.where is not None and not getattr(boundary, "between", None):
            surface = surface or find_surface(mesh)
            where, rows = model.formulas[f"{key}.where"], facets_named(surface, boundary.on)
            borders.append(_measure(where, mesh.vertices, surface.facets[rows], surface.elements[rows]))
    return [each for each in borders if abs(each.meant - each.taken) > NOTABLE_CHANGE * each.taken]


def check_borders(model: Model, mesh: Mesh, surface: MeshSurface, whole: Mesh | None = None) -> None:
    """In the `whole` mesh, if `mesh` lacks some of its elements."""
    for border in find_misplaced(model, whole) if whole else find_misplaced(model, mesh, surface):
        on_surface = not border.key.startswith("region")
        measure = ("a length", "an area", "a volume")[mesh.dimension - 1 - on_surface]
        warn(
            f"{border.key} takes whole {'facets' if on_surface else 'elements'}, with {measure} of "
            f"{border.taken:.3g}, but holds on about {border.meant:.2g}. Put mesh lines on its border, or "
            "refine the mesh."
        )


def _measure(where: Formula, vertices: Floats, simplices: Ints, elements: Ints) -> Border:
    count, taken, missed = simplices.shape[1], 0.0, 0.0
    trials = np.vstack([np.full(count, 1 / count), near_corners(count)])
    spread = np.random.default_rng(0).dirichlet(np.ones(count), POINTS_PER_CUT)
    is_cut = np.zeros(len(simplices), dtype=bool)
    for part in chunks(len(simplices), len(trials)):
        corners = vertices[simplices[part]]
        holds, sizes = where(points_in(corners, trials)) != 0, volumes(corners)
        taken += sizes @ holds[:, 0]
        is_cut[part] = (holds != holds[:, :1]).any(axis=1)
        cuts = np.flatnonzero(is_cut[part])
        for cut in in_chunks(cuts, POINTS_PER_CUT):
            shares = (where(points_in(corners[cut], spread)) != 0).mean(axis=1)
            missed += sizes[cut] @ (shares - holds[cut, 0])
    return Border(where.key, taken, taken + missed, elements[is_cut])
