"""VTK's unstructured grids, .vtu. meshio's reader keeps only the last piece of a file that has several."""

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from schemas import limits
from schemas.arrays import Bools, Ints
from schemas.errors import InputError, suggest
from schemas.files import decode_text, read_bytes
from schemas.meshes.shapes import MOST_CORNERS, SHAPES
from schemas.readers.element_types import vtk_shape
from schemas.readers.listing import EXPORT_AGAIN, Listing
from schemas.readers.table import normalise
from schemas.readers.tags import find_tags, tag_groups

#: The cell data with which `online` marks the elements that no region gives a material of their own.
USES_STORE = "uses_store"
# Pixels and voxels list their corners along the axes, not around the face.
_AXIS_ORDERED, _AROUND = (8, 11), [0, 1, 3, 2, 4, 5, 7, 6]
_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


class VtkFile:
    """The arrays of a VTK XML file, in each of its encodings."""

    def __init__(self, path: Path) -> None:
        content = read_bytes(path)
        # Raw appended data is not XML, so it is cut off before parsing.
        appended = re.search(rb"<AppendedData([^>]*)>\s*_", content)
        self._appended = content[appended.end() :] if appended else b""
        self._is_raw = appended is not None and b"raw" in appended[1]
        text = decode_text(content[: appended.start()] + b"</VTKFile>" if appended else content)
        if "<!DOCTYPE" in text or "<VTKFile" not in text:
            raise InputError("this is not a VTK XML file", "Save it from ParaView as .vtu")
        try:
            self.root = ElementTree.fromstring(text.lstrip())
        except ElementTree.ParseError as error:
            raise InputError(f"the XML is damaged or truncated ({error})", "Save the file again") from None
        self._is_big_endian = self.root.get("byte_order") == "BigEndian"
        self._header = self.dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")
        if self._compressor and self._compressor not in _DECOMPRESSORS:
            raise InputError(f"{self._compressor} is not read", "Save the file with zlib or no compression")

    def array(self, node: ElementTree.Element, rows: int) -> NDArray[Any]:
        """(rows, components) from a DataArray, as floats or integers of 64 bits."""
        values = self.stored(node, rows)
        return values.astype(float if values.dtype.kind == "f" else np.int64)

    def stored(self, node: ElementTree.Element, rows: int) -> NDArray[Any]:
        """The same in the file's own type, unless they are text. Their size is checked before unpacking."""
        dtype, width = self.dtype(node.attrib["type"]), int(node.get("NumberOfComponents") or 1)
        limits.require_within(rows * width, limits.MESH_ARRAY_NUMBERS, "numbers", "Use a coarser mesh")
        text = " ".join([node.text or "", *(child.tail or "" for child in node)])
        size = rows * width * dtype.itemsize
        form, plain_type = node.get("format", "ascii"), float if dtype.kind == "f" else np.int64
        if form == "ascii":
            values = np.array(text.split(), dtype=plain_type)
        else:
            packed = _from_base64(text.encode()) if form == "binary" else self._appended_for(node)
            values = np.frombuffer(self._unpack(packed, size), dtype)
        if values.size != rows * width:
            cause = f"the array '{node.get('Name', '')}' has {values.size:,} numbers, not {rows * width:,}"
            raise InputError(cause, "Save the file again")
        return values.reshape(rows, width)

    def dtype(self, name: str) -> np.dtype[Any]:
        if not re.fullmatch("U?Int(8|16|32|64)|Float(32|64)", name):
            raise InputError(f"an array has the type '{name}'", "Give an array of numbers")
        return np.dtype(name.lower()).newbyteorder(">" if self._is_big_endian else "<")

    def _appended_for(self, node: ElementTree.Element) -> bytes:
        start = int(node.attrib["offset"])
        offsets = [int(each.attrib["offset"]) for each in self.root.iterfind(".//*[@offset]")]
        content = self._appended[start : min((each for each in offsets if each > start), default=None)]
        return content if self._is_raw else _from_base64(content.partition(b"<")[0])

    def _unpack(self, content: bytes, size: int) -> bytes:
        word = self._header.itemsize
        first = int(np.frombuffer(content, self._header, 1)[0])
        if not self._compressor:
            return content[word : word + first]
        # The header: the number of blocks, two sizes before compression, and each block's size after it.
        start, parts = (3 + first) * word, []
        for length in np.frombuffer(content, self._header, first, 3 * word).tolist():
            decompressor = _DECOMPRESSORS[self._compressor]()
            parts.append(decompressor.decompress(content[start : start + length], size + 1))
            start, size = start + length, size - len(parts[-1])
            if size < 0:
                break
        return b"".join(parts)


def _from_base64(text: bytes) -> bytes:
    """Header and data may be encoded apart, each with its own padding."""
    return b"".join(base64.b64decode(part + b"==") for part in b"".join(text.split()).split(b"=") if part)


class VtuGrid:
    """The pieces of one file, joined."""

    def __init__(self, path: Path) -> None:
        self._file = VtkFile(path)
        self._pieces = self._file.root.findall("UnstructuredGrid/Piece")
        if not self._pieces:
            cause = f"this VTK file holds {self._file.root.get('type')}, with no piece of an UnstructuredGrid"
            raise InputError(cause, "In ParaView, apply Append Datasets and save as .vtu")

    def names(self, section: str) -> dict[str, str]:
        """The names and types of the arrays in "PointData" or "CellData"."""
        nodes = self._pieces[0].iterfind(f"{section}/DataArray")
        return {node.get("Name", ""): node.get("type", "") for node in nodes}

    def array(self, section: str, name: str) -> NDArray[Any]:
        count = "NumberOfPoints" if section == "PointData" else "NumberOfCells"
        parts = [self._named(each, section, name, int(each.attrib[count])) for each in self._pieces]
        return np.concatenate(parts)

    def field(self, name: str | None) -> tuple[NDArray[Any], bool]:
        """The array `name`, or the only one, and whether it belongs to the points and not the cells."""
        sections = {each: section for section in ("CellData", "PointData") for each in self.names(section)}
        found = [each for each in sections if name is None or normalise(each) == normalise(name)]
        found = [name] if name is not None and name in sections else found
        if len(found) != 1:
            cause = f"there is no array '{name}'" if name else f"the file has {len(found)} arrays"
            raise InputError(cause, f"Name one as field. {suggest(name or '', sections)}")
        return self.array(sections[found[0]], found[0]), sections[found[0]] == "PointData"

    def uses_store(self) -> Bools | None:
        """For each cell, if `online` marked them."""
        return self.array("CellData", USES_STORE)[:, 0] > 0 if USES_STORE in self.names("CellData") else None

    def attribute(self, section: str, name: str) -> str | None:
        return next((node.get(name) for node in self._pieces[0].iterfind(section)), None)

    def time(self) -> float | None:
        node = self._file.root.find("UnstructuredGrid/FieldData/DataArray[@Name='TimeValue']")
        return None if node is None else float(self._file.array(node, 1).item())

    def connectivity(self) -> Ints:
        """All nodes of the cells of the first piece, one cell after the other."""
        piece = self._pieces[0]
        ends = self._named(piece, "Cells", "offsets", int(piece.attrib["NumberOfCells"]))
        return self._named(piece, "Cells", "connectivity", int(ends.max(initial=0))).ravel()

    def listing(self) -> Listing:
        points, shapes, corners, start = [], [], [], 0
        for piece in self._pieces:
            own = self._named(piece, "Points", None, int(piece.attrib["NumberOfPoints"])).astype(float)
            own_shapes, own_corners = self._cells(piece, len(own))
            shapes.append(own_shapes)
            corners.append(np.where(own_corners < 0, -1, own_corners + start))
            start += len(own)
            points.append(np.pad(own, ((0, 0), (0, 3 - own.shape[1]))))
        joined, elements = np.concatenate(points), np.concatenate(corners)
        if len(self._pieces) > 1:
            # Each piece has its own copy of the points on its border.
            _, first, inverse = np.unique(joined, axis=0, return_index=True, return_inverse=True)
            elements = np.where(elements < 0, -1, first[inverse.ravel()][elements])
        is_integer = {name: "Int" in kind for name, kind in self.names("CellData").items()}
        tags = find_tags(is_integer, lambda name: self.array("CellData", name))
        return Listing(
            points=joined,
            node_numbers=np.arange(len(joined)),
            shapes=np.concatenate(shapes),
            corners=elements,
            numbers=np.arange(len(elements)),
            entities=np.zeros(len(elements), dtype=np.int64) if tags is None else tags,
            groups=tag_groups(tags),
        )

    def _named(self, piece: ElementTree.Element, section: str, name: str | None, rows: int) -> NDArray[Any]:
        for node in piece.iterfind(f"{section}/DataArray"):
            if name in (None, node.get("Name", "")):
                return self._file.array(node, rows)
        raise InputError(f"a piece lacks the array '{name or section}'", EXPORT_AGAIN)

    def _cells(self, piece: ElementTree.Element, points: int) -> tuple[Ints, Ints]:
        count = int(piece.attrib["NumberOfCells"])
        types, ends = (self._named(piece, "Cells", name, count).ravel() for name in ("types", "offsets"))
        bounds = np.concatenate([[0], ends])
        nodes = self._named(piece, "Cells", "connectivity", int(bounds[-1])).ravel()
        if (outside := (nodes < 0) | (nodes >= points)).any():
            raise InputError(f"node {nodes[outside][0]} is used but not defined", EXPORT_AGAIN)
        shapes, corners = np.empty(count, dtype=np.int64), np.full((count, MOST_CORNERS), -1)
        for kind in np.unique(types):
            shape = vtk_shape(kind)
            rows, width = np.flatnonzero(types == kind), SHAPES[shape].corners
            if (short := np.diff(bounds)[rows] < width).any():
                raise InputError(f"cell {rows[short][0]} has too few nodes for its type", EXPORT_AGAIN)
            order = _AROUND[:width] if kind in _AXIS_ORDERED else range(width)
            shapes[rows], corners[rows, :width] = shape, nodes[bounds[rows, None] + np.array(order)]
        return shapes, corners


def read_vtu(path: Path) -> Listing:
    return VtuGrid(path).listing()
