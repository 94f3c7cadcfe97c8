"""VTK's regular grids: .vti, and STRUCTURED_POINTS in .vtk. meshio would build a mesh of all the voxels."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np

from schemas.errors import InputError
from schemas.readers.volumes.volume import Frame, Values, Volume, choose_array, require_room
from schemas.readers.vtu import VtkFile

_RESAMPLE = "In ParaView, apply Resample To Image and save as .vti"
_IDENTITY = "1 0 0 0 1 0 0 0 1"
_HEADER_BYTES = 2**16
# While XML is parsed, it is held as bytes, as text and as a tree.
_XML_COPIES = 5
_LEGACY_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_LEGACY_TYPES |= {f"unsigned_{name}": code.replace("i", "u") for name, code in _LEGACY_TYPES.items()}
_LEGACY_TYPES |= {
    "float": "f4",
    "double": "f8",
    "vtktypeint64": "i8",
    "vtktypeuint64": "u8",
    "vtkidtype": "i4",
}
_LEGACY_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}


def _counts(extent: Sequence[int], of_cells: bool) -> list[int]:
    """In array order."""
    return [max(extent[at + 1] - extent[at] + 1 - of_cells, 1) for at in (4, 2, 0)]


def _frame(extent: Sequence[int], of_cells: bool, origin: str, spacing: str, direction: str) -> Frame:
    """Each value is a voxel, whether it belongs to a cell or to a point."""
    first, sides, matrix = (np.array(each.split(), dtype=float) for each in (origin, spacing, direction))
    is_flat = np.diff(extent)[::2] == 0
    steps = np.where(is_flat & (sides == 0), 1, sides)[:, None] * matrix.reshape(3, 3).T
    return Frame.of_steps(steps, first + (extent[::2] + of_cells * ~is_flat / 2) @ steps)


def _extent(text: str) -> list[int]:
    return [int(each) for each in text.split()]


def open_vti(path: Path, field: str | None) -> Volume:
    with path.open("rb") as stream:
        stated = re.search(rb"WholeExtent\s*=\s*[\"']([^\"']*)", stream.read(_HEADER_BYTES))
    voxels = prod(_counts(_extent(stated[1].decode()), True)) if stated else 0
    require_room(2 * voxels + _XML_COPIES * path.stat().st_size, path)
    file = VtkFile(path)
    if (image := file.root.find("ImageData")) is None:
        raise InputError(f"this VTK file holds {file.root.get('type')}, not ImageData", _RESAMPLE)
    arrays: dict[str, list[tuple[Any, Any, bool]]] = {}
    for piece in image.iterfind("Piece"):
        own: set[str] = set()
        for section in ("CellData", "PointData"):
            for node in piece.iterfind(f"{section}/DataArray"):
                own.add(name := _distinct(node.get("Name", ""), own))
                arrays.setdefault(name, []).append((piece, node, section == "CellData"))
    parts = arrays[choose_array(arrays, field)]
    _, first, of_cells = parts[0]
    whole, components = _extent(image.attrib["WholeExtent"]), int(first.get("NumberOfComponents") or 1)
    shape, dtype = _counts(whole, of_cells), file.dtype(first.attrib["type"])

    def load() -> Values:
        values, is_given = np.empty((*shape, components), dtype), np.zeros(shape, bool)
        for piece, node, _ in parts:
            counts = _counts(extent := _extent(piece.attrib["Extent"]), of_cells)
            starts = [extent[at] - whole[at] for at in (4, 2, 0)]
            cuts = tuple(slice(start, start + count) for start, count in zip(starts, counts, strict=True))
            values[cuts], is_given[cuts] = file.stored(node, prod(counts)).reshape(*counts, -1), True
        if not is_given.all():
            raise InputError(f"the pieces of '{path.name}' do not fill its extent", "Save it as one piece")
        return values

    placing = image.get("Origin", "0 0 0"), image.get("Spacing", "1 1 1"), image.get("Direction", _IDENTITY)
    volume = Volume.of_array(shape, load, dtype.itemsize, components, copies=4)
    return replace(volume, frame=_frame(whole, of_cells, *placing))


def _distinct(name: str, taken: Any) -> str:
    """Cells and points may each have an array of one name."""
    return f"{name} (2)" if name in taken else name


def open_legacy_vtk(path: Path, field: str | None) -> Volume:
    header = {"ORIGIN": "0 0 0", "SPACING": "1 1 1"}
    arrays: dict[str, tuple[Callable[[list[int]], Volume], bool]] = {}
    with path.open("rb") as file:
        version, _, form = (file.readline(_HEADER_BYTES).strip().lower() for _ in range(3))
        if b"vtk datafile" not in version or form not in (b"ascii", b"binary"):
            raise InputError("this is not a legacy VTK file", "Save it from ParaView as .vti")
        for name, kind, width, count, section in _legacy_arrays(file, header):
            if kind != "colour" and kind not in _LEGACY_TYPES:
                raise InputError(f"the array '{name}' has the type '{kind}'", "Save it with numbers alone")
            dtype = np.dtype(_LEGACY_TYPES.get(kind, "u1"))
            if form == b"binary":
                layout = {"dtype": dtype.newbyteorder(">"), "offset": file.tell(), "components": width}
                opener = partial(Volume.of_bytes, path=path, **layout)  # type: ignore[arg-type]
                file.seek(count * width * dtype.itemsize, 1)
            else:
                require_room(count * width * 16, path)
                values = np.fromfile(file, float, count * width, sep=" ")
                if len(values) < count * width:
                    raise InputError(f"the array '{name}' is truncated", "Save the file again")
                # VTK writes bytes as colours, which in text run from 0 to 1.
                values = (np.rint(255 * values) if kind == "colour" else values).astype(dtype)
                opener = partial(
                    Volume.of_array, load=values.view, itemsize=dtype.itemsize, components=width, copies=0
                )
            if section:
                if count != prod(_counts(_extent(header["EXTENT"]), section == "CELL_DATA")):
                    raise InputError(
                        f"'{name}' has {count:,} values, which do not fit the grid", "Check DIMENSIONS"
                    )
                arrays[_distinct(unquote(name), arrays)] = opener, section == "CELL_DATA"
    chosen, of_cells = arrays[choose_array(arrays, field)]
    extent = _extent(header["EXTENT"])
    frame = _frame(extent, of_cells, header["ORIGIN"], header["SPACING"], _IDENTITY)
    return replace(chosen(_counts(extent, of_cells)), frame=frame)


def _legacy_arrays(file: BinaryIO, header: dict[str, str]) -> Iterator[tuple[str, str, int, int, str]]:
    """Each array's name, type, width, length and section, while `file` is at its values. Fills `header`."""
    section, count, fields, width = "", 0, 0, 0
    while line := file.readline(_HEADER_BYTES):
        if not (words := line.decode(errors="replace").split()):
            continue
        key, rest = words[0].upper(), " ".join(words[1:])
        array = None
        if key == "METADATA":
            while entry := file.readline().strip():
                # A component without a name leaves an empty line, which does not end the block.
                for _ in range(width if entry == b"COMPONENT_NAMES" else 0):
                    file.readline()
        elif fields:
            fields -= 1
            array = words[0], words[3].lower(), int(words[1]), int(words[2]), section
        elif key == "DATASET":
            if rest.upper() != "STRUCTURED_POINTS":
                raise InputError(f"this VTK file holds {rest}, not STRUCTURED_POINTS", _RESAMPLE)
        elif key == "DIMENSIONS":
            header["EXTENT"] = " ".join(f"0 {int(each) - 1}" for each in words[1:])
        elif key in ("EXTENT", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            header["SPACING" if key == "ASPECT_RATIO" else key] = rest
        elif key in ("POINT_DATA", "CELL_DATA"):
            section, count = key, int(rest)
        elif key == "FIELD":
            fields = int(words[2])
        elif key == "SCALARS":
            start = file.tell()
            if not file.readline(_HEADER_BYTES).strip().upper().startswith(b"LOOKUP_TABLE"):
                file.seek(start)
            array = words[1], words[2].lower(), int(words[3]) if words[3:] else 1, count, section
        elif key == "COLOR_SCALARS":
            array = words[1], "colour", int(words[2]), count, section
        elif key == "LOOKUP_TABLE":
            array = words[1], "colour", 4, int(words[2]), ""
        elif key in _LEGACY_WIDTHS:
            array = words[1], words[2].lower(), _LEGACY_WIDTHS[key], count, section
        else:
            raise InputError(f"'{words[0][:40]}' stands where a keyword should", "Save the file as .vti")
        if array:
            width = array[2]
            yield array
