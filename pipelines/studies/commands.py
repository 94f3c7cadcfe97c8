"""Running the installed executables, as a user does."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

EXAMPLE = Path(__file__).parents[2] / "data" / "example1"
# As it was before this process could start MPI, whose variables would make the children join that job.
ENVIRONMENT = dict(os.environ)


def words(name: str, *arguments: object) -> list[str]:
    return [str(Path(sys.executable).parent / name), *map(str, arguments)]


def timed(command: list[str], *, status: int = 0, settings: Mapping[str, str] = {}) -> tuple[float, str]:
    """Seconds from start to exit, and the standard output. `settings` are environment variables."""
    start = time.perf_counter()
    result = subprocess.run(command, capture_output=True, text=True, env={**ENVIRONMENT, **settings})
    if result.returncode != status:
        raise RuntimeError(f"{' '.join(command)} ended with status {result.returncode}: {result.stderr}")
    return time.perf_counter() - start, result.stdout


def run_offline(*arguments: object) -> tuple[float, dict[str, Any]]:
    """Seconds from start to exit of `offline run`, and its JSON result."""
    seconds, output = timed(words("offline", "run", *arguments, "--json"))
    return seconds, json.loads(output)
