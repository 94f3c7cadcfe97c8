"""The journal's records: a mark, a length and a CRC-32, then a line of JSON and the cells as raw numbers."""

import json
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from offline.dispatch.keys import KEY_BYTES
from schemas.store.parts import SolvedCells
from schemas.values import Values

MARK = b"effmat-cells-1\n"
_HEAD = struct.Struct(f"<{len(MARK)}sQI")
_NAMES = [each.name for each in fields(Values)]


def encode(cells: SolvedCells, notes: Sequence[str]) -> bytes:
    values = cells.values
    shape, averages = values.tensors.shape[1:], values.averages.shape[1]
    about = {"shape": shape, "averages": averages, "notes": notes}
    rows = np.empty(len(values), _row_type(shape, averages))
    rows["key"] = cells.keys
    for name in _NAMES:
        rows[name] = getattr(values, name)
    body = json.dumps(about).encode() + b"\n" + rows.tobytes()
    return _HEAD.pack(MARK, len(body), zlib.crc32(body)) + body


def decode(content: bytes) -> Iterator[tuple[SolvedCells, Sequence[str]]]:
    """The records that are whole. A torn or damaged one costs only its own cells."""
    start = content.find(MARK)
    while 0 <= start <= len(content) - _HEAD.size:
        _, length, checksum = _HEAD.unpack_from(content, start)
        body = content[start + _HEAD.size : start + _HEAD.size + length]
        whole = len(body) == length > 0 and zlib.crc32(body) == checksum
        if whole:
            line, _, numbers = body.partition(b"\n")
            about = json.loads(line)
            # The journals of effmat 0.1 give the side of a square matrix.
            shape = about["shape"] if "shape" in about else [about["dimension"]] * 2
            rows = np.frombuffer(numbers, _row_type(tuple(shape), about["averages"]))
            yield SolvedCells(rows["key"], Values(*(rows[name] for name in _NAMES))), about["notes"]
        start = content.find(MARK, start + (_HEAD.size + length if whole else 1))


def _row_type(shape: tuple[int, ...], averages: int) -> np.dtype[np.void]:
    shapes = {"errors": (), "averages": (averages,)}
    numbers = [(name, "<f8", shapes.get(name, shape)) for name in _NAMES]
    return np.dtype([("key", "u1", (KEY_BYTES,)), *numbers])
