"""Bilinear and trilinear elements on voxels, integrated exactly. Their energy bounds A from above.

In a voxel centred at 0, u = ū + x·gx + y·gy + z·gz + xy·gxy + xz·gxz + yz·gyz + xyz·gxyz. These monomials are
orthogonal, so the element matrix is a few sums and differences around one product with the coefficient.
"""

import itertools

import numpy as np

from offline.cells.diffusion.voxels.stencil import ROW, Stencil, sweep_chunks
from offline.cells.voxels.kernels import add_within, lean_kernel
from offline.cells.voxels.lattice import CHUNK, Vectors, VoxelLattice, kernel_labels
from schemas.arrays import Floats, Ints, Labels
from schemas.formulas import as_matrices

# Rows of the buffer: the coefficient's nine entries come first, then the loads on a voxel's corners.
LOADS = 9
# Products may fuse and vanish, but sums keep their order: differences of close values must come first.
FLAGS = {"contract", "nnan", "nsz"}


class Multilinear(Stencil):
    centred = False
    joins_corners = True

    def __init__(self, lattice: VoxelLattice, labels: Labels, palette: Floats) -> None:
        super().__init__(lattice, labels, palette)
        # Points on the upper faces start no voxel, so they get a void one.
        self.palette = np.concatenate([palette, np.zeros_like(palette[:1])])
        self.labels = np.full(lattice.chunks * CHUNK, len(palette), kernel_labels(len(self.palette)))
        self.voxels = self.labels[: lattice.size].reshape(lattice.shape)[(slice(-1),) * labels.ndim]
        self.voxels[...] = labels

    def sweep(self, vectors: Vectors, first: int, last: int) -> None:
        sweep = _sweep_squares if self.voxels.ndim == 2 else _sweep_cubes
        sweep(self.labels, self.palette, self.strides, vectors, first, last)

    def at_corner(self, values: Floats, corner: tuple[int, ...]) -> Floats:
        """(*grid): the field at this corner of each voxel."""
        return self.lattice.box(values)[tuple(slice(1, None) if up else slice(-1) for up in corner)]

    def at_centres(self, values: Floats) -> tuple[Floats, Floats]:
        d = self.voxels.ndim
        field, gradient = np.zeros(self.voxels.shape), np.zeros((*self.voxels.shape, d))
        for corner in itertools.product((0, 1), repeat=d):
            share = self.at_corner(values, corner) / 2**d
            field += share
            gradient += share[..., None] * (4 * np.array(corner[::-1]) - 2)
        return field, np.einsum("...ij,...j->...i", as_matrices(self.palette, d)[self.voxels], gradient)


@lean_kernel(inline="always")
def _look_up(labels: Labels, palette: Floats, width: int, buffer: Floats) -> None:
    for i in range(CHUNK):
        row = labels[i]
        for entry in range(width):
            buffer[entry * ROW + i] = palette[row, entry]


@lean_kernel(inline="always")
def _put(buffer: Floats, row: int, i: int, mean: float, slope: float) -> None:
    """The loads on the two ends of an edge along x."""
    buffer[(LOADS + 2 * row) * ROW + i] = mean - slope
    buffer[(LOADS + 2 * row + 1) * ROW + i + 1] = mean + slope


@lean_kernel(fastmath=FLAGS)
def _spread(buffer: Floats, row: int, load: Floats, place: int) -> None:
    low, high = buffer[(LOADS + 2 * row) * ROW :], buffer[(LOADS + 2 * row + 1) * ROW :]
    for i in range(CHUNK + 1):
        buffer[i] = low[i] + high[i]
    add_within(load, place, buffer[: CHUNK + 1])


@lean_kernel(fastmath=FLAGS)
def _squares(
    labels: Labels, palette: Floats, strides: Ints, u: Floats, start: int, b: Floats, load: Floats, place: int
) -> None:
    if palette.shape[1] == 2:
        _look_up(labels[start:], palette, 2, b)
        for i in range(CHUNK):
            b[3 * ROW + i], b[ROW + i], b[2 * ROW + i] = b[ROW + i], 0.0, 0.0
    else:
        _look_up(labels[start:], palette, 4, b)
    v = u[strides[0] :]
    for i in range(CHUNK):
        axx, axy, ayx, ayy = b[i], b[ROW + i], b[2 * ROW + i], b[3 * ROW + i]
        below, above = u[i + 1] - u[i], v[i + 1] - v[i]
        gx, gy = below + above, (v[i] - u[i]) + (v[i + 1] - u[i + 1])
        fx, fy = 0.25 * (axx * gx + axy * gy), 0.25 * (ayx * gx + ayy * gy)
        fxy = (1 / 12) * (axx + ayy) * (above - below)
        _put(b, 0, i, -fy, fx - fxy)
        _put(b, 1, i, fy, fx + fxy)
    _spread(b, 0, load, place)
    _spread(b, 1, load, place + strides[0])


@lean_kernel(inline="always")
def _cube(u: Floats, v: Floats, w: Floats, t: Floats, i: int, a: tuple[float, ...], b: Floats) -> None:
    """`u`, `v`, `w` and `t` hold the edges along x at (y, z) = (0, 0), (1, 0), (0, 1) and (1, 1)."""
    axx, axy, axz, ayx, ayy, ayz, azx, azy, azz = a
    du, dv, dw, dt = u[i + 1] - u[i], v[i + 1] - v[i], w[i + 1] - w[i], t[i + 1] - t[i]
    su, sv, sw, st = u[i + 1] + u[i], v[i + 1] + v[i], w[i + 1] + w[i], t[i + 1] + t[i]
    gx, gy, gz = (du + dv) + (dw + dt), (sv - su) + (st - sw), (sw - su) + (st - sv)
    gxy, gxz, gyz = (dv - du) + (dt - dw), (dw + dt) - (du + dv), (st - sw) - (sv - su)
    gxyz = (dt - dw) - (dv - du)
    fx = (1 / 16) * (axx * gx + axy * gy + axz * gz)
    fy = (1 / 16) * (ayx * gx + ayy * gy + ayz * gz)
    fz = (1 / 16) * (azx * gx + azy * gy + azz * gz)
    fxy = (1 / 48) * ((axx + ayy) * gxy + ayz * gxz + axz * gyz)
    fxz = (1 / 48) * ((axx + azz) * gxz + azy * gxy + axy * gyz)
    fyz = (1 / 48) * ((ayy + azz) * gyz + azx * gxy + ayx * gxz)
    fxyz = (1 / 144) * (axx + ayy + azz) * gxyz
    _put(b, 0, i, -fz - (fy - fyz), (fx - fxz) - (fxy - fxyz))
    _put(b, 1, i, -fz + (fy - fyz), (fx - fxz) + (fxy - fxyz))
    _put(b, 2, i, fz - (fy + fyz), (fx + fxz) - (fxy + fxyz))
    _put(b, 3, i, fz + (fy + fyz), (fx + fxz) + (fxy + fxyz))


@lean_kernel(fastmath=FLAGS)
def _cubes(
    labels: Labels, palette: Floats, strides: Ints, u: Floats, start: int, b: Floats, load: Floats, place: int
) -> None:
    v, w, t = u[strides[1] :], u[strides[0] :], u[strides[0] + strides[1] :]
    if palette.shape[1] == 3:
        _look_up(labels[start:], palette, 3, b)
        for i in range(CHUNK):
            _cube(u, v, w, t, i, (b[i], 0.0, 0.0, 0.0, b[ROW + i], 0.0, 0.0, 0.0, b[2 * ROW + i]), b)
    else:
        _look_up(labels[start:], palette, 9, b)
        for i in range(CHUNK):
            x = b[i], b[ROW + i], b[2 * ROW + i]
            y = b[3 * ROW + i], b[4 * ROW + i], b[5 * ROW + i]
            z = b[6 * ROW + i], b[7 * ROW + i], b[8 * ROW + i]
            _cube(u, v, w, t, i, x + y + z, b)
    for row in range(4):
        _spread(b, row, load, place + row % 2 * strides[1] + row // 2 * strides[0])


@lean_kernel()
def _sweep_squares(
    labels: Labels, palette: Floats, strides: Ints, vectors: Vectors, first: int, last: int
) -> None:
    sweep_chunks(_squares, labels, palette, strides, vectors, first, last)


@lean_kernel()
def _sweep_cubes(
    labels: Labels, palette: Floats, strides: Ints, vectors: Vectors, first: int, last: int
) -> None:
    sweep_chunks(_cubes, labels, palette, strides, vectors, first, last)
