"""The stages of the fit, in order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from offline.fit.caveats import warn_damped, warn_lowered
from offline.fit.columns import Columns
from offline.fit.guard import guard_scalars, guard_tensors
from offline.fit.layout import Layout
from offline.fit.patch_fit import PatchFit, fit_patches
from offline.fit.validation import estimate_errors
from schemas.arrays import Bools, Floats, Ints
from schemas.inputs.reconstruction import Reconstruction
from schemas.mesh import Mesh
from schemas.polynomials import Polynomials
from schemas.store.parts import Errors, Patches, Samples


@dataclass(frozen=True, eq=False)
class Fit:
    """The parts of a `Store` that come from its samples.

    `suspects` (E, d) are the places in the unit square or cube where each element's error seems largest.
    """

    patches: Patches
    polynomials: Polynomials
    average_coefficients: Floats
    errors: Errors
    suspects: Floats


def reconstruct(
    mesh: Mesh,
    zones: Ints,
    samples: Samples,
    options: Sequence[Reconstruction],
    *,
    varies: Bools | None = None,
    estimate: bool = True,
) -> Fit:
    """Fit `samples` on each element. `zones` (E,) index `options`, and no patch leaves its zone.

    `varies` (zones, d) is false where the medium is known not to depend on an axis: one layer of samples
    is then enough. Without `estimate`, the errors of the fit are left NaN.
    """
    layout = Layout(mesh, np.asarray(zones, dtype=np.int64), samples.points, samples.elements)
    varies = (
        np.ones((len(options), mesh.dimension), dtype=bool) if varies is None else np.asarray(varies, bool)
    )
    values, shape = samples.values, samples.values.tensors.shape[1:]
    size = math.prod(shape)
    columns = Columns.of(np.hstack([values.tensors.reshape(-1, size), values.averages]))
    variances = np.nansum(np.square(values.standard_errors).reshape(-1, size), axis=1)

    fit = fit_patches(layout, columns.table, variances, options)
    warn_lowered(layout, fit, options, varies)
    tensors = fit.coefficients.take(columns.entries[:size], axis=2).reshape(*fit.used.shape, *shape)
    averages = fit.coefficients.take(columns.entries[size:], axis=2)
    fit = replace(fit, coefficients=tensors)

    damping = _guard(layout, fit, values.tensors)
    fit = replace(fit, patches=replace(fit.patches, damping=damping))
    warn_damped(layout, damping, "A_H would not be safely positive definite")
    for column, sampled in enumerate(values.averages.T):
        steps = guard_scalars(layout, fit.patches, fit.exponents, averages[..., column], sampled)
        warn_damped(layout, steps, "An average would turn negative")

    errors, suspects = estimate_errors(layout, fit, values, variances, options if estimate else None, varies)
    polynomials = Polynomials(fit.exponents, mesh.barycentres, layout.scales, tensors)
    return Fit(fit.patches, polynomials, averages, errors, suspects)


def _guard(layout: Layout, fit: PatchFit, sampled: Floats) -> Floats:
    if sampled.ndim == 1:
        return guard_scalars(layout, fit.patches, fit.exponents, fit.coefficients, sampled)
    if sampled.ndim == 3 and sampled.shape[1] == sampled.shape[2]:
        return guard_tensors(layout, fit.patches, fit.exponents, fit.coefficients, sampled)
    return fit.patches.damping
