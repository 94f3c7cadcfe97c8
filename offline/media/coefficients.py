"""Coefficients as arrays of 1, d or d² entries: checking, widening and packing them."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline.microstructure import InvalidCell
from schemas.arrays import Bools, Floats
from schemas.errors import format_point
from schemas.formulas.program import Program
from schemas.formulas.scope import as_matrices

# What a few dozen roundings can add up to, relative to the trace.
ROUNDING = 1e-14
# Finding a distinct value costs a pass over the voxels, so the search ends after this many.
FEW_VALUES = 16

Labels = NDArray[np.unsignedinteger[Any]]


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
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)
    return diagonal if width == d or (diagonal != diagonal[:, :1]).any() else diagonal[:, :1]


def widen(entries: Floats, width: int, dimension: int) -> Floats:
    """The same coefficients with `width` entries each."""
    if width == dimension**2:
        return as_matrices(entries, dimension).reshape(*entries.shape[:-1], width)
    return np.broadcast_to(entries, (*entries.shape[:-1], width))


def check(entries: Floats, dimension: int, key: str, place: Callable[[tuple[int, ...]], str]) -> None:
    """Refuse coefficients (n, ..., c) that are not finite and semidefinite. `place` words an index.

    Matrices that are symmetric up to rounding are made exactly so, in place.
    """
    if entries.size == 0:
        return
    is_matrix = entries.shape[-1] == dimension**2
    lowest = entries.min()
    if not (lowest > -np.inf and entries.max() < np.inf):
        invalid, fault = ~np.isfinite(entries).all(axis=-1), "is not finite"
        remedy = "Look for a division by zero, or a root, logarithm or quantile outside its range"
    elif is_matrix and (invalid := _indefinite(entries, dimension)).any():
        fault, remedy = "is not positive definite", "Its symmetric part must have no negative eigenvalue"
    elif not is_matrix and lowest < 0:
        invalid, fault, remedy = (entries < 0).any(axis=-1), "is negative", "Make it positive, or 0 in a void"
    else:
        return
    index = tuple(int(each) for each in np.unravel_index(invalid.argmax(), invalid.shape))
    shown = _format(entries[index], dimension)
    error = InvalidCell(f"the coefficient {fault}: it is {shown}{place(index)}", remedy, key=key)
    error.row = index[0]
    raise error


def check_averages(values: Floats, keys: Sequence[str]) -> None:
    """Refuse `values` (n, K) that are not finite. `keys` name the columns."""
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        remedy = "Make the formula finite in the whole cell"
        error = InvalidCell(f"the average is {values[row, column]}", remedy, key=keys[column])
        error.row = int(row)
        raise error


def _format(entries: Floats, dimension: int) -> str:
    if len(entries) == dimension**2:
        return "(" + ", ".join(format_point(row) for row in entries.reshape(dimension, dimension)) + ")"
    return format_point(entries) if len(entries) > 1 else f"{entries[0]:.6g}"


def _indefinite(entries: Floats, d: int) -> Bools:
    """Whether a principal minor of the symmetric part is negative. Also evens out rounding in `entries`."""
    diagonal = [entries[..., i * (d + 1)] for i in range(d)]
    trace = np.maximum(sum(diagonal), np.finfo(float).tiny)
    with np.errstate(over="ignore", invalid="ignore"):
        own = [each / trace for each in diagonal]
        minors, mixed = list(own), []
        for i, j in combinations(range(d), 2):
            upper, lower = entries[..., i * d + j], entries[..., j * d + i]
            mean = (upper + lower) / 2
            if (upper != lower).any():
                close = np.abs(upper - lower) <= ROUNDING * trace
                np.copyto(upper, mean, where=close)
                np.copyto(lower, mean, where=close)
            mixed.append(mean / trace)
            minors.append(own[i] * own[j] - mixed[-1] ** 2)
        if d == 3:
            (a, b, c), (ab, ac, bc) = own, mixed
            minors.append(a * b * c + 2 * ab * ac * bc - a * bc**2 - b * ac**2 - c * ab**2)
    invalid = np.zeros(trace.shape, dtype=bool)
    for minor in minors:
        invalid |= ~(minor >= -ROUNDING)
    return invalid


def label_type(count: int) -> np.dtype[Any]:
    return np.min_scalar_type(max(count - 1, 0))


def pack(entries: Floats) -> tuple[Labels, Floats]:
    """Labels (*grid) and a palette (P, c) for coefficients (*grid, c). Few values give a short palette."""
    rows = entries.reshape(-1, entries.shape[-1])
    labels = np.zeros(len(rows), dtype=np.uint8)
    pending = np.ones(len(rows), dtype=bool)
    firsts: list[int] = []
    while len(firsts) < FEW_VALUES:
        firsts.append(int(pending.argmax()))
        same = np.logical_and.reduce([column == column[firsts[-1]] for column in rows.T])
        np.putmask(labels, same, len(firsts) - 1)
        pending &= ~same
        if not pending.any():
            return labels.reshape(entries.shape[:-1]), rows[firsts]
    return np.arange(len(rows), dtype=label_type(len(rows))).reshape(entries.shape[:-1]), rows
