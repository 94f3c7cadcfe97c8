"""The fit's error on each element, by cross-validation on samples that its patch held out.

Leaving out a sample of the patch cannot show that error: a patch often has just m + 1 layers, on which the
fit is exact for any function of one axis. So the fit is checked on the samples around its patch too, and a
fit of degree m + 2 carries the misses from there to the element. That is the difference of the two fits.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from offline.fit.basis import graded_exponents
from offline.fit.comparison import NOISE_DEVIATIONS, Comparison
from offline.fit.patch_fit import weight_decay
from offline.fit.patches import Rule
from offline.fit.repeats import groups
from schemas.arrays import Bools, Floats, Ints, distinct_rows
from schemas.inputs.medium import Reconstruction

# Two more degrees, so that the error still shows where the next derivative happens to vanish.
EXTRA_DEGREES = 2
# The second fit's weights fall off with this part of the usual power. With all of it, the jitter of near
# samples, not the far ones, would decide its highest terms on an irregular mesh.
SOFTENING = 0.6
# On an axis that lacks the layers for that: the degrees dropped from the fit, those that the axis has to
# spare, and the part of the change that counts. One degree alone may vanish by symmetry.
STAND_INS = ((1, 1, 1 / 4), (1, 0, 1), (2, 0, 1 / 8))


def estimate_errors(
    comparison: Comparison, own_errors: Floats, options: Sequence[Reconstruction] | None, varies: Bools
) -> tuple[Floats, Floats]:
    """(3, E): the fields of `Errors`. (E, d): where in the unit square or cube the fit's error is largest.

    `own_errors` (S,) are those of the samples. Without `options`, only `cells` is found.
    """
    layout, fit = comparison.layout, comparison.fit
    nearest = fit.patches.samples[fit.patches.offsets[:-1]]
    errors, worst = np.full((3, len(nearest)), np.nan), np.zeros((len(nearest), layout.mesh.dimension))
    # The solver's error is smooth in x, so the fit hands it on as it is.
    errors[2] = own_errors[nearest] + NOISE_DEVIATIONS * fit.noise / comparison.sizes[nearest]
    if options is not None:
        for zone, members in layout.members.items():
            errors[:2, members], worst[members] = _check_zone(
                comparison, members, options[zone], varies[zone]
            )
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
    rule = Rule(exponents, "von-neumann")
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
                rule = Rule(exponents[(exponents <= limits[alike[0]]).all(axis=1)], options.neighbours)
                own = rows[alike]
                misses, _, places = comparison.misses(
                    elements[own], rule, weight_decay(options), is_better=False
                )
                worst[own] = np.where((share * misses[0] > errors[0, own])[:, None], places, worst[own])
                errors[:, own] = np.maximum(errors[:, own], share * misses)
    errors[:, unknown] = np.nan
    return errors, worst
