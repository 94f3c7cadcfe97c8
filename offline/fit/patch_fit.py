"""The plain fit: a patch, its polynomial and its Λ for every element."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from offline.fit.basis import graded_exponents
from offline.fit.layout import SampleLayout
from offline.fit.least_squares import Fitter, noise_of_fit, stability_of_shapes
from offline.fit.patches import PatchRule, grow_patches
from offline.fit.repeats import Memo, multiply
from schemas.arrays import Bools, Floats, Ints
from schemas.inputs.medium import Reconstruction
from schemas.limits import PATCH_ENTRIES, require_within
from schemas.store import Patches


@dataclass(frozen=True, eq=False)
class PatchFit:
    """`coefficients` is (E, T, ...), and `used` (E, T) marks the monomials that each patch determines.

    Each patch lists its samples nearest first. `noise` (E, ...) is each block's largest standard error on
    the element, and `gain` (E,) is what it would be if the samples had a standard error of 1.
    """

    patches: Patches
    exponents: Ints
    coefficients: Floats
    used: Bools
    noise: Floats
    gain: Floats

    def highest_powers(self, elements: Ints) -> Ints:
        """(n, d): the degree along each axis."""
        used = self.used[elements]
        return np.stack([(used * powers.astype(np.int8)).max(axis=1) for powers in self.exponents.T], axis=1)


def weight_decay(options: Reconstruction) -> int:
    return options.degree + 1 if options.weights == "distance" else 0


def fit_patches(
    layout: SampleLayout, table: Floats, variances: Floats, options: Sequence[Reconstruction]
) -> PatchFit:
    """Fit the columns of `table` (S, V), with the `options` of each zone. `variances` is (S, B)."""
    count = len(layout.zones)
    exponents = graded_exponents(layout.mesh.dimension, max(options[zone].degree for zone in layout.members))
    coefficients = np.empty((count, len(exponents), table.shape[1]))
    used = np.empty((count, len(exponents)), dtype=bool)
    sizes, depth, degree = np.empty((3, count), dtype=np.int64)
    (radius, stability, gain), noise = np.zeros((3, count)), np.zeros((count, variances.shape[1]))
    is_exact = all(options[zone].stability == "exact" for zone in layout.members)
    is_noisy = variances.any()
    lists = []
    for zone, members in layout.members.items():
        chosen = options[zone]
        rule = PatchRule(
            exponents[exponents.sum(axis=1) <= chosen.degree], chosen.neighbours, chosen.min_samples
        )
        entries, remedy = len(members) * min(rule.needed, len(table)), "Lower min_samples or the degree"
        require_within(entries, PATCH_ENTRIES, "samples in all patches", remedy, key="reconstruction")
        fitter, memo = Fitter(table, weight_decay(chosen)), Memo()
        for batch in grow_patches(layout, members, rule):
            shapes, elements = batch.shapes, batch.shapes.elements
            operators = fitter.operators(batch)
            coefficients[elements] = fitter.coefficients(batch, operators, exponents)
            used[elements] = (exponents[:, None] == batch.exponents).all(axis=2).any(axis=1)
            sizes[elements], depth[elements] = shapes.samples.shape[1], batch.depth
            degree[elements] = batch.exponents[-1].sum()
            scales = np.take_along_axis(layout.scales[elements], shapes.axes, axis=1)
            squares = multiply(np.square(shapes.points), shapes.labels, np.square(scales)[..., None])
            radius[elements] = np.sqrt(squares.max(axis=(1, 2)))
            measure = partial(stability_of_shapes, layout, batch, operators, exact=is_exact)
            stability[elements] = memo.get(batch.keys, measure)[shapes.labels]
            gain[elements] = noise_of_fit(batch, operators, None)
            if is_noisy:
                noise[elements] = noise_of_fit(batch, operators, variances)
            lists.append((elements, shapes.samples.astype(np.int32)))

    offsets = np.concatenate([[0], np.cumsum(sizes)])
    samples = np.empty(offsets[-1], dtype=np.int64)
    while lists:
        elements, rows = lists.pop()
        samples[offsets[elements, None] + np.arange(rows.shape[1])] = rows
    kind = "exact" if is_exact else "bound"
    patches = Patches(offsets, samples, layout.zones, depth, radius, degree, stability, kind, np.ones(count))
    return PatchFit(patches, exponents, coefficients, used, noise, gain)
