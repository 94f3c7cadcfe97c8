"""What the benchmarks of the cell solvers share."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from offline.cells.diffusion.voxels.effective import Effective, VoxelProblem
from offline.cells.diffusion.voxels.finite_volume import TwoPoint
from offline.cells.diffusion.voxels.medium import UnitMedium

Result = TypeVar("Result")
Image = NDArray[np.uint8]

# The felt scan's grey value from which a voxel is solid.
SOLID_GREY = 90


def fastest(
    work: Callable[[], Result], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> tuple[float, Result]:
    """The seconds of the fastest of some calls, and the result. One core is timed by its CPU time."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


@contextmanager
def on_one_core() -> Iterator[None]:
    """Pin this process, and the peers that it starts, to one core where the system allows it."""
    from threadpoolctl import threadpool_limits

    cores: Any = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    try:
        if cores:
            os.sched_setaffinity(0, {min(cores)})
        with threadpool_limits(1):
            yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


def felt() -> Image | None:
    """1 in the fibres of PuMA's carbon felt and 0 in its pores, if the folder EFFMAT_SCANS has it."""
    import tifffile

    path = Path(os.environ.get("EFFMAT_SCANS", "")) / "fiberform.tif"
    return (tifffile.imread(path) >= SOLID_GREY).astype(np.uint8) if path.exists() else None


def grains(side: int, share: float = 0.3) -> Image:
    """A periodic cube whose `share` lies in random grains, about twelve of them along a side."""
    from scipy import fft

    waves = fft.fftfreq(side, 1 / side).astype(np.float32)
    squares = waves[:, None, None] ** 2 + waves[:, None] ** 2 + waves[: side // 2 + 1] ** 2
    noise = fft.rfftn(np.random.default_rng(0).standard_normal((side,) * 3, dtype=np.float32))
    field = fft.irfftn(noise * np.exp(-squares / 12**2), s=(side,) * 3)
    return (field < np.quantile(field[::4, ::4, ::4], share)).astype(np.uint8)


def along_x1(labels: Image, phases: list[Any], tolerance: float) -> Effective:
    """What TauFactor computes: finite volumes, one direction, and insulated sides."""
    medium = UnitMedium(labels, np.array(phases, dtype=float).reshape(len(phases), -1), labels.shape[::-1])
    return VoxelProblem(medium, TwoPoint, "mixed", tolerance, limit=10_000).effective(directions=[0])
