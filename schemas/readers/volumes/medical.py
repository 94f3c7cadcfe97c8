"""NRRD and MetaImage, the formats of 3D Slicer and ITK: a header of text, and one array."""

import re
import zlib
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from schemas.errors import InputError, suggest
from schemas.files import decode_text, find_file
from schemas.readers.volumes.volume import Frame, Values, Volume, in_one_unit

_SPATIAL_KINDS = ("domain", "space", "???", "none")
_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_META_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _META_TYPES.items()}
_META_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_HEADER_BYTES = 2**20


def open_nrrd(path: Path) -> Volume:
    import nrrd

    header = nrrd.read_header(str(path))
    sizes = header["sizes"].tolist()
    kinds, vectors = header.get("kinds", ["domain"] * len(sizes)), header.get("space directions")
    others = [
        axis
        for axis, kind in enumerate(kinds)
        if kind.lower() not in _SPATIAL_KINDS or (vectors is not None and np.isnan(vectors[axis]).all())
    ]
    if any(sizes[axis] > 1 and (kinds[axis] == "time" or axis != others[0]) for axis in others):
        raise InputError(f"it has axes of the kinds {', '.join(kinds)}", "Save one channel and one time")
    axes = [axis for axis in range(len(sizes)) if axis not in others]

    def load() -> Values:
        values = nrrd.read(str(path), index_order="F")[0]
        return values.transpose(*axes[::-1], *others)

    frame = Frame(directions=np.eye(len(axes)))
    if vectors is not None:
        scales = in_one_unit([1.0] * len(vectors[axes[0]]), header.get("space units", []))
        origin = header.get("space origin")
        frame = Frame.of_steps(vectors[axes] * np.array(scales), None if origin is None else origin * scales)
    elif "spacings" in header and not np.isnan(header["spacings"][axes]).all():
        units = [header["units"][axis] for axis in axes] if "units" in header else []
        frame = Frame.of_steps(np.diag(in_one_unit(header["spacings"][axes], units)))
    widths = (("char|int8", 1), ("short|16", 2), ("double|long|64", 8), ("", 4))
    itemsize = next(width for pattern, width in widths if re.search(pattern, header["type"]))
    shape, components = [sizes[axis] for axis in axes[::-1]], prod(sizes[axis] for axis in others)
    copies = 1 if header["encoding"] == "raw" else 3
    return replace(Volume.of_array(shape, load, itemsize, components, copies=copies), frame=frame)


def open_metaimage(path: Path) -> Volume:
    """SimpleITK takes 250 MB, and metaimageio reads neither ITK's plane images nor a HeaderSize of -1."""
    with path.open("rb") as file:
        last = re.search(rb"ElementDataFile\s*=.*\n?", file.read(_HEADER_BYTES))
    if last is None:
        raise InputError("this is not a MetaImage header: it has no ElementDataFile", "Check the file")
    lines = (line.partition("=") for line in decode_text(last.string[: last.end()]).splitlines())
    header = {key.strip(): value.strip() for key, _, value in lines}

    def numbers(*keys: str, default: Values) -> Values:
        stated = (np.array(header[key].split(), dtype=float) for key in keys if key in header)
        return next(stated, default).reshape(default.shape)

    def is_set(key: str, default: str = "False") -> bool:
        return header.get(key, default)[:1] in ("T", "t", "1")

    shape, name = [int(each) for each in header["DimSize"].split()[::-1]], header["ElementDataFile"]
    if name.startswith("LIST") or "%" in name or not is_set("BinaryData", "True"):
        raise InputError("its values are text, or lie in several files", "Save it as one binary .mha file")
    if (kind := header["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")) not in _META_TYPES:
        raise InputError(f"its ElementType is {header['ElementType']}", suggest(kind, _META_TYPES))
    is_big_endian = is_set("BinaryDataByteOrderMSB") or is_set("ElementByteOrderMSB")
    dtype = np.dtype(_META_TYPES[kind]).newbyteorder(">" if is_big_endian else "<")
    source, start = (path, last.end()) if name.upper() == "LOCAL" else (find_file(name, path.parent), 0)
    components, skipped = int(header.get("ElementNumberOfChannels", 1)), int(header.get("HeaderSize", 0))
    size, start = prod(shape) * components * dtype.itemsize, max(skipped, start)

    def unpack() -> Values:
        unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
        values = unpacker.decompress(np.fromfile(source, np.uint8, offset=start).data, size + 1)
        if len(values) != size or not unpacker.eof:
            raise InputError(f"'{source.name}' does not unpack to {size:,} bytes", "Check that it is whole")
        return np.frombuffer(values, dtype)

    if is_set("CompressedData"):
        volume = Volume.of_array(shape, unpack, dtype.itemsize, components, copies=3)
    else:
        spare = source.stat().st_size - size
        if skipped >= 0 and spare > start:
            cause = f"'{source.name}' has {spare - start:,} bytes more than its voxels need"
            raise InputError(cause, "Check DimSize, ElementType and HeaderSize")
        volume = Volume.of_bytes(shape, source, dtype, max(spare, start), components)
    d = len(shape)
    sides = numbers("ElementSpacing", "ElementSize", default=np.ones(d))
    directions = numbers("TransformMatrix", "Orientation", "Rotation", default=np.eye(d))
    origin = numbers("Offset", "Origin", "Position", default=np.zeros(d))
    return replace(volume, frame=Frame.of_steps(sides[:, None] * directions, origin))
