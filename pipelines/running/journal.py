"""STORE.partial: the cells solved so far, and the lock that keeps a second run off the same store."""

import errno
import fcntl
import glob
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Self

from pipelines.running import records
from pipelines.terminal import say
from schemas.errors import InputError, SolverError
from schemas.store.parts import SolvedCells

# A killed process loses nothing that it has written. A node that crashes loses this many seconds.
SYNC_SECONDS = 2.0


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
        try:
            self._file = self._claim()
            self._file.seek(0)
            content = self._file.readall()
        except OSError as error:
            cause = f"the journal cannot be opened ({error.strerror})"
            raise InputError(cause, "Remove it, or choose another output path", file=self.path) from None
        # After a crash, a file may hold zeros where its data should be.
        if records.MARK not in content and not records.MARK.startswith(content.strip(b"\0")):
            self._file.close()
            remedy = "Move it away, or choose another output path"
            raise InputError("this file is in the journal's place, but is no journal", remedy, file=self.path)
        for cells, notes in records.decode(content):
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
            if self._finished or os.fstat(self._file.fileno()).st_size == 0:
                self.path.unlink(missing_ok=True)
            else:
                self._sync()

    def append(self, cells: SolvedCells, notes: Sequence[str]) -> None:
        rest = memoryview(records.encode(cells, notes))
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

    def _claim(self) -> FileIO:
        while True:
            file = FileIO(self.path, "a+")
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    file.close()
                    remedy = "Wait for it to end, or choose another output path"
                    raise SolverError("another run is writing this store", remedy, file=self._store) from None
                # Checksums and the atomic write still keep the files whole.
                say("This file system has no locks, so a second run on this store would repeat the work.")
                return file
            # The run that held the lock may have removed the file in the meantime.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), self.path.stat()):
                    self._remove_drafts()
                    return file
            file.close()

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
