"""Symmetric tensors as vectors of k = 3 or 6 entries, in the order 11, 22, 12 or 11, 22, 33, 23, 13, 12.

Inside the program they are in Mandel's notation, whose shear entries are √2 times the tensor's. Products and
rotations then work as for any vector. Users see Voigt's, with engineering shear strains.
"""

import math

import numpy as np

from schemas.arrays import Floats

#: By dimension: the row and column of each entry.
PAIRS = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}
#: By the number of entries.
DIMENSIONS = {3: 2, 6: 3}


def weights(size: int) -> Floats:
    """(k,): Mandel stress = weights · Voigt stress, and Voigt strain = weights · Mandel strain."""
    return np.array([1.0 if i == j else math.sqrt(2) for i, j in PAIRS[DIMENSIONS[size]]])


def identity(size: int) -> Floats:
    return (np.arange(size) < DIMENSIONS[size]).astype(float)


def stiffness_to_voigt(stiffness: Floats) -> Floats:
    return stiffness / _matrix_weights(stiffness.shape[-1])


def stiffness_from_voigt(stiffness: Floats) -> Floats:
    return stiffness * _matrix_weights(stiffness.shape[-1])


def to_mandel(tensors: Floats) -> Floats:
    """(..., k): the symmetric part of `tensors` (..., d, d)."""
    rows, columns = np.transpose(PAIRS[tensors.shape[-1]])
    return (tensors[..., rows, columns] + tensors[..., columns, rows]) / 2 * weights(len(rows))


def from_mandel(vectors: Floats) -> Floats:
    """(..., d, d)."""
    d = DIMENSIONS[vectors.shape[-1]]
    rows, columns = np.transpose(PAIRS[d])
    tensors = np.empty((*vectors.shape[:-1], d, d))
    tensors[..., rows, columns] = tensors[..., columns, rows] = vectors / weights(len(rows))
    return tensors


def mandel_rotation(rotations: Floats) -> Floats:
    """(..., k, k): how the linear maps `rotations` (..., d, d) act on Mandel vectors."""
    first, second = np.transpose(PAIRS[rotations.shape[-1]])
    # With the batch last, numpy works on long rows.
    entries = np.ascontiguousarray(np.moveaxis(rotations, (-2, -1), (0, 1)))
    upper, lower = entries[first], entries[second]
    sums = upper[:, first] * lower[:, second] + upper[:, second] * lower[:, first]
    return np.ascontiguousarray(np.moveaxis(sums, (0, 1), (-2, -1))) * (_matrix_weights(len(first)) / 2)


def _matrix_weights(size: int) -> Floats:
    # The product of two roots is not quite 2.
    squares = 2 - identity(size)
    return np.sqrt(np.outer(squares, squares))
