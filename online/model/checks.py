"""What can be found wrong with a problem, its mesh and its store before Firedrake starts."""

from copy import copy
from typing import NoReturn

import numpy as np

from online.model.case import Model
from online.model.fields import Piecewise, is_definite
from online.model.layout import CaseLayout
from online.model.points import describe_box
from online.model.selection import select_regions
from online.simplex.geometry import chunks, near_corners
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


def try_field(field: Piecewise, layout: CaseLayout, *, on_surface: bool = False, time: float = 0.0) -> Floats:
    """The field's values in some elements or facets, spread over the mesh."""
    simplices = layout.surface.facets if on_surface else layout.mesh.elements
    rows = np.arange(0, len(simplices), len(simplices) // TRIED_ROWS + 1)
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
    """The store must conduct in every direction wherever the mesh uses it."""
    store = layout.model.store
    singular = ~is_definite(store.polynomials.coefficients[:, store.polynomials.exponents.sum(1).argmin()])
    if singular.any() and layout.uses_store.any():
        elements = np.flatnonzero(layout.uses_store)
        holders = store.locator.find(layout.mesh.barycentres[elements])
        if singular[holders].any():
            _refuse_singular(layout, elements[singular[holders]])


def check_alignment(layout: CaseLayout) -> None:
    """Warn if elements straddle the borders between the store's regions, where A_H jumps."""
    store, mesh, elements = layout.model.store, layout.mesh, np.flatnonzero(layout.uses_store)
    zones = store.patches.zones
    if layout.model.problem.adapt or zones.min() == zones.max():
        return
    corners, cut = mesh.dimension + 1, np.zeros(len(elements), dtype=bool)
    for part in chunks(len(elements), corners):
        points = near_corners(corners) @ mesh.vertices[mesh.elements[elements[part]]]
        found = zones[store.locator.find(points.reshape(-1, mesh.dimension))].reshape(-1, corners)
        cut[part] = (found != found[:, :1]).any(axis=1)
    if cut.any():
        place = format_point(mesh.barycentres[elements[cut.argmax()]])
        warn(
            f"{cut.sum():,} elements, as at {place}, straddle "
            "a border between the store's regions, so convergence is slow. Make the mesh follow it (with a "
            "multiple of the store's divisions), or use [adapt]."
        )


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


def is_pure_neumann(layout: CaseLayout) -> bool:
    """Whether a steady problem has only fluxes. It is an error if just some of its pieces do."""
    if layout.model.problem.time:
        return False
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
    if anchored.any() and not anchored.all():
        piece = describe_piece(layout, pieces == anchored.argmin())
        cause = f"{piece} has no boundary value, so u is not determined there"
        remedy = (
            "Give it a value or a transfer, or join it to the rest (in gmsh, with Coherence or fragments)"
        )
        raise InputError(cause, remedy, key="boundary")
    return not anchored.any()


def check_pieces(layout: CaseLayout) -> None:
    """Parts that touch but were meshed apart look joined, and give a plausible, wrong answer."""
    sizes = np.bincount(layout.pieces)
    if len(sizes) > 1:
        warn(
            f"The mesh has {len(sizes):,} pieces that share no nodes, so nothing flows between them; the "
            f"smallest is {describe_piece(layout, layout.pieces == sizes.argmin())}. If they should touch, "
            "use BooleanFragments or Coherence in gmsh."
        )


def describe_piece(layout: CaseLayout, members: Bools) -> str:
    corners = layout.mesh.vertices[layout.mesh.elements[members]]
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
    store, uses_store = model.store, np.ones(len(mesh.elements), dtype=bool)
    for region, elements in zip(model.problem.region, select_regions(model, mesh), strict=True):
        uses_store[elements] &= region.coefficient is None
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
