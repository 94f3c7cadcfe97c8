"""One large voxel cell: its memory, its speed on two cores, and how near it comes to the memory bandwidth."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from offline.cells import memory_needed
from offline.cells.batch import create_solver
from offline.cells.diffusion.voxels.effective import VoxelProblem
from offline.cells.diffusion.voxels.finite_volume import TwoPoint
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.q1 import Multilinear
from offline.cells.voxels.descent import BLOCK, descend
from pipelines.studies.bench import Figure
from pipelines.studies.bench._cells import Image, fastest, grains, image_cell, on_one_core, write_medium
from schemas.inputs.medium import Cell
from schemas.resources import allowed_cores

# Neither figure depends on the tolerance, and a loose one keeps the benchmark short.
OPTIONS = Cell(tolerance=1e-3)
# The solids expand unequally, so that heating needs a solve and a corrector too.
CONDUCTORS, SOLIDS = [1, 10], [(1, 0.3, 2), (10, 0.2, 1)]
# The update reads and writes the load and the corrector, and reads the direction and its load.
UPDATE_BYTES = 2 * 8 + 2 * 4 + 4 + 8


def run(side: int = 256) -> Iterator[Figure]:
    labels = grains(side)
    with tempfile.TemporaryDirectory() as name:
        small, large = (write_medium(Path(name), each, CONDUCTORS) for each in (grains(64), labels))
        # Compiling takes memory and time, and is no part of a solve.
        _solve(small)
        yield _memory(f"Conduction, peak memory at {side}³", small, large, whole=45)
        yield _two_cores(f"Conduction at {side}³", large)
        small, large = (write_medium(Path(name), grains(each), SOLIDS) for each in (48, side // 2))
        _solve(small)
        yield _memory(f"Elasticity, memory added up to {side // 2}³", small, large, added=170)
        yield _two_cores(f"Elasticity at {side // 2}³", large)
    with on_one_core():
        yield from _bandwidth(labels)


def _solve(path: Path, threads: int = 1) -> float:
    """The seconds that it takes on the image's own voxels."""
    microstructure, state = image_cell(path)
    solver = create_solver(microstructure, OPTIONS, threads)
    solve = partial(solver.solve, state[None], solver.own_resolution(state) or 1)
    with threadpool_limits(1):
        return fastest(solve, 1, time.perf_counter)[0]


def _peak_of_a_process(path: Path) -> int:
    _solve(path)
    # Unlike getrusage, this does not count what the parent held before it started this process.
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def _memory(work: str, small: Path, large: Path, *, whole: float = 0, added: float = 0) -> Figure:
    """The target is for the `whole` process, or else for each voxel `added` to the small cell."""
    if not Path("/proc/self/status").exists():
        return Figure(work, None, "bytes a voxel", "this system has no /proc")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        least, peak = pool.map(_peak_of_a_process, [small, large])
    few, many = (int(each.stem) ** 3 for each in (small, large))
    slope, predicted = (peak - least) / (many - few), memory_needed(*image_cell(large), OPTIONS) / many
    detail = (
        f"{peak / many:.1f} with Python and its libraries, {slope:.1f} for each added voxel, and "
        f"{predicted:.1f} predicted"
    )
    return Figure(work, peak / many if whole else slope, "bytes a voxel", detail, at_most=whole or added)


def _two_cores(name: str, path: Path) -> Figure:
    work = f"{name}, on two cores beside one"
    if allowed_cores() < 2:
        return Figure(work, None, "×", "this job has only one core")
    one, two = (_solve(path, threads) for threads in (1, 2))
    return Figure(work, one / two, "×", f"{two:.1f} s against {one:.1f} s", at_least=1.6)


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
        values, image, load = (stencil.lattice.zeros(each) + 1 for each in (np.float32, float, float))
        seconds, _ = fastest(partial(stencil.apply, values, image, lambda work, count: work(0, count)))
        yield figure(f"The {name} stencil", 4 + 8 + label_bytes, seconds)
    slopes = np.zeros(-(-len(load) // BLOCK))
    update = partial(
        descend, stencil.lattice.zeros(np.float32), load, values, image, 0.1, slopes, 0, len(slopes)
    )
    yield figure("The vector update", UPDATE_BYTES, fastest(update)[0])
