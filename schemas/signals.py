"""Keeping signal handlers out of code that cannot survive their exceptions."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def noting_signals(*numbers: int) -> Iterator[list[int]]:
    """List the first of these signals instead of handling it, so that the block can end in good order."""
    received: list[int] = []
    handlers = {number: signal.getsignal(number) for number in numbers}
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: each for number, each in handlers.items() if is_main and callable(each)}

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def note(number: int, _frame: object) -> None:
        received.append(number)
        restore()

    try:
        for number in handlers:
            signal.signal(number, note)
        yield received
    finally:
        restore()


@contextmanager
def defer_signals() -> Iterator[None]:
    """Hold back Python's handlers of Ctrl-C and SIGTERM until the block has ended.

    HDF5 calls back into Python for our own file objects, and an exception there makes it crash at exit.
    A pool that is interrupted while it starts can neither use nor stop its processes.
    """
    held: list[int] = []
    handlers: dict[int, Any] = {}
    try:
        # Handlers run, and can be set, in the main thread alone.
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, lambda received, _: held.append(received))
        yield
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
        if held:
            signal.raise_signal(held[0])
