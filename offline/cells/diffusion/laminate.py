"""The coefficient of a voxel whose phases lie in parallel layers."""

import numpy as np

from offline.cells.diffusion.staircase import corrections
from offline.geometry.quadrature import VoxelQuadrature
from schemas.arrays import Floats
from schemas.formulas.scope import as_matrices
from schemas.tensors import ratio


def laminate(quadrature: VoxelQuadrature, entries: Floats, normals: Floats) -> Floats:
    """A = ⟨a − a n nᵀa / α⟩ + ⟨a n / α⟩⟨nᵀa / α⟩ / ⟨1 / α⟩, with α = nᵀa n and unit `normals` n (m, d).

    `entries` (q, c) is a at the quadrature's points. The first term, the last factor and n itself are
    corrected for the staircase.
    """
    d = normals.shape[1]
    if entries.shape[1] == 1:
        normals, gain, resistance = _corrected(quadrature, entries[:, 0], normals)
        along = quadrature.mean(entries[:, 0]) * gain
        change = _harmonic(quadrature, entries[:, 0], resistance) - along
        return along[:, None, None] * np.eye(d) + change[:, None, None] * _outer(normals, normals)
    matrices = as_matrices(entries, d)
    normals, gain, resistance = _corrected(
        quadrature, _across(matrices, normals[quadrature.owners])[0], normals
    )
    normal, column, row = _across(matrices, normals[quadrature.owners])
    along = quadrature.mean(matrices - _outer(column, row) * normal[:, None, None]) * gain[:, None, None]
    across = _harmonic(quadrature, normal, resistance)
    return along + _outer(quadrature.mean(column), quadrature.mean(row)) * across[:, None, None]


def _across(matrices: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """α, a n / α and nᵀa / α at each point. A void gives zeros."""
    column, row = (matrices * normals[:, None, :]).sum(axis=2), (matrices * normals[:, :, None]).sum(axis=1)
    normal = np.maximum((column * normals).sum(axis=1), 0)
    return normal, ratio(column, normal[:, None]), ratio(row, normal[:, None])


def _corrected(quadrature: VoxelQuadrature, values: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """The tilted normals, the factor along the layers, and the resistance to add across them, given α."""
    mean, (low, high) = quadrature.mean(values), quadrature.extremes(values)
    mixed = (low > 0) & (low < high)
    beta, gamma, tilted = np.zeros(len(mean)), np.zeros(len(mean)), normals.copy()
    beta[mixed], gamma[mixed], tilts = corrections(normals[mixed], high[mixed] / low[mixed])
    tilted[mixed] += tilts
    # f(1 − f)(high − low) for two phases.
    spread = np.clip(ratio(high - mean, high - low), 0, 1) * np.maximum(mean - low, 0)
    tilted = ratio(tilted, np.linalg.norm(tilted, axis=1, keepdims=True))
    return tilted, 1 + beta * ratio(spread, mean), gamma * ratio(ratio(spread, high), low)


def _harmonic(quadrature: VoxelQuadrature, values: Floats, resistance: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (quadrature.mean(1 / np.abs(values)) + resistance)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]
