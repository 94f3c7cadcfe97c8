"""Patches that are translates, mirror images or scaled copies of each other have one shape.

A shape has its own coordinates η, with η_j = signs[j] · ξ[axes[j]], and lists its samples nearest first.
"""

from dataclasses import dataclass, replace

import numpy as np

from offline.fit.layout import SampleLayout
from schemas.arrays import Bools, Floats, Ints, distinct_rows

# A shape that occurs once is likely to come again only if it is regular: if it has few distinct distances.
MOST_DISTINCT = 0.9


@dataclass(frozen=True, eq=False)
class Shapes:
    """n patches of c samples each, in U shapes. `labels` (n,) gives each patch's shape.

    For each patch: `elements` (n,), `samples` (n, c), `axes` and `signs` (n, d).
    For each shape: `points` (U, c, d) and the element's `corners` (U, k, d), in η, and a key if it may recur.
    """

    elements: Ints
    samples: Ints
    axes: Ints
    signs: Floats
    labels: Ints
    points: Floats
    corners: Floats
    keys: list[bytes | None]

    def take(self, wanted: Bools) -> "Shapes":
        """The patches whose shapes are `wanted` (U,)."""
        if wanted.all():
            return self
        rows = wanted[self.labels]
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in ("elements", "samples", "axes", "signs")},
            labels=(np.cumsum(wanted) - 1)[self.labels[rows]],
            points=self.points[wanted],
            corners=self.corners[wanted],
            keys=[key for key, keep in zip(self.keys, wanted, strict=True) if keep],
        )

    def to_element(self, coefficients: Floats, exponents: Ints, wanted: Ints) -> Floats:
        """Coefficients (n, T, V) of `exponents` in η, as those of the `wanted` exponents in ξ."""
        firsts, frames = distinct_rows(np.hstack([self.axes, self.signs]))
        positions = np.zeros([wanted.max() + 1] * wanted.shape[1], dtype=np.int64)
        positions[tuple(wanted.T)] = np.arange(len(wanted))
        targets = positions[tuple(exponents[:, np.argsort(self.axes[firsts])].T)]
        signs = np.prod(self.signs[firsts, None] ** exponents, axis=2)
        moved = np.zeros((len(coefficients), len(wanted), coefficients.shape[2]))
        moved[np.arange(len(moved))[:, None], targets[frames]] = coefficients * signs[frames, :, None]
        return moved


def to_shape(local: Floats, axes: Ints, signs: Floats) -> Floats:
    """η of the points ξ = `local` (n, c, d)."""
    return (local[np.arange(len(local))[:, None], :, axes] * signs[..., None]).swapaxes(1, 2)


def find_shapes(layout: SampleLayout, elements: Ints, samples: Ints, *, swap_axes: bool) -> Shapes:
    """The shapes of the patches `samples` (n, c). With `swap_axes`, the order of the axes is free."""
    count = samples.shape[1]
    parts = (layout.local(elements, layout.points, samples), layout.corners(elements))
    local = np.concatenate([part.swapaxes(1, 2) for part in parts], axis=2).swapaxes(1, 2)
    rounded = layout.rounded(elements, local)
    # Translates are quick to find, and leave few patches to mirror and sort.
    firsts, translates = distinct_rows(rounded.swapaxes(1, 2))
    local, rounded = local[firsts], rounded[firsts]

    lean = np.round(rounded[:, :count].mean(axis=1), 6)
    axes = np.broadcast_to(np.arange(lean.shape[1]), lean.shape)
    if swap_axes:
        axes = np.lexsort((np.ptp(rounded, axis=1), np.abs(lean)))
    signs = np.where(np.take_along_axis(lean, axes, axis=1) < 0, -1.0, 1.0)
    local, rounded = to_shape(local, axes, signs), to_shape(rounded, axes, signs) + 0.0
    distances = np.square(rounded).sum(axis=2)
    is_corner = np.broadcast_to(np.arange(local.shape[1]) >= count, distances.shape)
    order = np.lexsort((*np.moveaxis(rounded, -1, 0), distances, is_corner))
    rows = np.arange(len(order))[:, None]
    rounded, distances = rounded[rows, order], distances[rows, order]
    examples, shapes = distinct_rows(rounded)

    labels = shapes[translates]
    is_regular = (np.diff(distances[examples, :count]) > 0).sum(axis=1) < MOST_DISTINCT * (count - 1)
    recurs = is_regular | (np.bincount(labels) > 1)
    keys = [rounded[row].tobytes() if keep else None for row, keep in zip(examples, recurs, strict=True)]
    local = local[examples[:, None], order[examples]]
    samples = np.take_along_axis(samples, order[translates, :count], axis=1)
    points, corners = local[:, :count], local[:, count:]
    return Shapes(elements, samples, axes[translates], signs[translates], labels, points, corners, keys)
