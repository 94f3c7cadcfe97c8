"""What the benchmarks of the cell solvers share."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from offline.cells.diffusion.voxels.effective import Effective, VoxelProblem
from offline.cells.diffusion.voxels.finite_volume import TwoPoint
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.job.preparation import prepare
from offline.job.zones import Zone, drivers_at
from offline.media.microstructure import Microstructure
from schemas.arrays import Floats
from schemas.inputs.medium import Medium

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


def write_medium(folder: Path, labels: Image, phases: Sequence[Any]) -> Path:
    """The file of an image whose `phases` are conductivities, or tuples of E, ν and perhaps α."""

    def matter(phase: Any) -> str:
        if np.ndim(phase) == 0:
            return f"coefficient = {phase}"
        keys = [
            f"{key} = {value}" for key, value in zip(("young", "poisson", "expansion"), phase, strict=False)
        ]
        return f"elasticity = {{ {', '.join(keys)} }}"

    np.save(folder / f"{len(labels)}.npy", labels)
    tables = ", ".join(f"{{ label = {label}, {matter(each)} }}" for label, each in enumerate(phases))
    path = folder / f"{len(labels)}.toml"
    path.write_text(
        "domain = { lower = [0, 0, 0], upper = [1, 1, 1] }\nsampling = { divisions = 1 }\n"
        f'microstructure = {{ kind = "image", file = "{len(labels)}.npy", phases = [{tables}] }}\n'
    )
    return path


def image_cell(medium: Path) -> tuple[Microstructure, Floats]:
    """The microstructure of that file, and the state of its one cell."""
    (zone,) = prepare(Medium.read(medium)).zones
    assert isinstance(zone, Zone)
    return zone.microstructure, zone.microstructure.plan(drivers_at(zone, np.full((1, 3), 0.5))).states[0, 0]


def along_x1(labels: Image, phases: list[Any], tolerance: float) -> Effective:
    """What TauFactor computes: finite volumes, one direction, and insulated sides."""
    medium = UnitMedium(labels, np.array(phases, dtype=float).reshape(len(phases), -1), labels.shape[::-1])
    return VoxelProblem(medium, TwoPoint, "mixed", tolerance, limit=10_000).effective(directions=[0])
