"""What can be found wrong with a problem, its mesh and its store before Firedrake starts."""

from copy import copy
from typing import NoReturn

import numpy as np

from online.model.case import Model
from online.model.fields import Piecewise, is_definite
from online.model.layout import CaseLayout
from online.model.points import describe_box
from online.model.selection import store_users
from online.model.structure import void_elements
from online.simplex.geometry import barycentric, chunks
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, error_context, format_point, warn
from schemas.meshes import Mesh
from schemas.meshes.locate import CURVED_REACH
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
    layout: CaseLayout,
    *,
    on_surface: bool = False,
    time: float = 0.0,
    only_given: bool = False,
) -> Floats:
    """The field's values in some elements or facets, spread over the mesh."""
    simplices = layout.surface.facets if on_surface else layout.mesh.elements
    rows = np.arange(0, len(simplices), len(simplices) // TRIED_ROWS + 1)
    if only_given:
        # Each piece has a row, however small it is.
        rows = np.union1d(rows, np.unique(field.choice, return_index=True)[1])
        rows = rows[field.given[rows]]
    return field(_inner_points(layout, simplices[rows]), rows, time)


def _inner_points(layout: CaseLayout, simplices: Ints) -> Floats:
    """(n, 1, d). Off centre, since a formula may be singular at the centre of a symmetric mesh."""
    weights = np.sqrt(np.arange(2.0, 2 + simplices.shape[1]))[None]
    return weights / weights.sum() @ layout.mesh.vertices[simplices]


def check_values(layout: CaseLayout) -> None:
    """Try every formula. Each raises if it is not finite or has the wrong sign."""
    time = layout.model.problem.time
    if time and not (given := layout.capacity.given).all():
        place = format_point(layout.mesh.barycentres[given.argmin()])
        remedy = "Give it, or build the store with capacity among its [averages]"
        raise InputError(f"there is no capacity at {place}", remedy, key="time.capacity")
    own = Piecewise(
        [None, *layout.coefficient.pieces[1:]], layout.coefficient.choice, layout.coefficient.shape
    )
    end = time.end if time else 0.0
    for field in (own, layout.source, layout.exchange, layout.exchange_ambient, layout.capacity):
        try_field(field, layout, time=end)
    for field in (layout.value, layout.flux, layout.transfer, layout.ambient):
        try_field(field, layout, on_surface=True, time=end)
    for well in layout.wells:
        well.rate(end)


def check_capacity(layout: CaseLayout) -> None:
    """A solid skin that inherits the capacity of a lattice warms far too fast."""
    formulas, averages = layout.model.formulas, layout.model.store.average_names
    if "time.capacity" in formulas and formulas["time.capacity"].names.intersection(averages):
        for choice in np.unique(
            layout.coefficient.choice[~layout.uses_store & (layout.capacity.choice == 0)]
        ):
            warn(
                f"region.{choice - 1} has its own coefficient, but takes its capacity from the store. "
                f"If it is another material, give region.{choice - 1}.capacity."
            )


def check_store(layout: CaseLayout) -> None:
    """Where the mesh uses the store, that must conduct in every direction or in none."""
    store = layout.model.store
    singular = ~is_definite(store.polynomials.coefficients[:, store.polynomials.exponents.sum(1).argmin()])
    singular &= ~void_elements(store)
    if singular.any() and layout.uses_store.any():
        elements = np.flatnonzero(layout.uses_store)
        holders = store.locator.find(layout.mesh.barycentres[elements])
        if singular[holders].any():
            _refuse_singular(layout, elements[singular[holders]])


def check_conductivity(layout: CaseLayout, elements: Ints, tensors: Floats) -> None:
    """The mean `tensors` of the `elements` must conduct in every direction."""
    if not (definite := is_definite(tensors)).all():
        _refuse_singular(layout, elements[~definite])


def _refuse_singular(layout: CaseLayout, elements: Ints) -> NoReturn:
    store, centres = layout.model.store, layout.mesh.barycentres[elements]
    tensor = layout.coefficient(centres[:1, None], elements[:1])[0, 0]
    eigenvalues, directions = np.linalg.eigh(symmetric_part(tensor))
    weakest = directions[:, 0] * np.sign(directions[np.abs(directions[:, 0]).argmax(), 0])
    along = f"along {format_point(weakest.round(3) + 0.0)}" if eigenvalues[-1] > 0 else "at all"
    corners = layout.mesh.vertices[layout.mesh.elements[elements]]
    cause = (
        f"A_H is singular at {format_point(centres[0])}, where it does not conduct {along}; such elements "
        f"span {describe_box(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)))}"
    )
    remedy = (
        "Leave that part out of the mesh, give it a [[region]] with a coefficient, or let the voids conduct"
    )
    raise InputError(cause, remedy, file=store.origin)


def anchored_pieces(layout: CaseLayout) -> Bools:
    """For each piece of the mesh, whether a value, a transfer or an exchange sets the level of u."""
    pieces, surface = layout.pieces, layout.surface
    anchored = np.zeros(pieces.max() + 1, dtype=bool)
    anchored[pieces[surface.elements[layout.fixed]]] = True
    for field, simplices, owners in (
        (layout.transfer, surface.facets, pieces[surface.elements]),
        (layout.exchange, layout.mesh.elements, pieces),
    ):
        if not (field.is_zero or anchored.all()):
            rows = np.flatnonzero(field.given & ~anchored[owners])
            anchored[owners[rows[field(_inner_points(layout, simplices[rows]), rows)[:, 0] > 0]]] = True
    return anchored


def is_pure_neumann(layout: CaseLayout) -> bool:
    """Whether a steady problem has only fluxes. It is an error if just some of its pieces do."""
    if layout.model.problem.time:
        return False
    anchored = anchored_pieces(layout)
    if anchored.any() and not anchored.all():
        piece = describe_piece(layout.mesh, layout.pieces == anchored.argmin())
        cause = f"{piece} has no boundary value, so u is not determined there"
        remedy = (
            "Give it a value or a transfer, or join it to the rest (in gmsh, with Coherence or fragments)"
        )
        raise InputError(cause, remedy, key="boundary")
    return not anchored.any()


def check_pieces(mesh: Mesh, pieces: Ints) -> None:
    """Parts that touch but were meshed apart look joined, and give a plausible, wrong answer."""
    sizes = np.bincount(pieces)
    if len(sizes) > 1:
        warn(
            f"The mesh has {len(sizes):,} pieces that share no nodes, so nothing flows between them; the "
            f"smallest is {describe_piece(mesh, pieces == sizes.argmin())}. If they should touch, "
            "use BooleanFragments or Coherence in gmsh."
        )


def check_hanging_nodes(layout: CaseLayout) -> None:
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
                remedy = "No heat would cross that side. Mesh the part so that neighbours share whole sides"
                raise InputError(cause, remedy, key="mesh.file")
        if len(hanging):
            warn(f"mesh.file: {cause}, so no heat crosses. Unless that is a crack, mesh both sides alike.")
            return


def describe_piece(mesh: Mesh, members: Bools) -> str:
    corners = mesh.vertices[mesh.elements[members]]
    box = describe_box(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)))
    return f"the disconnected piece of the mesh that spans {box}"


def extend(store: Store) -> Store:
    """A copy whose A_H reaches a little beyond a box too, but never by more than part of an element."""
    lower, upper = store.mesh.element_bounds
    element, box = np.median((upper - lower).min(axis=1)), np.ptp(store.mesh.bounds, axis=0).max()
    extended, locator = copy(store), copy(store.locator)
    locator.reach = max(locator.reach, float(min(CURVED_REACH * element, BOX_REACH * box)))
    vars(extended)["locator"] = locator
    return extended


def check_domain(model: Model, mesh: Mesh) -> None:
    """The elements that take A_H from the store must lie in its domain, or nearly."""
    store, uses_store = model.store, store_users(model, mesh)
    used = np.zeros(len(mesh.vertices), dtype=bool)
    used[mesh.elements[uses_store]] = True
    if not used.any():
        warn("Every element has its own coefficient, so the store's is not used.")
        return
    remedy = (
        "Check the units (mesh.scale = 0.001 turns millimetres into metres) and the origin, "
        "or give the part outside a [[region]] with its own coefficient"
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
