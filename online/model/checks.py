"""What can be found wrong with a problem, its mesh and its store before Firedrake starts."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np

from online.model.case import Model
from online.model.equation import Equation
from online.model.fields import Piecewise, PointFunction, formulas_in, is_definite
from online.model.layout import Layout
from online.model.points import describe_box
from online.model.selection import store_users
from online.model.structure import leading_block, void_elements
from online.simplex.geometry import barycentric, chunks
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, error_context, format_point, warn
from schemas.meshes import Mesh
from schemas.meshes.locate import CURVED_REACH
from schemas.physics import PROPERTY_KEYS
from schemas.store import Store
from schemas.tensors import symmetric_part

# A distance from the store's domain below this fraction of its size is the rounding of a mesh file.
COORDINATE_TOLERANCE = 1e-6
# A part may stick out of a box by this fraction of its size, as when the box was drawn round a coarser mesh.
BOX_REACH = 0.02
# Enough places to find most bad values at once. Assembly meets the rest.
TRIED_ROWS = 2000
# A node within this fraction of a facet's size lies on it: files round their coordinates.
ON_FACET = 1e-4


def try_field(
    field: Piecewise,
    layout: Layout,
    *,
    on_surface: bool = False,
    time: float = 0.0,
    only_given: bool = False,
) -> Floats:
    """The field's values in some elements or facets, spread over the mesh, but not where it depends on u."""
    simplices = layout.surface.facets if on_surface else layout.mesh.elements
    rows = np.arange(0, len(simplices), len(simplices) // TRIED_ROWS + 1)
    if only_given:
        # Each piece has a row, however small it is.
        rows = np.union1d(rows, np.unique(field.choice, return_index=True)[1])
        rows = rows[field.given[rows]]
    if field.needs_solution:
        rows = rows[~field.in_solution[rows]]
    return field(inner_points(layout, simplices[rows]), rows, time)


def inner_points(layout: Layout, simplices: Ints) -> Floats:
    """(n, 1, d). Off centre, since a formula may be singular at the centre of a symmetric mesh."""
    weights = np.sqrt(np.arange(2.0, 2 + simplices.shape[1]))[None]
    return weights / weights.sum() @ layout.mesh.vertices[simplices]


def check_integrands(layout: Layout) -> None:
    """A solid skin that takes the density of a lattice weighs far too little."""
    regions, choice = layout.model.problem.region, layout.coefficient.choice
    for name, field in layout.integrands.items():
        try_field(field, layout, time=layout.model.problem.end_time)
        for stored in sorted(layout.model.formulas[f"output.integrals.{name}"].stored):
            takes = field.rows_where(partial(_takes, stored)) & ~layout.uses_store & (choice <= len(regions))
            for index in np.unique(choice[takes]) - 1:
                if stored in regions[index].averages:
                    continue
                remedy = f"give region.{index}.averages.{stored}"
                if stored not in layout.model.store.average_names:
                    remedy = "integrate an average instead, which the region can replace"
                warn(
                    f"output.integrals.{name} takes {stored} from the store in region.{index}, which has its "
                    f"own material. If that differs from the store's, {remedy}."
                )


def _takes(name: str, piece: PointFunction) -> bool:
    return any(name in each.stored for each in formulas_in(piece))


def check_property(model: Model, mesh: Mesh, equation: Equation) -> None:
    """If the store lacks the equation's property, every element needs a material of its own."""
    if model.has_property(equation) or not (users := store_users(model, mesh, equation)).any():
        return
    place = "" if users.all() else f", which is needed at {format_point(mesh.barycentres[users.argmax()])}"
    cause = f"the store holds no {equation.physics}{place}"
    remedy = (
        f"Build it from a medium that gives microstructure.{PROPERTY_KEYS[equation.physics]}, "
        f"or give all of the part a [[region]] with its own {equation.material}"
    )
    raise InputError(cause, remedy, key=equation.key("boundary").removesuffix(".boundary"))


def check_store(layout: Layout) -> None:
    """Where the mesh uses the store, its matrix must be definite, or 0."""
    # The polynomials hold for the defaults alone. Assembly tries what [medium] sets.
    if not layout.uses_store.any() or layout.model.medium or layout.takes_singular:
        return
    store = layout.store
    polynomials = store.block(leading_block(store).name)
    singular = ~is_definite(polynomials.coefficients[:, polynomials.exponents.sum(1).argmin()])
    singular &= ~void_elements(store)
    if singular.any():
        elements = np.flatnonzero(layout.uses_store)
        holders = store.locator.find(layout.mesh.barycentres[elements])
        if singular[holders].any():
            _refuse_singular(layout, elements[singular[holders]])


def check_definite(layout: Layout, elements: Ints, tensors: Floats) -> None:
    """The mean `tensors` of the `elements` must be definite."""
    if not (definite := is_definite(tensors)).all():
        _refuse_singular(layout, elements[~definite])


def _refuse_singular(layout: Layout, elements: Ints) -> NoReturn:
    equation, centres = layout.equation, layout.mesh.barycentres[elements]
    tensor = layout.coefficient(centres[:1, None], elements[:1])[0, 0]
    eigenvalues, directions = np.linalg.eigh(symmetric_part(tensor))
    weakest = directions[:, 0] * np.sign(directions[np.abs(directions[:, 0]).argmax(), 0])
    fault = layout.describe_weakness(weakest) if eigenvalues[-1] > 0 else f"does not {equation.verb} at all"
    corners = layout.mesh.vertices[layout.mesh.elements[elements]]
    cause = (
        f"{equation.tensor} is singular at {format_point(centres[0])}, where it {fault}; such elements "
        f"span {describe_box(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)))}"
    )
    remedy = (
        f"Leave that part out of the mesh, give it a [[region]] with its own {equation.material}, "
        f"or let the voids {equation.verb}"
    )
    raise InputError(cause, remedy, file=layout.model.store.origin)


def check_pieces(mesh: Mesh, pieces: Ints) -> None:
    """Parts that touch but were meshed apart look joined, and give a plausible, wrong answer."""
    sizes = np.bincount(pieces)
    if len(sizes) > 1:
        warn(
            f"The mesh has {len(sizes):,} pieces that share no nodes, so nothing flows between them; the "
            f"smallest is {describe_piece(mesh, pieces == sizes.argmin())}. If they should touch, "
            "use BooleanFragments or Coherence in gmsh."
        )


def check_hanging_nodes(layout: Layout) -> None:
    """A node on the side of a neighbour that does not have it turns that side into a crack."""
    from scipy.spatial import KDTree

    surface, vertices = layout.surface, layout.mesh.vertices
    nodes, places = np.unique(surface.facets, return_index=True)
    pieces, tree = layout.pieces[surface.elements], KDTree(vertices[nodes])
    for part in chunks(len(surface), 8):
        centres = surface.corners[part].mean(axis=1)
        radii = np.linalg.norm(surface.corners[part] - centres[:, None], axis=2).max(axis=1)
        near = tree.query_ball_point(centres, radii, return_sorted=False)
        rows, found = (
            part.start + np.repeat(np.arange(len(near)), list(map(len, near))),
            np.concatenate(near).astype(int),
        )
        offsets = vertices[nodes[found]] - centres[rows - part.start]
        is_level = np.abs(np.vecdot(offsets, surface.normals[rows])) < ON_FACET * radii[rows - part.start]
        is_own = (surface.facets[rows] == nodes[found, None]).any(axis=1)
        kept = is_level & ~is_own & (pieces[rows] == pieces[places[found] // surface.facets.shape[1]])
        rows, points = rows[kept], vertices[nodes[found[kept]]]
        weights = barycentric(vertices[layout.mesh.elements[surface.elements[rows]]], points)
        hanging = np.flatnonzero((weights.min(axis=1) > -ON_FACET) & (weights.max(axis=1) < 1 - ON_FACET))
        for row, point in zip(rows[hanging], points[hanging], strict=True):
            cause = f"the node at {format_point(point)} hangs on the side of an element that does not have it"
            # The two faces of a crack that is meant have nodes of their own.
            opposite = surface.facets[surface.normals @ surface.normals[row] < -0.99]
            if np.isin(surface.facets[row], opposite).sum() >= 2:
                remedy = "Nothing would cross that side. Mesh the part so that neighbours share whole sides"
                raise InputError(cause, remedy, key="mesh.file")
        if len(hanging):
            warn(f"mesh.file: {cause}, so nothing crosses. Unless that is a crack, mesh both sides alike.")
            return


def describe_piece(mesh: Mesh, members: Bools) -> str:
    corners = mesh.vertices[mesh.elements[members]]
    box = describe_box(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)))
    return f"the disconnected piece of the mesh that spans {box}"


def extend(store: Store) -> Store:
    """A copy whose A_H reaches a little beyond a box too, but never by more than part of an element."""
    lower, upper = store.mesh.element_bounds
    element, box = np.median((upper - lower).min(axis=1)), np.ptp(store.mesh.bounds, axis=0).max()
    extended, locator = replace(store, others=tuple(map(extend, store.others))), copy(store.locator)
    locator.reach = max(locator.reach, float(min(CURVED_REACH * element, BOX_REACH * box)))
    vars(extended)["locator"] = locator
    return extended


def check_domain(model: Model, mesh: Mesh, equation: Equation) -> None:
    """The elements that take their material from the store must lie in its domain, or nearly."""
    store, uses_store = model.store_for(equation), store_users(model, mesh, equation)
    used = np.zeros(len(mesh.vertices), dtype=bool)
    used[mesh.elements[uses_store]] = True
    if not used.any():
        if model.has_property(equation):
            warn(f"Every element has its own {equation.material}, so the store's is not used.")
        return
    remedy = (
        "Check the units (mesh.scale = 0.001 turns millimetres into metres) and the origin, "
        f"or give the part outside a [[region]] with its own {equation.material}"
    )
    with error_context(key="mesh.file"):
        check_vertices(store, mesh.vertices[used], remedy)


def check_vertices(store: Store, points: Floats, remedy: str) -> None:
    """Refuse a mesh beyond the reach of the store, and say how far one within it sticks out."""
    lower, upper = store.mesh.bounds
    # The box alone settles most mistakes, without a search.
    distances = np.maximum(lower - points, points - upper).max(axis=1)
    if distances.max() <= store.locator.reach:
        _, distances = store.locator.nearest(points)
    distance, place = distances.max(), format_point(points[distances.argmax()])
    boxes = (
        f"the mesh spans {describe_box(points.min(axis=0), points.max(axis=0))} "
        f"and the store {describe_box(lower, upper)}"
    )
    if distance > store.locator.reach:
        raise InputError(f"the vertex {place} lies outside the store's domain: {boxes}", remedy)
    size = (upper - lower).max()
    if distance > COORDINATE_TOLERANCE * size:
        warn(
            f"The mesh sticks out of the store's domain by {distance:.3g}, at {place}; A_H is extended there."
        )
    # Metres against millimetres give a thousandth.
    if np.ptp(points, axis=0).max() < size / 500:
        warn(f"Check the units: {boxes}.")
