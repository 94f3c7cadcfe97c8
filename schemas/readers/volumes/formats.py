"""Opening a volume by its extension. Its size is known before its values are read, slice by slice."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from schemas import limits
from schemas.errors import InputError, error_context, silenced
from schemas.readers.volumes.folder import list_slices
from schemas.readers.volumes.grdecl import open_grdecl
from schemas.readers.volumes.hdf5 import open_hdf5
from schemas.readers.volumes.medical import open_metaimage, open_nrrd
from schemas.readers.volumes.pictures import PICTURES, TIFF, Palettes, open_picture, open_tiff, spans_files
from schemas.readers.volumes.raw import open_npy, open_raw
from schemas.readers.volumes.volume import Frame, Values, Volume
from schemas.readers.volumes.vtk import open_legacy_vtk, open_vti

_HDF5 = (".h5", ".hdf5")
_OF_NAMED_ARRAYS: dict[str, Callable[[Path, str | None], Volume]] = {
    ".vti": open_vti,
    ".vtk": open_legacy_vtk,
    ".grdecl": open_grdecl,
}
_OF_ONE_ARRAY = {
    ".npy": open_npy,
    ".nrrd": open_nrrd,
    ".nhdr": open_nrrd,
    ".mha": open_metaimage,
    ".mhd": open_metaimage,
}
#: The formats that hold their own shape.
SUFFIXES = (*PICTURES, *_OF_ONE_ARRAY, *_HDF5, *_OF_NAMED_ARRAYS)


@contextmanager
def open_volume(
    path: Path, d: int, field: str | None = None, shape: Sequence[int] | None = None, dtype: str | None = None
) -> Iterator[Volume]:
    """The array `field`, or the only one, for a domain of d dimensions.

    `shape`, along x1, x2, x3, and `dtype` describe a .raw file, and errors in them have those keys.
    """
    with ExitStack() as files:
        with _reading(path):
            if field is not None and path.suffix.lower() not in (*_HDF5, *_OF_NAMED_ARRAYS):
                raise InputError(f"field does not apply to '{path.name}', which has one array", "Remove it")
            if path.is_dir():
                volume = _open_folder(path, files, d)
            elif path.suffix.lower() == ".raw":
                volume = open_raw(path, shape, dtype)
            else:
                volume = _open_file(path, files, d, field, Palettes())
            if len(volume.shape) not in (2, 3) or min(*volume.shape, volume.components) < 1:
                cause = f"'{path.name}' has the shape {volume.shape}"
                raise InputError(cause, "Give one value for each voxel, in 2 or 3 dimensions")
            limits.require_within(prod(volume.shape), limits.VOXELS, "voxels", "Save a smaller part")
        if shape is not None and tuple(shape) != volume.shape[::-1]:
            cause = f"'{path.name}' has the shape {list(volume.shape[::-1])}, not {list(shape)}"
            raise InputError(cause, "Remove this key: only a .raw file needs it", key="shape")

        def read(index: int) -> Values:
            with _reading(path):
                values = np.asarray(volume.read(index))
                if values.dtype.kind not in "buif":
                    raise InputError(f"'{path.name}' holds {values.dtype} values", "Give real numbers")
                return values

        yield replace(volume, read=read)


def _open_file(path: Path, files: ExitStack, d: int, field: str | None, palettes: Palettes) -> Volume:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        remedy = f"Give a folder of slices, or one of {', '.join(SUFFIXES)} and .raw"
        raise InputError(f"'{path.name}' is no known kind of image", remedy)
    if suffix in PICTURES:
        return open_tiff(path, files, d, palettes) if suffix in TIFF else open_picture(path, files, palettes)
    with error_context(file=path):
        if suffix in _HDF5:
            return open_hdf5(path, field, files)
        return (
            _OF_ONE_ARRAY[suffix](path) if suffix in _OF_ONE_ARRAY else _OF_NAMED_ARRAYS[suffix](path, field)
        )


def _open_folder(path: Path, files: ExitStack, d: int) -> Volume:
    slices, palettes = list_slices(path), Palettes()
    with _reading(slices[0]):
        is_set = spans_files(slices[0])
        first = _open_file(slices[0], files, d if is_set else 2, None, palettes)
    if is_set:
        if prod(first.shape[:-2]) != len(slices):
            cause = (
                f"'{path.name}' has {len(slices)} files, but '{slices[0].name}' lists {first.shape[0]} planes"
            )
            raise InputError(cause, "Keep one series in the folder, or give one of its files in its place")
        return first
    plane = first.shape[-2:]

    def read(index: int) -> Values:
        # The first slice has given the warnings, which all the others would repeat.
        with _reading(slices[index]), ExitStack() as own, silenced():
            one = _open_file(slices[index], own, 2, None, palettes)
            if one.shape != plane:
                cause = f"'{slices[index].name}' has the shape {one.shape[::-1]}, not {plane[::-1]}"
                raise InputError(cause, "Give single slices of one size")
            return one.read(0)

    return replace(first, shape=(len(slices), *plane), read=read, frame=Frame(first.frame.spacing))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Decoders raise every kind of error on a damaged file. tifffile only logs some, and reads on."""
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        complaints.append(getattr(error, "strerror", None) or f"{type(error).__name__}: {error}")
    finally:
        logger.removeFilter(keep)
    if complaints:
        remedy = "Check that the file is whole, or save it again without compression"
        raise InputError(f"'{path.name}' cannot be read ({complaints[0][:200]})", remedy)
