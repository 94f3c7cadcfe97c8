"""The real transforms that diagonalise the second difference along one axis of a lattice."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import fft, fftpack

from offline.cells.diffusion.voxels.lattice import Ends
from schemas.arrays import Floats

# Up to this length a matrix product is faster than an FFT of the same length.
LONGEST_DENSE = 100
# An FFT takes this many times as long if its length has a large prime factor.
AWKWARD_COST = 5


@dataclass(frozen=True)
class Transform:
    """`forward(values, axis=…)` and its transpose `backward`, for the last two axes, and the eigenvalues."""

    forward: Callable[..., Floats]
    backward: Callable[..., Floats]
    eigenvalues: Floats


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
        there, back = (fft.dct, fft.idct) if ends == "insulated" else (fft.dst, fft.idst)
        forward, backward = (partial(each, type=1 + centred, norm="ortho") for each in (there, back))
    # Between corner points, sines and cosines need an FFT of twice the length.
    cost = 1 if centred or ends == "periodic" else 2
    if voxels <= LONGEST_DENSE * cost * (1 if fft.next_fast_len(voxels) == voxels else AWKWARD_COST):
        matrix = forward(np.eye(len(waves)), axis=0).astype(dtype)
        transposed = np.ascontiguousarray(matrix.T)
        forward, backward = partial(_multiply, matrix, transposed), partial(_multiply, transposed, matrix)
    return Transform(forward, backward, 4 * np.sin(np.pi * waves / (2 * voxels)) ** 2)


def _multiply(matrix: Floats, transposed: Floats, values: Floats, axis: int) -> Floats:
    if axis == values.ndim - 1:
        return (values.reshape(-1, len(matrix)) @ transposed).reshape(values.shape)
    return matrix @ values


def _scaled(values: Floats, scale: Floats, axis: int) -> Floats:
    return values * scale.reshape(-1, *[1] * (values.ndim - 1 - axis))


def _fourier(scale: Floats, values: Floats, axis: int) -> Floats:
    return _scaled(fftpack.rfft(values, axis=axis), scale, axis)


def _inverse_fourier(scale: Floats, values: Floats, axis: int) -> Floats:
    return fftpack.irfft(_scaled(values, scale, axis), axis=axis, overwrite_x=True)


def _cosines(scale: Floats, values: Floats, axis: int) -> Floats:
    return fft.dct(_scaled(values, scale, axis), 1, axis=axis, norm="ortho")


def _inverse_cosines(scale: Floats, values: Floats, axis: int) -> Floats:
    return _scaled(fft.dct(values, 1, axis=axis, norm="ortho"), scale, axis)
