"""The fit's error on each element, by cross-validation on samples that its patch held out.

Leaving out a sample of the patch cannot show that error: a patch often has just m + 1 layers, on which the
fit is exact for any function of one axis. So the fit is checked on the samples around its patch too, and a
fit of degree m + 2 carries the misses from there to the element. That is the difference of the two fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from offline.elements import tensor_points
from offline.fit.basis import graded_exponents
from offline.fit.columns import Columns
from offline.fit.guard import least_in_patches
from offline.fit.layout import Layout
from offline.fit.least_squares import Fitter, noise_of_fit
from offline.fit.patches import Rule, grow_patches
from offline.fit.repeats import distinct_rows, groups
from offline.fit.unguarded import Unguarded, weight_decay
from schemas.arrays import Bools, Floats, Ints
from schemas.inputs.reconstruction import Reconstruction
from schemas.store.contents import Errors, Values

# Two more degrees, so that the error still shows where the next derivative happens to vanish.
EXTRA_DEGREES = 2
# The second fit's weights fall off with this part of the usual power. With all of it, the jitter of near
# samples, not the far ones, would decide its highest terms on an irregular mesh.
SOFTENING = 0.6
# On an axis that lacks the layers for that: the degrees dropped from the fit, the degrees that the axis has to
# spare, and the part of the change that counts. One degree alone may vanish by symmetry.
STAND_INS = ((1, 1, 1 / 4), (1, 0, 1), (2, 0, 1 / 8))
# A difference within this many standard errors is noise, which `Errors.cells` counts already.
NOISE_DEVIATIONS = 2.5
# Gauss' rule for the mean square. The error is largest on the border, for which the ends are added.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def estimate_errors(
    layout: Layout,
    fit: Unguarded,
    values: Values,
    variances: Floats,
    options: Sequence[Reconstruction] | None,
    varies: Bools,
) -> Errors:
    """`variances` (S,) are the samples' squared standard errors. Without `options`, only `cells` is found."""
    columns = Columns.of(values.tensors.reshape(len(values), -1))
    sizes = np.sqrt(np.square(columns.table) @ np.bincount(columns.entries))
    sizes[sizes == 0] = np.inf
    nearest = fit.patches.samples[fit.patches.offsets[:-1]]
    # The solver's error is smooth in x, so the fit hands it on as it is.
    cells = values.errors[nearest] + NOISE_DEVIATIONS * fit.noise / sizes[nearest]
    errors = np.full((2, len(nearest)), np.nan)
    if options is not None:
        check = _Check(layout, fit, columns, variances, least_in_patches(fit.patches, sizes) / 2)
        for zone, members in layout.members.items():
            errors[:, members] = check.zone(members, options[zone], varies[zone])
    return Errors(errors[0], errors[1], cells)


@dataclass(frozen=True, eq=False)
class _Check:
    """`smallest` (E,) bounds |A| from below: the second fit is not guarded, and may pass through 0."""

    layout: Layout
    fit: Unguarded
    columns: Columns
    variances: Floats
    smallest: Floats

    def zone(self, elements: Ints, options: Reconstruction, varies: Bools) -> Floats:
        """(2, n): the largest and the root mean square relative error, or NaN."""
        degree = options.degree + EXTRA_DEGREES
        exponents = graded_exponents(self.layout.mesh.dimension, degree)
        exponents = exponents[(exponents[:, ~varies] == 0).all(axis=1)]
        decay = 0 if self.fit.noise[elements].any() else SOFTENING * (degree + 1)
        powers = self.fit.highest_powers(elements)
        # Rings across facets reach as far along the axes as Moore's, with a fraction of the samples.
        rule = Rule(exponents, "von-neumann")
        errors, reached = self._compare(elements, rule, decay)
        stuck = ((reached <= powers) & (powers > 0) & varies).any(axis=1)
        if stuck.any() and options.neighbours == "moore":
            rule = replace(rule, neighbours="moore")
            errors[:, stuck], reached[stuck] = self._compare(elements[stuck], rule, decay)

        # Where an axis has too few layers to spare, its last degrees stand in for the next ones.
        spare = np.where(varies, np.maximum(reached - powers, 0), EXTRA_DEGREES)
        unknown = ((spare == 0) & (powers == 0)).any(axis=1)
        exponents = graded_exponents(len(varies), options.degree)
        for dropped, spared, share in STAND_INS:
            lowered = (spare == spared) & (powers >= dropped)
            if len(rows := np.flatnonzero(lowered.any(axis=1) & ~unknown)):
                limits = (powers - dropped * lowered)[rows]
                for alike in groups(distinct_rows(limits)[1]):
                    rule = Rule(exponents[(exponents <= limits[alike[0]]).all(axis=1)], options.neighbours)
                    misses, _ = self._compare(elements[rows[alike]], rule, weight_decay(options))
                    errors[:, rows[alike]] = np.maximum(errors[:, rows[alike]], share * misses)
        errors[:, unknown] = np.nan
        return errors

    def _compare(self, elements: Ints, rule: Rule, decay: float) -> tuple[Floats, Ints]:
        """How far the fit is from a second one by `rule`, and the latter's degree along each axis (n, d)."""
        layout, fit, d = self.layout, self.fit, self.layout.mesh.dimension
        exponents = graded_exponents(d, int(max(rule.exponents[-1].sum(), fit.exponents[-1].sum())))
        gauss, shares = tensor_points((1 + _NODES) / 2, d), tensor_points(_WEIGHTS, d).prod(axis=1)
        if layout.mesh.is_simplicial:
            shares *= np.prod((1 - gauss) ** np.arange(d), axis=1)
        reference = np.concatenate([gauss, tensor_points(np.linspace(0, 1, 3), d)])
        _, firsts, repeats = np.unique(self.columns.entries, return_index=True, return_counts=True)
        fitted = fit.coefficients.reshape(*fit.used.shape, -1)

        errors, reached = np.empty((2, len(elements))), np.empty((len(elements), d), dtype=np.int64)
        fitter = Fitter(self.columns.table, decay)
        for batch in grow_patches(layout, elements, rule):
            own, operators = batch.shapes.elements, fitter.operators(batch)
            pair = np.tile(fitter.coefficients(batch, operators, exponents), 2)
            pair[:, : len(fit.exponents), : len(firsts)] -= fitted[own][..., firsts]
            squares = np.square(layout.evaluate(own, reference, exponents, pair))
            misses, sizes = squares[..., : len(firsts)] @ repeats, squares[..., len(firsts) :] @ repeats
            if fit.noise[own].any():
                noise = np.maximum(noise_of_fit(batch, operators, self.variances), fit.noise[own])
                misses = np.maximum(misses - (NOISE_DEVIATIONS * noise[:, None]) ** 2, 0)
            relative = misses / np.maximum(sizes, self.smallest[own, None] ** 2)
            rows = np.searchsorted(elements, own)
            errors[:, rows] = relative.max(axis=1), relative[:, : len(gauss)] @ shares / shares.sum()
            reached[rows] = batch.exponents.max(axis=0)
        return np.sqrt(errors), reached
