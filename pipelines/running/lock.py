"""The lock that keeps a second run off the same output."""

import os
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path

from filelock import lock_descriptor

from pipelines.terminal import say
from schemas.errors import EffmatError


def claim(path: Path, taken: EffmatError, on_lock: Callable[[], None] = lambda: None) -> FileIO:
    """Open `path` to append to it, locked until it is closed. Raise `taken` if another run holds it."""
    while True:
        file = FileIO(path, "a+")
        try:
            locked = lock_descriptor(file.fileno(), blocking=False)
        except OSError:
            # Each file is still written whole, in one step.
            say("This file system has no locks, so a second run on this output would repeat the work.")
            return file
        if not locked:
            file.close()
            raise taken
        # The run that held the lock may have removed the file in the meantime.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                on_lock()
                return file
        file.close()
