"""What the ± must know of the scalar problem's numbers: their scales, adjoints and blind spots."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from online.adapt.fluxes import value_jumps
from online.fem.assembly import varying_load
from online.fem.boundary import FixedFacets, facet_numbers
from online.fem.data import cell_data
from online.fem.linear import EPSILON
from online.fem.sampled import SampledField
from online.model.fields import Piecewise
from online.model.structure import Missed, find_structure
from online.scalar.neumann import sum_by_piece
from online.scalar.state import ScalarSolver, ScalarState, Tangent
from online.scalar.summary import TIE_IN_RANGE, TIE_IN_VALUE
from online.simplex.geometry import chunks, gradients
from online.simplex.lagrange import lagrange
from online.verify.energy import difference
from online.verify.numbers import (
    ENERGY_SHARE,
    GATHERED_ROUNDINGS,
    INTEGRAL_SHARE,
    INTEGRALS,
    LATTICE,
    MOST_ADJOINTS,
    NEARBY_SHARE,
    CaseNumbers,
    Key,
    fill_kind,
    reach,
)
from online.verify.sensitivity import StoreErrors
from schemas.arrays import Bools, Floats, Ints

INTEGRAL, MIN, MAX, SEMINORM, PEAK = ("integral",), ("min",), ("max",), ("h1_seminorm",), ("peak", "value")
BOUNDARY, EXCHANGE, SOURCE, STORED = (
    ("balance", name) for name in ("boundary", "exchange", "source", "stored")
)
FLUXES = ("boundary_flux", "balance")


class ConductionNumbers(CaseNumbers):
    scale_words = "the range of u or of the largest flux"
    unbounded_words = "at a well or a jump of fixed values"
    # The layer is from `make lattice-study ARGS=--fit`.
    layer, surface_loads, local = 0.015, ("flux", "transfer"), (SEMINORM,)
    #: The parts of the summary that hold u at points, or its mean over some.
    points: tuple[str, ...] = ("probes", "wells")
    state: ScalarState

    def __init__(self, state: ScalarState) -> None:
        roots = [
            INTEGRAL,
            MIN,
            MAX,
            PEAK,
            *((name,) for name in (*self.points, *FLUXES)),
            SEMINORM,
            INTEGRALS,
        ]
        super().__init__(state, roots)
        summary = state.summary
        self.time = state.layout.model.problem.time if "history" in summary else None
        self.matters = self.vector({SEMINORM: 1}) == 0
        records = summary.get("history", [summary])
        self.lowest = min(each["min"] for each in records)
        self.spread = max(each["max"] for each in records) - self.lowest
        self.level = max(abs(each[name]) for each in records for name in ("min", "max"))
        self.gross = max(abs(value) for name in FLUXES for value in summary[name].values())
        self.is_flux, self.is_point = (
            np.array([key[0] in kind for key in self.keys]) for kind in (FLUXES, self.points)
        )
        #: The numbers in the units of u.
        self.is_value = self.is_point | (self.vector({MIN: 1, MAX: 1, PEAK: 1}) > 0)

    @property
    def kinds(self) -> dict[str, Bools]:
        return {"u": self.is_value, "fluxes": self.is_flux}

    @cached_property
    def scales(self) -> Floats:
        scales = self.spread * (self.is_value + self.vector({INTEGRAL: self.volume}))
        records = self.state.summary.get("history", [self.state.summary])
        gross = max(
            abs(value) for each in records for name in FLUXES for value in each.get(name, {}).values()
        )
        scales += np.abs(self.values) * self.vector({INTEGRALS: 1})
        return scales + gross * self.is_flux + self.vector({SEMINORM: self.state.summary["h1_seminorm"]})

    @cached_property
    def is_unbounded(self) -> Bools:
        layout, keys, time = self.layout, list[Key](), self.time
        times = [each["time"] for each in self.state.summary["history"][1:]] if time else [0.0]
        for name, well in zip(self.state.summary.get("wells", {}), layout.wells, strict=True):
            if layout.mesh.dimension - (len(well.elements) > 1) > 1:
                if rate := well.rate(times[-1]):
                    keys += [("wells", name), MAX if rate > 0 else MIN, SEMINORM]
                if any(well.rate(each) > 0 for each in times):
                    keys.append(PEAK)
        if not time or "t" not in layout.value.names:
            jumps = {*map(tuple, value_jumps(layout, max(self.spread, TIE_IN_RANGE * self.level)))}
            for name, rows in layout.boundaries.items() if jumps else ():
                corners = layout.surface.corners[rows[layout.fixed[rows]]].reshape(-1, layout.mesh.dimension)
                if len(corners) and layout.fixed.sum() != layout.fixed[rows].sum():
                    keys += [("boundary_flux", name)] if jumps & {*map(tuple, corners)} else []
            keys += [SEMINORM] if jumps else []
        return self.vector(dict.fromkeys(keys, 1)) > 0

    def peaks(self) -> dict[Key, tuple[list[float], Any]]:
        state = self.state
        found: dict[Key, Any] = {MAX: (state.summary["max_at"], state.function)}
        if state.hottest is not None:
            found[PEAK] = state.summary["peak"]["at"], state.hottest
        return found

    def strain_at(self, function: Any, element: Ints, coordinates: Floats) -> Floats:
        space, mesh = self.state.space, self.layout.mesh
        corners = mesh.vertices[mesh.elements[element]]
        return gradients(space.values_in(function, element), corners, space.element.gradients(coordinates))

    def blind_spots(self, other: ScalarState, error: float) -> Floats:
        space, values = difference(self.state, other)
        largest = space.mesh.allgather(np.abs(values).max(axis=1))
        nearby: dict[Key, Any] = {
            key: weights @ largest[elements] for key, (elements, _, weights) in self._points.items()
        }
        for key, (element, _, margin) in self._extremes.items():
            if key != PEAK:
                nearby[key] = largest[element[0]] * reach(largest[element[0]], margin)
        spots = NEARBY_SHARE * self.vector(nearby)
        mean = space.mesh.total(space.mesh.volumes @ np.abs(values).mean(axis=1))
        spots += self.vector({INTEGRAL: INTEGRAL_SHARE * mean})
        is_solved = self.vector({**dict.fromkeys(self._flux_rows, 1), SEMINORM: 1})
        spots += ENERGY_SHARE * error**2 * np.abs(self.values) * is_solved
        return spots

    def between_nodes(self, state: ScalarState) -> Floats:
        gaps: dict[Key, float] = {
            MAX: _overshoot(state, state.function, 1),
            MIN: _overshoot(state, state.function, -1),
        }
        if state.hottest is not None:
            gaps[PEAK] = _overshoot(state, state.hottest, 1)
        return self.vector(gaps)

    def in_missed(self, missed: Missed, change: Floats, other: ScalarState) -> Floats:
        return change * self._concentration() + self._inside(missed.elements, other)

    def _inside(self, elements: Ints, other: ScalarState) -> Floats:
        """How much `other` varies in those of `elements` that hold a point, or that could hold an extreme."""
        values = other.space.values_in(other.function, elements)
        ranges = np.zeros(len(self.layout.mesh.elements))
        ranges[elements] = np.ptp(values, axis=1)
        found: dict[Key, Any] = {
            key: weights @ ranges[rows] for key, (rows, _, weights) in self._points.items()
        }
        for key, sign in ((MAX, 1), (MIN, -1)):
            beyond = (sign * values).max(axis=1) + ranges[elements] - sign * other.summary[key[0]]
            found[key] = beyond.max(initial=0)
        return NEARBY_SHARE * self.vector(found)

    def _concentration(self) -> Floats:
        """Factors for a solve that smears a thin layer over an element, and so lowers the seminorm."""
        lower, upper = self.layout.mesh.element_bounds
        thinnest = find_structure(self.layout.store).thickness.min()
        return np.maximum(self.vector({SEMINORM: np.sqrt((upper - lower).max() / thinnest)}), 1)

    def linearise(self, shared: ScalarSolver, state: ScalarState) -> tuple[ScalarSolver, Tangent]:
        return shared, shared.linearise(state)

    def rounding(self, linearised: tuple[ScalarSolver, Tangent]) -> Floats:
        """That of u itself, which transfers, exchange and capacity multiply into the fluxes."""
        mesh, (_, tangent) = self.state.space.mesh, linearised
        transfers = np.zeros(len(self.layout.surface))
        transfers[tangent.facets] = np.abs(tangent.transfers.sum(axis=1))
        inside = exchange = abs(mesh.total(tangent.exchange.sum()))
        if self.time:
            inside += mesh.total(tangent.capacity.sum()) / np.diff(self.layout.times).max()
        gains = {
            key: transfers[rows].sum() + inside * self.layout.fixed[rows].any()
            for key, rows in self._flux_rows.items()
        }
        gains |= {EXCHANGE: exchange, STORED: inside + transfers.sum(), INTEGRAL: self.volume}
        spacing = (self.volume / self.state.space.dofs) ** (1 / mesh.dimension)
        gains[SEMINORM] = np.sqrt(self.volume) / spacing
        sizes = np.abs(self.values) + self.level * (self.is_value + self.vector(gains))
        # The fluxes of a uniform u are all rounding.
        share = 2 if self.spread <= TIE_IN_VALUE * self.level else GATHERED_ROUNDINGS * EPSILON
        is_solved = self.vector(dict.fromkeys([*self._flux_rows, STORED], 1))
        return GATHERED_ROUNDINGS * EPSILON * sizes + share * self.gross * is_solved

    @property
    def needs_trial(self) -> bool:
        return bool(self.time) or max(len(self._points), len(self._flux_rows) - 1) > MOST_ADJOINTS

    def solve_adjoint(
        self, linearised: tuple[ScalarSolver, Tangent], load: Floats, values: Floats | None = None
    ) -> Any:
        shared, tangent = linearised
        if not shared.is_pure_neumann:
            values = np.zeros(len(shared.fixed.unknowns)) if values is None else values
            return tangent.system.solve_adjoint(load, values, rough=True)
        weights, pieces, sums = self._by_piece
        volumes = sums(weights)
        z = tangent.system.solve_adjoint(
            load - (sums(load) / volumes)[pieces] * weights, 0 * volumes, rough=True
        )
        z.dat.data[:] -= (sums(weights * z.dat.data_ro) / volumes)[pieces]
        return z

    def adjoint(self, linearised: tuple[ScalarSolver, Tangent], key: Key) -> Any:
        """In time, z is the adjoint's integral over the run, as one implicit step gives it."""
        space, (shared, tangent), values = self.state.space, linearised, None
        if key == INTEGRAL:
            load = self._by_piece[0]
        elif key == SEMINORM:
            centred = self.state.function.copy(deepcopy=True)
            centred.dat.data[:] -= self.state.summary["max"]
            form = fd.inner(fd.grad(centred), fd.grad(space.v)) * fd.dx
            load = fd.assemble(form).dat.data_ro / self.state.summary["h1_seminorm"]
        elif key in (MIN, MAX, PEAK):
            element, node, _ = self._extremes[key]
            load = self.scatter(space.numbers_in(element)[:, node], np.ones(1))
        elif key in self._points:
            elements, coordinates, shares = self._points[key]
            load = self.scatter(
                space.numbers_in(elements), shares[:, None] * space.element.basis(coordinates)
            )
        elif key in (EXCHANGE, SOURCE):
            load = -(tangent.exchange if key == EXCHANGE else tangent.source)
        elif key[:1] == INTEGRALS:
            load = self._slopes(self.layout.integrands[key[1]])
        else:
            surface, given = self.layout.surface, tangent.facets
            on_facets = facet_numbers(space, surface, given)
            is_chosen = np.isin(np.arange(len(surface)), self._flux_rows.get(key, []))
            load = -self.scatter(on_facets, tangent.transfers * is_chosen[given, None])
            values = -shared.fixed.at_unknowns(is_chosen.astype(int)).astype(float)
        return self.solve_adjoint(linearised, load, values)

    def adjoints(
        self, linearised: tuple[ScalarSolver, Tangent], responses: Floats
    ) -> Iterator[tuple[Key, Any, Any]]:
        state, layout = self.state, self.layout
        keys: list[Key] = [INTEGRAL, *self._extremes, *self.choose([*self._points], responses)]
        keys += [SEMINORM] if state.summary["h1_seminorm"] else []
        keys += [] if layout.exchange.is_zero else [EXCHANGE]
        keys += [SOURCE] if layout.source.needs_solution else []
        keys += [(*INTEGRALS, name) for name, field in layout.integrands.items() if field.needs_solution]
        if self._flux_rows:
            keys += [BOUNDARY, *self.choose([key for key in self._flux_rows if key != BOUNDARY], responses)]
        for key in keys:
            yield key, state.hottest if key == PEAK else state.function, self.adjoint(linearised, key)

    @cached_property
    def _by_piece(self) -> tuple[Floats, Ints, Callable[[Floats], Floats]]:
        return sum_by_piece(self.state.space, self.layout)

    def _slopes(self, field: Piecewise) -> Floats:
        """The derivative of the integral of a `field` by this rank's unknowns."""
        space, end = self.state.space, self.time.end if self.time else 0.0
        means = SampledField(space, field).of_slopes(self.state.values, end, space.degree)
        return varying_load(lambda f: f * space.v)(cell_data(space, means, space.degree)).values

    def complete(self, found: dict[Key, Floats], errors: StoreErrors) -> Floats:
        nothing = 0 * found[INTEGRAL]
        for keys in (self._points, self._flux_rows):
            found = fill_kind(found, keys, nothing)
        for key, (_, _, margin) in self._extremes.items():
            found[key] = found[key] * reach(found[key].sum(), margin)
        found[STORED] = sum((found.get(key, nothing) for key in (BOUNDARY, EXCHANGE, SOURCE)), nothing)
        return np.array([found.get(key, nothing) for key in self.keys])

    @cached_property
    def _points(self) -> dict[Key, tuple[Ints, Floats, Floats]]:
        """For each probe and well: elements, barycentric coordinates and weights."""
        probes, wells = (
            self.layout.probes,
            zip(self.state.summary.get("wells", {}), self.layout.wells, strict=True),
        )
        points: dict[Key, tuple[Ints, Floats, Floats]] = {
            ("probes", i): (probes.elements[[i]], probes.coordinates[[i]], np.ones(1))
            for i in range(len(probes.elements))
        }
        return points | {
            ("wells", name): (well.elements, well.coordinates, well.weights) for name, well in wells
        }

    @cached_property
    def _flux_rows(self) -> dict[Key, Ints]:
        """The facets of each boundary whose flux is not simply given."""
        layout = self.layout
        every: dict[Key, Ints] = {("boundary_flux", name): rows for name, rows in layout.boundaries.items()}
        every[BOUNDARY] = np.arange(len(layout.surface))
        is_solved = layout.fixed | layout.transfer.given | layout.flux.in_solution
        return {key: rows for key, rows in every.items() if is_solved[rows].any()}

    @cached_property
    def _extremes(self) -> dict[Key, tuple[Ints, int, float]]:
        """The element (1,) and node that come nearest to each extreme without being fixed, and how near.

        An extreme on a fixed boundary may move inside, but only if something there drives it.
        """
        space, layout, summary = self.state.space, self.layout, self.state.summary
        fixed = FixedFacets(space, layout.surface, layout.fixed).unknowns
        is_fixed = np.isin(space.numbers, fixed)
        is_driven = self.time or layout.exact or not (layout.source.is_zero and layout.exchange.is_zero)
        tie, found = max(TIE_IN_RANGE * self.spread, TIE_IN_VALUE * self.level), {}
        functions: list[tuple[Key, Any, int]] = [
            (MIN, self.state.function, -1),
            (MAX, self.state.function, 1),
        ]
        # A peak at the start is given, and does not depend on A.
        if summary.get("peak", {}).get("time"):
            functions.append((PEAK, self.state.hottest, 1))
        for key, u, sign in functions:
            values = np.where(is_fixed, -np.finfo(float).max, sign * space.values(u))
            element, node, high = self.highest(values, tie)
            margin = sign * self.values[self.keys.index(key)] - high
            if margin <= tie or (is_driven and margin <= self.spread):
                found[key] = element, node, max(margin, 0.0)
        return found


def _overshoot(state: ScalarState, u: Any, sign: int) -> float:
    """By how much sign · u exceeds its largest value at a node."""
    space, values, d = state.space, sign * state.space.values(u), state.space.mesh.dimension
    values -= max(space.mesh.comm.allgather(values.max(initial=-np.inf)))
    values = values[values.max(axis=1) + np.ptp(values, axis=1) / 2 > 0]
    basis = space.element.basis(lagrange(d, LATTICE[d]).nodes)
    excess = max([0.0, *((values[part] @ basis.T).max() for part in chunks(len(values), len(basis)))])
    return max(space.mesh.comm.allgather(excess))
