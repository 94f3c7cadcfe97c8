"""Growing each element's patch, ring by ring, until its samples determine the polynomial."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from offline.fit.basis import axes_across, determined, fewest_samples, is_complete, is_well_conditioned
from offline.fit.layout import Layout
from offline.fit.repeats import Memo, groups
from offline.fit.rings import Rings
from offline.fit.shapes import Shapes, find_shapes
from schemas.arrays import Bools, Floats, Ints, distinct_rows

# Patches grow in lots of about this many samples in all, which bounds the memory.
ENTRIES_GROWN = 2**21
NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Rule:
    """A patch needs `min_samples`, by default the usual number, and must determine `exponents` (T, d)."""

    exponents: Ints
    neighbours: str
    min_samples: int | None = None

    @property
    def needed(self) -> int:
        return max(self.min_samples or fewest_samples(self.exponents), len(self.exponents))


@dataclass(frozen=True, eq=False)
class Batch:
    """Finished patches of `depth` rings, and the monomials that they determine."""

    shapes: Shapes
    depth: int
    exponents: Ints

    @property
    def keys(self) -> list[bytes | None]:
        """For each shape that may recur, a key that tells it and its monomials from all others."""
        basis = self.exponents.astype(np.uint8).tobytes() + b"\xff"
        return [key and basis + key for key in self.shapes.keys]


def grow_patches(layout: Layout, elements: Ints, rule: Rule) -> Iterator[Batch]:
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


def _axes_across(layout: Layout, elements: Ints) -> Bools:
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


def _spare_rings(layout: Layout, rule: Rule) -> int:
    """How many rings a patch with enough samples may add. Samples further off say too little."""
    steps_across_a_box = 1
    if rule.neighbours == "von-neumann":
        steps_across_a_box = 2 * layout.mesh.dimension if layout.mesh.is_simplicial else 2
    return steps_across_a_box * (int(rule.exponents[-1].sum()) + 1)


def _grow(
    layout: Layout,
    elements: Ints,
    rule: Rule,
    last_depths: Ints,
    short: list[tuple[Ints, Ints, Bools]] | None,
) -> Iterator[Batch]:
    """A patch that fails at its last depth is added to `short`. With None, it is known not to fail there."""
    exponents = rule.exponents
    passing = _remembering(partial(is_well_conditioned, exponents=exponents))
    carried = _remembering(partial(determined, exponents=exponents))
    usual_size = max(4 * min(rule.needed, len(layout.points)), len(layout.points) // len(layout.zones))
    step = max(ENTRIES_GROWN // usual_size, 1)
    for start in range(0, len(elements), step):
        rings = Rings(layout, elements[start : start + step], rule.neighbours)
        last = last_depths[start : start + step]
        while len(last):
            enough = rings.counts >= rule.needed
            if short is not None:
                last = np.where(enough, np.minimum(last, rings.depth + _spare_rings(layout, rule)), last)
            done = (last <= rings.depth) | rings.is_full
            for rows, samples in rings.batches(done | (enough & rings.has_grown)):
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
                    yield Batch(shapes.take(passes), rings.depth - int(rings.is_full[rows].all()), exponents)
            last = last[~done]
            rings.widen(~done)


def _remembering(test: Callable[[Floats, Floats], Bools]) -> Callable[[Shapes], Bools]:
    memo = Memo()
    return lambda shapes: memo.get(shapes.keys, lambda new: test(shapes.points[new], shapes.corners[new]))
