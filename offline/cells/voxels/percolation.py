"""The directions in which the conducting voxels of a cell form a path."""

from collections import defaultdict

import numpy as np

from schemas.arrays import Bools, Floats, Ints


def open_directions(conducts: Bools, boundary: str, *, corners: bool) -> Floats:
    """The orthogonal projector (d, d) onto the directions, counted in voxels, that flux can take.

    Voxels touch through faces, and with `corners` through edges and corners too.
    """
    from scipy import ndimage

    d = conducts.ndim
    if boundary == "dirichlet":
        # The boundary itself joins all pieces that touch it.
        return np.eye(d)
    if boundary == "periodic":
        conducts = np.pad(conducts, [(0, 1)] * d, mode="wrap")
    pieces, _ = ndimage.label(conducts, ndimage.generate_binary_structure(d, d if corners else 1))
    faces = [(pieces.take(0, axis), pieces.take(-1, axis)) for axis in reversed(range(d))]
    if boundary == "mixed":
        return np.diag([float(np.intersect1d(low, high).any()) for low, high in faces])
    windings = _windings(faces)
    used, rank = windings.any(axis=0), np.linalg.matrix_rank(windings)
    if rank == used.sum():
        return np.diag(used.astype(float))
    spanning = np.linalg.svd(windings * (np.array(pieces.shape[::-1]) - 1))[2][:rank] * used
    return spanning.T @ spanning


def _windings(faces: list[tuple[Ints, Ints]]) -> Ints:
    """(m, d): how often closed paths wind around the cell, given the pieces that meet on opposite faces."""
    d = len(faces)
    neighbours = defaultdict(list)
    for shift, (low, high) in zip(np.eye(d, dtype=np.int64), faces, strict=True):
        for here, there in set(zip(high[high > 0].tolist(), low[low > 0].tolist(), strict=True)):
            neighbours[here].append((there, shift))
            neighbours[there].append((here, -shift))
    found, copies = {(0,) * d}, {}
    for seed in neighbours:
        if seed in copies:
            continue
        copies[seed], waiting = np.zeros(d, np.int64), [seed]
        while waiting:
            here = waiting.pop()
            for there, shift in neighbours[here]:
                if there in copies:
                    found.add(tuple(copies[here] + shift - copies[there]))
                else:
                    copies[there] = copies[here] + shift
                    waiting.append(there)
    return np.array(sorted(found))
