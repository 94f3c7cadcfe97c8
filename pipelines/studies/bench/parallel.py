"""`offline run` on two cores beside one, and what its journal costs."""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from offline.dispatch import Dispatcher
from offline.job.preparation import prepare
from offline.run import run_job
from pipelines.running.journal import Journal
from pipelines.studies.bench import Figure
from pipelines.studies.commands import run_offline
from schemas.inputs.medium import Medium
from schemas.resources import allowed_cores
from schemas.store import SolvedCells

# A medium that is not separable, and no two of whose cells are equal.
MEDIUM = """
domain = { lower = [0, 0], upper = [1, 1] }
cell = { resolution = %d }
sampling = { divisions = %d }

[microstructure]
kind = "formula"
coefficient = "exp((1 + x1)*sin(2*pi*y1)*cos(2*pi*y2) + x2*sin(2*pi*(y1 + y2)))"
"""
# The journal's share is largest where cells are cheapest. The pool is timed on cells of some milliseconds.
CHEAP, DEAR = 9, 81
TRIAL_DIVISIONS = 16


def run(seconds: float = 60) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        yield _two_cores(Path(name), seconds)
    # The temporary folder may be in memory, where writing is free.
    with tempfile.TemporaryDirectory(dir=Path.cwd(), prefix=".bench-") as name:
        yield _journal(Path(name), seconds)


def _two_cores(folder: Path, seconds: float) -> Figure:
    work, medium = "offline run on two cores beside one, from start to exit", folder / "medium.toml"
    if allowed_cores() < 2:
        return Figure(work, None, "×", "this job has only one core")
    medium.write_text(MEDIUM % (DEAR, TRIAL_DIVISIONS))
    for _ in range(2):  # The first run may have to compile.
        trial = run_offline(medium, "-o", folder / "trial.h5", "--workers", 1)[1]
    medium.write_text(MEDIUM % (DEAR, round(TRIAL_DIVISIONS * (seconds / trial["seconds"]["cells"]) ** 0.5)))
    cpus = os.sched_getaffinity(0)
    times = {}
    try:
        for count in (1, 2):
            os.sched_setaffinity(0, sorted(cpus)[:count])
            times[count], result = run_offline(medium, "-o", folder / f"{count}.h5")
    finally:
        os.sched_setaffinity(0, cpus)
    same = "equal" if (folder / "1.h5").read_bytes() == (folder / "2.h5").read_bytes() else "DIFFERENT"
    detail = f"{result['cells_solved']:,} cells: {times[1]:.1f} s and {times[2]:.1f} s; {same} stores"
    return Figure(work, times[1] / times[2], "×", detail, at_least=1.7)


def _journal(folder: Path, seconds: float) -> Figure:
    """Timed directly, since the difference between two runs would drown in their noise."""
    (folder / "medium.toml").write_text(MEDIUM % (CHEAP, round(30 * seconds**0.5)))
    job, spent = prepare(Medium.read(folder / "medium.toml")), [0.0]
    with Journal(folder / "store.h5") as journal:

        def append(cells: SolvedCells, notes: Sequence[str]) -> None:
            start = time.perf_counter()
            journal.append(cells, notes)
            spent[0] += time.perf_counter() - start

        dispatcher = Dispatcher(finished=append)
        run_job(job, dispatcher)
        size, start = journal.path.stat().st_size, time.perf_counter()
    spent[0] += time.perf_counter() - start
    each = 1000 * dispatcher.seconds / dispatcher.solved
    detail = f"{dispatcher.solved:,} cells of {each:.2g} ms, {size / dispatcher.solved:.0f} bytes each"
    return Figure(
        "The journal's share of the time in cells",
        100 * spent[0] / dispatcher.seconds,
        "%",
        detail,
        at_most=3,
    )
