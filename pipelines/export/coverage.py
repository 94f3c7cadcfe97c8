"""Which places the store covers. A part may reach beyond it, but not by a wrong unit."""

from collections.abc import Mapping

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.errors import MOST_NAMES_LISTED, InputError, format_point, warn
from schemas.store import Store

# Less than this fraction of the domain's size outside it is rounding, and not worth a word.
_NEGLIGIBLE_OVERHANG = 1e-9
# A wrong unit changes the size along every axis. These are the ratios of a mesh's to the store's that pass:
# an inch is 2.54 cm and 25.4 mm.
_LARGEST_PART, _SMALLEST_PART = 2.5, 0.05
_CHECK_UNITS = "Check the units (--scale 0.001 turns millimetres into metres) and the origin"
_RANGES_LISTED = 8


def locate_points(store: Store, points: Floats) -> Ints:
    found, distances = store.locator.nearest(points)
    if (is_outside := distances > store.locator.reach).any():
        raise InputError(_outside(store, points, is_outside, "places", points), _CHECK_UNITS)
    _warn_if_extended(store, points, distances)
    return found


def locate_elements(
    store: Store, centres: Floats, nodes: Floats, numbers: Ints, regions: Mapping[str, Ints]
) -> tuple[Ints, Bools]:
    """The store's element for each of `centres`, and whether the store covers that centre."""
    found, distances = store.locator.nearest(centres)
    is_outside = distances > store.locator.reach
    # A skin may be thinner than the reach of a curved store.
    for members in regions.values():
        if len(members) < len(centres) and distances[members].min() > _rounding(store):
            is_outside[members] = True
    ratios = np.ptp(nodes, axis=0) / np.ptp(store.mesh.bounds, axis=0)
    is_small = ratios.max() < _SMALLEST_PART
    if is_outside.any():
        is_named = np.zeros(len(centres), dtype=bool)
        for members in regions.values():
            is_named[members] |= not is_outside[members].any()
        # A small insert in a large part shows that it is meant by being a group of the mesh.
        is_large = ratios.min() > _LARGEST_PART and not is_named[~is_outside].all()
        fact = _outside(store, centres, is_outside, "elements", nodes)
        if is_outside.all() or is_large or is_small:
            raise InputError(fact, _CHECK_UNITS)
        warn(f"{fact}. They get no value: {_names(numbers, regions, is_outside)}.")
    elif is_small:
        warn(f"The mesh is {1 / ratios.max():.4g} times smaller than the store's domain. {_CHECK_UNITS}.")
    _warn_if_extended(store, centres[~is_outside], distances[~is_outside])
    return found, ~is_outside


def _rounding(store: Store) -> float:
    return _NEGLIGIBLE_OVERHANG * float(np.ptp(store.mesh.bounds, axis=0).max())


def _warn_if_extended(store: Store, points: Floats, distances: Floats) -> None:
    if distances.max() > _rounding(store):
        farthest = f"{format_point(points[distances.argmax()])}, by {distances.max():.3g}"
        warn(f"A_H is extended beyond the store's domain, at most to {farthest}.")


def _outside(store: Store, points: Floats, is_outside: Bools, what: str, spanned: Floats) -> str:
    lower, upper = map(format_point, store.mesh.bounds)
    return (
        f"{is_outside.sum():,} of the {len(points):,} {what} lie outside the store's domain, such as that at "
        f"{format_point(points[is_outside.argmax()])}. The file spans {format_point(spanned.min(axis=0))} to "
        f"{format_point(spanned.max(axis=0))}, and the store {lower} to {upper}"
    )


def _names(numbers: Ints, regions: Mapping[str, Ints], is_outside: Bools) -> str:
    """The elements outside, by their numbers and their groups."""
    ranked = np.sort(numbers[is_outside])
    firsts, lasts = ranked[~np.isin(ranked - 1, ranked)], ranked[~np.isin(ranked + 1, ranked)]
    runs = [
        f"{first} to {last}" if last > first else str(first)
        for first, last in zip(firsts[:_RANGES_LISTED], lasts, strict=False)
    ]
    listed = "numbers " + ", ".join(runs) + (", …" if len(firsts) > len(runs) else "")
    groups = [
        f"all of '{name}'" if count == len(members) else f"{count:,} of '{name}'"
        for name, members in regions.items()
        if (count := is_outside[members].sum())
    ]
    return f"{', '.join(groups[:MOST_NAMES_LISTED])} ({listed})" if groups else listed
