"""The output folder. All is written aside first, so that a failed run leaves earlier results whole."""

import json
import re
import secrets
import shutil
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from online.parallel import together
from pipelines.results import DESIGN, is_result, write_results
from pipelines.running.lock import claim
from pipelines.terminal import to_json
from schemas.errors import EffmatError, InputError, SolverError, warn
from schemas.files import prepare_output, replacing

if TYPE_CHECKING:
    from online.result import Solution

SUMMARY = "summary.json"
# File systems allow 255 bytes, and a character takes up to 4.
LONGEST_NAME = 60
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def case_folders(names: Sequence[str]) -> dict[str, str]:
    """One plain name for each case, distinct also on a disk that ignores case or accents' encoding."""
    plain = {name: _plain(name) for name in names}
    folders, taken = {}, set()
    # A name that needs no change keeps its folder, whatever the others turn into.
    for name in sorted(names, key=lambda each: plain[each] != each):
        folder, number = plain[name], 1
        while (key := folder.casefold()) in taken or key == SUMMARY or is_result(key):
            number += 1
            folder = f"{plain[name]}-{number}"
        taken.add(key)
        folders[name] = folder
    return {name: folders[name] for name in names}


def _plain(name: str) -> str:
    kept = re.sub(r"[^\w .,+=%°()-]", "_", unicodedata.normalize("NFC", name))[:LONGEST_NAME]
    kept = re.sub(r"^[. ]+|[. ]+$", "_", kept)
    return f"_{kept}" if _WINDOWS_DEVICE.fullmatch(kept) else kept


def check_folder(folder: Path, cases: Sequence[str]) -> None:
    """Refuse now what would otherwise fail after the solve."""
    prepare_output(folder / SUMMARY)
    for name, own in case_folders(cases).items():
        if (folder / own).exists() or (folder / own).is_symlink():
            prepare_output(folder / own / SUMMARY)
        if own != name:
            warn(f"The case '{name}' is written to the folder '{own}'.")


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Keep other runs off `folder`, such as the tasks of one job that MPI does not connect."""
    path = folder / ".lock"
    remedy = (
        "Wait for it to end, or give each run its own folder. For one run on many ranks, use srun --mpi=pmix"
    )
    try:
        file = claim(path, SolverError("another run is writing to this folder", remedy, file=folder))
    except OSError as error:
        cause = f"the lock cannot be opened ({error.strerror})"
        raise InputError(cause, "Remove it, or choose another folder", file=path) from None
    with file:
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def write_outputs(
    folder: Path,
    solution: "Solution",
    world: Any,
    start: float,
    write_more: Callable[[Path, "Solution"], None] = lambda _draft, _solution: None,
) -> None:
    """Collective; rank 0 writes. The summary gains the seconds of writing, and the total since `start`."""
    began, writes = perf_counter(), world is None or world.rank == 0
    folders = case_folders(list(solution.cases))
    parts = {folders[name]: case for name, case in solution.cases.items()} or {"": solution}
    draft = folder / f".draft-{secrets.token_hex(4)}"
    try:
        for own, part in parts.items():
            snapshots = part._snapshots()
            others = {
                table: each._snapshots()
                for table, each in part._parts.items()
                if each.function is not part.function
            }
            with together(world):
                if writes:
                    write_results(draft / own, snapshots, part.summary, others)
        with together(world):
            if writes:
                write_more(draft, solution)
        solution.summary["seconds"] |= {"write": perf_counter() - began, "total": perf_counter() - start}
        with together(world):
            if writes:
                _publish(draft, folder, parts | {"": solution})
    except EffmatError as error:
        error.file = error.file.replace(str(draft), str(folder))
        raise
    finally:
        if writes:
            shutil.rmtree(draft, ignore_errors=True)


def _publish(draft: Path, folder: Path, parts: dict[str, "Solution"]) -> None:
    for own, part in parts.items():
        part.summary["files"] = sorted(path.name for path in (draft / own).iterdir() if is_result(path.name))
        with replacing(draft / own / SUMMARY) as path:
            path.write_text(to_json(part.summary, indent=2) + "\n", encoding="utf-8")
    try:
        for own, part in parts.items():
            _move_results(draft / own, folder / own, part.summary["files"])
    except OSError as error:
        cause = f"the results could not be moved into place ({error.strerror})"
        raise SolverError(cause, "Choose another folder", file=error.filename2 or error.filename) from None


def _move_results(source: Path, target: Path, fresh: list[str]) -> None:
    """Results of an earlier run that this one has no match for go too, since they would mislead.

    A design stays: it took long to find, and may be this run's input.
    """
    target.mkdir(exist_ok=True)
    earlier = set(_listed_files(target / SUMMARY)) - {DESIGN}
    for path in list(target.iterdir()):
        if path.is_dir() if path.name in fresh else is_result(path.name) and path.name in earlier:
            shutil.move(path, source / f".earlier-{path.name}")
    for name in (*fresh, SUMMARY):
        shutil.move(source / name, target / name)


def _listed_files(summary: Path) -> list[str]:
    try:
        return list(json.loads(summary.read_bytes())["files"])
    except (OSError, ValueError, LookupError, TypeError):
        return []
