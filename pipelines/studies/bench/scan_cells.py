"""Voxel cells beside TauFactor, on one core.

TauFactor runs with its own defaults. Its error is then measured, and becomes our tolerance.
"""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.studies.bench import Figure
from pipelines.studies.bench._cells import Image, along_x1, fastest, felt, grains, on_one_core

TARGET = 5
REFERENCE_TOLERANCE = 1e-7
# TauFactor's own limit, and a lower one for large media, which would otherwise take a quarter of an hour.
SWEEPS, LARGE_SWEEPS = 10_000, 1000
# However far off the peer is, we do at least this well.
LOOSEST_TOLERANCE = 1e-3


def run(side: int = 256, sweeps: int = SWEEPS) -> Iterator[Figure]:
    python, scan = Path(os.environ.get("EFFMAT_PEERS", ".peers")) / "bin" / "python", felt()
    cases = [
        ("The felt's pores", scan, [1.0, 0.0], sweeps),
        ("The felt with both phases conducting", scan, [0.0257, 12.0], sweeps),
        (f"{side}³ grains of contrast 10", grains(side), [1.0, 10.0], min(sweeps, LARGE_SWEEPS)),
    ]
    with on_one_core():
        for name, labels, phases, most in cases:
            work = f"{name}, one direction, beside TauFactor"
            if not python.exists():
                yield Figure(work, None, "×", f"TauFactor is not installed in {python.parent.parent}")
            elif labels is None:
                yield Figure(work, None, "×", "EFFMAT_SCANS does not name a folder with fiberform.tif")
            else:
                yield _compare(work, labels, phases, _taufactor(python, labels, phases, most))


def _compare(work: str, labels: Image, phases: list[float], peer: dict[str, Any]) -> Figure:
    exact = along_x1(labels, phases, REFERENCE_TOLERANCE).tensor[0, 0]
    # Its multi-phase solver puts the fixed values half a voxel further out. It is judged by that problem.
    peer_exact = _with_longer_ends(labels, phases) if all(phases) else exact
    peer_error = abs(peer["value"] / peer_exact - 1)
    tolerance = min(peer_error, LOOSEST_TOLERANCE)
    seconds, found = fastest(lambda: along_x1(labels, phases, tolerance))
    error = abs(found.tensor[0, 0] / exact - 1)
    detail = (
        f"{seconds:.3f} s and {found.iterations} iterations with error {error:.1e}, against "
        f"{peer['seconds']:.2f} s and {peer['sweeps']} sweeps with error {peer_error:.1e}"
        f"{'' if peer['done'] else ', stopped before it had converged'}"
    )
    if error > peer_error:
        return Figure(work, None, "×", f"less accurate than the peer: {detail}")
    return Figure(work, peer["seconds"] / seconds, "×", detail, at_least=TARGET)


def _with_longer_ends(labels: Image, phases: list[float]) -> float:
    """A₁₁ if the resistance between each end voxel and its face is doubled, and the length grows to match."""
    side = labels.shape[-1]
    ends = np.concatenate([labels[..., :1] + 2, labels, labels[..., -1:] + 2], axis=-1)
    # A layer of twice the coefficient along x1, and none across, adds the resistance of half a voxel.
    palette = [[each] * 3 for each in phases] + [[2 * each, 0, 0] for each in phases]
    return float(along_x1(ends, palette, REFERENCE_TOLERANCE).tensor[0, 0]) * (side + 1) / (side + 2)


def _taufactor(python: Path, labels: Image, phases: list[float], sweeps: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "labels.npy"
        np.save(path, labels)
        # -P keeps the benchmarks' folder off the peer's import path.
        command = [python, "-P", Path(__file__).with_name("_taufactor.py"), path, *phases, sweeps]
        output = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
    found: dict[str, Any] = json.loads(output.splitlines()[-1])
    return found
