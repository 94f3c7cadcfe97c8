"""One large voxel cell: its memory, its speed on two cores, and how near it comes to the memory bandwidth."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from offline.cells import memory_needed, solve_cells
from offline.cells.diffusion.voxels.effective import VoxelProblem
from offline.cells.diffusion.voxels.finite_volume import TwoPoint
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.q1 import Multilinear
from offline.cells.voxels.descent import BLOCK, descend
from offline.job.preparation import prepare
from offline.job.zones import Zone, drivers_at
from offline.media.microstructure import Microstructure
from pipelines.studies.bench import Figure
from pipelines.studies.bench._cells import Image, fastest, grains, on_one_core
from schemas.arrays import Floats
from schemas.inputs.document import validate
from schemas.inputs.medium import Cell, Medium
from schemas.resources import allowed_cores

# Neither figure depends on the tolerance, and a loose one keeps the benchmark short.
OPTIONS = Cell(tolerance=1e-5)
# The update reads and writes the load and a single-precision corrector, and reads two more vectors.
UPDATE_BYTES = 2 * 8 + 2 * 4 + 8 + 8


def run(side: int = 256) -> Iterator[Figure]:
    labels = grains(side)
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder) / "grains.npy", Path(folder) / "small.npy"
        np.save(path, labels)
        np.save(small, labels[:8, :8, :8])
        # Compiling takes memory and time, and is no part of a solve.
        _solve(*_cell(small))
        yield _memory(path, labels)
        yield _two_cores(path, side)
    with on_one_core():
        yield from _bandwidth(labels)


def _cell(path: Path) -> tuple[Microstructure, Floats]:
    phases = [{"range": [0, 0.5], "coefficient": 1}, {"range": [0.6, 1], "coefficient": 10}]
    document = {
        "domain": {"lower": [0, 0, 0], "upper": [1, 1, 1]},
        "microstructure": {"kind": "image", "file": str(path), "phases": phases},
        "sampling": {"divisions": 1},
    }
    (zone,) = prepare(validate(Medium, document)).zones
    assert isinstance(zone, Zone)
    return zone.microstructure, zone.microstructure.plan(drivers_at(zone, np.full((1, 3), 0.5))).states[0]


def _solve(microstructure: Microstructure, states: Floats, threads: int = 1) -> None:
    solve_cells(microstructure, states, OPTIONS, threads=threads)


def _peak_of_a_process(path: Path) -> int:
    _solve(*_cell(path))
    # Unlike getrusage, this does not count what the parent held before it started this process.
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def _memory(path: Path, labels: Image) -> Figure:
    work = f"Peak memory of a {len(labels)}³ image, with the whole process"
    if not Path("/proc/self/status").exists():
        return Figure(work, None, "bytes a voxel", "this system has no /proc")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        peak, idle = pool.map(_peak_of_a_process, [path, path.with_name("small.npy")])
    microstructure, states = _cell(path)
    predicted = memory_needed(microstructure, states[0], OPTIONS) / labels.size
    detail = (
        f"{(peak - idle) / labels.size:.1f} without the {idle / 1e6:.0f} MB of Python and its libraries, and "
        f"{predicted:.1f} predicted; both bounds, in three directions"
    )
    return Figure(work, peak / labels.size, "bytes a voxel", detail, at_most=64)


def _two_cores(path: Path, side: int) -> Figure:
    work = f"One {side}³ cell on two cores beside one"
    if allowed_cores() < 2:
        return Figure(work, None, "×", "this job has only one core")
    one, two = (
        fastest(partial(_solve, *_cell(path), threads), 2, time.perf_counter)[0] for threads in (1, 2)
    )
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        side_by_side = max(pool.map(_seconds_alone, [path, path]))
    detail = (
        f"{two:.1f} s against {one:.1f} s; two separate processes gain {2 * one / side_by_side:.2f} × here"
    )
    return Figure(work, one / two, "×", detail, at_least=1.6)


def _seconds_alone(path: Path) -> float:
    _solve(*_cell(path.with_name("small.npy")))
    return fastest(partial(_solve, *_cell(path)), 1, time.perf_counter)[0]


def _bandwidth(labels: Image) -> Iterator[Figure]:
    """Bytes count once for each read and each write that cannot be avoided."""
    source, target = np.ones(labels.size), np.ones(labels.size)
    bandwidth = 3 * source.nbytes / fastest(lambda: np.add(target, source, out=target), repeats=10)[0]
    medium = UnitMedium(labels, np.array([[1.0], [10.0]]), labels.shape)

    def figure(work: str, size: int, seconds: float) -> Figure:
        each = seconds / labels.size
        detail = f"{1e9 * each:.2f} ns and {size} bytes a voxel; a += b moves {bandwidth / 1e9:.1f} GB/s"
        return Figure(f"{work}, of one core's bandwidth", 100 * size / each / bandwidth, "%", detail)

    for name, scheme, label_bytes in (("Q1", Multilinear, 1), ("finite-volume", TwoPoint, 3)):
        stencil = VoxelProblem(medium, scheme, "periodic", OPTIONS.tolerance, OPTIONS.max_iterations).stencil(
            0
        )
        values, image, load = (stencil.lattice.zeros() + 1 for _ in range(3))
        seconds, _ = fastest(partial(stencil.apply, values, image, lambda work, count: work(0, count)))
        yield figure(f"The {name} stencil", 8 + 8 + label_bytes, seconds)
    slopes = np.zeros(-(-len(load) // BLOCK))
    update = partial(
        descend, stencil.lattice.zeros(np.float32), load, values, image, 0.1, slopes, 0, len(slopes)
    )
    yield figure("The vector update", UPDATE_BYTES, fastest(update)[0])
