"""A user's mesh against the domain of the store."""

from copy import copy

import numpy as np

from online.model.case import Model
from online.model.points import describe_box
from online.model.selection import select_regions
from schemas.arrays import Floats
from schemas.errors import InputError, error_context, format_point, warn
from schemas.meshes import Mesh
from schemas.meshes.locate import CURVED_REACH
from schemas.store import Store

# A distance from the store's domain below this fraction of its size is the rounding of a mesh file.
COORDINATE_TOLERANCE = 1e-6
# A part may stick out of a box by this fraction of its size, as when the box was drawn round a coarser mesh.
BOX_REACH = 0.02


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
