"""The fit's error on each element, by cross-validation on samples that its patch held out.

Leaving out a sample of the patch cannot show that error: a patch often has just m + 1 layers, on which the
fit is exact for any function of one axis. So the fit is checked on the samples around its patch too, and a
fit of degree m + 2 carries the misses from there to the element. That is the difference of the two fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from offline.fit.basis import graded_exponents
from offline.fit.guard import least_in_patches
from offline.fit.layout import SampleLayout
from offline.fit.least_squares import Fitter, noise_of_fit
from offline.fit.patch_fit import PatchFit, weight_decay
from offline.fit.patches import PatchRule, grow_patches
from offline.fit.repeats import Columns, groups
from schemas.arrays import Bools, Floats, Ints, distinct_rows
from schemas.inputs.medium import Reconstruction
from schemas.meshes import tensor_points
from schemas.physics import Block

# The largest of the noise over a mesh's corners and edges, where a fit is noisiest, in standard errors.
NOISE_DEVIATIONS = 2.5
# The second fit is many times noisier, so a chance excess in it would swamp the estimate. This one is rare.
CHANCE_DEVIATIONS = 3.5
# About so many patches are asked for their residuals. Their median is then known to a tenth.
PATCHES_POLLED = 300
# The range of the floor under A, as parts of the patch's weakest sample. The upper end is the guard's.
LOWEST_FLOOR, HIGHEST_FLOOR = 0.01, 0.5
# Two more degrees, so that the error still shows where the next derivative happens to vanish.
EXTRA_DEGREES = 2
# The second fit's weights fall off with this part of the usual power. With all of it, the jitter of near
# samples, not the far ones, would decide its highest terms on an irregular mesh.
SOFTENING = 0.6
# On an axis that lacks the layers for that: the degrees dropped from the fit, those that the axis has to
# spare, and the part of the change that counts. One degree alone may vanish by symmetry.
STAND_INS = ((1, 1, 1 / 4), (1, 0, 1), (2, 0, 1 / 8))


@dataclass(frozen=True, eq=False)
class Comparison:
    """For one block and its `sampled` tensors. `variances` (S,) are the squares of noise times norm."""

    layout: SampleLayout
    fit: PatchFit
    block: Block
    sampled: Floats
    variances: Floats

    @cached_property
    def columns(self) -> Columns:
        return Columns.of(self.sampled.reshape(-1, self.block.size))

    @cached_property
    def nearest(self) -> Ints:
        return self.fit.patches.samples[self.fit.patches.offsets[:-1]]

    @cached_property
    def sizes(self) -> Floats:
        """(E,): the norm of the nearest sample, infinite for 0."""
        norms = self.block.norm(self.sampled)[self.nearest]
        return np.where(norms == 0, np.inf, norms)

    @cached_property
    def _weakest(self) -> Floats:
        return self.block.weakest(self.sampled)

    @cached_property
    def _floor_range(self) -> Floats:
        """(2, E). Beside a singular sample, what a fit shows in its blocked direction is no size at all."""
        shares = np.where(
            self.block.is_singular(self.sampled)[self.nearest], 1, [[LOWEST_FLOOR], [HIGHEST_FLOOR]]
        )
        return shares * np.nan_to_num(least_in_patches(self.fit.patches, self._weakest), posinf=0)

    def _tensors(self, columns: Floats) -> Floats:
        return columns[..., self.columns.entries].reshape(columns.shape[:-1] + self.block.shape)

    def _beside_nearest(self, elements: Ints, differences: Floats) -> Floats:
        """(n, p): `differences` (n, p, columns) beside the nearest sample, measured as noise is."""
        anchors = self.sampled[self.nearest[elements], None]
        noise = self.block.noise(self._tensors(differences), anchors)
        return np.where(np.isfinite(self.sizes[elements, None]), noise, 0)

    def _floors(self, elements: Ints, differences: Floats, values: Floats, plain: Floats) -> Floats:
        """(n, 1): a floor under A. The second fit may pass through 0, so it is believed only as far down as
        the first fit agreed with it before the guard.
        """
        damping, uncertainty = self.fit.patches.damping[elements], plain.max(axis=1)
        if len(damped := np.flatnonzero((damping < 1) & (damping > 0))):
            anchors = self.columns.table[self.nearest[elements[damped]], None]
            deviations = values[damped] - differences[damped] - anchors
            unguarded = values[damped] - anchors - deviations / damping[damped, None, None]
            uncertainty[damped] = self._beside_nearest(elements[damped], unguarded).max(axis=1)
        weakest = np.nan_to_num(self._weakest[self.nearest[elements]], posinf=0)
        return np.clip(uncertainty * weakest, *self._floor_range[:, elements])[:, None]

    def misses(
        self, elements: Ints, rule: PatchRule, decay: float, *, is_better: bool = True
    ) -> tuple[Floats, Ints, Floats]:
        """The relative difference (2, n), largest and root mean square, the other's degrees (n, d), and the
        place of the largest in the unit square or cube (n, d).

        The second fit's own noise is taken out. Noise that the samples do not declare is judged from the
        residuals of a fit that `is_better`, and its effect on the first fit is then put in.
        """
        layout, fit, d = self.layout, self.fit, self.layout.mesh.dimension
        exponents = graded_exponents(d, int(max(rule.exponents[-1].sum(), fit.exponents[-1].sum())))
        reference, shares = _check_points(d, layout.mesh.is_simplicial)
        firsts = np.unique(self.columns.entries, return_index=True)[1]
        fitted = fit.coefficients.reshape(*fit.used.shape, -1)
        is_declared = fit.noise[elements].any()
        polled = np.random.default_rng(0).random(len(elements)) * len(elements) < PATCHES_POLLED

        # Noise is set against the nearest sample: the second fit's own value is as noisy as the difference.
        squares, plain = np.empty((2, 2, len(elements)))
        noise, worst = np.empty(len(elements)), np.empty((len(elements), d))
        reached, scatters = np.empty((len(elements), d), dtype=np.int64), []
        fitter = Fitter(self.columns.table, decay)
        for batch in grow_patches(layout, elements, rule):
            own, operators = batch.shapes.elements, fitter.operators(batch)
            rows = np.searchsorted(elements, own)
            pair = np.tile(fitter.coefficients(batch, operators, exponents), 2)
            pair[:, : len(fit.exponents), : len(firsts)] -= fitted[own][..., firsts]
            differences, values = np.split(layout.evaluate(own, reference, exponents, pair), 2, axis=2)
            beside = self._beside_nearest(own, differences)
            floors = self._floors(own, differences, values, beside)
            relative = self.block.error(self._tensors(differences), self._tensors(values), floors) ** 2
            plain[:, rows] = beside.max(axis=1) ** 2, beside**2 @ shares
            squares[:, rows] = relative.max(axis=1), relative @ shares
            reached[rows], worst[rows] = batch.exponents.max(axis=0), reference[relative.argmax(axis=1)]
            if is_declared:
                deviations = np.maximum(noise_of_fit(batch, operators, self.variances), fit.noise[own])
                noise[rows] = deviations / self.sizes[own]
            else:
                noise[rows] = np.maximum(noise_of_fit(batch, operators, None), fit.gain[own])
                if is_better and len(asked := np.flatnonzero(polled[rows])):
                    deviations = np.sqrt(fitter.scatter(batch, operators, asked))[:, None]
                    scatters.append(self._beside_nearest(own[asked], deviations)[:, 0] ** 2)

        scatter = np.sqrt(np.median(np.concatenate(scatters))) if scatters else 0.0
        if not is_declared:
            noise *= scatter
        own_noise = np.array([[NOISE_DEVIATIONS], [1]]) * scatter * fit.gain[elements]
        explained = (np.array([[CHANCE_DEVIATIONS], [1]]) * noise) ** 2 / np.where(plain > 0, plain, np.inf)
        return np.sqrt(squares * np.maximum(1 - explained, 0) + own_noise**2), reached, worst


def _check_points(dimension: int, is_simplicial: bool) -> tuple[Floats, Floats]:
    """Gauss' points with their shares of the element, then points of the border, where errors are largest."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    gauss, shares = tensor_points((1 + nodes) / 2, dimension), tensor_points(weights, dimension).prod(axis=1)
    if is_simplicial:
        shares *= np.prod((1 - gauss) ** np.arange(dimension), axis=1)
    border = tensor_points(np.linspace(0, 1, 3), dimension)
    return np.concatenate([gauss, border]), np.pad(shares / shares.sum(), (0, len(border)))


def estimate_errors(
    comparison: Comparison, own_errors: Floats, options: Sequence[Reconstruction] | None, varies: Bools
) -> tuple[Floats, Floats]:
    """(3, E): the fields of `Errors`. (E, d): where in the unit square or cube the fit's error is largest.

    `own_errors` (S,) are those of the samples. Without `options`, only `cells` is found.
    """
    layout, fit, nearest = comparison.layout, comparison.fit, comparison.nearest
    errors, worst = np.full((3, len(nearest)), np.nan), np.zeros((len(nearest), layout.mesh.dimension))
    # The solver's error is smooth in x, so the fit hands it on as it is.
    errors[2] = own_errors[nearest] + NOISE_DEVIATIONS * fit.noise / comparison.sizes
    if options is not None:
        for zone, members in layout.members.items():
            found = _check_zone(comparison, members, options[zone], varies[zone])
            errors[:2, members], worst[members] = found
    return errors, worst


def _check_zone(
    comparison: Comparison, elements: Ints, options: Reconstruction, varies: Bools
) -> tuple[Floats, Floats]:
    """(2, n): the largest and the root mean square relative error, or NaN. (n, d): the place of the first."""
    degree = options.degree + EXTRA_DEGREES
    exponents = graded_exponents(len(varies), degree)
    exponents = exponents[(exponents[:, ~varies] == 0).all(axis=1)]
    decay = 0 if comparison.fit.noise[elements].any() else SOFTENING * (degree + 1)
    powers = comparison.fit.highest_powers(elements)
    # Rings across facets reach as far along the axes as Moore's, with a fraction of the samples.
    rule = PatchRule(exponents, "von-neumann")
    errors, reached, worst = comparison.misses(elements, rule, decay)
    stuck = ((reached <= powers) & (powers > 0) & varies).any(axis=1)
    if stuck.any() and options.neighbours == "moore":
        rule = replace(rule, neighbours="moore")
        errors[:, stuck], reached[stuck], worst[stuck] = comparison.misses(elements[stuck], rule, decay)

    # Where an axis has too few layers to spare, its last degrees stand in for the next ones.
    spare = np.where(varies, np.maximum(reached - powers, 0), EXTRA_DEGREES)
    unknown = (varies & (powers == 0) & ((spare == 0) | (options.degree > 0))).any(axis=1)
    exponents = graded_exponents(len(varies), options.degree)
    for dropped, spared, share in STAND_INS:
        lowered = (spare == spared) & (powers >= dropped)
        if len(rows := np.flatnonzero(lowered.any(axis=1) & ~unknown)):
            limits = (powers - dropped * lowered)[rows]
            for alike in groups(distinct_rows(limits)[1]):
                rule = PatchRule(exponents[(exponents <= limits[alike[0]]).all(axis=1)], options.neighbours)
                own = rows[alike]
                misses, _, places = comparison.misses(
                    elements[own], rule, weight_decay(options), is_better=False
                )
                worst[own] = np.where((share * misses[0] > errors[0, own])[:, None], places, worst[own])
                errors[:, own] = np.maximum(errors[:, own], share * misses)
    errors[:, unknown] = np.nan
    return errors, worst
