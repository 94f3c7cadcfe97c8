"""The positivity guard: A_H becomes A_K + θ(A_H − A_K), where A_K is the element's nearest sample.

θ ≤ 1 is the largest that keeps the symmetric part of every Bernstein coefficient above a floor. A_H is a
convex combination of those coefficients, so it stays above the floor on the whole element.

If all samples are singular and their blocked direction rotates, damping would stop the rotation. The guard
then adds twice the fit's dip below 0 instead.
"""

import math

import numpy as np

from offline.fit.layout import SampleLayout
from schemas import tensors
from schemas.arrays import Floats, Ints
from schemas.meshes import tensor_points
from schemas.physics import Block, Physics, whitening
from schemas.polynomials import monomials
from schemas.store import Patches

# The floor, as a part of the smallest eigenvalue in the patch.
FLOOR = 0.5
# An average, such as a volume fraction, may rightly fall to 0. It only has to keep its sign.
SCALAR_FLOOR = 1e-9
# An eigenvalue below this part of the largest is rounding: the sample does not conduct in that direction.
NULL = 1e-13
# In such a direction a fit may dip by this part of the largest eigenvalue, which is the samples' rounding.
NULL_DIP = 1e-9
# A deeper dip than this part of the floor is no longer the small error of a smooth fit.
LARGEST_LIFT = 0.1
# So many Bernstein coefficients are held at once.
VALUES_AT_ONCE = 2**17
ELEMENTS_AT_ONCE = 2**12


def guard_tensors(
    layout: SampleLayout, patches: Patches, exponents: Ints, coefficients: Floats, sampled: Floats
) -> Floats:
    """Damp `coefficients` (E, T, k, k) in place, and give θ (E,). `sampled` (S, k, k) may be singular."""
    weakest, is_singular = whitening.weakest(sampled), whitening.is_singular(sampled)
    floors = FLOOR * least_in_patches(patches, weakest)
    nearest = patches.samples[patches.offsets[:-1]]
    room = np.subtract(weakest[nearest], floors, out=np.zeros(len(floors)), where=~is_singular[nearest])
    blocked = np.flatnonzero(least_in_patches(patches, (is_singular & np.isfinite(weakest)).astype(float)))
    room[_lift(layout, exponents, coefficients, blocked, floors)] = np.inf
    return _damp(layout, exponents, coefficients, sampled[nearest], floors, room)


def guard_scalars(
    layout: SampleLayout, patches: Patches, exponents: Ints, coefficients: Floats, sampled: Floats
) -> Floats:
    """The same for `coefficients` (E, T), on the elements whose patches have no negative sample."""
    floors = SCALAR_FLOOR * least_in_patches(patches, np.where(sampled == 0, np.inf, sampled))
    anchors = sampled[patches.samples[patches.offsets[:-1]]]
    room = np.where(floors < 0, np.inf, np.maximum(anchors - floors, 0))
    return _damp(layout, exponents, coefficients[..., None, None], anchors[:, None, None], floors, room)


def least_in_patches(patches: Patches, values: Floats) -> Floats:
    """(E, ...): the least of `values` (S, ...) in each patch."""
    least = []
    for start in range(0, len(patches.zones), ELEMENTS_AT_ONCE):
        offsets = patches.offsets[start : start + ELEMENTS_AT_ONCE + 1]
        least.append(
            np.minimum.reduceat(values[patches.samples[offsets[0] : offsets[-1]]], offsets[:-1] - offsets[0])
        )
    return np.concatenate(least)


def weakest_in_patches(physics: Physics, patches: Patches, sampled: Floats) -> Floats:
    """(E, B): the least size that the samples of each patch have in any direction, or 0 if they have none."""
    return np.nan_to_num(least_in_patches(patches, physics.each(Block.weakest, sampled)), posinf=0)


def _lift(
    layout: SampleLayout, exponents: Ints, coefficients: Floats, elements: Ints, floors: Floats
) -> Ints:
    """Add a multiple of I on those `elements` where a blocked direction rotates, and give them.

    There the fit dips below 0 by its own small error, and damping would stop the rotation altogether.
    """
    degree, d, k = int(exponents.sum(axis=1).max()), exponents.shape[1], coefficients.shape[-1]
    reference = tensor_points((1 - np.cos(np.linspace(0, np.pi, 2 * degree + 3))) / 2, d)
    lifted = [elements[:0]]
    for part in np.array_split(elements, 1 + len(elements) * len(reference) // VALUES_AT_ONCE):
        if len(part) and coefficients[part, 1:].any():
            values = layout.evaluate(
                part, reference, exponents, coefficients[part].reshape(len(part), -1, k * k)
            )
            found = tensors.eigenvalues(values.reshape(len(part), -1, k, k))
            dips = -found[..., 0].min(axis=1)
            is_small = (dips > NULL * found[..., -1].max(axis=1)) & (dips < LARGEST_LIFT * floors[part])
            coefficients[part[is_small], 0] += 2 * dips[is_small, None, None] * np.eye(k)
            lifted.append(part[is_small])
    return np.concatenate(lifted)


def _damp(
    layout: SampleLayout, exponents: Ints, coefficients: Floats, anchors: Floats, floors: Floats, room: Floats
) -> Floats:
    """`room` (E,) is how far each anchor lies above its floor, in its weakest direction."""
    damping = np.ones(len(anchors))
    step = min(ELEMENTS_AT_ONCE, 1 + VALUES_AT_ONCE // (exponents.max() + 1) ** exponents.shape[1])
    for start in range(0, len(anchors), step):
        elements = np.arange(start, min(start + step, len(anchors)))
        deviations = coefficients[elements]
        deviations[:, 0] -= anchors[elements]
        # No Bernstein coefficient of a monomial exceeds the monomial's bound, which clears most elements.
        bounds = monomials(np.abs(layout.corners(elements)).max(axis=1), exponents)
        sizes = np.sqrt(np.einsum("ntij,ntij->nt", deviations, deviations))
        suspect = np.einsum("nt,nt->n", bounds, sizes) > room[elements]
        if suspect.any():
            elements, deviations = elements[suspect], deviations[suspect]
            bernstein = _bernstein(layout, elements, exponents, tensors.symmetric_part(deviations))
            damping[elements] = _largest_step(anchors[elements], bernstein, floors[elements])
            deviations *= damping[elements, None, None, None]
            deviations[:, 0] += anchors[elements]
            acted = damping[elements] < 1
            coefficients[elements[acted]] = deviations[acted]
    return damping


def _bernstein(layout: SampleLayout, elements: Ints, exponents: Ints, coefficients: Floats) -> Floats:
    """(n, (m + 1)^d, k, k). Each element is a multilinear image of a box, where the degree is m an axis."""
    count, terms, k, _ = coefficients.shape
    degree, d = int(exponents.sum(axis=1).max()), exponents.shape[1]
    nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    basis = [math.comb(degree, i) * nodes**i * (1 - nodes) ** (degree - i) for i in range(degree + 1)]
    inverse = np.linalg.inv(np.transpose(basis))
    values = layout.evaluate(
        elements, tensor_points(nodes, d), exponents, coefficients.reshape(count, terms, -1)
    )
    for axis in range(d):
        values = inverse @ values.reshape(count * (degree + 1) ** axis, degree + 1, -1)
    return values.reshape(count, -1, k, k)


def _largest_step(anchors: Floats, deviations: Floats, floors: Floats) -> Floats:
    """The largest θ ≤ 1 for which anchor + θ · deviation stays above the floor, for all (n, b) deviations."""
    eigenvalues, directions = np.linalg.eigh(tensors.symmetric_part(anchors))
    largest = eigenvalues[:, -1:]
    conducts = (eigenvalues > NULL * largest) | ~whitening.is_singular(anchors)[:, None]
    room = np.where(conducts, eigenvalues - floors[:, None], NULL_DIP * largest)
    has_room = (room > 0).all(axis=1)
    roots = (directions / np.sqrt(np.where(has_room[:, None], room, 1))[:, None])[:, None]
    scaled = roots.swapaxes(2, 3) @ deviations @ roots
    dips = np.zeros(scaled.shape[:2])
    large = np.einsum("nbij,nbij->nb", scaled, scaled) > 1
    dips[large] = -np.linalg.eigvalsh(scaled[large])[:, 0]
    # A void stays one.
    return np.where(has_room, 1 / np.maximum(dips.max(axis=1), 1), 0.0)
