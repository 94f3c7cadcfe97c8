"""Writing a store. Equal stores give equal files, byte for byte."""

import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from schemas.errors import SolverError
from schemas.files import replacing
from schemas.signals import defer_signals
from schemas.store import layout
from schemas.store.packing import encode, pack
from schemas.store.parts import Contents

# The oldest HDF5 file format whose metadata has checksums. Every MATLAB and Julia in use reads it.
_HDF5_FORMAT = ("v108", "v108")


def write_store(properties: Sequence[Contents], path: Path) -> None:
    arrays = {layout.PROPERTIES: encode([each.physics.name for each in properties])}
    for contents in properties:
        own, datasets = pack(contents), layout.layout_of(contents.physics, with_law=bool(contents.law))
        try:
            sizes = layout.check_shapes(datasets, {name: array.shape for name, array in own.items()})
            layout.check_values(datasets, own, sizes)
        except layout.Malformed as error:
            cause = f"the store is not valid, and was not written: {error}"
            raise SolverError(cause, "Report this, with the medium file", file=path) from None
        arrays |= {layout.group_of(contents.physics.name) + name: array for name, array in own.items()}
    checksums = {name: layout.checksum(array) for name, array in arrays.items()}
    arrays[layout.CHECKSUMS] = encode(json.dumps(checksums, indent=0))
    with replacing(path) as draft, _DeferredErrorFile(draft, "w+") as stream:
        with defer_signals(), h5py.File(stream, "w", libver=_HDF5_FORMAT) as file:
            file.attrs["format"] = layout.FORMAT
            file.attrs["version"] = np.array(layout.VERSION, dtype="<i8")
            _write_datasets(file, arrays)
        if stream.failure:
            raise stream.failure


def _write_datasets(file: h5py.File, arrays: layout.Arrays) -> None:
    timeless = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
    timeless.set_obj_track_times(False)
    for name, array in arrays.items():
        for group in reversed(Path(name).parents[:-1]):
            if group.as_posix() not in file:
                h5py.h5g.create(file.id, group.as_posix().encode(), gcpl=timeless)
        dtype = h5py.string_dtype("utf-8", array.itemsize) if array.dtype.kind == "S" else array.dtype
        file.create_dataset(name, data=array.view(dtype), track_times=False)


class _DeferredErrorFile(io.FileIO):
    """Keeps the first failure for later: HDF5 cannot close a file after one, and may crash at exit."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        whole = rest = memoryview(content).cast("B")
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0
