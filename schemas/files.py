"""Users' files on disk: finding them, decoding their text, and replacing them atomically."""

import hashlib
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path

from charset_normalizer import from_bytes

from schemas import limits
from schemas.errors import InputError, SolverError, error_context, suggest

# Of the encodings that can read a file, the lowest rank wins.
_ENCODINGS = {"ascii": 0, "utf_8": 0, "cp1252": 1, "utf_16": 2, "utf_16_le": 2, "utf_16_be": 2, "utf_32": 2}
# What TOML makes of the \t in "scans\top.tif", and so on. No real file name holds these.
_SWALLOWED_BACKSLASHES = str.maketrans(
    {"\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f", "\\": "/"}
)
# This keeps a draft's name within the 255 bytes that file systems allow.
_DRAFT_STEM_BYTES = 220


def find_file(name: str, folder: Path) -> Path:
    """The file or folder that `name` means, relative to `folder`, with either kind of slash."""
    path = folder / os.path.expanduser(name.translate(_SWALLOWED_BACKSLASHES))  # noqa: PTH111
    for candidate in (folder / name, path):
        if name and os.path.exists(candidate):  # noqa: PTH110  Path.exists raises on overlong names.
            return candidate
    remedy = "Paths are relative to the file that names them"
    if os.path.isdir(path.parent):  # noqa: PTH112
        remedy += ". " + suggest(path.name, sorted(each.name for each in path.parent.iterdir()))
    raise InputError(f"there is no file '{path}'", remedy)


def decode_text(content: bytes) -> str:
    """Text with plain line ends from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    # No threshold: numbers and formulas look like noise to a test that was made for prose.
    matches = from_bytes(content, cp_isolation=[*_ENCODINGS], threshold=inf, preemptive_behaviour=False)
    # Scores made for prose can rank UTF-8 below Windows-1252, and that below UTF-16. But valid UTF-8 is
    # no accident, and UTF-16 betrays itself by zeros when it is read as either.
    for match in sorted(matches, key=lambda each: _ENCODINGS[each.encoding]):
        if "\0" not in (text := str(match)):
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("this is not a text file", "Check that it is the right file, and save it as UTF-8")


def read_text(path: Path) -> str:
    with error_context(file=path):
        return decode_text(read_bytes(path))


def read_bytes(path: Path) -> bytes:
    with error_context(file=path):
        try:
            status = path.stat()
            # A pipe or a device has no size to check, and may never end.
            if not stat.S_ISREG(status.st_mode):
                raise InputError("is a folder, a pipe or a device, not a file", "Check the path")
            limits.require_within(status.st_size, limits.TEXT_FILE_BYTES, "bytes", "Use a smaller file")
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror})", "Check the path") from None


def digest_file(path: Path) -> str:
    """SHA-256 of a file, or of the names and digests of the files in a folder."""
    if path.is_dir():
        listing = [(each.name, digest_file(each)) for each in sorted(path.iterdir()) if each.is_file()]
        return hashlib.sha256(repr(listing).encode()).hexdigest()
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read '{path}' ({error.strerror})", "Check its permissions") from None


def prepare_output(path: Path) -> None:
    """Make the folder of `path`, and refuse now what would otherwise fail after the work."""
    remedy = "Choose another output path"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            raise InputError("is a folder or a device, not a file", remedy, file=path)
    except OSError as error:
        raise InputError(f"its folder cannot be made ({error.strerror})", remedy, file=path) from None
    if not os.access(path.parent, os.W_OK):
        raise InputError("its folder is read-only", remedy, file=path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which takes the place of `path` if the block succeeds."""
    prepare_output(path)
    stem = os.fsencode(path.stem)[:_DRAFT_STEM_BYTES].decode(errors="ignore")
    draft = path.with_name(f".{stem}.draft-{secrets.token_hex(4)}{path.suffix}")
    try:
        yield draft
        # Windows flushes only a file that is open for writing.
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        cause = f"could not be written ({os.strerror(error.errno) if error.errno else error})"
        # Windows replaces no file that is open, as a table is in Excel.
        first = (
            "Close any program that has it open," if isinstance(error, PermissionError) else "Free some space"
        )
        raise SolverError(cause, f"{first} or choose another path", file=path) from None
    finally:
        draft.unlink(missing_ok=True)
