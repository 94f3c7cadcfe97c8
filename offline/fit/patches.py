"""Growing each element's patch, ring by ring, until its samples determine the polynomial.

A patch passes the rank test if each polynomial of degree k, made orthonormal on its samples, has a root mean
square of at most 1.5^(k+1) on the element. Crowded rows of a table are thinned, keeping the near and the lone
ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from offline.fit.basis import axes_across, determined, fewest_samples, is_complete, is_well_conditioned
from offline.fit.layout import SampleLayout
from offline.fit.repeats import Memo, groups
from offline.fit.shapes import Shapes, find_shapes
from schemas.arrays import Bools, Floats, Ints, distinct_rows
from schemas.errors import InputError, format_point

# Patches are handed out in batches of this many samples in all, which stay in the processor's cache.
ENTRIES_FITTED = 2**16
# Patches grow in lots of about this many samples in all, which bounds the memory.
ENTRIES_GROWN = 2**21
# A patch of a table that fails with twice the samples that it needs lacks their spread, as along boreholes.
# It is tried again when it has grown by this factor, and then keeps only so many, or four times its need.
RETRY_GROWTH, SAMPLES_KEPT = 4, 256
NEVER = np.iinfo(np.int64).max


class Rings:
    """A breadth-first search from each of `elements` at once. `is_full` marks those that found no more."""

    def __init__(self, layout: SampleLayout, elements: Ints, neighbours: str) -> None:
        self._layout, self._neighbours = layout, neighbours
        self.elements, self.depth = elements, 0
        count = len(elements)
        entries = np.ones(count, dtype=bool), elements.astype(np.int32), np.arange(count + 1, dtype=np.int32)
        self._outer = self._inner = csr_array(entries, shape=(count, len(layout.zones)))
        self._samples = layout.membership[elements]
        self.is_full, self.has_grown = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)

    @property
    def counts(self) -> Ints:
        return np.diff(self._samples.indptr)

    def batches(self, wanted: Bools, most: Ints | int = NEVER) -> Iterator[tuple[Ints, Ints]]:
        """The `wanted` patches as rows (n,) and their samples (n, c), thinned to at `most` so many."""
        candidates, sizes, starts = np.flatnonzero(wanted), self.counts, self._samples.indptr
        counts = np.minimum(sizes, most, dtype=np.int64)[candidates]
        for members in groups(2 * counts + self.is_full[candidates]):
            count = int(counts[members[0]])
            if count == 0:
                place = format_point(self._layout.mesh.barycentres[self.elements[candidates[members[0]]]])
                cause = f"no sample lies in the piece of the domain or region around {place}"
                raise InputError(cause, "Give a sample there, or leave that piece out")
            batches = min(len(members), 1 + len(members) * count // ENTRIES_FITTED)
            for rows in np.array_split(candidates[members], batches):
                samples = self._samples.indices[starts[rows, None] + np.arange(count)].astype(np.int64)
                for index in np.flatnonzero(sizes[rows] > count):
                    row = rows[index]
                    found = self._samples.indices[starts[row] : starts[row + 1]]
                    samples[index] = self._layout.thin(self.elements[row], found, count)
                yield rows, samples

    def widen(self, wanted: Bools) -> None:
        """Add a ring to the `wanted` patches, and drop the others."""
        if not wanted.any():
            return
        if not wanted.all():
            self.elements = self.elements[wanted]
            self._outer, self._inner, self._samples = (
                each[wanted] for each in (self._outer, self._inner, self._samples)
            )
        adjacency: Any = self._layout.moore if self._neighbours == "moore" else self._layout.von_neumann
        ring = (self._outer @ adjacency).sorted_indices() > self._outer + self._inner
        added = (ring @ self._layout.membership).sorted_indices()
        self._outer, self._inner, self._samples = ring, self._outer, self._samples + added
        self.is_full, self.has_grown = np.diff(ring.indptr) == 0, np.diff(added.indptr) > 0
        self.depth += 1


@dataclass(frozen=True, eq=False)
class PatchRule:
    """A patch needs `min_samples`, by default the usual number, and must determine `exponents` (T, d)."""

    exponents: Ints
    neighbours: str
    min_samples: int | None = None

    @property
    def needed(self) -> int:
        return max(self.min_samples or fewest_samples(self.exponents), len(self.exponents))


@dataclass(frozen=True, eq=False)
class PatchBatch:
    """Finished patches of `depth` rings, and the monomials that they determine."""

    shapes: Shapes
    depth: int
    exponents: Ints

    @property
    def keys(self) -> list[bytes | None]:
        """For each shape that may recur, a key that tells it and its monomials from all others."""
        basis = self.exponents.astype(np.uint8).tobytes() + b"\xff"
        return [key and basis + key for key in self.shapes.keys]


def grow_patches(layout: SampleLayout, elements: Ints, rule: PatchRule) -> Iterator[PatchBatch]:
    """The patches of one zone's `elements`, in no order. One that runs out of samples loses monomials."""
    # An axis with few layers of samples is seen at once, which spares the search for more.
    in_zone = layout.zones[layout.holders] == layout.zones[elements[0]]
    layers = [max(len(np.unique(coordinates[in_zone])), 1) for coordinates in layout.points.T]
    rule = replace(rule, exponents=rule.exponents[(rule.exponents < layers).all(axis=1)])
    short: list[tuple[Ints, Ints, Bools]] = []
    yield from _grow(layout, elements, rule, np.full(len(elements), NEVER), short)
    if not short:
        return
    elements, depths, kept = map(np.concatenate, zip(*short, strict=True))
    # The samples of a curved shell that is one element thick do determine a slope across it, but a false one.
    across = _axes_across(layout, elements) & rule.exponents.any(axis=0)
    is_shell = across.any(axis=1)
    kept[is_shell] = ~(across[is_shell] @ (rule.exponents.T > 0))
    # Fewer monomials may need fewer rings than were tried, so these start again.
    for rows in groups(distinct_rows(np.column_stack([kept, is_shell]))[1]):
        lowered = replace(rule, exponents=rule.exponents[kept[rows[0]]])
        if is_shell[rows[0]]:
            yield from grow_patches(layout, elements[rows], lowered)
        else:
            yield from _grow(layout, elements[rows], lowered, depths[rows], None)


def _axes_across(layout: SampleLayout, elements: Ints) -> Bools:
    across = np.zeros((len(elements), layout.mesh.dimension), dtype=bool)
    # Scattered samples may well lie in a row by chance.
    if (np.diff(layout.membership.indptr) == 1).all():
        rings = Rings(layout, elements, "moore")
        everywhere = np.ones(len(elements), dtype=bool)
        rings.widen(everywhere)
        for rows, samples in rings.batches(everywhere):
            points = layout.local(elements[rows], layout.points, samples)
            across[rows] = axes_across(points, layout.corners(elements[rows]))
    return across


def _spare_rings(layout: SampleLayout, rule: PatchRule) -> int:
    """How many rings a patch with enough samples may add. Samples further off say too little."""
    steps_across_a_box = 1
    if rule.neighbours == "von-neumann":
        steps_across_a_box = 2 * layout.mesh.dimension if layout.mesh.is_simplicial else 2
    return steps_across_a_box * (int(rule.exponents[-1].sum()) + 1)


def _grow(
    layout: SampleLayout,
    elements: Ints,
    rule: PatchRule,
    last_depths: Ints,
    short: list[tuple[Ints, Ints, Bools]] | None,
) -> Iterator[PatchBatch]:
    """A patch that fails at its last depth is added to `short`. With None, it is known not to fail there."""
    exponents = rule.exponents
    passing = _remembering(partial(is_well_conditioned, exponents=exponents))
    carried = _remembering(partial(determined, exponents=exponents))
    usual_size = max(4 * min(rule.needed, len(layout.points)), len(layout.points) // len(layout.zones))
    step = max(ENTRIES_GROWN // usual_size, 1)
    is_crowded = np.diff(layout.membership.indptr).max() > 1
    kept = max(SAMPLES_KEPT, 4 * rule.needed)
    for start in range(0, len(elements), step):
        rings = Rings(layout, elements[start : start + step], rule.neighbours)
        last = last_depths[start : start + step]
        due = np.zeros(len(last))
        while len(last):
            enough = rings.counts >= rule.needed
            if short is not None:
                last = np.where(enough, np.minimum(last, rings.depth + _spare_rings(layout, rule)), last)
            done = (last <= rings.depth) | rings.is_full
            tried = done | (enough & rings.has_grown & (rings.counts >= due))
            most = np.where(due > 0, kept, NEVER)
            if is_crowded:
                due = np.where(tried & (rings.counts > 2 * rule.needed), RETRY_GROWTH * rings.counts, due)
            for rows, samples in rings.batches(tried, most):
                shapes = find_shapes(layout, rings.elements[rows], samples, swap_axes=is_complete(exponents))
                passes = passing(shapes)
                failed = done[rows] & ~passes[shapes.labels]
                if short is None:
                    passes[shapes.labels[failed]] = True
                elif failed.any():
                    upright = find_shapes(layout, shapes.elements[failed], samples[failed], swap_axes=False)
                    depths = np.full(len(upright.elements), rings.depth)
                    short.append((upright.elements, depths, carried(upright)[upright.labels]))
                if passes.any():
                    done[rows] |= passes[shapes.labels]
                    yield PatchBatch(
                        shapes.take(passes), rings.depth - int(rings.is_full[rows].all()), exponents
                    )
            last, due = last[~done], due[~done]
            rings.widen(~done)


def _remembering(test: Callable[[Floats, Floats], Bools]) -> Callable[[Shapes], Bools]:
    memo = Memo()
    return lambda shapes: memo.get(shapes.keys, lambda new: test(shapes.points[new], shapes.corners[new]))
