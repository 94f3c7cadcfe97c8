"""python -m pipelines.studies.kill [KILLS] [SEED] kills `offline run` at random moments, and resumes it.

Each trial starts afresh, with the store of another medium in the output's place, and is killed once.
"""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pipelines.running.journal import decode_records
from pipelines.studies.commands import ENVIRONMENT, run_offline, words
from pipelines.terminal import print_table

# Random cells of a few milliseconds each, so that a run spends time in every phase, on a pool.
MEDIUM = """
domain = { lower = [0, 0], upper = [1, 1] }
cell = { size = 16, resolution = 4 }
sampling = { divisions = %d }

[microstructure]
kind = "checkerboard"
phases = [{ probability = 0.5, coefficient = "2 + x1" }, { probability = 0.5, coefficient = "8 + x2" }]
seed = 1
realizations = 2
"""
DIVISIONS = 20
# The signal, and whether all the run's processes get it, as from Ctrl-C or a scheduler.
BLOWS = (("SIGKILL", False), ("SIGKILL", True), ("SIGTERM", False), ("SIGTERM", True), ("SIGINT", True))
# Writing the store takes a few hundredths of a run, so some trials wait for its draft to appear.
AIMED_AT_WRITING = 0.1
POLL_SECONDS = 0.002


@dataclass(frozen=True)
class KillTrial:
    """`kept` cells were in the journal, whose last growth came `silence` seconds before the kill."""

    blow: str
    moment: float
    kept: int
    silence: float
    faults: list[str]


def datasets(path: Path) -> dict[str, bytes]:
    """Everything in a store, read without our own reader."""
    found = {}

    def keep(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            data = np.asarray(item[()])
            found[name] = repr(data.tolist()).encode() if data.dtype == object else data.tobytes()

    with h5py.File(path) as file:
        file.visititems(keep)
    return found


def trials(folder: Path, kills: int, *, seed: int = 0, text: str = MEDIUM % DIVISIONS) -> Iterator[KillTrial]:
    medium, older, store = folder / "medium.toml", folder / "older.h5", folder / "out" / "store.h5"
    medium.write_text(text)
    run_offline(medium, "-o", older, "--set", "sampling.divisions=2")
    arguments = (medium, "-o", store, "--workers", 2)
    duration, unbroken = run_offline(*arguments)
    expected, chance = datasets(store), random.Random(seed)
    while kills:
        shutil.copy(older, store)
        moment = 10 * duration if chance.random() < AIMED_AT_WRITING else chance.uniform(0, duration)
        name, everyone = chance.choice(BLOWS)
        if not (death := _kill(words("offline", "run", *arguments), store, moment, name, everyone)):
            continue
        kills -= 1
        moment, silence, faults = death
        if store.read_bytes() != older.read_bytes() and datasets(store) != expected:
            faults.append("a store that is neither the old nor the new one was visible")
        journal = store.with_suffix(".h5.partial")
        kept = (
            sum(len(cells.keys) for cells, _ in decode_records(journal.read_bytes()))
            if journal.exists()
            else 0
        )
        if run_offline(*arguments)[1]["cells_solved"] != unbroken["cells_solved"] - kept:
            faults.append("cells in the journal were solved again")
        if datasets(store) != expected:
            faults.append("the resumed store differs")
        if list(store.parent.iterdir()) != [store]:
            faults.append("files were left behind")
        solving = 0 < kept < unbroken["cells_solved"]
        yield KillTrial(f"{name} to all" if everyone else name, moment, kept, silence * solving, faults)


def _kill(
    command: list[str], store: Path, moment: float, name: str, everyone: bool
) -> tuple[float, float, list[str]] | None:
    """When the blow fell, how long the journal had not grown, and what went wrong; None if too late."""
    number, journal = signal.Signals[name], store.with_suffix(".h5.partial")
    # A shell starts background jobs with Ctrl-C ignored, and that would be inherited.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    start = time.time()
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, process_group=0, env=ENVIRONMENT
    ) as run:
        while run.poll() is None and time.time() < start + moment and not any(store.parent.glob(".*draft*")):
            time.sleep(POLL_SECONDS)
        if run.poll() is not None:
            return None
        silence = 0.0
        with suppress(FileNotFoundError):
            silence = time.time() - journal.stat().st_mtime
        moment = time.time() - start
        (os.killpg if everyone else os.kill)(run.pid, number)
        try:
            # Workers share this pipe, so it ends only when the last of them has gone.
            _, messages = run.communicate(timeout=30)
        except subprocess.TimeoutExpired:
            os.killpg(run.pid, signal.SIGKILL)
            return moment, silence, ["a process outlived the kill"]
    if run.returncode == 0:
        return None
    # Python itself answers Ctrl-C with status 1 while it starts.
    starting = run.returncode == 1 and not journal.exists() and number == signal.SIGINT
    expected = starting or run.returncode in (-number, 128 + number)
    return moment, silence, [] if expected else [f"exit status {run.returncode}: {messages.decode()[-500:]}"]


def main(kills: int = 50, seed: int = 0) -> int:
    with tempfile.TemporaryDirectory() as folder:
        done = []
        for trial in trials(Path(folder), kills, seed=seed):
            verdict = "; ".join(trial.faults) or "same store"
            print(
                f"{trial.blow:15} at {trial.moment:5.2f} s, {trial.kept:5} cells kept: {verdict}", flush=True
            )
            done.append(trial)
    failed = sum(bool(trial.faults) for trial in done)
    silence = max(trial.silence for trial in done)
    print_table(
        [("kills", len(done)), ("with a fault", failed), ("most work lost", f"{silence:.2f} s a worker")]
    )
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
