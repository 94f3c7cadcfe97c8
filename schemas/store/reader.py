"""Reading a store that may have come from anywhere. Nothing is followed, run or trusted."""

import math
import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
from numpy.typing import NDArray

from schemas.errors import InputError, error_context
from schemas.physics import CONDUCTION, PHYSICS
from schemas.resources import free_memory, require_memory
from schemas.signals import defer_signals
from schemas.store import layout
from schemas.store.layout import Malformed
from schemas.store.packing import decode, unpack
from schemas.store.parts import Contents

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The size of the first heap of texts, which the writer puts within as many bytes of the start.
_HEAP_BYTES = 4096
# These are part of HDF5 itself. Any other filter may load a plugin.
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
# gzip shrinks nothing by more than this factor, and a chunk takes at least its address in the index.
_MOST_SHRINKING, _ADDRESS_BYTES = 1032, 8
_FETCH_AGAIN = "Copy it again from its source, or build it again with offline run"
_GIVE_A_STORE = "Give the .h5 file that offline run wrote"
# What h5py turns the errors of HDF5 into.
_HDF5_ERRORS = (OSError, RuntimeError, LookupError, ValueError, TypeError, OverflowError)


def read_store(path: Path) -> list[Contents]:
    """One for each property that this program knows."""
    with error_context(file=path):
        if not os.path.isfile(path):  # noqa: PTH113  Path.is_file raises on overlong names.
            cause = "is not a file" if os.path.exists(path) else "there is no such store"  # noqa: PTH110
            raise InputError(cause, "Check the path, or build the store with offline run")
        try:
            # Through our own descriptor HDF5 takes no lock, and keeps this file if another replaces it.
            stream = path.open("rb")
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror})", "Check its permissions") from None
        with stream:
            return _read(stream)


def _read(stream: BinaryIO) -> list[Contents]:
    size = os.fstat(stream.fileno()).st_size
    try:
        if size == 0:
            raise InputError("the file is empty", _FETCH_AGAIN)
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            raise InputError("this is not an effmat store: it is not an HDF5 file", _GIVE_A_STORE)
        with defer_signals(), h5py.File(stream, "r") as file:
            _check_heap(stream)
            _check_identity(file)
            checksums = _read_checksums(file, size)
            found = [_read_property(file, name, checksums, size) for name in _names(file, checksums, size)]
        if len({each.mesh.dimension for each in found}) > 1:
            raise Malformed("its properties differ in dimension")
        return found
    except InputError:
        raise
    except Malformed as error:
        raise InputError(f"the store is damaged or was altered: {error}", _FETCH_AGAIN) from None
    except _HDF5_ERRORS as error:
        if whole := re.search(r"truncated file.*stored_eof = (\d+)", str(error)):
            cause = f"the store is truncated: it has {size:,} of its {int(whole[1]):,} bytes"
        else:
            cause = f"the store is damaged or truncated: HDF5 reports {str(error)!r}"
        raise InputError(cause, _FETCH_AGAIN) from None


def _check_heap(stream: BinaryIO) -> None:
    """The text of `format` lies in a heap that has no checksum, and HDF5 loops for ever on a damaged one."""
    stream.seek(0)
    head = stream.read(2 * _HEAP_BYTES)
    start = head.find(b"GCOL", 0, _HEAP_BYTES)
    if start < 0:
        return
    position, end = start + 16, start + int.from_bytes(head[start + 8 : start + 16], "little")
    while position + 16 <= min(end, len(head)):
        index, size = struct.unpack_from("<H6xQ", head, position)
        # Entry 0 is the free space at the end, and counts its own header.
        position += 16 + size + -size % 8 if index else size
        if position > end or (index == 0 and position != end):
            raise Malformed("the text of its attributes is not whole")


def _check_identity(file: h5py.File) -> None:
    name = _attribute(file, "format", ())
    if (name.decode(errors="replace") if isinstance(name, bytes) else str(name)) != layout.FORMAT:
        cause = f"this is an HDF5 file, but not an effmat store: its format is not '{layout.FORMAT}'"
        raise InputError(cause, _GIVE_A_STORE)
    version = _attribute(file, "version", (2,))
    if version is None or version.dtype.kind not in "iuf" or not version[0] >= 1:
        raise Malformed("its version is not [major, minor]")
    if version[0] > layout.VERSION[0]:
        cause = (
            f"the store has format version {version[0]}.{version[1]}, which is newer than the "
            f"version {layout.VERSION[0]} that this program reads"
        )
        raise InputError(cause, "Upgrade effmat")


def _attribute(file: h5py.File, name: str, shape: tuple[int, ...]) -> Any:
    return file.attrs[name] if name in file.attrs and file.attrs.get_id(name).shape == shape else None


def _read_checksums(file: h5py.File, file_size: int) -> dict[str, Any]:
    listing = _find(file, layout.CHECKSUMS, "text")
    if listing is None or listing.shape != ():
        raise Malformed(f"{layout.CHECKSUMS} is missing")
    _require_room([listing], file_size)
    return decode(layout.CHECKSUMS, listing[...], dict)


def _names(file: h5py.File, checksums: dict[str, Any], file_size: int) -> list[str]:
    """A property that a later release has added is passed over, like any dataset of a newer minor version."""
    listing = _find(file, layout.PROPERTIES, "text")
    if listing is not None:
        if listing.ndim != 1 or not listing.size:
            raise Malformed(f"{layout.PROPERTIES} is not a list of names")
        _require_room([listing], file_size)
    array = _verified(layout.PROPERTIES, listing, checksums)
    names = [CONDUCTION] if array is None else decode(layout.PROPERTIES, array)
    if not (known := [name for name in PHYSICS if name in names]):
        cause = f"the store holds {names[0]!r:.60}, which this program does not know"
        raise InputError(cause, "Upgrade effmat")
    return known


def _read_property(file: h5py.File, name: str, checksums: dict[str, Any], file_size: int) -> Contents:
    group = layout.group_of(name)
    vertices = _find(file, f"{group}mesh/vertices", "float64")
    physics = PHYSICS[name](3 if vertices is not None and vertices.shape[1:] == (3,) else 2)
    description = group + layout.LAW_DESCRIPTION
    wanted = layout.layout_of(
        physics, with_law=description in checksums or bool(_find(file, description, "text"))
    )
    found = {path: _find(file, group + path, dataset.type) for path, dataset in wanted.items()}
    datasets = {path: dataset for path, dataset in found.items() if dataset is not None}
    with _within(group):
        sizes = layout.check_shapes(wanted, {path: dataset.shape for path, dataset in datasets.items()})
    _require_room(list(datasets.values()), file_size)
    read = {path: _verified(group + path, dataset, checksums) for path, dataset in found.items()}
    arrays = {path: array for path, array in read.items() if array is not None}
    with _within(group):
        layout.check_values(wanted, arrays, sizes)
        return unpack(physics, arrays, sizes)


@contextmanager
def _within(group: str) -> Iterator[None]:
    """Complete the path with which a `Malformed` begins."""
    try:
        yield
    except Malformed as error:
        raise Malformed(f"{group}{error}") from None


def _require_room(datasets: list[h5py.Dataset], file_size: int) -> None:
    declared = sum(dataset.nbytes for dataset in datasets)
    if sum(map(_least_stored, datasets)) > file_size:
        raise Malformed(f"its datasets declare {declared:,} bytes, but the file has only {file_size:,}")
    if declared > file_size:
        require_memory(declared, free_memory(), "the unpacked store", "Use a machine with more memory")


def _verified(path: str, dataset: h5py.Dataset | None, checksums: dict[str, Any]) -> NDArray[Any] | None:
    if dataset is None:
        if path in checksums:
            raise Malformed(f"{path} is missing")
        return None
    array = dataset[...]
    if checksums.get(path) != layout.checksum(array):
        raise Malformed(f"{path} does not match its checksum")
    return array


def _least_stored(dataset: h5py.Dataset) -> int:
    """The fewest bytes that can hold `dataset`. HDF5 allocates whole chunks, however little they hold."""
    if dataset.chunks is None:
        return int(dataset.nbytes)
    count = math.prod(-(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
    each = math.prod(dataset.chunks) * dataset.dtype.itemsize
    return int(count * max(each // (_MOST_SHRINKING if dataset.compression else 1), _ADDRESS_BYTES))


def _find(file: h5py.File, name: str, kind: str) -> h5py.Dataset | None:
    """The dataset, if it is there, reached one link at a time so that none is followed unseen."""
    node = file
    for part in name.split("/"):
        if not isinstance(node, h5py.Group):
            raise Malformed(f"{name} is not in a group")
        if not node.id.links.exists(part.encode()):
            return None
        if node.id.links.get_info(part.encode()).type != h5py.h5l.TYPE_HARD:
            raise Malformed(f"{name} lies behind a soft or external link, which is never followed")
        # The high-level Dataset asks for its shape, which makes a virtual one open its sources.
        target = h5py.h5o.open(node.id, part.encode())
        if isinstance(target, h5py.h5d.DatasetID):
            _check_storage(name, target.get_create_plist())
        node = node[part]
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        raise Malformed(f"{name} is not an array")
    if not (node.dtype.kind == "S" if kind == "text" else node.dtype == layout.DTYPES[kind]):
        raise Malformed(f"{name} has the type {node.dtype} in place of {kind}")
    return node


def _check_storage(name: str, properties: Any) -> None:
    if properties.get_layout() == h5py.h5d.VIRTUAL or properties.get_external_count():
        raise Malformed(f"{name} has virtual or external storage, which is never followed")
    filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    # gzip within gzip has no bound on what it unpacks to.
    if len(_FILTERS.intersection(filters)) < len(filters):
        cause = f"{name} has a filter beyond one each of gzip, shuffle and fletcher32, which is never run"
        raise InputError(cause, "Repack the store with gzip alone, as h5repack -m 1024 -f GZIP=4 does")
