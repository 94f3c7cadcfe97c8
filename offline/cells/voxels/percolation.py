"""The directions in which the conducting voxels of a cell form a path."""

from collections import defaultdict

import numpy as np

from schemas.arrays import Bools, Floats, Ints


def open_directions(conducts: Bools, boundary: str, *, corners: bool) -> Floats:
    """The orthogonal projector (d, d) onto the directions, counted in voxels, that flux can take.

    Voxels touch through faces, and with `corners` through edges and corners too.
    """
    if boundary == "dirichlet":
        # The boundary itself joins all pieces that touch it.
        return np.eye(conducts.ndim)
    return _trace(conducts, boundary, corners)[0]


def connected_paths(conducts: Bools, boundary: str, *, corners: bool) -> tuple[Floats, Bools]:
    """`open_directions` of a periodic or mixed cell, and the voxels that are joined to a path."""
    projector, pieces, leading = _trace(conducts, boundary, corners)
    connected = np.empty(conducts.shape, dtype=bool)
    # Slice by slice, since indexing makes a wide copy of the labels.
    for plane, own in zip(connected, pieces[tuple(map(slice, conducts.shape))], strict=True):
        plane[...] = leading[own]
    return projector, connected


def _trace(conducts: Bools, boundary: str, corners: bool) -> tuple[Floats, Ints, Bools]:
    """The projector, the piece of each voxel, and whether each piece is joined to a path."""
    from scipy import ndimage

    d = conducts.ndim
    if boundary == "periodic":
        conducts = np.pad(conducts, [(0, 1)] * d, mode="wrap")
    pieces, count = ndimage.label(conducts, ndimage.generate_binary_structure(d, d if corners else 1))
    faces = [(pieces.take(0, axis), pieces.take(-1, axis)) for axis in reversed(range(d))]
    leading = np.zeros(count + 1, dtype=bool)
    if boundary == "mixed":
        through = [np.intersect1d(low[low > 0], high) for low, high in faces]
        leading[np.concatenate(through)] = True
        return np.diag([float(len(each) > 0) for each in through]), pieces, leading
    windings = _windings(faces, leading)
    used, rank = windings.any(axis=0), np.linalg.matrix_rank(windings)
    if rank == used.sum():
        return np.diag(used.astype(float)), pieces, leading
    spanning = np.linalg.svd(windings * (np.array(pieces.shape[::-1]) - 1))[2][:rank] * used
    return spanning.T @ spanning, pieces, leading


def _windings(faces: list[tuple[Ints, Ints]], leading: Bools) -> Ints:
    """(m, d): how often closed paths wind around the cell, given the pieces that meet on opposite faces.

    The pieces that are joined to such a path are marked in `leading`.
    """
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
        joined, winds = [seed], False
        while waiting:
            here = waiting.pop()
            for there, shift in neighbours[here]:
                if there in copies:
                    found.add(winding := tuple(copies[here] + shift - copies[there]))
                    winds |= any(winding)
                else:
                    copies[there] = copies[here] + shift
                    waiting.append(there)
                    joined.append(there)
        leading[joined] = winds
    return np.array(sorted(found))
