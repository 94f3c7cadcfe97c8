"""The real transforms that diagonalise the second difference along one axis of a lattice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy  # Its parts load when they are first used, and butterflies need none.

from offline.cells.voxels.butterflies import Butterflies, Columns, fourier_butterflies, prime_factors
from offline.cells.voxels.lattice import Ends
from schemas.arrays import Floats

# Up to this length a matrix product is faster than an FFT of the same length.
LONGEST_DENSE = 100
# An FFT takes this many times as long if its length has a large prime factor.
AWKWARD_COST = 5
# Between these lengths butterflies beat both, if their prime factors add up to at most this share of it.
BUTTERFLY_LENGTHS, BUTTERFLY_SHARE = range(32, 513), 0.32
# Values that are transformed at once: with their copies they fill the second-level cache.
SLAB_VALUES = 50_000
# With thinner slabs of large slices, threads lose a tenth of their time waiting for the interpreter's lock.
FEWEST_SLICES = 4

Step = Callable[..., Floats] | Butterflies


@dataclass(frozen=True)
class Transform:
    """`forward(values, axis=…)` and its transpose `backward`, for the last two axes, and the eigenvalues."""

    forward: Step
    backward: Step
    eigenvalues: Floats


def transform_into(out: Floats, values: Floats, steps: Sequence[Step], first: int) -> None:
    """Set `out` to `values` after the `steps`, along the axes from `first` on."""
    for axis, step in enumerate(steps, start=first):
        is_last = axis == first + len(steps) - 1
        if is_last and isinstance(step, Butterflies) and out.flags.c_contiguous:
            step(values, axis, out)
            return
        values = step(values, axis=axis)
    out[...] = values


def transform_columns(step: Step, source: Columns, target: Columns, count: int) -> None:
    """Set `count` columns of the `target` to the transforms of those of the `source`."""
    if isinstance(step, Butterflies):
        step.on_columns(source, target, count)
    else:
        (values, start), (out, at) = source, target
        out[:, at : at + count] = step(values[:, start : start + count], axis=0)


def slab_thickness(slice_size: int) -> int:
    """How many slices to transform at once."""
    return max(FEWEST_SLICES, SLAB_VALUES // max(slice_size, 1))


@lru_cache(maxsize=32)
def transform(voxels: int, ends: Ends, centred: bool, dtype: Any) -> Transform:
    if ends == "periodic":
        waves = 2 * ((np.arange(voxels) + 1) // 2)
        scale = np.sqrt(np.where((waves == 0) | (waves == voxels), 1, 2) / voxels).astype(dtype)
        forward, backward = partial(_fourier, scale), partial(_inverse_fourier, 1 / scale)
    elif ends == "insulated" and not centred:
        # The two end points have half an element each.
        waves = np.arange(voxels + 1)
        scale = np.sqrt(np.where(waves % voxels == 0, 2, 1)).astype(dtype)
        forward, backward = partial(_cosines, scale), partial(_inverse_cosines, scale)
    else:
        waves = np.arange(voxels) if ends == "insulated" else np.arange(1, voxels + centred)
        there, back = (
            (scipy.fft.dct, scipy.fft.idct) if ends == "insulated" else (scipy.fft.dst, scipy.fft.idst)
        )
        forward, backward = (partial(each, type=1 + centred, norm="ortho") for each in (there, back))
    eigenvalues = 4 * np.sin(np.pi * waves / (2 * voxels)) ** 2
    if not len(waves):
        return _dense(np.zeros((0, 0), dtype), eigenvalues)
    if ends == "periodic" and _suits_butterflies(voxels):
        butterflies = fourier_butterflies(voxels, dtype)
        return Transform(butterflies, butterflies.transposed, eigenvalues)
    if _is_short(voxels, ends, centred=centred):
        return _dense(forward(np.eye(len(waves)), axis=0).astype(dtype), eigenvalues)
    return Transform(forward, backward, eigenvalues)


@lru_cache(maxsize=32)
def displacement_transform(voxels: int, ends: Ends, is_along: bool, dtype: Any) -> Transform:
    """That of one component of a vector on corner points. All components get the same waves in one order.

    The component that `is_along` the axis is a quarter period behind the others, so that its derivative is
    their wave times sin θ. Waves that its ends forbid are 0.
    """
    plain, waves = transform(voxels, ends, False, dtype), np.arange(voxels + (ends != "periodic"))
    if ends == "periodic":
        if not is_along:
            return plain
        # The transform gives the mean, then each cosine and minus its sine, then perhaps the shortest wave.
        is_paired = (waves > 0) & (waves < voxels - 1 + voxels % 2)
        sources = np.where(is_paired, waves - 1 + 2 * (waves % 2), waves)
        signs, eigenvalues = np.where(is_paired & (waves % 2 == 1), -1, 1), plain.eigenvalues
        if isinstance(plain.forward, Butterflies):
            butterflies = plain.forward.reordered(sources, signs)
            return Transform(butterflies, butterflies.transposed, eigenvalues)
    else:
        sources, eigenvalues = waves - (ends == "fixed"), 4 * np.sin(np.pi * waves / (2 * voxels)) ** 2
        signs = waves % voxels > 0 if ends == "fixed" else np.full(len(waves), -1 if is_along else 1)
    sources, signs = sources.clip(0, len(plain.eigenvalues) - 1), signs.astype(dtype)
    targets = np.flatnonzero(signs)[np.argsort(sources[signs != 0])]

    def forward(values: Floats, axis: int) -> Floats:
        return _scaled(plain.forward(values, axis=axis).take(sources, axis), signs, axis)

    def backward(values: Floats, axis: int) -> Floats:
        return plain.backward(_scaled(values.take(targets, axis), signs[targets], axis), axis=axis)

    if not len(targets):
        return _dense(np.zeros((len(waves), 0), dtype), eigenvalues)
    if _is_short(voxels, ends, centred=False):
        return _dense(forward(np.eye(len(targets), dtype=dtype), 0), eigenvalues)
    return Transform(forward, backward, eigenvalues)


@lru_cache(maxsize=32)
def face_transform(voxels: int, ends: Ends) -> Transform:
    """That of the faces across an axis, whose waves are the differences of those of the voxels' centres."""
    if ends != "periodic":
        return transform(voxels, "insulated" if ends == "fixed" else "fixed", False, float)
    plain = transform(voxels, ends, True, float)
    angles = np.pi * np.arange(1, (voxels + 1) // 2) / voxels
    real, imaginary = slice(1, 2 * len(angles), 2), slice(2, 2 * len(angles) + 1, 2)

    def rotated(values: Floats, axis: int, sign: int) -> Floats:
        """The difference multiplies a wave by i·exp(iθ/2), and the shortest one by −1."""
        waves = np.moveaxis(values, axis, -1)
        cosines, sines, found = -np.sin(angles), sign * np.cos(angles), -waves
        found[..., 0] = waves[..., 0]
        found[..., real] = cosines * waves[..., real] - sines * waves[..., imaginary]
        found[..., imaginary] = sines * waves[..., real] + cosines * waves[..., imaginary]
        return np.moveaxis(found, -1, axis)

    def forward(values: Floats, axis: int) -> Floats:
        return rotated(plain.forward(values, axis=axis), axis, 1)

    def backward(values: Floats, axis: int) -> Floats:
        return plain.backward(rotated(values, axis, -1), axis=axis)

    if isinstance(plain.forward, Butterflies):
        butterflies = plain.forward.followed_by(rotated(np.eye(voxels), 0, 1))
        return Transform(butterflies, butterflies.transposed, plain.eigenvalues)
    if _is_short(voxels, ends, centred=True):
        return _dense(forward(np.eye(voxels), 0), plain.eigenvalues)
    return Transform(forward, backward, plain.eigenvalues)


def _suits_butterflies(voxels: int) -> bool:
    return voxels in BUTTERFLY_LENGTHS and sum(prime_factors(voxels)) <= BUTTERFLY_SHARE * voxels


def _is_short(voxels: int, ends: Ends, *, centred: bool) -> bool:
    # Between corner points, sines and cosines need an FFT of twice the length.
    cost = 1 if centred or ends == "periodic" else 2
    return voxels <= LONGEST_DENSE * cost * (1 if scipy.fft.next_fast_len(voxels) == voxels else AWKWARD_COST)


def _dense(matrix: Floats, eigenvalues: Floats) -> Transform:
    transposed = np.ascontiguousarray(matrix.T)
    return Transform(
        partial(_multiply, matrix, transposed), partial(_multiply, transposed, matrix), eigenvalues
    )


def _multiply(matrix: Floats, transposed: Floats, values: Floats, axis: int) -> Floats:
    if axis == values.ndim - 1:
        return (values.reshape(-1, len(transposed)) @ transposed).reshape(*values.shape[:-1], -1)
    return matrix @ values


def _scaled(values: Floats, scale: Floats, axis: int) -> Floats:
    return values * scale.reshape(-1, *[1] * (values.ndim - 1 - axis))


def _fourier(scale: Floats, values: Floats, axis: int) -> Floats:
    return _scaled(scipy.fftpack.rfft(values, axis=axis), scale, axis)


def _inverse_fourier(scale: Floats, values: Floats, axis: int) -> Floats:
    return scipy.fftpack.irfft(_scaled(values, scale, axis), axis=axis, overwrite_x=True)


def _cosines(scale: Floats, values: Floats, axis: int) -> Floats:
    return scipy.fft.dct(_scaled(values, scale, axis), 1, axis=axis, norm="ortho")


def _inverse_cosines(scale: Floats, values: Floats, axis: int) -> Floats:
    return _scaled(scipy.fft.dct(values, 1, axis=axis, norm="ortho"), scale, axis)
