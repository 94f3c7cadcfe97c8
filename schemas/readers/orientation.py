"""Elements that are flat, inverted or overlapping, and turning the others the same way."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, warn
from schemas.meshes.shapes import MIRRORS, SHAPES, corner_volumes, label_rows

# A volume below this fraction of the product of its edges is rounding.
_FLAT = 1e-12
# Where more than this share of the elements turns the other way, the file has no convention to break.
_FEW = 0.05
_MESH_AGAIN = "Repair it, or mesh the part again"


class Oriented(NamedTuple):
    """`facets` are all the distinct ones, and `is_outer` marks those that have only one element."""

    elements: Ints
    facets: Ints
    is_outer: Bools


def orient(
    vertices: Floats, elements: Ints, shape: int, entities: Ints, describe: Callable[[int], str]
) -> Oriented:
    """Give every element a positive volume. `describe` names an element and its place, for messages."""
    volumes = corner_volumes(vertices, elements, shape)
    is_negative = volumes.sum(axis=1) < 0
    volumes[is_negative] *= -1
    faults = {
        "is twisted or not convex": volumes.min(axis=1) < -_FLAT,
        "is flat or collapsed": volumes.max(axis=1) <= _FLAT,
    }
    for fault, is_bad in faults.items():
        if is_bad.any():
            others = f", as are {is_bad.sum() - 1:,} more" if is_bad.sum() > 1 else ""
            raise InputError(f"{describe(int(is_bad.argmax()))} {fault}{others}", _MESH_AGAIN)
    elements = np.where(is_negative[:, None], elements[:, MIRRORS[shape]], elements)

    sides = len(SHAPES[shape].facets)
    facets = elements[:, SHAPES[shape].facets].reshape(len(elements) * sides, -1)
    labels = label_rows(facets)
    order = np.argsort(labels, kind="stable")
    is_repeat = np.append(False, np.diff(labels[order]) == 0)
    first, second = order[np.flatnonzero(is_repeat) - 1], order[is_repeat]
    pairs = np.column_stack([first, second]) // sides
    # Two sound neighbours run round their common facet in opposite senses.
    overlaps = (_sense(facets[first]) == _sense(facets[second])) | np.isin(first, second)
    if overlaps.any():
        culprit = int(np.bincount(pairs[overlaps].ravel()).argmax())
        raise InputError(f"{describe(culprit)} is inverted: it overlaps its neighbours", _MESH_AGAIN)
    _check_convention(is_negative, pairs[entities[pairs[:, 0]] == entities[pairs[:, 1]]], describe)
    return Oriented(elements, facets[order[~is_repeat]], ~np.append(is_repeat[1:], False)[~is_repeat])


def _sense(facets: Ints) -> Bools:
    """Whether each facet runs from its lowest vertex to the lower of that vertex's neighbours."""
    if facets.shape[1] == 2:
        return facets[:, 0] < facets[:, 1]
    rows, lowest = np.arange(len(facets)), facets.argmin(axis=1)
    return facets[rows, (lowest + 1) % facets.shape[1]] < facets[rows, lowest - 1]


def _check_convention(is_negative: Bools, pairs: Ints, describe: Callable[[int], str]) -> None:
    """A whole surface may run clockwise. One element against all its neighbours is a damaged file."""
    differs = is_negative[pairs[:, 0]] != is_negative[pairs[:, 1]]
    if not differs.any():
        return
    against = np.bincount(pairs[differs].ravel(), minlength=len(is_negative))
    along = np.bincount(pairs[~differs].ravel(), minlength=len(is_negative))
    is_rare = is_negative == (is_negative.mean() <= 0.5)
    is_alone = (against > 0) & (along == 0) & (is_rare | (against > 1))
    worst = int(np.argmax((against + is_rare) * (against > 0) + is_alone * against.max()))
    if is_alone.any() and min(is_rare.sum(), differs.sum() / 2) <= max(1, _FEW * len(is_negative)):
        cause = f"{describe(worst)} is inverted: its nodes run the other way than its neighbours'"
        raise InputError(cause, "Swap two of its nodes, or mesh the part again")
    warn(
        f"The elements do not all turn the same way: {describe(worst)} is inverted against a neighbour. "
        "None overlaps another, so they were turned alike."
    )
