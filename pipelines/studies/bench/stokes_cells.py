"""Stokes cells on one core: spheres beside peclet-flow, the iterations on the felt, and the memory."""

import json
import math
import os
import subprocess
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from offline.cells.batch import create_solver
from offline.cells.solver import GridSolution
from offline.job.preparation import prepare
from pipelines.studies.bench import Figure
from pipelines.studies.bench._cells import Image, fastest, felt, on_one_core
from schemas.inputs.medium import Medium

TARGET, MOST_ITERATIONS, MOST_BYTES = 50, 99, 100
# Zick and Homsy's drag at a solid fraction of 0.216.
RADIUS = (3 * 0.216 / (4 * math.pi)) ** (1 / 3)
EXACT = 1 / (6 * math.pi * RADIUS * 7.442)


def run(side: int = 32, large: int = 200) -> Iterator[Figure]:
    with on_one_core():
        yield _spheres(side)
        if (scan := felt()) is None:
            yield Figure("The felt", None, "", "EFFMAT_SCANS does not name a folder with fiberform.tif")
            return
        seconds, found = fastest(lambda: _scan(scan, 1e-3), repeats=1)
        detail = f"{seconds:.1f} s for all three; K11 = {found.tensors[0, 0]:.2f} voxel²"
        work = "The felt to 1e-3, slowest direction"
        yield Figure(work, found.iterations[0], "iterations", detail, at_most=MOST_ITERATIONS)
        yield _memory(scan, large)


def _prepared(microstructure: dict[str, Any], **cell: Any) -> Callable[[int], GridSolution]:
    """What solves the cell at a resolution, from its geometry on."""
    options = {"check_error": False} | cell
    tables: dict[str, Any] = {"domain": {"dimension": 3}, "microstructure": microstructure, "cell": options}
    zone = prepare(Medium(**tables)).zones_with_cells[0]
    state = np.zeros((1, int(zone.microstructure.measured)))
    return partial(create_solver(zone.microstructure, zone.cell).solve, state)


def _scan(solid: Image, tolerance: float) -> GridSolution:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "scan.npy", solid)
        phases = [{"label": 0, "fluid": True}, {"label": 1, "fluid": False}]
        table = {"kind": "image", "file": path, "phases": phases, "spacing": [1, 1, 1]}
        return _prepared(table, tolerance=tolerance)(len(solid))


def _spheres(side: int) -> Figure:
    """We take the grid from which on all are as accurate as the peer, and give the whole tensor."""
    work = f"Spheres at 0.216, beside peclet-flow at {side}³"
    python = Path(os.environ.get("EFFMAT_PEERS", ".peers")) / "bin" / "python"
    if not python.exists():
        return Figure(work, None, "×", f"peclet-flow is not installed in {python.parent.parent}")
    # -P keeps the benchmarks' folder off the peer's import path.
    command = [python, "-P", Path(__file__).with_name("_peclet.py"), side, RADIUS]
    output = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
    peer = json.loads(output.splitlines()[-1])
    peer_error = peer["value"] / EXACT - 1
    fluid = f"(y1 - 0.5)^2 + (y2 - 0.5)^2 + (y3 - 0.5)^2 > {RADIUS**2}"
    solve = _prepared({"kind": "formula", "fluid": fluid, "period": 1})
    errors = {each: solve(each).tensors[0, 0] / EXACT - 1 for each in range(side // 2, 3 * side // 2)}
    resolution = 1 + max(each for each, error in errors.items() if abs(error) > abs(peer_error))
    if resolution + 1 not in errors:
        return Figure(
            work, None, "×", f"no grid was as accurate as the peer, whose error is {peer_error:+.2%}"
        )
    # Only an even grid uses the planes of symmetry.
    even, odd = sorted((resolution, resolution + 1), key=lambda each: each % 2)
    seconds, whole = (fastest(partial(solve, each))[0] for each in (even, odd))
    detail = (
        f"{seconds:.3f} s at {even}³ with error {errors[even]:+.2%} ({whole:.3f} s at {odd}³, without "
        f"mirrors), against {peer['seconds']:.1f} s and {peer['steps']} steps with error {peer_error:+.2%}"
    )
    return Figure(work, peer["seconds"] / seconds, "×", detail, at_least=TARGET)


def _memory(scan: Image, large: int) -> Figure:
    """On the felt and its mirror images, cropped so that no symmetry is left."""
    sides, peaks = (large // 2, large), []
    for side in sides:
        solid = np.pad(scan, (0, large), "symmetric")[1 : side + 1, 1 : side + 1, 1 : side + 1]
        tracemalloc.start()
        _scan(solid, 0.9)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    each, detail = (
        (peaks[1] - peaks[0]) / (sides[1] ** 3 - sides[0] ** 3),
        f"{peaks[1] / 1e6:.0f} MB at {large}³",
    )
    return Figure(f"Each voxel added from {sides[0]}³ to {large}³", each, "bytes", detail, at_most=MOST_BYTES)
