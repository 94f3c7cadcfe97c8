"""Bilinear and trilinear elements on voxels, integrated exactly. Their energy bounds A from above.

In a voxel centred at 0, u = ū + x·gx + y·gy + z·gz + xy·gxy + xz·gxz + yz·gyz + xyz·gxyz. These monomials are
orthogonal, so the element matrix is a few sums and differences around one product with the coefficient.
"""

import itertools

import numpy as np

from offline.cells.diffusion.voxels.stencil import Stencil
from offline.cells.voxels.kernels import Span, Vectors, lean_kernel, meets_matter, sweep_chunks
from offline.cells.voxels.lanes import WIDTH, Lanes, add_within, look_up, preceding, read, write
from offline.cells.voxels.lattice import CHUNK, VoxelLattice, kernel_labels
from schemas.arrays import Floats, Ints, Labels
from schemas.formulas import as_matrices

#: The labels, the table (1, d or d², labels) of coefficients, the strides, and what the last group of voxels
#: leaves on the upper ends of its edges along x.
Data = tuple[Labels, Floats, Ints, Floats]


class Multilinear(Stencil):
    centred = False
    joins_corners = True

    def __init__(self, lattice: VoxelLattice, labels: Labels, palette: Floats) -> None:
        super().__init__(lattice, labels, palette)
        conducts = palette.any(axis=1)
        self.palette = np.concatenate([np.zeros_like(palette[:1]), palette[conducts]])
        is_scalar = palette.shape[1] == labels.ndim and (palette == palette[:, :1]).all()
        self.table = np.ascontiguousarray(self.palette.T[: 1 if is_scalar else None])
        self.labels, self.voxels = lattice.label_points(labels, conducts, kernel_labels(len(self.palette)))

    def sweep(self, vectors: Vectors, first: int, last: int) -> None:
        sweep = _sweep_squares if self.voxels.ndim == 2 else _sweep_cubes
        sweep((self.labels, self.table, self.strides, np.zeros(4 * WIDTH)), vectors, first, last)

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


@lean_kernel()
def _entry(data: Data, at: int, column: int) -> Lanes:
    return look_up(data[0], at, data[1], column * data[1].shape[1])


@lean_kernel()
def _put(left: Floats, edge: int, load: Floats, place: int, mean: Lanes, slope: Lanes) -> None:
    """Add the loads on the two ends of an edge along x. That on the last voxel's upper end is `left`."""
    add_within(load, place, (mean - slope) + preceding(read(left, edge * WIDTH), mean + slope))
    write(left, edge * WIDTH, mean + slope)


@lean_kernel()
def _squares(data: Data, vectors: Vectors, start: int, span: Span) -> None:
    labels, table, strides, left = data
    u, load, y = vectors[0], vectors[1][0, span[0] : span[1]], strides[0]
    for at in range(start, start + CHUNK, WIDTH):
        if not meets_matter(labels, at):
            continue
        u0, u1, v0, v1 = read(u, at), read(u, at + 1), read(u, at + y), read(u, at + y + 1)
        gx, gy = 0.25 * ((u1 - u0) + (v1 - v0)), 0.25 * ((v0 - u0) + (v1 - u1))
        axx, ayy = _entry(data, at, 0), _entry(data, at, len(table) - 1)
        fx, fy, fxy = axx * gx, ayy * gy, (1 / 12) * (axx + ayy) * ((v1 - v0) - (u1 - u0))
        if len(table) == 4:
            fx, fy = fx + _entry(data, at, 1) * gy, fy + _entry(data, at, 2) * gx
        _put(left, 0, load, at - span[0], -1 * fy, fx - fxy)
        _put(left, 1, load, at - span[0] + y, fy, fx + fxy)


@lean_kernel()
def _cubes(data: Data, vectors: Vectors, start: int, span: Span) -> None:
    """u, v, w and t are the edges along x at (y, z) = (0, 0), (1, 0), (0, 1) and (1, 1)."""
    labels, table, strides, left = data
    u, load, y, z = vectors[0], vectors[1][0, span[0] : span[1]], strides[1], strides[0]
    for at in range(start, start + CHUNK, WIDTH):
        if not meets_matter(labels, at):
            continue
        u0, u1, v0, v1 = read(u, at), read(u, at + 1), read(u, at + y), read(u, at + y + 1)
        w0, w1, t0, t1 = read(u, at + z), read(u, at + z + 1), read(u, at + y + z), read(u, at + y + z + 1)
        du, dv, dw, dt, su, sv, sw, st = (
            u1 - u0,
            v1 - v0,
            w1 - w0,
            t1 - t0,
            u1 + u0,
            v1 + v0,
            w1 + w0,
            t1 + t0,
        )
        gx, gy, gz = (du + dv) + (dw + dt), (sv - su) + (st - sw), (sw - su) + (st - sv)
        gxy, gxz, gyz = (dv - du) + (dt - dw), (dw + dt) - (du + dv), (st - sw) - (sv - su)
        gxyz = (dt - dw) - (dv - du)
        axx = ayy = azz = _entry(data, at, 0)
        if len(table) > 1:
            ayy, azz = _entry(data, at, len(table) // 2), _entry(data, at, len(table) - 1)
        fx, fy, fz = axx * gx, ayy * gy, azz * gz
        fxy, fxz, fyz = (axx + ayy) * gxy, (axx + azz) * gxz, (ayy + azz) * gyz
        fxyz = (1 / 144) * (axx + ayy + azz) * gxyz
        if len(table) == 9:
            axy, axz, ayx = _entry(data, at, 1), _entry(data, at, 2), _entry(data, at, 3)
            ayz, azx, azy = _entry(data, at, 5), _entry(data, at, 6), _entry(data, at, 7)
            fx, fy, fz = fx + axy * gy + axz * gz, fy + ayx * gx + ayz * gz, fz + azx * gx + azy * gy
            fxy, fxz, fyz = (
                fxy + ayz * gxz + axz * gyz,
                fxz + azy * gxy + axy * gyz,
                fyz + azx * gxy + ayx * gxz,
            )
        fx, fy, fz, fxy, fxz, fyz = (
            1 / 16 * fx,
            1 / 16 * fy,
            1 / 16 * fz,
            1 / 48 * fxy,
            1 / 48 * fxz,
            1 / 48 * fyz,
        )
        place = at - span[0]
        _put(left, 0, load, place, (fyz - fy) - fz, (fx - fxz) - (fxy - fxyz))
        _put(left, 1, load, place + y, (fy - fyz) - fz, (fx - fxz) + (fxy - fxyz))
        _put(left, 2, load, place + z, fz - (fy + fyz), (fx + fxz) - (fxy + fxyz))
        _put(left, 3, load, place + y + z, fz + (fy + fyz), (fx + fxz) + (fxy + fxyz))


@lean_kernel()
def _sweep_squares(data: Data, vectors: Vectors, first: int, last: int) -> None:
    sweep_chunks(_squares, data, 1 + data[2][0], vectors, first, last)


@lean_kernel()
def _sweep_cubes(data: Data, vectors: Vectors, first: int, last: int) -> None:
    sweep_chunks(_cubes, data, 1 + data[2][0] + data[2][1], vectors, first, last)
