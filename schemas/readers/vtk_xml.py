"""The arrays of a VTK XML file, in each of its encodings."""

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
from schemas.errors import InputError
from schemas.files import decode_text, read_bytes

_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


class VtkFile:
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
        self._header = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")
        if self._compressor and self._compressor not in _DECOMPRESSORS:
            raise InputError(f"{self._compressor} is not read", "Save the file with zlib or no compression")

    def array(self, node: ElementTree.Element, rows: int) -> NDArray[Any]:
        """(rows, components) from a DataArray. Its size is checked before it is unpacked."""
        dtype, width = self._dtype(node.attrib["type"]), int(node.get("NumberOfComponents") or 1)
        limits.require_within(rows * width, limits.MESH_ARRAY_NUMBERS, "numbers", "Use a coarser mesh")
        text = " ".join([node.text or "", *(child.tail or "" for child in node)])
        size = rows * width * dtype.itemsize
        match node.get("format", "ascii"):
            case "ascii":
                values = np.array(text.split(), dtype=float if dtype.kind == "f" else np.int64)
            case "binary":
                values = np.frombuffer(self._unpack(_from_base64(text.encode()), size), dtype)
            case _:
                values = np.frombuffer(
                    self._unpack(self._appended_at(int(node.attrib["offset"])), size), dtype
                )
        if values.size != rows * width:
            cause = f"the array '{node.get('Name', '')}' has {values.size:,} numbers, not {rows * width:,}"
            raise InputError(cause, "Save the file again")
        return values.reshape(rows, width).astype(float if dtype.kind == "f" else np.int64)

    def _dtype(self, name: str) -> np.dtype[Any]:
        if not re.fullmatch("U?Int(8|16|32|64)|Float(32|64)", name):
            raise InputError(f"an array has the type '{name}'", "Give an array of numbers")
        return np.dtype(name.lower()).newbyteorder(">" if self._is_big_endian else "<")

    def _appended_at(self, start: int) -> bytes:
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
            parts.append(
                _DECOMPRESSORS[self._compressor]().decompress(content[start : start + length], size + 1)
            )
            start, size = start + length, size - len(parts[-1])
            if size < 0:
                break
        return b"".join(parts)


def _from_base64(text: bytes) -> bytes:
    """Header and data may be encoded apart, each with its own padding."""
    return b"".join(base64.b64decode(part + b"==") for part in b"".join(text.split()).split(b"=") if part)
