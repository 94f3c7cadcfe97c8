"""Patches, fit, Λ, error estimates and writing: time and memory at ten times the elements."""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from pipelines.studies.bench import Figure
from pipelines.studies.bench._stores import fitted_store, unit_mesh
from pipelines.studies.commands import timed

# The dimension, the kind of mesh, and the larger number of elements.
CASES = ((2, "box", 10**6), (2, "simplex", 10**6), (3, "box", 10**6), (2, "unstructured", 10**6))
ALLOWED_GROWTH = 12


def run(scale: float = 1.0) -> Iterator[Figure]:
    for dimension, kind, largest in CASES:
        # A process each, so that its peak memory is its own.
        calls = [f"measure({dimension}, {kind!r}, {scale * largest / part})" for part in (10, 1)]
        small, large = (
            json.loads(timed([sys.executable, "-c", f"from {__name__} import measure; {call}"])[1])
            for call in calls
        )
        for quantity, unit in (("time", "s"), ("memory", "MB")):
            growth = large[quantity] / small[quantity] * 10 * small["elements"] / large["elements"]
            detail = " and ".join(
                f"{each[quantity]:.3g} {unit} at {each['elements']:,}" for each in (small, large)
            )
            work = f"Degree 3 on a {dimension}D {kind} mesh, {quantity} at 10× the elements"
            yield Figure(work, growth, "×", detail, at_most=ALLOWED_GROWTH)


def measure(dimension: int, kind: str, elements: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "store.h5"
        fitted_store(unit_mesh(2, "box", 36)).write(path)
        before = _peak_megabytes()
        mesh = unit_mesh(dimension, kind, elements)
        start = time.perf_counter()
        fitted_store(mesh).write(path)
        seconds = time.perf_counter() - start
    print(json.dumps({"elements": len(mesh.elements), "time": seconds, "memory": _peak_megabytes() - before}))


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
