"""What homogenizing costs, roughly: how far each number may lie from that of the part with all its cells.

The store's tensors hold in an endless medium. Where the medium ends, a layer of cells is softer or stiffer,
by an amount that depends on where they are cut. One more solve shows how the numbers answer to a softer
layer, whose thickness comes from lattices that were solved in full. At a point, the true solution also
swings about the homogenized one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from online.model.fields import Piecewise, Product
from online.model.layout import Layout
from online.model.periods import find_cells
from online.model.topology import find_pairs
from online.simplex.geometry import area_vectors, barycentric, volumes
from online.state import CaseState
from online.verify.numbers import INTEGRALS, CaseNumbers, Key
from schemas.arrays import Bools, Floats, Ints
from schemas.meshes import Locator

# The swing of u within a period, over the period times the gradient. It is what `make validation` finds.
SWING = 0.1
# The most by which the trial softens an element. So its response is linear, however fine the mesh.
TRIAL = 0.01
# A response below this share of its number's scale is the error of the solves.
NOISE = 1e-6
ON_FACE = 1e-6


@dataclass(frozen=True)
class _Softening:
    """A factor on each element. Cases with equal ones still share their matrix."""

    factors: bytes = field(repr=False)
    names = frozenset[str]()

    def __call__(self, points: Floats, rows: Ints, _time: float = 0.0) -> Floats:
        return np.repeat(np.frombuffer(self.factors)[rows, None], points.shape[1], axis=1)


class ModelError:
    """That of one case's `numbers`. Collective.

    It `is_known` if the store has a period wherever it is used. Solve the `softened` layout, and `add` that
    state with the `factor`.
    """

    def __init__(self, numbers: CaseNumbers, thickness: float | None = None) -> None:
        self.numbers, self.layout = numbers, (layout := numbers.layout)
        self.zones, self.periods, self.contrasts = find_cells(layout)
        self.is_known = bool(layout.uses_store.any() and np.isfinite(self.periods).all())
        self.responses, self.factor, self.thin_axes = np.zeros(len(numbers.keys)), 0.0, list[int]()
        if self.is_known:
            self._losses = (thickness or numbers.layer) * self._find_losses()
            self.factor = self._losses.max() / TRIAL

    def _find_losses(self) -> Floats:
        """(E,): the share of each element that layers of one period at its facets would take."""
        layout, surface, mesh = self.layout, self.layout.surface, self.layout.mesh
        fixed = layout.fixed.reshape(len(surface), -1)
        # A displacement that is held only in part is a plane of symmetry, where the medium goes on.
        is_mirror = fixed.any(axis=1) & ~fixed.all(axis=1)
        ends = ~(is_mirror | surface.is_inner | self._goes_on())
        losses = np.bincount(surface.elements, ends * surface.areas, len(mesh.elements))
        if np.ptp(self.zones):
            elements, sides = np.divmod(find_pairs(mesh), mesh.dimension + 1)
            is_border = np.not_equal(*self.zones[elements])
            elements, on_facet = (
                elements[:, is_border],
                np.arange(mesh.dimension + 1) != sides[0, is_border, None],
            )
            facets = mesh.elements[elements[0]][on_facet].reshape(-1, mesh.dimension)
            areas = np.linalg.norm(area_vectors(mesh.vertices[facets]), axis=1)
            losses += np.bincount(elements.ravel(), np.tile(areas, 2), len(losses))
        touched = np.flatnonzero(losses)
        losses[touched] /= volumes(mesh.vertices[mesh.elements[touched]])
        return losses * self.periods * self.contrasts

    def _goes_on(self) -> Bools:
        """(B,): the bare sides of a part that is at most a period thick, and so a piece of a wider one."""
        layout, surface = self.layout, self.layout.surface
        loads = [getattr(layout, name) for name in self.numbers.surface_loads]
        is_bare = ~np.column_stack([layout.fixed, *(each.given for each in loads)]).any(axis=1)
        found, least = np.zeros(len(surface), dtype=bool), self.periods[layout.uses_store].min()
        for axis in np.flatnonzero(np.ptp(layout.mesh.bounds, axis=0) <= (1 + ON_FACE) * least).tolist():
            is_side = np.abs(surface.normals[:, axis]) > 1 - ON_FACE
            if is_side.any() and is_bare[is_side].all():
                found |= is_side
                self.thin_axes.append(axis)
        return found

    def softened(self) -> Layout | None:
        if not self.factor:
            return None
        factors = _Softening((1 / (1 + self._losses / self.factor)).tobytes())

        def scaled(own: Piecewise) -> Piecewise:
            return replace(own, pieces=[each and Product(each, factors) for each in own.pieces])

        names = self.numbers.materials
        return replace(self.layout, **{name: scaled(getattr(self.layout, name)) for name in names})

    def add(self, factor: float, base: CaseState, other: CaseState, _shared: Any = None) -> None:
        read = self.numbers.read
        self.responses = self.responses + factor * np.abs(read(other.summary) - read(base.summary))

    def _swings(self) -> Floats:
        """At the probes and the peaks that are not on a fixed boundary."""
        state, layout, mesh = self.numbers.state, self.layout, self.layout.mesh
        probes = enumerate(layout.model.problem.output.points.values())
        places: dict[Key, Any] = {("probes", index): (point, state.function) for index, point in probes}
        places |= self.numbers.peaks()
        is_held = np.zeros((len(mesh.vertices), *layout.shape), dtype=bool)
        np.logical_or.at(is_held, layout.surface.facets, layout.fixed[:, None])
        points, found = np.array([point for point, _ in places.values()]), dict[Key, float]()
        elements = Locator(mesh).nearest(points)[0]
        for (key, (point, function)), element in zip(places.items(), elements, strict=True):
            corners = mesh.vertices[vertices := mesh.elements[element]][None]
            coordinates = barycentric(corners, np.array(point))
            size = np.linalg.norm(self.numbers.strain_at(function, element[None], coordinates))
            size *= SWING * self.periods[element] * np.sqrt(self.contrasts[element])
            is_free = (coordinates[0] @ is_held[vertices] < 1 - ON_FACE).ravel()
            found[key] = size * is_free.any()
            found |= {(*key, axis): size * each for axis, each in enumerate(is_free)}
        return np.array([found.get(key, 0.0) for key in self.numbers.keys])

    def estimate(self) -> Floats:
        """For each number, or NaN if there is none."""
        numbers, sizes = self.numbers, self.responses + self._swings()
        left_out = INTEGRALS, *numbers.local
        is_left_out = numbers.is_unbounded | (numbers.vector(dict.fromkeys(left_out, 1)) > 0)
        return np.where(is_left_out, np.nan, sizes * (sizes > NOISE * numbers.scales))

    def amend(self, report: dict[str, Any], uncertainty: Floats) -> dict[str, Any]:
        """The `report` of a budget, with `model_error`, `errors.model` and what must be said about them."""
        if not self.is_known:
            if (self.periods > 0).any():
                report["advice"] += (
                    " The model's error is not known, since a region of the store has no period."
                )
            return report
        numbers, sizes = self.numbers, self.estimate()
        scales = np.where(numbers.matters & (numbers.scales > 0), numbers.scales, np.inf)
        shares = np.nan_to_num(sizes) / scales
        advice = " ".join([report["advice"], *self._advice(sizes, shares, uncertainty)])
        errors = report["errors"] | {"model": float(shares.max())}
        return report | {"errors": errors, "model_error": numbers.nest(sizes), "advice": advice}

    def _advice(self, sizes: Floats, shares: Floats, uncertainty: Floats) -> Iterator[str]:
        row, numbers = shares.argmax(), self.numbers
        if sizes[row] > uncertainty[row] and shares[row]:
            yield (
                f"Homogenizing moves {numbers.spell(numbers.keys[row])} by roughly {sizes[row]:.2g}. That is "
                "more than its ±, and only a smaller period lowers that."
            )
        if self.thin_axes:
            axes = " and ".join(f"x{axis + 1}" for axis in self.thin_axes)
            yield (
                f"The part is at most a period thick along {axes}, so the model's error is that of a wider "
                "part, of which this is a piece."
            )
