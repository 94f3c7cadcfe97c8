"""What both commands share: options, exit statuses, and what goes to which stream."""

import gc
import io
import json
import logging
import math
import os
import shutil
import signal
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from schemas.errors import EffmatError, InputError, logger, printable
from schemas.version import __version__

FAILED, BAD_INPUT, OUT_OF_TIME = 1, 2, 75
# Characters. A narrower column of text is harder to read than a long line.
LEAST_ROOM = 30

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the input file. Repeatable."),
]
_abrupt_ends: list[Callable[[int], object]] = []


def make_app(description: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback(help=description)
    def _root(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        pass

    return app


def end_abruptly(end: Callable[[int], object]) -> None:
    """Have `end(status)` called in place of Python's orderly exit, which would wait for abandoned cells."""
    _abrupt_ends.append(end)


def run_app(app: typer.Typer) -> None:
    """Run a command, and turn our errors into a message and an exit status."""
    logger.addHandler(_WarningHandler())
    # Windows gives pipes and files an encoding without Λ. Standard error escapes such signs already.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Under mpiexec standard output is a terminal, to which numba would append a colour code at exit.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    try:
        _run_to_a_status(app)
    except SystemExit as stop:
        for end in _abrupt_ends:
            with suppress(OSError):
                sys.stdout.flush()
                sys.stderr.flush()
            end(int(stop.code or 0))
        # Spares Python's last garbage collections, which take a fifth of a short run.
        gc.freeze()
        raise


def _run_to_a_status(app: typer.Typer) -> None:
    try:
        with _ending_on_signals():
            app()
    except EffmatError as error:
        say(f"error: {error}")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except Exception as error:
        if os.environ.get("EFFMAT_TRACEBACK"):
            raise
        if isinstance(error, MemoryError):
            say("error: out of memory. Lower the resolution or the number of workers.")
        else:
            say(f"error: {type(error).__name__}: {error}. Set EFFMAT_TRACEBACK=1 to see where it arose.")
        sys.exit(FAILED)


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """Exit with 128 + the signal, also where an import or a library turns that exit into an error."""
    received: list[int] = []

    def end(number: int, _: object) -> None:
        received.append(number)
        sys.exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, end)
    try:
        yield
    except BaseException:
        if received:
            sys.exit(128 + received[0])
        raise


def say(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def to_json(result: Any, indent: int | None = None) -> str:
    """Strict JSON, in which a number that is not known is null."""
    return json.dumps(_plain(result), indent=indent, allow_nan=False)


def print_table(rows: Iterable[Sequence[Any]]) -> None:
    """Aligned columns on standard output."""
    lines = [[printable(_format(value)) for value in row] for row in rows]
    # A row's last entry may be a sentence, which must not widen its column.
    count = max(map(len, lines), default=0)
    widths = [max((len(line[i]) for line in lines if i < len(line) - 1), default=0) for i in range(count)]
    for line in (each or [""] for each in lines):
        start = "".join(f"{text:{width + 2}}" for text, width in zip(line[:-1], widths, strict=False))
        print((start + _wrapped(line[-1], len(start))).rstrip())


def _wrapped(text: str, indent: int) -> str:
    """On a screen a sentence stays in its column. A file gets one line for each row, and so does a matrix."""
    room = shutil.get_terminal_size().columns - indent
    if not sys.stdout.isatty() or room < LEAST_ROOM or text.startswith("["):
        return text
    return f"\n{'':{indent}}".join(textwrap.wrap(text, room, break_long_words=False, break_on_hyphens=False))


def _format(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, list):
        return "(" + ", ".join(map(_format, value)) + ")"
    if isinstance(value, float):
        return f"{value:.7g}"
    return "not known" if value is None else f"{value:,}" if type(value) is int else str(value)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"effmat {__version__}")
        raise typer.Exit


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"warning: {record.getMessage()}")
