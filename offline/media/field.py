"""kind = "field": an array of coefficients over the whole domain. A cell is the part under one element."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline.geometry.cached_array import CachedArray
from offline.media.material import Material
from offline.media.microstructure import Plan, VoxelMedium, Voxels, pack
from offline.media.phases import of_drivers
from offline.media.setting import Setting, fingerprint
from offline.media.validity import check_averages
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, error_context, warn
from schemas.formulas import join
from schemas.inputs.microstructure import FieldKind
from schemas.readers.volumes import read_volume

# An element that ends inside voxels splits them, until its cell has about this many along that side.
SPLIT_UP_TO = 16
# In voxels: what coordinates lose when a mesh file holds them as text or in single precision.
ALIGNED = 1e-3


def _read_arrays(
    sources: Sequence[tuple[Path, str | None]],
    bounds: tuple[Floats, Floats],
    material: Material,
    order: str,
    key: str,
) -> NDArray[Any]:
    """(*grid, c), checked, from pairs of a file and the name of an array in it."""
    arrays = []
    for path, name in sources:
        with error_context(key=key):
            array, _ = read_volume(path, bounds, name, order)
        for component in range(array.shape[-1]):
            material.check(array[None, ..., component, None], key, partial(_place, path, order))
        arrays.append(array)
    if len({array.shape for array in arrays}) > 1:
        cause = f"the arrays have the shapes {' and '.join(str(array.shape[:-1]) for array in arrays)}"
        raise InputError(cause, "Give arrays of one shape", key=key)
    material.require_field(sum(array.shape[-1] for array in arrays), key)
    return np.concatenate(arrays, axis=-1)


def _place(path: Path, order: str, at: tuple[int, ...]) -> str:
    return f" in '{path.name}' at index {list(at[:0:-1] if order == 'x1-first' else at[1:])}"


class FieldMedium(VoxelMedium):
    """A state holds the drivers of the averages and then three numbers for each of x1, x2, x3.

    They are the parts into which a voxel is split, and the cell's two ends, counted in such parts.
    """

    measured = True
    by_element = True
    default_boundary = "mixed"
    default_reconstruction = {"degree": 0}  # noqa: RUF012

    def __init__(self, table: FieldKind, setting: Setting, material: Material) -> None:
        key = f"{setting.key}.file"
        self.material, self.key = material, setting.key
        material.require_field(len(table.file), key)
        if setting.size != 1:
            raise InputError("a field has no periods: each cell is its element", "Remove it", key="cell.size")
        wanted = setting.averages or {}
        self.average_names = list(wanted)
        averages = [setting.of_x(source, f"averages.{name}") for name, source in wanted.items()]
        self.drivers, (self.integrands,) = setting.separate([join(averages)])
        paths = [file.path.absolute() for file in table.file]
        names: Sequence[str | None] = table.field or (None,)
        sources = [(paths[i % len(paths)], names[i % len(names)]) for i in range(max(len(paths), len(names)))]
        arrays = partial(_read_arrays, sources, setting.bounds, material, table.order, key)
        self.array = CachedArray(arrays, ", ".join(file.public_name for file in table.file), key)
        self.counts = np.array(self.array.shape[-2::-1])
        self.lower, upper = np.array(setting.bounds)
        self.spacing = (upper - self.lower) / self.counts
        facts = (self.array.digest, self.spacing.tolist(), self.average_names)
        self.fingerprint = fingerprint(self.material, [self.integrands], "field", *facts)

    def plan(self, drivers: Floats, boxes: Floats | None = None) -> Plan:
        if boxes is None:
            cause = "a field is upscaled element by element, so it needs a sampling mesh, not a tolerance"
            raise InputError(cause, "Give sampling.divisions, the coarse grid", key=f"{self.key}.kind")
        ends = np.clip((boxes - self.lower) / self.spacing, 0, self.counts).swapaxes(0, 1)
        parts = most = np.ceil((SPLIT_UP_TO - ALIGNED) / np.maximum(ends[1] - ends[0], 1))
        for count in range(SPLIT_UP_TO, 0, -1):
            fits = (np.abs(ends * count - np.round(ends * count)) <= ALIGNED).all(axis=0)
            parts = np.where(fits & (count <= most), count, parts)
        first, last = np.floor(ends * parts + 0.5 + ALIGNED)
        first = np.minimum(first, self.counts * parts - 1)
        last = np.maximum(last, first + 1)
        shifts = np.abs([first, last] - ends * parts).max(axis=0)
        if (moved := (shifts > ALIGNED).any(axis=0)).any():
            warn(
                f"{self.key}: elements end inside voxels along x{moved.argmax() + 1}, so their cells are "
                "moved or resized by a few per cent. Choose divisions that divide "
                f"the array's {self.counts.tolist()} voxels."
            )
        return super().plan(np.concatenate([drivers, parts, first, last], axis=1))

    def _extent(self, state: Floats) -> Ints:
        return state[-3 * self.dimension :].astype(np.int64).reshape(3, self.dimension)

    def own_grid(self, state: Floats) -> tuple[int, ...]:
        _, first, last = self._extent(state)
        return tuple((last - first)[::-1].tolist())

    def voxels_in_a_run(self, state: Floats) -> int:
        return int((self.counts * self._extent(state)[0]).prod())

    def lengths(self, state: Floats) -> tuple[float, ...]:
        parts, first, last = self._extent(state)
        return tuple(((last - first) / parts * self.spacing).tolist())

    def own_voxels(self, state: Floats) -> Voxels:
        indices = [np.arange(first, last) // parts for parts, first, last in self._extent(state).T]
        return Voxels(*pack(self.array.get()[np.ix_(*indices[::-1])].astype(float)), exact=True)

    def averages(self, states: Floats) -> Floats:
        values = of_drivers(self.integrands, states)
        check_averages(values, [f"averages.{name}" for name in self.average_names])
        return values

    def describe(self) -> dict[str, Any]:
        return {"file": self.array.name, "voxels": self.counts.tolist()}
