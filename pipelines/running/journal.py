"""STORE.partial: the cells solved so far, and the lock that keeps a second run off the same store.

Each record is a mark, a length and a CRC-32, then a line of JSON and the cells as raw numbers.
"""

import glob
import json
import os
import struct
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Self

import numpy as np

from offline.dispatch.keys import KEY_BYTES
from pipelines.running.lock import claim
from schemas.errors import InputError, SolverError
from schemas.physics import conduction
from schemas.store import SolvedCells
from schemas.values import Values

# A killed process loses nothing that it has written. A node that crashes loses this many seconds.
SYNC_SECONDS = 2.0
MARK = b"effmat-cells-1\n"
_HEAD = struct.Struct(f"<{len(MARK)}sQI")
_NAMES = [each.name for each in fields(Values)]


class Journal:
    """Within its block, `cells` and `notes` are what earlier runs left, and `count` is all that it holds."""

    def __init__(self, store: Path) -> None:
        self.path = store.with_name(store.name + ".partial")
        self.cells: list[SolvedCells] = []
        self.notes: list[str] = []
        self.count = 0
        self._store = store
        self._finished = False
        self._closing = threading.Event()
        self._unsynced = False
        self._sync_error: OSError | None = None

    def __enter__(self) -> Self:
        remedy = "Wait for it to end, or choose another output path"
        taken = SolverError("another run is writing this store", remedy, file=self._store)
        try:
            self._file = claim(self.path, taken, self._remove_drafts)
            self._file.seek(0)
            content = self._file.readall()
        except OSError as error:
            cause = f"the journal cannot be opened ({error.strerror})"
            raise InputError(cause, "Remove it, or choose another output path", file=self.path) from None
        # After a crash, a file may hold zeros where its data should be.
        if MARK not in content and not MARK.startswith(content.strip(b"\0")):
            self._file.close()
            remedy = "Move it away, or choose another output path"
            raise InputError("this file is in the journal's place, but is no journal", remedy, file=self.path)
        for cells, notes in decode_records(content):
            self.cells.append(cells)
            self.notes.extend(notes)
            self.count += len(cells.keys)
        self._syncer = threading.Thread(target=self._keep_syncing, daemon=True)
        self._syncer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._syncer.join()
        with self._file:
            if not self._finished and os.fstat(self._file.fileno()).st_size:
                self._sync()
                return
            # While it is locked, so that no run which starts meanwhile loses its journal.
            with suppress(PermissionError):
                self.path.unlink(missing_ok=True)
                return
        # Windows removes no open file, so there this cannot hit another run's journal either.
        with suppress(PermissionError):
            self.path.unlink(missing_ok=True)

    def append(self, cells: SolvedCells, notes: Sequence[str]) -> None:
        rest = memoryview(encode_record(cells, notes))
        try:
            if self._sync_error:
                raise self._sync_error
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            remedy = "Free some space, then run the same command to go on from here"
            raise SolverError(f"could not be written ({error.strerror})", remedy, file=self.path) from None
        self._unsynced = True
        self.count += len(cells.keys)

    def finish(self) -> None:
        """The store is written, so the journal may go."""
        self._finished = True

    def _remove_drafts(self) -> None:
        """Those of runs that were killed while they wrote the store."""
        stem, suffix = glob.escape(self._store.stem), glob.escape(self._store.suffix)
        for draft in self._store.parent.glob(f".{stem}.draft-{'[0-9a-f]' * 8}{suffix}"):
            with suppress(OSError):
                draft.unlink()

    def _keep_syncing(self) -> None:
        # On a thread, since a network disk may take long and workers wait for the coordinator.
        while not self._closing.wait(SYNC_SECONDS):
            self._sync()

    def _sync(self) -> None:
        if self._unsynced:
            self._unsynced = False
            try:
                os.fsync(self._file.fileno())
            except OSError as error:
                self._sync_error = error


def encode_record(cells: SolvedCells, notes: Sequence[str]) -> bytes:
    values = cells.values
    shape, averages = values.tensors.shape[1:], values.averages.shape[1]
    about = {"shape": shape, "averages": averages, "notes": notes}
    rows = np.empty(len(values), _row_type(shape, averages))
    rows["key"] = cells.keys
    for name in _NAMES:
        rows[name] = getattr(values, name)
    body = json.dumps(about).encode() + b"\n" + rows.tobytes()
    return _HEAD.pack(MARK, len(body), zlib.crc32(body)) + body


def decode_records(content: bytes) -> Iterator[tuple[SolvedCells, Sequence[str]]]:
    """The records that are whole. A torn or damaged one costs only its own cells."""
    start = content.find(MARK)
    while 0 <= start <= len(content) - _HEAD.size:
        _, length, checksum = _HEAD.unpack_from(content, start)
        body = content[start + _HEAD.size : start + _HEAD.size + length]
        whole = len(body) == length > 0 and zlib.crc32(body) == checksum
        if whole:
            line, _, numbers = body.partition(b"\n")
            about = json.loads(line)
            # The journals of effmat 0.1 give the side of a square matrix, and errors in the Frobenius norm.
            shape = about["shape"] if "shape" in about else [about["dimension"]] * 2
            rows = np.frombuffer(numbers, _row_type(tuple(shape), about["averages"]))
            cells = SolvedCells(rows["key"], Values(*(rows[name] for name in _NAMES)))
            yield cells if "shape" in about else cells.from_frobenius(conduction(shape[0])), about["notes"]
        start = content.find(MARK, start + (_HEAD.size + length if whole else 1))


def _row_type(shape: tuple[int, ...], averages: int) -> np.dtype[np.void]:
    shapes = {"errors": (), "averages": (averages,)}
    numbers = [(name, "<f8", shapes.get(name, shape)) for name in _NAMES]
    return np.dtype([("key", "u1", (KEY_BYTES,)), *numbers])
