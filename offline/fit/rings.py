"""Rings of neighbours around many elements at once, as sparse matrices with a row for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from offline.fit.layout import Layout
from offline.fit.repeats import groups
from schemas.arrays import Bools, Ints
from schemas.errors import InputError, format_point

# Patches are handed out in batches of this many samples in all, which stay in the processor's cache.
ENTRIES_FITTED = 2**16


class Rings:
    """A breadth-first search from each of `elements` at once. `is_full` marks those that found no more."""

    def __init__(self, layout: Layout, elements: Ints, neighbours: str) -> None:
        self._layout, self._neighbours = layout, neighbours
        self.elements, self.depth = elements, 0
        count = len(elements)
        entries = (
            np.ones(count, dtype=bool),
            elements.astype(np.int32),
            np.arange(count + 1, dtype=np.int32),
        )
        self._outer = self._inner = csr_array(entries, shape=(count, len(layout.zones)))
        self._samples = layout.membership[elements]
        self.is_full, self.has_grown = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)

    @property
    def counts(self) -> Ints:
        return np.diff(self._samples.indptr)

    def batches(self, wanted: Bools) -> Iterator[tuple[Ints, Ints]]:
        """The `wanted` patches as rows (n,) and their samples (n, c)."""
        candidates = np.flatnonzero(wanted)
        counts = self.counts[candidates]
        for members in groups(2 * counts + self.is_full[candidates]):
            count = int(counts[members[0]])
            if count == 0:
                place = format_point(self._layout.mesh.barycentres[self.elements[candidates[members[0]]]])
                cause = f"no sample lies in the piece of the domain or region around {place}"
                raise InputError(cause, "Give a sample there, or leave that piece out")
            for rows in np.array_split(
                candidates[members], min(len(members), 1 + len(members) * count // ENTRIES_FITTED)
            ):
                yield (
                    rows,
                    self._samples.indices[self._samples.indptr[rows, None] + np.arange(count)].astype(
                        np.int64
                    ),
                )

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
        ring = _sorted(self._outer @ adjacency) > self._outer + self._inner
        added = _sorted(ring @ self._layout.membership)
        self._outer, self._inner, self._samples = ring, self._outer, self._samples + added
        self.is_full, self.has_grown = np.diff(ring.indptr) == 0, np.diff(added.indptr) > 0
        self.depth += 1


def _sorted(matrix: Any) -> Any:
    matrix.sort_indices()
    return matrix
