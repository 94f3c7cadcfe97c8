"""Jumps of a store's law that its polynomials do not show, since those hold at the default parameters.

A layer may equal its surroundings there, or lie elsewhere. So the jumps are sought in the law's own formulas.
"""

from collections.abc import Hashable, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from online.model.case import Model, substitute
from online.model.grading import unchecked
from online.model.layout import Layout
from online.model.structure import LEAST_JUMP, contrast, find_structure
from online.simplex.geometry import barycentric
from schemas.arrays import Floats, Ints, spaced_rows
from schemas.errors import format_point, silenced, warn
from schemas.formulas import Program, coordinates, join
from schemas.formulas.crossings import cross_jumps
from schemas.law.field import LawField
from schemas.meshes import Locator, spread_over
from schemas.store import Store

# The most points between which jumps are sought, and the most facets between regions that are tried.
POINTS = 4096
# Among a few of them a jump is crossed in the midst of the part, and among all also one near its surface.
COUNTS = (4, 16, 64, 512, POINTS)
# The two sides of a jump are compared this share of the domain's size away from it.
BESIDE = 1e-8
# A jump lies on a facet if a step across it leaves the element. Both are shares of the element's size.
ACROSS, OUTSIDE = 1e-3, 1e-6


class Jumps(NamedTuple):
    """For each: a point, a unit vector across it, the axis that it is normal to or −1, and its size."""

    points: Floats
    directions: Floats
    axes: Ints
    sizes: Floats

    @property
    def planes(self) -> Floats:
        """As those of `Structure`."""
        rows = np.flatnonzero(self.axes >= 0)
        return np.column_stack([self.axes[rows], self.points[rows, self.axes[rows]], self.sizes[rows]])


class HiddenJumps:
    """Seeks them once for each `[medium]` and each property of the store."""

    def __init__(self) -> None:
        self._found: dict[Hashable, Jumps] = {}

    def find(self, model: Model, store: Store) -> Jumps:
        if (key := (store.physics, *model.medium.items())) not in self._found:
            self._found[key] = _seek(model, store)
        return self._found[key]

    def warn(self, layout: Layout) -> None:
        _warn(layout, self.find(layout.model, layout.store))


def _seek(model: Model, store: Store) -> Jumps:
    """A parameter that depends on u is tried at both ends of its range."""
    medium, d = model.medium, store.mesh.dimension
    nothing = Jumps(np.empty((0, d)), np.empty((0, d)), np.empty(0, dtype=np.int64), np.empty(0))
    if store.law is None or not (medium or store.is_card):
        return nothing
    programs = {name: unchecked(each) for name, each in medium.items() if not each.needs_solution}
    points, directions, axes = _candidates(store, store.law, programs)
    if not len(points):
        return nothing
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    steps = BESIDE * np.ptp(store.mesh.bounds, axis=0).max() * directions
    sides, (lower, upper) = np.array([points - steps, points + steps]), store.mesh.bounds
    given = {name: each(coordinates("x", points))[:, 0] for name, each in programs.items()}
    is_inside = ((lower < sides) & (sides < upper)).all(axis=(0, 2)) & (store.locator.nearest(points)[1] == 0)
    rows = np.flatnonzero(np.all([is_inside, *map(np.isfinite, given.values())], axis=0))
    if not len(rows):
        return nothing

    def sizes_with(free: Mapping[str, Any]) -> Floats:
        with silenced():
            return contrast(
                store.physics, *(store.at(side[rows], free, extend=True).values() for side in sides)
            )

    given, in_u = {name: each[rows] for name, each in given.items()}, medium.keys() - programs.keys()
    ends = [{name: store.free[name][end] for name in in_u} for end in ((0, 1) if in_u else (0,))]
    sizes = np.maximum.reduce([sizes_with({**given, **each}) for each in ends])
    # A card has no polynomials that could show one.
    is_hidden = (sizes > LEAST_JUMP) & (store.is_card or sizes_with({}) <= LEAST_JUMP)
    rows = rows[is_hidden]
    return Jumps(points[rows], directions[rows], axes[rows], sizes[is_hidden])


def _candidates(store: Store, law: LawField, given: Mapping[str, Program]) -> tuple[Floats, Floats, Ints]:
    """Points (n, d) where the law may jump, a direction across each, and its axis as in `Jumps`."""
    mesh, borders = store.mesh, find_structure(store).borders
    rows = spaced_rows(len(borders.axes), min(len(borders.axes), POINTS))
    parts: list[Any] = [[each[rows] for each in borders]]
    own = join([each for zone in law.zones for each in zone.programs])
    if own.names - store.free.keys():
        inside = np.random.default_rng(0).permutation(
            spread_over(mesh, np.arange(len(mesh.elements)), POINTS)
        )
        program = substitute(own, {**law.free.defaults, **given})
        for found in chain.from_iterable(cross_jumps(program, inside[None, :count]) for count in COUNTS):
            across = np.tile(found.end - found.start, (len(found.axes), 1))
            parts.append((found.at(found.shares), across, found.axes))
    points, directions, axes = map(np.concatenate, zip(*parts, strict=True))
    return points, directions, axes


def _warn(layout: Layout, jumps: Jumps) -> None:
    """Of those that cross an element of the mesh which uses the store."""
    mesh = layout.mesh
    if not len(jumps.points):
        return
    locator, widths = Locator(mesh), np.subtract(*mesh.element_bounds[::-1]).min(axis=1)
    steps = ACROSS * widths[locator.nearest(jumps.points)[0], None] * jumps.directions
    elements, distances = locator.nearest(jumps.points - steps)
    stays = barycentric(mesh.vertices[mesh.elements[elements]], jumps.points + steps).min(axis=1) > -OUTSIDE
    sizes = jumps.sizes * (stays & (distances == 0) & layout.uses_store[elements])
    if sizes.any():
        place, equation = format_point(jumps.points[sizes.argmax()]), layout.equation
        warn(
            f"At {place} {equation.tensor} jumps inside an element, by a factor of {1 + sizes.max():.3g}, "
            f"where the store's default parameters give no jump. So {equation.results} may be far off, and "
            "[adapt] and --verify may miss a thin layer there. Put mesh lines on it, or build the store "
            "with defaults at which it shows."
        )
