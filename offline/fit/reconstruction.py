"""The stages of the fit, in order, and the warnings where it is not the one asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from offline.fit.guard import guard_scalars, guard_tensors
from offline.fit.layout import SampleLayout
from offline.fit.patch_fit import PatchFit, fit_patches
from offline.fit.repeats import Columns
from offline.fit.validation import Comparison, estimate_errors
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import format_point, warn
from schemas.inputs.medium import Reconstruction
from schemas.meshes import Mesh
from schemas.physics import Block, Physics
from schemas.polynomials import Polynomials
from schemas.store import Errors, Patches, Samples, ZoneReport


@dataclass(frozen=True, eq=False)
class Fit:
    """A_H, and the arguments of `reconstruct` that it came from.

    `suspects` (E, d) are the places in the unit square or cube where each element's error seems largest.
    """

    physics: Physics
    mesh: Mesh
    samples: Samples
    options: Sequence[Reconstruction]
    varies: Bools
    patches: Patches
    polynomials: Polynomials
    average_coefficients: Floats
    errors: Errors
    suspects: Floats

    def store_parts(self, zones: Sequence[ZoneReport]) -> dict[str, Any]:
        # How a block of a field differs from its neighbours is no error.
        is_exact = np.array([zone.keeps_blocks for zone in zones])[self.patches.zones]
        fit, fit_rms = np.where(is_exact, 0, [self.errors.fit, self.errors.fit_rms])
        parts = {
            name: each for name, each in vars(self).items() if name not in ("options", "varies", "suspects")
        }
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
    layout = SampleLayout(mesh, np.asarray(zones, dtype=np.int64), samples.points, samples.elements)
    varies = np.ones((len(options), mesh.dimension), bool) if varies is None else np.asarray(varies, bool)
    values = samples.values
    columns = Columns.of(np.hstack([physics.flat(values.tensors), values.averages]))
    variances = (physics.noise(values.standard_errors, values.tensors) * physics.norms(values.tensors)) ** 2

    fit = fit_patches(layout, columns.table, variances, options)
    _warn_lowered(layout, fit, options, varies)
    tensors = fit.coefficients.take(columns.entries[: physics.size], axis=2)
    tensors = tensors.reshape(*fit.used.shape, *physics.shape)
    averages = fit.coefficients.take(columns.entries[physics.size :], axis=2)

    blocks, sampled = physics.split(tensors), physics.split(values.tensors)
    patches = replace(fit.patches, damping=_guard(layout, fit, blocks, sampled))
    findings = []
    for index, (block, coefficients) in enumerate(blocks.items()):
        own = replace(fit, coefficients=coefficients, patches=patches, noise=fit.noise[:, index])
        comparison = Comparison(layout, own, block, sampled[block], variances[:, index])
        findings.append(estimate_errors(comparison, values.errors, options if estimate else None, varies))
    for column, means in enumerate(values.averages.T):
        steps = guard_scalars(layout, fit.patches, fit.exponents, averages[..., column], means)
        _warn_damped(layout, steps, "An average would turn negative")

    errors, places = map(np.array, zip(*findings, strict=True))
    suspects = places[np.nan_to_num(errors[:, 0]).argmax(axis=0), np.arange(len(layout.zones))]
    polynomials = Polynomials(fit.exponents, mesh.barycentres, layout.scales, tensors)
    worst = Errors(*errors.max(axis=0))
    return Fit(physics, mesh, samples, options, varies, patches, polynomials, averages, worst, suspects)


def _guard(
    layout: SampleLayout, fit: PatchFit, blocks: dict[Block, Floats], sampled: dict[Block, Floats]
) -> Floats:
    """Guard all `blocks` alike, in place, so that a thermal stress keeps in step with its stiffness."""
    damping, nearest = np.ones(len(layout.zones)), fit.patches.samples[fit.patches.offsets[:-1]]
    for block in filter(lambda each: each.is_definite, blocks):
        before = blocks[block][:, 0].copy()
        steps = guard_tensors(layout, fit.patches, fit.exponents, blocks[block], sampled[block])
        _warn_damped(layout, steps, f"{block.symbol}_H would not be safely positive definite")
        damping, rows = damping * steps, np.flatnonzero(steps < 1)
        for other in blocks.keys() - {block}:
            anchors, own = sampled[other][nearest[rows]], blocks[other][rows]
            own[:, 0] -= anchors
            own = (own.T * steps[rows]).T
            own[:, 0] += anchors
            blocks[other][rows] = own
            if other.quotient:
                lifted = np.flatnonzero((steps == 1) & (blocks[block][:, 0] != before).any(axis=(1, 2)))
                size, samples = block.shape[0], nearest[lifted]
                vectors = other.quotient(sampled[block][samples], sampled[other][samples, :size])
                blocks[other][lifted, 0, :size] += np.matvec(
                    blocks[block][lifted, 0] - before[lifted], vectors
                )
    return damping


def _warn_lowered(
    layout: SampleLayout, fit: PatchFit, options: Sequence[Reconstruction], varies: Bools
) -> None:
    """Monomials of an axis along which nothing varies are not missed."""
    for zone, members in layout.members.items():
        degree, wanted = options[zone].degree, options[zone].min_samples or 0
        needed = (fit.exponents.sum(axis=1) <= degree) & (fit.exponents[:, ~varies[zone]] == 0).all(axis=1)
        lowered = members[~fit.used[members][:, needed].all(axis=1)]
        if len(lowered):
            powers = fit.highest_powers(lowered).min(axis=0)
            axes = np.flatnonzero(varies[zone] & (powers < degree))
            lost = " and ".join(f"to {powers[axis]} along x{axis + 1}" for axis in axes) or "in mixed terms"
            warn(
                f"The samples cannot determine degree {degree} {_where(layout, lowered)}, so it is lowered "
                f"{lost}. Sample more finely there, or lower reconstruction.degree."
            )
        if len(short := members[np.diff(fit.patches.offsets)[members] < wanted]):
            warn(f"There are fewer than min_samples = {wanted} samples to gather {_where(layout, short)}.")


def _warn_damped(layout: SampleLayout, damping: Floats, cause: str) -> None:
    if len(damped := np.flatnonzero(damping < 1)):
        worst = format_point(layout.mesh.barycentres[damping.argmin()])
        warn(
            f"{cause} {_where(layout, damped)}, so the positivity guard flattened the fit there, most at "
            f"{worst}, by {100 * (1 - damping.min()):.3g} %. Sample more finely, or make a jump the border "
            "of a region."
        )


def _where(layout: SampleLayout, elements: Ints) -> str:
    centres = layout.mesh.barycentres[elements]
    first, last = format_point(centres.min(axis=0)), format_point(centres.max(axis=0))
    place = f"at {first}" if first == last else f"between {first} and {last}"
    return f"on {len(elements):,} of {len(layout.zones):,} elements, {place}"
