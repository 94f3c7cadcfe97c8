"""What a run says while it works, and the `seconds` of its summary."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

Progress = Callable[[str], None]


def silent(_message: str) -> None:
    pass


@contextmanager
def timing(seconds: dict[str, float], name: str) -> Iterator[None]:
    start = perf_counter()
    yield
    seconds[name] += perf_counter() - start
