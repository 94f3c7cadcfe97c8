"""Coefficients with 1, d or d² entries along their last axis."""

import numpy as np

from offline.media.validity import InvalidCell
from schemas.arrays import Bools, Floats
from schemas.formulas import Program, as_matrices
from schemas.tensors import PRODUCT_NOISE, TINY, is_nearly_symmetric, least_eigenvalue, ratio


def narrowest(program: Program, dimension: int) -> Program:
    """A coefficient with as few entries as its formulas allow, since solvers are faster with fewer."""
    outputs = program.outputs
    if len(outputs) == dimension**2:
        others = [program.steps[step] for entry, step in enumerate(outputs) if entry % (dimension + 1)]
        if any(step.operation != "number" or step.value != 0 for step in others):
            return program
        outputs = outputs[:: dimension + 1]
    return program.select(outputs[:1] if len(set(outputs)) == 1 else outputs)


def narrowed(matrices: Floats, width: int) -> Floats:
    """(n, d, d) as entries (n, c), as few as serve but at least `width`."""
    d = matrices.shape[-1]
    if width == d * d or (matrices * (1 - np.eye(d))).any():
        return matrices.reshape(-1, d * d)
    entries = np.diagonal(matrices, axis1=1, axis2=2)
    return entries if width == d or (entries != entries[:, :1]).any() else entries[:, :1]


def is_full(coefficient: Floats, dimension: int) -> bool:
    return coefficient.shape[-1] == dimension**2


def diagonal(coefficient: Floats, dimension: int) -> Floats:
    """A view (..., d)."""
    if is_full(coefficient, dimension):
        return coefficient[..., :: dimension + 1]
    return np.broadcast_to(coefficient, (*coefficient.shape[:-1], dimension))


def is_symmetric(coefficient: Floats, dimension: int) -> Bools:
    """(...): but for rounding."""
    if is_full(coefficient, dimension):
        return is_nearly_symmetric(as_matrices(coefficient, dimension))
    return np.ones(coefficient.shape[:-1], dtype=bool)


def least_ratio(coefficient: Floats, reference: Floats) -> Floats:
    """(...): the largest t with a ≥ t·diag(reference), for a positive `reference` (..., d)."""
    d = reference.shape[-1]
    if not is_full(coefficient, d):
        entries = diagonal(coefficient, d)
        return np.minimum.reduce([entries[..., k] / reference[..., k] for k in range(d)])
    root = np.sqrt(reference)
    return least_eigenvalue(as_matrices(coefficient, d) / (root[..., :, None] * root[..., None, :]))


def is_diagonal(coefficient: Floats, dimension: int) -> bool:
    """Whether all of them are."""
    full = is_full(coefficient, dimension)
    return not full or not any(coefficient[..., k].any() for k in range(dimension**2) if k % (dimension + 1))


def diagonal_below(palette: Floats, dimension: int) -> Floats:
    """(P, d): for each symmetric row, the largest multiple of its diagonal that lies below it."""
    entries = diagonal(palette, dimension)
    if is_diagonal(palette, dimension):
        return entries
    # A zero on the diagonal has only zeros beside it, and must not limit the other entries.
    filled = as_matrices(palette, dimension) + (entries == 0)[..., None] * np.eye(dimension)
    share = least_ratio(filled.reshape(palette.shape), np.where(entries == 0, 1, entries))
    return entries * np.where(share > PRODUCT_NOISE, share, 0)[:, None]


def mirror_mismatch(dimension: int, entries: Floats, images: Floats, axis: int) -> Floats:
    """(n,): by what share `images` (n, c) differ from the reflections of `entries` along `axis`."""
    if not is_full(entries, dimension):
        return ratio(np.abs(entries - images), np.maximum(entries, images)).max(axis=1)
    signs = np.where(np.arange(dimension) == axis, -1, 1)
    roots = np.sqrt(np.maximum(diagonal(entries, dimension), diagonal(images, dimension)).clip(min=0))
    change = np.abs(as_matrices(entries, dimension) * np.outer(signs, signs) - as_matrices(images, dimension))
    return (change / (roots[:, None] * roots[..., None] + TINY)).max(axis=(1, 2))


def needs_voxel_solver(method: str, row: int = 0) -> InvalidCell:
    cause = f"the coefficient vanishes somewhere in the cell, which the {method} solver cannot handle"
    return InvalidCell(cause, 'Set method = "q1"', key="cell.method", row=row)
