"""Who solves a list of cells."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

_background: set[Future[Any]] = set()


@dataclass(frozen=True)
class Workers:
    """Up to `count` batches at once on `executor`, each on `threads` cores. No executor means this process.

    `startup_seconds` is what the executor's first use costs. Work that is shorter stays in this process.
    """

    executor: Executor | None = None
    count: int = 1
    threads: int = 1
    startup_seconds: float = 0.0

    @classmethod
    def of(cls, executor: Executor | None) -> "Workers":
        if executor is None:
            return cls()
        # Executors have no common way to tell their size. Too large a guess only fills their queue.
        return cls(executor, getattr(executor, "num_workers", None) or 2 * (os.cpu_count() or 1))


def call_now(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    _fulfil(future, function, *arguments)
    return future


def call_in_background(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Run on a thread that does not hold up the exit, so that the caller can watch the clock."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()
    _background.add(future)
    future.add_done_callback(_background.discard)
    threading.Thread(target=_fulfil, args=(future, function, *arguments), daemon=True).start()
    return future


def busy_in_background() -> bool:
    return bool(_background)


def _fulfil(future: Future[Any], function: Callable[..., Any], *arguments: Any) -> None:
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
