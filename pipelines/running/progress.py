"""How far the cells have come: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from pipelines.terminal import say

# Lines come often at first, and never more rarely than the second figure.
FIRST_LINE_SECONDS, RAREST_LINE_SECONDS = 2.0, 60.0


class ProgressEstimate:
    """The time left, from the cells solved in this run."""

    def __init__(self, noun: str = "cell") -> None:
        self.noun = noun
        self.done = self.total = self._solved = 0
        self._start = time.monotonic()

    def update(self, done: int, total: int) -> None:
        # Cells that were already known arrive together with a new total, and take no time.
        if total == self.total:
            self._solved += done - self.done
        elif not self.total:
            self._start = time.monotonic()
        self.done, self.total = done, total

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def __str__(self) -> str:
        text = f"{self.done:,} of {self.total:,} {self.noun}{'' if self.total == 1 else 's'}"
        if self._solved and self.done < self.total:
            text += f", about {format_seconds(self.elapsed / self._solved * (self.total - self.done))} left"
        return text


def format_seconds(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= (2 * length if length > 1 else 0.1):
            count = seconds / length
            return f"{count:.0f} {unit}" if count >= 10 else f"{count:.2g} {unit}"
    return f"{1000 * seconds:.2g} ms" if seconds < 0.01 else f"{1000 * seconds:.0f} ms"


def showing_progress(noun: str = "cell") -> AbstractContextManager[Callable[[int, int], None]]:
    """Gives the callback that a dispatcher takes."""
    return _bar(noun) if sys.stderr.isatty() else _lines(noun)


@contextmanager
def _bar(noun: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    estimate = ProgressEstimate(noun)
    columns = (SpinnerColumn(), BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("preparing", total=None)

        def show(done: int, total: int) -> None:
            estimate.update(done, total)
            # A bar that reaches its total stops its clock, though the fit or more cells follow.
            bar.update(task, completed=min(done, total * 0.9999), total=total, description=str(estimate))

        yield show


@contextmanager
def _lines(noun: str) -> Iterator[Callable[[int, int], None]]:
    estimate, due, said = ProgressEstimate(noun), 0.0, ""

    def show(done: int, total: int) -> None:
        nonlocal due, said
        estimate.update(done, total)
        if estimate.elapsed >= due:
            due = estimate.elapsed + min(max(estimate.elapsed / 2, FIRST_LINE_SECONDS), RAREST_LINE_SECONDS)
            say(said := str(estimate))

    yield show
    if estimate.total and said != str(estimate):
        say(str(estimate))
