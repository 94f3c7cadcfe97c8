"""What the ± must know of the elastic numbers: their scales, adjoints and blind spots."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from online.elastic.state import ElasticState, SharedStiffness
from online.elastic.stresses import Deformation
from online.elastic.summary import EQUAL_PEAKS
from online.equations import elasticity
from online.fem.boundary import FixedFacets
from online.fem.linear import EPSILON
from online.model.structure import Missed
from online.simplex.geometry import barycentric, chunks
from online.simplex.lagrange import lagrange
from online.verify.energy import difference
from online.verify.numbers import (
    ENERGY_SHARE,
    GATHERED_ROUNDINGS,
    INTEGRALS,
    LATTICE,
    NEARBY_SHARE,
    CaseNumbers,
    Key,
    fill_kind,
    reach,
    spell,
)
from online.verify.sensitivity import StoreErrors
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import format_point
from schemas.physics.elasticity import STRESS_SLACK
from schemas.tensors import frobenius, ratio

COMPLIANCE, DISPLACEMENT, PROBES, REACTIONS = (
    ("compliance",),
    ("max_displacement",),
    ("probes",),
    ("reactions",),
)
STRESS: Key = ("max_stress",)
SOLID_STRESS: Key = ("max_solid_stress",)
AT_PROBES = {STRESS: ("probe_stress",), SOLID_STRESS: ("probe_solid_stress",)}
STRESSES = (*AT_PROBES, *AT_PROBES.values())
# A stress changes by up to this many times the relative error of the material where it acts. The solid's
# stress is a root of blocks whose errors count less.
LOCAL_FACTORS = {STRESS: 1.0, SOLID_STRESS: 1 + STRESS_SLACK / 2}
# A peak finds the worst overshoot of any element's stress, which is several times the typical error.
PEAK_LAG = 4.0
# A stress below this share of what a held part would get from its heating is measured against that.
FREE_SHARE = 0.1
# A reaction below this share of the peak stress on a section of the part is measured against that.
FORCE_SHARE = 0.01
# The expansion is as uncertain as the stiffness once it varies by this share, in the part or in a cell.
UNEVEN = 0.1
# At most so many elements, evenly picked, tell the size of the thermal stress.
MOST_SAMPLES = 20_000
ON_BORDER = 1e-9


class ElasticNumbers(CaseNumbers):
    scale_words = "the largest displacement, reaction or stress"
    unbounded_words = "at a sharp corner, the edge of a support or a jump of the material"
    # The layer is from `make lattice-study ARGS=--fit`. It expands as before, since its thermal stress falls.
    layer, materials, surface_loads = 0.021, ("coefficient", "thermal_stress"), ("traction",)
    local = STRESSES
    lags = dict.fromkeys(LOCAL_FACTORS, PEAK_LAG)
    state: ElasticState

    def __init__(self, state: ElasticState) -> None:
        super().__init__(state, [COMPLIANCE, PROBES, REACTIONS, DISPLACEMENT, *STRESSES, INTEGRALS])
        summary, mesh = state.summary, state.layout.mesh
        self.spread = self.level = summary["max_displacement"]
        self.gross = max(np.abs([summary["load"], *summary["reactions"].values()]).sum(axis=0))
        self.thermal, self.prestress_share = self._thermal_stress()
        self.section = self.volume ** (1 - 1 / mesh.dimension)

    @staticmethod
    def moments(state: ElasticState) -> dict[float | None, ElasticState]:
        """Beside a transient: the last, and that of the peak."""
        if not state.moments:
            return {None: state}
        return {time: state.moments[time] for time in (max(state.moments), state.summary["peak"]["time"])}

    @staticmethod
    def join(state: ElasticState, uncertainties: Sequence[dict[str, Any]]) -> dict[str, Any]:
        peak = {"peak": {"value": uncertainties[-1]["max_solid_stress"]}} if state.moments else {}
        return uncertainties[0] | peak

    def _thermal_stress(self) -> tuple[float, float]:
        """The largest |β·ΔT|, and how much of the store's error the expansion has.

        One solid with voids expands as that solid does, whatever the error of its stiffness.
        """
        layout = self.layout
        if not layout.temperature:
            return 0.0, 0.0
        elements = np.arange(0, len(layout.mesh.elements), len(layout.mesh.elements) // MOST_SAMPLES + 1)
        response, heating = layout.response(layout.mesh.barycentres[elements, None], elements)
        sizes, stored = frobenius(response.thermal_stress, 1), layout.uses_store[elements]
        largest = float(np.abs(sizes * heating).max())
        if not stored.any():
            return largest, 0.0
        expansions = response.expansion[stored]
        variation = ratio(np.ptp(expansions, axis=0).max(), np.abs(expansions).max())
        mismatch = ratio(np.sqrt(response.stress_form[..., -1, -1].clip(min=0)), sizes)[stored].max()
        return largest, min(float(variation + mismatch) / UNEVEN, 1.0)

    @cached_property
    def kinds(self) -> dict[str, Bools]:
        roots = {
            "displacements": (PROBES, DISPLACEMENT),
            "reactions": (REACTIONS,),
            "stresses": STRESSES,
        }
        return {words: self.vector(dict.fromkeys(keys, 1)) > 0 for words, keys in roots.items()}

    @cached_property
    def scales(self) -> Floats:
        summary = self.state.summary
        stresses: dict[Key, float] = {
            key: max(summary[spell(key)], FREE_SHARE * self.thermal) for key in LOCAL_FACTORS
        }
        stresses |= {probes: stresses[key] for key, probes in AT_PROBES.items()}
        force = max(self.gross, FORCE_SHARE * stresses[STRESS] * self.section)
        work = max(abs(summary["compliance"]), FORCE_SHARE * self.level * np.abs(summary["load"]).max())
        return np.abs(self.values) * self.vector({INTEGRALS: 1}) + self.vector(
            {COMPLIANCE: work, PROBES: self.level, DISPLACEMENT: self.level, REACTIONS: force, **stresses}
        )

    @cached_property
    def is_unbounded(self) -> Bools:
        probes, found = self.layout.probes, {(name,): 1.0 for name in self.state.summary["singular"]}
        is_corner = self.layout.singular_vertices[self.layout.mesh.elements[probes.elements]]
        # On a singular vertex, or in 3D on an edge between two.
        touches = probes.coordinates > ON_BORDER
        is_on = (is_corner | ~touches).all(axis=1) & (touches.sum(axis=1) < self.layout.mesh.dimension)
        rows = np.flatnonzero(is_on).tolist()
        return self.vector(found | {(*root, i): 1 for root in AT_PROBES.values() for i in rows}) > 0

    @property
    def needs_trial(self) -> bool:
        return False

    def caveats(self) -> Iterator[str]:
        corners = np.flatnonzero(self.layout.singular_vertices)
        if len(corners) and not self.is_unbounded.any():
            yield (
                f"A finer mesh may find a higher stress {self.unbounded_words}, such as at "
                f"{format_point(self.layout.mesh.vertices[corners[0]])}. The ± of a stress leaves those out."
            )

    def peaks(self) -> dict[Key, tuple[list[float], Any]]:
        return {DISPLACEMENT: (self.state.summary["max_displacement_at"], self.state.function)}

    def strain_at(self, function: Any, element: Ints, coordinates: Floats) -> Floats:
        space = self.state.space
        values = space.values_in(function, element)
        return Deformation.at(self.layout, space.element, element, values, coordinates).elastic_strain

    def blind_spots(self, other: ElasticState, error: float) -> Floats:
        space, values = difference(self.state, other)
        largest, probes = space.mesh.allgather(np.abs(values).max(axis=1)), self.layout.probes.elements
        nearby: dict[Key, float] = {
            (*PROBES, i, axis): size for i, row in enumerate(largest[probes]) for axis, size in enumerate(row)
        }
        nearby[DISPLACEMENT] = np.linalg.norm(largest[self._around(self.state, DISPLACEMENT)], axis=1).max()
        for key, kind, elements in self._stress_places:
            ours, theirs = (_stresses(each, elements)[kind] for each in (self.state, other))
            nearby[key] = np.abs(ours - theirs).max()
        # A lone support carries the whole load, whatever the mesh.
        is_shared = len(self.state.summary["reactions"]) > 1
        by_energy = self.vector({COMPLIANCE: 1, REACTIONS: is_shared}) * self.scales
        return NEARBY_SHARE * self.vector(nearby) + ENERGY_SHARE * error**2 * by_energy

    def between_nodes(self, state: ElasticState) -> Floats:
        space, d = state.space, state.space.mesh.dimension
        values = space.values_in(state.function, self._around(state, DISPLACEMENT))
        lengths = np.linalg.norm(space.element.basis(lagrange(d, LATTICE[d]).nodes) @ values, axis=2)
        peaks = {key: _stresses(state, self._around(state, key))[key].max() for key in LOCAL_FACTORS}
        peaks[DISPLACEMENT] = lengths.max()
        return self.vector({key: max(peak - state.summary[spell(key)], 0) for key, peak in peaks.items()})

    def in_missed(self, missed: Missed, change: Floats, other: ElasticState) -> Floats:
        """A layer in such an element may be as much stiffer as its means differ, and so more stressed."""
        gaps = np.maximum(missed.gaps, missed.scatters * self.layout.has_prestress)
        found: dict[Key, float] = dict.fromkeys(LOCAL_FACTORS, 0.0)
        for part in chunks(len(gaps), 8 * len(other.space.element)):
            stresses = _stresses(other, missed.elements[part], degree=1)
            for key in LOCAL_FACTORS:
                peak = (stresses[key].max(axis=1) * (1 + np.sqrt(gaps[part].clip(max=1)))).max()
                found[key] = max(found[key], peak - other.summary[spell(key)])
        probes = self.layout.probes.elements
        ranges = np.ptp(other.space.values_in(other.function, probes), axis=1)
        for i in np.flatnonzero(np.isin(probes, missed.elements)).tolist():
            found |= {(*PROBES, i, axis): NEARBY_SHARE * size for axis, size in enumerate(ranges[i])}
            found |= {(*root, i): found[key] + other.summary[spell(key)] for key, root in AT_PROBES.items()}
        return change + self.vector(found)

    def rounding(self, _shared: SharedStiffness) -> Floats:
        """A stress is a difference of displacements, which a rigid motion makes far larger."""
        space, mesh = self.state.space, self.state.space.mesh
        spacing = (self.volume / space.dofs) ** (1 / mesh.dimension)
        centres = mesh.corners(slice(MOST_SAMPLES)).mean(axis=1, keepdims=True)
        own = frobenius(self.layout.coefficient(centres, mesh.elements[:MOST_SAMPLES])).max(initial=0)
        stress = max(mesh.comm.allgather(own)) * self.level / spacing
        gains = stress * (self.kinds["stresses"] + self.section * self.kinds["reactions"])
        return GATHERED_ROUNDINGS * EPSILON * (self.scales + gains)

    def solve_adjoint(self, shared: SharedStiffness, load: Floats, values: Floats | None = None) -> Any:
        values = np.zeros(sum(len(each.unknowns) for each in shared.fixed)) if values is None else values
        return shared.solver.solve_adjoint(load, values, rough=True)

    def adjoint(self, shared: SharedStiffness, key: Key) -> Any:
        space, layout, u = self.state.space, self.layout, self.state.function
        d, nothing = space.mesh.dimension, 0 * u.dat.data_ro.ravel()
        if key == COMPLIANCE:
            given = zip(shared.fixed, layout.values, strict=True)
            if not layout.temperature and not any(each.values(value, 0.0).any() for each, value in given):
                return u
            loads = elasticity.right_side(space, replace(layout, temperature=None))
            return self.solve_adjoint(
                shared, sum((t.values for terms in loads.values() for t in terms), nothing)
            )
        if key[:1] == REACTIONS:
            is_chosen = np.isin(np.arange(len(layout.surface)), layout.boundaries[key[1]]).astype(int)
            values = [
                each.at_unknowns(is_chosen * (axis == key[2])) for axis, each in enumerate(shared.fixed)
            ]
            return self.solve_adjoint(shared, nothing, -np.concatenate(values).astype(float))
        if key == DISPLACEMENT:
            elements, node, _ = self._free_peak
            coordinates = space.element.nodes[[node]]
            direction = (space.element.basis(coordinates) @ space.values_in(u, elements)[0])[0]
            direction = ratio(direction, np.linalg.norm(direction))
        else:
            row, axis = map(int, key[1:])
            elements, coordinates = layout.probes.elements[[row]], layout.probes.coordinates[[row]]
            direction = np.eye(d)[axis]
        unknowns = d * space.numbers_in(elements)[0, :, None] + np.arange(d)
        load = self.scatter(unknowns, np.outer(space.element.basis(coordinates), direction))
        return self.solve_adjoint(shared, load)

    def adjoints(self, shared: SharedStiffness, responses: Floats) -> Iterator[tuple[Key, Any, Any]]:
        sizes = np.abs(self.values)
        chosen = [*self.choose(self._of(PROBES), sizes), *self.choose(self._indeterminate, sizes)]
        for key in (COMPLIANCE, DISPLACEMENT, *chosen):
            yield key, self.state.function, self.adjoint(shared, key)

    def complete(self, found: dict[Key, Floats], errors: StoreErrors) -> Floats:
        nothing = 0 * found[COMPLIANCE]
        found = fill_kind(found, [DISPLACEMENT, *self._of(PROBES)], nothing)
        found = fill_kind(found, self._indeterminate, nothing)
        found[DISPLACEMENT] = found[DISPLACEMENT] * reach(found[DISPLACEMENT].sum(), self._free_peak[2])
        for key, kind, elements in self._stress_places:
            # The adjoint of a stress at a point has no finite energy. Errors elsewhere move load to it.
            here, peak = errors.largest_in(elements), self.state.summary[spell(kind)]
            own = self.values[self.keys.index(key)]
            lever = max(peak / (self.state.summary["max_stress"] or np.inf), 1)
            found[key] = errors.mean * peak + LOCAL_FACTORS[kind] * here * own
            found[key] += np.maximum(errors.mean, here) * self.prestress_share * self.thermal * lever
        return np.array([found.get(key, nothing) for key in self.keys])

    @cached_property
    def _free_peak(self) -> tuple[Ints, int, float]:
        """The element (1,) and node of the largest displacement that no support gives, and how far it is
        below the peak. An error may move the peak there.
        """
        space, surface, values = self.state.space, self.layout.surface, self.state.values
        first = values.shape[2] * space.numbers
        is_fixed = [
            np.isin(first + axis, FixedFacets(space, surface, each, axis).unknowns)
            for axis, each in enumerate(self.layout.fixed.T)
        ]
        lengths, given = (np.linalg.norm(each, axis=2) for each in (values, values * np.stack(is_fixed, 2)))
        element, node, high = self.highest(lengths * (2 * given <= lengths), EQUAL_PEAKS * self.level)
        return element, node, max(self.level - high, 0.0)

    @cached_property
    def _stress_places(self) -> list[tuple[Key, Key, Ints]]:
        """The key of each stress, that of the peak of its kind, and the elements where it acts."""
        probes = list(enumerate(self.layout.probes.elements[:, None]))
        at_probes = [((*root, i), kind, own) for kind, root in AT_PROBES.items() for i, own in probes]
        return [*((kind, kind, self._around(self.state, kind)) for kind in AT_PROBES), *at_probes]

    def _of(self, root: Key) -> list[Key]:
        return [key for key in self.keys if key[:1] == root]

    @cached_property
    def _indeterminate(self) -> list[Key]:
        """The reactions that share their direction with another support, so that statics leaves them open."""
        fixed, boundaries = self.layout.fixed, self.layout.boundaries
        held = {key: fixed[boundaries[key[1]], key[2]].sum() for key in self._of(REACTIONS)}
        return [key for key, count in held.items() if 0 < count < fixed[:, key[2]].sum()]

    def _around(self, state: ElasticState, key: Key) -> Ints:
        """The elements that hold the place of a peak."""
        mesh, point = self.layout.mesh, np.array(state.summary[f"{key[0]}_at"])
        lower, upper = mesh.element_bounds
        slack = ON_BORDER * (upper - lower)
        near = np.flatnonzero(((lower - slack <= point) & (point <= upper + slack)).all(axis=1))
        inside = barycentric(mesh.vertices[mesh.elements[near]], np.tile(point, (len(near), 1))).min(axis=1)
        return near[inside >= min(inside.max(), 0) - ON_BORDER]


def _stresses(state: ElasticState, elements: Ints, degree: int = 6) -> dict[Key, Floats]:
    """(n, q): on a lattice of that `degree` in each of the `elements`."""
    space, points = state.space, lagrange(state.space.mesh.dimension, degree).nodes
    values = space.values_in(state.function, elements)
    found = Deformation.at(state.layout, space.element, elements, values, points)
    return {STRESS: found.von_mises, SOLID_STRESS: found.solid_stress}
