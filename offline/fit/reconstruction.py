"""The stages of the fit, in order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from offline.fit.caveats import warn_damped, warn_lowered
from offline.fit.columns import Columns
from offline.fit.comparison import Comparison
from offline.fit.guard import guard_scalars, guard_tensors
from offline.fit.layout import Layout
from offline.fit.patch_fit import fit_patches
from offline.fit.validation import estimate_errors
from schemas.arrays import Bools, Floats, Ints
from schemas.inputs.medium import Reconstruction
from schemas.mesh import Mesh
from schemas.physics import Physics
from schemas.polynomials import Polynomials
from schemas.store.parts import Errors, Patches, Samples
from schemas.store.report import ZoneReport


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

    def store_parts(self, zones: Sequence[ZoneReport]) -> dict[str, Any]:
        # How a block of a field differs from its neighbours is no error.
        is_exact = np.array([zone.keeps_blocks for zone in zones])[self.patches.zones]
        fit, fit_rms = np.where(is_exact, 0, [self.errors.fit, self.errors.fit_rms])
        parts = {name: each for name, each in vars(self).items() if name != "suspects"}
        return parts | {"errors": Errors(fit, fit_rms, self.errors.cells)}


def reconstruct(
    physics: Physics,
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
    values = samples.values
    columns = Columns.of(np.hstack([physics.flat(values.tensors), values.averages]))
    variances = physics.norms(np.nan_to_num(values.standard_errors)) ** 2

    fit = fit_patches(layout, columns.table, variances, options)
    warn_lowered(layout, fit, options, varies)
    tensors = fit.coefficients.take(columns.entries[: physics.size], axis=2)
    tensors = tensors.reshape(*fit.used.shape, *physics.shape)
    averages = fit.coefficients.take(columns.entries[physics.size :], axis=2)

    dampings, findings, sampled = [], [], physics.split(values.tensors)
    for index, (block, coefficients) in enumerate(physics.split(tensors).items()):
        damping = np.ones(len(layout.zones))
        if block.is_definite:
            damping = guard_tensors(layout, fit.patches, fit.exponents, coefficients, sampled[block])
            warn_damped(layout, damping, f"{block.symbol}_H would not be safely positive definite")
        patches = replace(fit.patches, damping=damping)
        own = replace(fit, coefficients=coefficients, patches=patches, noise=fit.noise[:, index])
        comparison = Comparison.of(layout, own, block, sampled[block], variances[:, index])
        dampings.append(damping)
        findings.append(estimate_errors(comparison, values.errors, options if estimate else None, varies))
    for column, means in enumerate(values.averages.T):
        steps = guard_scalars(layout, fit.patches, fit.exponents, averages[..., column], means)
        warn_damped(layout, steps, "An average would turn negative")

    errors, places = map(np.array, zip(*findings, strict=True))
    suspects = places[np.nan_to_num(errors[:, 0]).argmax(axis=0), np.arange(len(layout.zones))]
    patches = replace(fit.patches, damping=np.min(dampings, axis=0))
    polynomials = Polynomials(fit.exponents, mesh.barycentres, layout.scales, tensors)
    return Fit(patches, polynomials, averages, Errors(*errors.max(axis=0)), suspects)
