"""Right-hand sides."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from online.fem.boundary import Boundary
from online.fem.matrices import accuracy
from online.fem.space import Space
from online.model.checks import try_field
from online.model.fields import Formula, Piecewise
from online.model.layout import Exact, Layout
from online.parallel import together
from online.simplex.geometry import chunks, inverse_edges
from online.simplex.lattice import lattice
from online.simplex.quadrature import Field, moments, rule
from online.simplex.refinement import SINGULAR, Refinement, at_jumps
from schemas.arrays import Floats, Ints

# A manufactured load gets this many degrees more, so that its quadrature does not show in the errors.
EXTRA_ACCURACY = 2


@dataclass(frozen=True)
class Load:
    """The vectors of the three kinds of source, and `surface` (B, n), on the nodes of each facet."""

    source: Floats
    wells: Floats
    exchange: Floats
    surface: Floats
    total: Floats


class Loads:
    """The loads of one case at any time. Those that do not depend on it are integrated once."""

    def __init__(self, space: Space, boundary: Boundary, well_numbers: list[Ints], layout: Layout) -> None:
        self.space, self.boundary, self._well_numbers, self.layout = space, boundary, well_numbers, layout
        self._manufactured = layout.exact if layout.exact and layout.exact.flux else None
        behind_source: list[Formula | Piecewise] = [layout.source]
        if self._manufactured:
            behind_source = [self._manufactured.value, layout.exchange_ambient]
        self._terms = [
            _remembered(self._source, *behind_source),
            _remembered(self._wells, *(well.formula for well in layout.wells)),
            _remembered(self._exchange, layout.exchange_ambient),
            _remembered(self._surface, layout.flux, layout.ambient),
        ]

    def at(self, time: float) -> Load:
        source, wells, exchange, surface = (term(time) for term in self._terms)
        total = source + wells + exchange + self.space.place(surface, self.boundary.numbers)
        return Load(source, wells, exchange, surface, total)

    def _source(self, time: float) -> Floats:
        source = self.layout.source
        if self._manufactured:
            return self._manufacture(self._manufactured, time) - self._exchange(time)
        if source.is_zero:
            return np.zeros(self.space.size)
        if source.names <= {"t"}:
            return integrate_constants(self.space, source, time)
        # The floor spares the tails of a narrow source, which fall steeply but carry nothing.
        floor = np.abs(try_field(source, self.layout, time=time)).max()
        return integrate(self.space, source, time, at_jumps(floor))

    def _wells(self, time: float) -> Floats:
        vector = np.zeros(self.space.size)
        for well, numbers in zip(self.layout.wells, self._well_numbers, strict=True):
            shares = well.rate(time) * well.weights[:, None] * self.space.lattice.basis(well.coordinates)
            vector += self.space.place(shares, numbers)
        return vector

    def _exchange(self, time: float) -> Floats:
        # The same points as in the matrix, so that u = ambient loses exactly nothing.
        if self.layout.exchange.is_zero:
            return np.zeros(self.space.size)
        return integrate(self.space, _product(self.layout.exchange, self.layout.exchange_ambient), time)

    def _surface(self, time: float) -> Floats:
        layout, integral = self.layout, self.boundary.integrate
        convected = integral(_product(layout.transfer, layout.ambient), layout.transfer.given, time)
        return convected + integral(layout.flux, layout.flux.given, time, at_jumps())

    def _manufacture(self, exact: Exact, time: float) -> Floats:
        """∫ f v for the f that makes u the solution, by parts: f itself need not be integrable."""
        space, layout, flux = self.space, self.layout, exact.flux
        assert flux is not None
        surface, lower = layout.surface, lattice(space.mesh.dimension, space.degree - 1)
        slopes = space.lattice.slopes(lower.nodes).swapaxes(1, 2).reshape(-1, len(space.lattice))

        def shares(cells: slice) -> Floats:
            corners, order = space.corners(cells), accuracy(space.degree) + EXTRA_ACCURACY
            means = moments(flux, corners, space.elements[cells], lower.degree, order, SINGULAR, time)
            return (means @ inverse_edges(corners).swapaxes(1, 2)).reshape(len(means), -1) @ slopes

        def inward(points: Floats, rows: Ints, time: float) -> Floats:
            return np.einsum("nqi,ni->nq", flux(points, surface.elements[rows], time), surface.normals[rows])

        everywhere = np.ones(len(surface), dtype=bool)
        through = self.boundary.integrate(inward, everywhere, time, SINGULAR, EXTRA_ACCURACY)
        load = _add_up(space, shares) - space.place(through, self.boundary.numbers)
        for weight, field in ((layout.exchange, exact.value), (layout.capacity, exact.rate)):
            if not weight.is_zero:
                load += integrate(space, _product(weight, field), time)
        return load


def integrate(space: Space, field: Field, time: float = 0.0, refinement: Refinement | None = None) -> Floats:
    """The vector of ∫ field · v."""

    def shares(cells: slice) -> Floats:
        corners, elements = space.corners(cells), space.elements[cells]
        return moments(field, corners, elements, space.degree, accuracy(space.degree), refinement, time)[
            ..., 0
        ]

    return _add_up(space, shares)


def integrate_constants(space: Space, field: Field | None = None, time: float = 0.0) -> Floats:
    """The same for a field that does not depend on x within an element. None is 1."""
    coordinates, weights = rule(space.mesh.dimension, space.degree)
    means = weights @ space.lattice.basis(coordinates)

    def shares(cells: slice) -> Floats:
        elements = space.elements[cells]
        anywhere = np.broadcast_to(space.mesh.vertices[0], (len(elements), 1, space.mesh.dimension))
        return field(anywhere, elements, time) * means if field else means

    return _add_up(space, shares)


def _add_up(space: Space, means: Callable[[slice], Floats]) -> Floats:
    shares = np.zeros(space.size_with_halo)
    with together(space.comm):
        for cells in chunks(len(space.elements), len(space.lattice)):
            np.add.at(shares, space.nodes[cells].ravel(), (means(cells) * space.volumes[cells, None]).ravel())
    return space.add_up(shares)


def _product(first: Field, second: Field) -> Field:
    return lambda points, rows, time: first(points, rows, time) * second(points, rows, time)


def _remembered(term: Callable[[float], Floats], *fields: Formula | Piecewise) -> Callable[[float], Floats]:
    if any("t" in field.names for field in fields):
        return term
    once = cache(term)
    return lambda _time: once(0.0)
