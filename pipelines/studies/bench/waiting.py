"""What a user waits for: help, an input error, and Example 1 from start to exit."""

import importlib.util
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from pipelines.studies.bench import Figure
from pipelines.studies.commands import EXAMPLE, timed, words
from pipelines.terminal import BAD_INPUT

PROMPT_SECONDS = 0.5
# Where numba, PyOP2, TSFC, and loopy with matplotlib keep what they have compiled or listed.
CACHES = ("NUMBA_CACHE_DIR", "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")


def run(repeats: int = 5) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        offline = words("offline", "run", EXAMPLE / "medium.toml", "-o", folder / "store.h5")
        online = words("online", "run", folder / "store.h5", EXAMPLE / "problem.toml", "-o", folder / "out")
        yield from _example(offline, folder / "offline caches", repeats)
        if importlib.util.find_spec("firedrake") is None:
            yield Figure("online run on Example 1", None, "s", "Firedrake is not installed")
        else:
            yield from _example(online, folder / "online caches", repeats)
        prompts = {
            "offline --help": (words("offline", "--help"), 0),
            "online --help": (words("online", "--help"), 0),
            "offline run with a misspelt key": ([*offline, "--set", "sampling.divisons=4"], BAD_INPUT),
            "offline run with a misspelt name in a formula": (
                [*offline, "--set", "parameters.s=x1 + z"],
                BAD_INPUT,
            ),
            "online run with a misspelt key": ([*online, "--set", "sorce=1"], BAD_INPUT),
            "online run with a misspelt name in a formula": ([*online, "--set", "source=x1 + z"], BAD_INPUT),
        }
        for work, (command, status) in prompts.items():
            seconds = statistics.median(timed(command, status=status)[0] for _ in range(repeats))
            yield Figure(work, seconds, "s", at_most=PROMPT_SECONDS)


def _example(command: list[str], caches: Path, repeats: int) -> Iterator[Figure]:
    """Compiling is what a run with empty caches takes longer. Imports are as Python itself times them."""
    work, settings = (
        f"{Path(command[0]).name} run on Example 1",
        {name: str(caches / name) for name in CACHES},
    )
    cold = timed(command, settings=settings)[0]
    warm = statistics.median(timed(command, settings=settings)[0] for _ in range(repeats))
    imports = statistics.median(_import_seconds(command) for _ in range(repeats))
    yield Figure(work, warm, "s", f"imports {imports:.2f} s, work and exit {warm - imports:.2f} s")
    yield Figure(f"{work}, the first time", cold, "s", f"compiling {max(cold - warm, 0):.2f} s")


def _import_seconds(command: list[str]) -> float:
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *command], capture_output=True, text=True, check=True
    )
    return sum(map(int, re.findall(r"^import time: +(\d+)", log.stderr, re.MULTILINE))) / 1e6
