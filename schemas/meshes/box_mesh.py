"""Meshes of a box, or of a box with a smaller one cut out, on grid lines. x1 runs fastest."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from schemas import limits
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, format_point
from schemas.inputs.fields import per_axis
from schemas.meshes.grid import CORNERS, SIMPLICES, recognise_grid
from schemas.meshes.locate import Locator
from schemas.meshes.mesh import Mesh

Corner: TypeAlias = Sequence[float] | Floats
Element: TypeAlias = Literal["box", "simplex"]

# A cutout this close to a side, as a fraction of the box, is meant to reach it.
FLUSH = 1e-12
# An element must span this many floating-point steps, or its shape is mostly rounding.
FEWEST_STEPS = 1000
# A line that is within this fraction of an element of another takes its place, and leaves no sliver.
SAME_LINE = 1e-3


def box_mesh(
    lower: Corner,
    upper: Corner,
    divisions: int | Sequence[int],
    *,
    element: Element = "box",
    cutout: tuple[Corner, Corner] | None = None,
) -> Mesh:
    """Equal divisions of a box. The boundaries are x1min, x1max, x2min, …, and cutout."""
    return grid_mesh(even_lines(lower, upper, divisions, element), element=element, cutout=cutout)


def even_lines(
    lower: Corner, upper: Corner, divisions: int | Sequence[int], element: Element
) -> list[Floats]:
    counts = per_axis(divisions if isinstance(divisions, int) else tuple(divisions), len(lower), key="")
    limits.require_within(count_elements(counts, element), limits.UNKNOWNS, "elements", "Use fewer divisions")
    return [np.linspace(low, high, count + 1) for low, high, count in zip(lower, upper, counts, strict=True)]


def is_off_lines(coordinates: Floats, lines: Floats, margin: float) -> Bools:
    """Whether each is further than `margin` from all of the rising `lines`."""
    return np.searchsorted(lines, coordinates - margin) == np.searchsorted(
        lines, coordinates + margin, "right"
    )


def count_elements(divisions: Sequence[int], element: Element) -> int:
    return math.prod(divisions) * (math.factorial(len(divisions)) if element == "simplex" else 1)


def grid_mesh(
    lines: Sequence[Floats], *, element: Element = "box", cutout: tuple[Corner, Corner] | None = None
) -> Mesh:
    """The mesh between increasing `lines` on each axis, of which the nearest move onto the cutout.

    All boxes are cut around their rising diagonal, as Kuhn did. That conforms whichever boxes are left
    out, and bisection makes only a few shapes of it.
    """
    d = len(lines)
    kept = np.ones([len(each) - 1 for each in lines], dtype=bool)
    if cutout is not None:
        lines, kept = _cut_out(lines, cutout)
    for axis, each in enumerate(lines):
        if not np.diff(each).min() > FEWEST_STEPS * np.spacing(np.abs(each).max()):
            cause = f"the elements along x{axis + 1} are too thin for coordinates of this size"
            raise InputError(cause, "Use fewer divisions, or move the origin near the domain")
    strides = np.cumprod([1, *(len(each) for each in lines[:-1])])

    def connect(boxes: Bools, corners: Ints) -> Ints:
        first = np.argwhere(boxes.T) @ strides[::-1]
        return (first[:, None, None] + corners @ strides).reshape(-1, corners.shape[1])

    def pieces(dimension: int) -> Ints:
        return SIMPLICES[dimension] if element == "simplex" else CORNERS[dimension][None]

    elements = connect(kept, pieces(d))
    boundaries, inner = {}, []
    for axis in range(d):
        for side, name in enumerate(("min", "max")):
            facets = np.insert(pieces(d - 1), axis, side, axis=-1)
            outer = np.zeros_like(kept)
            np.moveaxis(outer, axis, 0)[-side] = True
            boundaries[f"x{axis + 1}{name}"] = connect(kept & outer, facets)
            inner.append(connect(kept & ~outer & ~np.roll(kept, 1 - 2 * side, axis), facets))
    boundaries["cutout"] = np.concatenate(inner)

    vertices = np.stack([each.T.ravel() for each in np.meshgrid(*lines, indexing="ij")], axis=1)
    used = np.zeros(len(vertices), dtype=bool)
    used[elements] = True
    numbers = np.cumsum(used) - 1
    named = {name: numbers[facets] for name, facets in boundaries.items() if len(facets)}
    return Mesh(vertices[used], numbers[elements], boundaries=named)


def _cut_out(lines: Sequence[Floats], cutout: tuple[Corner, Corner]) -> tuple[list[Floats], Bools]:
    moved, hole = [], []
    for each, low, high in zip(lines, *cutout, strict=True):
        margin = FLUSH * (each[-1] - each[0])
        low = each[0] if low <= each[0] + margin else low
        high = each[-1] if high >= each[-1] - margin else high
        if high - low <= margin:
            cause = f"the cutout from {format_point(cutout[0])} to {format_point(cutout[1])} misses the box"
            raise InputError(cause, "Make it overlap the box, or remove it", key="domain.cutout")
        moved.append(_through(each, (low, high)))
        hole.append(slice(*np.searchsorted(moved[-1], (low, high))))
    kept = np.ones([len(each) - 1 for each in moved], dtype=bool)
    kept[tuple(hole)] = False
    if not kept.any():
        raise InputError("the cutout covers the whole box", "Make it smaller", key="domain.cutout")
    return moved, kept


def _through(lines: Floats, positions: Sequence[float]) -> Floats:
    """Move the nearest line onto each position. Where that one must stay, add a line."""
    lines, fixed = np.array(lines, dtype=float), {lines[0], lines[-1]}
    for position in sorted(set(positions) - fixed, key=lambda each: (np.abs(lines - each).min(), each)):
        nearest = np.abs(lines - position).argmin()
        if lines[nearest] in fixed:
            lines = np.sort(np.append(lines, position))
        else:
            lines[nearest] = position
        fixed.add(position)
    return lines


def remesh(mesh: Mesh, divisions: int | Sequence[int], planes: Floats | None = None) -> Mesh:
    """Simplices over the box or cut-out box that `mesh` fills. Its regions carry over by position.

    There are grid lines on the `planes` (n, 2) too, each an axis and a coordinate.
    """
    grid = recognise_grid(mesh)
    missing = np.argwhere(grid.first_elements < 0) if grid else np.empty((0, 0), dtype=np.int64)
    if grid is None or (len(missing) and len(missing) != np.prod(np.ptp(missing, axis=0) + 1)):
        cause = "the store's domain is not a grid over a box or a cut-out box, so it cannot be divided anew"
        raise InputError(cause, "Give the mesh as a file, in place of divisions")
    lines = even_lines(*mesh.bounds, divisions, "simplex")
    if grid.cutout is not None:
        lines = _cut_out(lines, grid.cutout)[0]
    for axis, each in enumerate(lines):
        added = each[:0] if planes is None else planes[planes[:, 0] == axis, 1]
        is_replaced = ~is_off_lines(each, np.unique(added), SAME_LINE * np.diff(each).min())
        is_replaced[[0, -1]] = False
        lines[axis] = np.union1d(each[~is_replaced], added)
    fine = grid_mesh(lines, element="simplex", cutout=grid.cutout)
    if not mesh.regions:
        return fine
    parents = Locator(mesh).find(fine.barycentres)
    regions = {name: np.flatnonzero(np.isin(parents, members)) for name, members in mesh.regions.items()}
    return replace(fine, regions=regions)
