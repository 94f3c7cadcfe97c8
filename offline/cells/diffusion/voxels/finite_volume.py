"""Two-point finite volumes with harmonic means on the faces. Their energy bounds A from below."""

import numpy as np

from offline.cells.diffusion.voxels.stencil import Stencil
from offline.cells.voxels.kernels import Span, Vectors, lean_kernel, sweep_chunks
from offline.cells.voxels.lanes import WIDTH, add_within, look_up, preceding, read, write
from offline.cells.voxels.lattice import CHUNK, VoxelLattice, kernel_labels
from schemas.arrays import Floats, Ints, Labels

#: The faces, their conductances, the strides, and the fluxes along x of the last group of points.
Data = tuple[Labels, Floats, Ints, Floats]


class TwoPoint(Stencil):
    """The face after point i along an axis has the conductance `conductances[axis, faces[axis, i]]`."""

    centred = True

    def __init__(self, lattice: VoxelLattice, labels: Labels, palette: Floats) -> None:
        super().__init__(lattice, labels, palette)
        d, outside, kinds = labels.ndim, len(palette), len(palette) + 1
        # Few phases make few kinds of face, and a byte then names each.
        by_pairs = kinds**2 <= min(256, lattice.size)
        count = kinds**2 if by_pairs else lattice.size + 1
        self.conductances = np.zeros((d, count))
        self.faces = np.full((d, lattice.chunks * CHUNK), count - 1, kernel_labels(count))
        labels = labels.astype(kernel_labels(kinds), copy=False)
        for axis, ends in enumerate(lattice.ends):
            before = (slice(None),) * axis
            rim = labels[*before, :1] if lattice.periodic else np.full_like(labels[*before, :1], outside)
            line = np.concatenate([labels, rim] if lattice.periodic else [rim, labels, rim], axis=axis)
            low, high = line[*before, :-1], line[*before, 1:]
            with np.errstate(divide="ignore"):
                halves = np.append(0.5 / np.abs(palette[:, d - 1 - axis]), 0 if ends == "fixed" else np.inf)
                if by_pairs:
                    self._faces_along(axis)[...] = low * kinds + high
                    self.conductances[axis, :-1] = 1 / np.add.outer(halves, halves).ravel()[:-1]
                else:
                    self._faces_along(axis)[...] = np.arange(low.size).reshape(low.shape)
                    self.conductances[axis, : low.size] = 1 / (halves[low] + halves[high]).ravel()

    def _lower_ends(self, axis: int) -> tuple[slice, ...]:
        unknowns = self.lattice.unknowns
        return (*unknowns[:axis], slice(-1), *unknowns[axis + 1 :])

    def _faces_along(self, axis: int) -> Labels:
        return self.faces[axis, : self.lattice.size].reshape(self.lattice.shape)[self._lower_ends(axis)]

    def sweep(self, vectors: Vectors, first: int, last: int) -> None:
        _sweep((self.faces, self.conductances, self.strides, np.zeros(WIDTH)), vectors, first, last)

    def at_centres(self, values: Floats) -> tuple[Floats, Floats]:
        box, fluxes = self.lattice.box(values), []
        for axis in reversed(range(box.ndim)):
            before = (slice(None),) * axis
            rise = np.diff(box, axis=axis, append=0)[self._lower_ends(axis)]
            flux = self.conductances[axis][self._faces_along(axis)] * rise
            if self.lattice.periodic:
                flux = np.concatenate([flux[*before, -1:], flux], axis=axis)
            fluxes.append((flux[*before, :-1] + flux[*before, 1:]) / 2)
        return box[self.lattice.unknowns], np.stack(fluxes, axis=-1)


@lean_kernel()
def _faces(data: Data, vectors: Vectors, start: int, span: Span) -> None:
    faces, table, strides, left = data
    u, load, x = vectors[0], vectors[1][0, span[0] : span[1]], len(strides) - 1
    # In a plane, the faces along z are those along y again, and are skipped.
    along_x, along_y, along_z, y, z = faces[x], faces[x - 1], faces[0], strides[x - 1], strides[0]
    in_x, in_y, in_z, earlier = table[x], table[x - 1], table[0], read(left, 0)
    for at in range(start, start + CHUNK, WIDTH):
        own, place = read(u, at), at - span[0]
        flux = look_up(along_x, at, in_x, 0) * (read(u, at + 1) - own)
        total, earlier = preceding(earlier, flux) - flux, flux
        flux = look_up(along_y, at, in_y, 0) * (read(u, at + y) - own)
        add_within(load, place + y, flux)
        if x == 2:
            total, flux = total - flux, look_up(along_z, at, in_z, 0) * (read(u, at + z) - own)
            add_within(load, place + z, flux)
        add_within(load, place, total - flux)
    write(left, 0, earlier)


@lean_kernel()
def _sweep(data: Data, vectors: Vectors, first: int, last: int) -> None:
    sweep_chunks(_faces, data, data[2][0], vectors, first, last)
