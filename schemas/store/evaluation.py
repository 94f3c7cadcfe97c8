"""A store at some points, through its law if it has one, and else through its polynomials."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, error_context, suggest

if TYPE_CHECKING:
    from schemas.store.contents import Store

# So many points keep the work arrays of a law in the processor's cache.
POINTS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class Evaluation:
    """At `points` (n, d), which lie in `elements` and `zones`, with the free parameters that are `given`.

    `by` names a free parameter, and asks for the exact derivative. With `extend`, a value beyond its range
    counts as the end of that range, so the derivative is 0 there. Without, it is an `InputError`.
    """

    store: "Store"
    points: Floats
    elements: Ints
    zones: Ints
    given: Mapping[str, ArrayLike]
    extend: bool

    def with_values(self, given: Mapping[str, ArrayLike]) -> "Evaluation":
        """At the same points, which need not be located again."""
        return replace(self, given=given)

    def block(self, name: str, by: str | None = None) -> Floats:
        """(n, *block.shape), in the notation of the physics and the axes of the part."""
        return self._component(self.store.component(name), by)

    def average(self, name: str, by: str | None = None) -> Floats:
        return self._component(self.store.component(name, average=True), by)

    def values(self, by: str | None = None) -> Floats:
        """(n, *physics.shape): all blocks."""
        physics = self.store.physics
        if self.store.law is None and by is None and not self.given:
            return self.store.polynomials.evaluate(self.points, self.elements)
        return physics.join([self._component(index, by) for index in range(len(physics.blocks))])

    def errors(self) -> Floats:
        """(2, n): the largest relative error of the fit or law near each point, and that of the cells."""
        if (law := self.store.law) is None:
            return np.array([self.store.errors.fit, self.store.errors.cells])[:, self.elements]
        return self._by_zone(lambda zone, sites: law.zones[zone].errors(sites).T, (2,)).T

    def require_in_range(self) -> None:
        with error_context(file=self.store.origin):
            self.store.parameters.require_in_range(self._given_sites)

    @cached_property
    def _given_sites(self) -> Floats:
        # A formula need not hold where rounding has put a point just outside the domain.
        points = self.points if self.store.is_card else self.points.clip(*self.store.mesh.bounds)
        return self.store.parameters.sites(points, self.given)

    @cached_property
    def _sites(self) -> Floats:
        if not self.extend:
            self.require_in_range()
        sites, d = self._given_sites.copy(), self.points.shape[1]
        sites[:, d:] = sites[:, d:].clip(*self.store.parameters.ends)
        return sites

    def _component(self, index: int, by: str | None) -> Floats:
        store, law = self.store, self.store.law
        if by is not None and by not in store.free:
            raise InputError(f"'{by}' is not a free parameter", suggest(by, store.free), file=store.origin)
        if law is None:
            store.parameters.require_known(self.given)
            return store.polynomials_of(index).evaluate(self.points, self.elements)
        shape = store.physics.blocks[index].shape if index < len(store.physics.blocks) else ()
        values = self._by_zone(lambda zone, sites: law.zones[zone](index, sites, by), shape)
        if by is not None and self.extend:
            values[law.free.ranges[by].excludes(self._given_sites[:, law.free.names.index(by)])] = 0
        return values

    def _by_zone(self, function: Callable[[int, Floats], Floats], shape: tuple[int, ...]) -> Floats:
        values, sites = np.empty((len(self.points), *shape)), self._sites
        with error_context(file=self.store.origin):
            for zone in np.flatnonzero(np.bincount(self.zones)).tolist():
                members = np.flatnonzero(self.zones == zone)
                for start in range(0, len(members), POINTS_AT_ONCE):
                    rows = members[start : start + POINTS_AT_ONCE]
                    values[rows] = function(zone, sites[rows])
        return values
