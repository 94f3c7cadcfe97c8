"""Running the installed executables, as a user does."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

EXAMPLE = Path(__file__).parents[2] / "data" / "example1"


def words(name: str, *arguments: object) -> list[str]:
    return [str(Path(sys.executable).parent / name), *map(str, arguments)]


def timed(command: list[str], *, status: int = 0) -> tuple[float, str]:
    """Seconds from start to exit, and the standard output."""
    start = time.perf_counter()
    result = subprocess.run(command, capture_output=True, text=True, env=dict(os.environ))
    if result.returncode != status:
        raise RuntimeError(f"{' '.join(command)} ended with status {result.returncode}: {result.stderr}")
    return time.perf_counter() - start, result.stdout


def run_offline(*arguments: object) -> tuple[float, dict[str, Any]]:
    """Seconds from start to exit of `offline run`, and its JSON result."""
    seconds, output = timed(words("offline", "run", *arguments, "--json"))
    return seconds, json.loads(output)
