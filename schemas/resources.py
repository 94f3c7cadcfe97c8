"""The ranks, cores and memory that this job was given, which may be far less than the node has."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from schemas.errors import InputError

ROOT = Path("/")
# Open MPI, MPICH and Intel MPI, then MVAPICH.
_RANK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")


class InsufficientMemory(InputError):
    """The work would not fit in the memory of this job."""


def launched_ranks(environment: Mapping[str, str] = os.environ) -> int | None:
    """How many ranks mpiexec or srun started: 1 without a launcher, and None if only MPI can tell."""
    for name in _RANK_COUNTS:
        if environment.get(name, "").isdecimal():
            return max(1, int(environment[name]))
    # srun sets this. sbatch sets SLURM_NTASKS alone.
    if (tasks := _count(environment, "SLURM_STEP_NUM_TASKS")) < math.inf:
        return 1 if _typed_in_a_task(environment) else int(tasks)
    return None if "PMIX_RANK" in environment else 1


def join_world() -> Any:
    """The communicator of the ranks that a launcher started, or None if this process runs alone.

    Ranks that cannot reach each other are refused, since each would do all the work, into the same files.
    """
    if (size := launched_ranks()) == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if size is None:
            return None
        cause = f"started as {size} MPI ranks, but mpi4py cannot be loaded ({str(error).splitlines()[0]})"
        remedy = "Install it with `pip install mpi4py`, or run without mpiexec or srun"
        raise InputError(cause, remedy) from None
    if size and MPI.COMM_WORLD.size == 1:
        remedy = (
            "Use srun --mpi=pmix, or the mpiexec of the MPI that mpi4py was built with. "
            "For independent runs, start each with srun -n 1"
        )
        raise InputError(f"started as {size} ranks, but MPI does not connect them", remedy)
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def allowed_cpus() -> frozenset[int]:
    # macOS has no affinity masks.
    if hasattr(psutil.Process, "cpu_affinity"):
        return frozenset(psutil.Process().cpu_affinity())
    return frozenset(range(os.cpu_count() or 1))


def allowed_cores(environment: Mapping[str, str] = os.environ, root: Path = ROOT) -> int:
    """The least of the affinity mask, the control groups' quotas and Slurm's allocation."""
    limits = [len(allowed_cpus()), _slurm_cores(environment)]
    for group in _control_groups("cpu", root):
        quota, period = (_read(group / f"cpu.cfs_{each}_us") for each in ("quota", "period"))
        text = _read(group / "cpu.max") or f"{quota} {period}"
        if found := re.fullmatch(r"(\d+)\s+(\d+)\s*", text):
            limits.append(math.ceil(int(found[1]) / int(found[2])))
    return max(1, int(min(limits)))


def free_memory(environment: Mapping[str, str] = os.environ, root: Path = ROOT) -> int:
    """Bytes that the job may still take on this node. File caches count as free, but tmpfs does not."""
    held = psutil.Process().memory_info().rss
    limits = [psutil.virtual_memory().available, _slurm_memory(environment) - held]
    for group in _control_groups("memory", root):
        sizes = dict(re.findall(r"(\w+) (\d+)", _read(group / "memory.stat")))
        # What the group cannot give back, in version 2 or 1. Files in tmpfs count as shmem.
        kept = ("anon", "shmem") if "anon" in sizes else ("total_rss", "total_shmem")
        used = sum(int(sizes.get(name, 0)) for name in kept)
        # Above memory.high a job is not killed, but slowed almost to a halt.
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (limit := _read(group / name)).isdecimal():
                limits.append(int(limit) - used)
    return max(0, int(min(limits)))


def require_memory(needed: int, free: float, what: str, remedy: str, *, key: str = "") -> None:
    """Refuse `what`, if it needs more bytes than are `free`, or than `ulimit -v` leaves to this process."""
    process = psutil.Process()
    # Neither Windows nor macOS has this call.
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        free = min(free, max(0, limit - process.memory_info().vms))
    if needed > free:
        cause = f"{what} needs {format_bytes(needed)} of memory, and this job has {format_bytes(free)} free"
        raise InsufficientMemory(cause, remedy, key=key)


def format_bytes(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1) * 1.0005) // 3), 1), 5)
    return f"{count / 1000**power:.3g} {' kMGTP'[power]}B"


def _typed_in_a_task(environment: Mapping[str, str]) -> bool:
    """The shell of `srun --pty` is a task too, but what is typed there runs alone.

    Steps that are started from that shell inherit SLURM_PTY_PORT. Their tasks have no terminal, though.
    """
    task = environment.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in environment or task == str(os.getpid()):
        return False
    try:
        return psutil.Process(int(task)).terminal() is not None
    except (ValueError, psutil.Error):
        # A container may hide the task. Only the first one can have the terminal.
        return environment.get("SLURM_PROCID", "0") == "0" and "PMIX_RANK" not in environment


def _slurm_cores(environment: Mapping[str, str]) -> float:
    per_task, on_node = (_count(environment, f"SLURM_CPUS_{each}") for each in ("PER_TASK", "ON_NODE"))
    # A batch script that starts no tasks may use what all its tasks on the node were given.
    stands_for_many = (
        "SLURM_STEP_NUM_TASKS" not in environment and 1 < _count(environment, "SLURM_NTASKS") < math.inf
    )
    return on_node if stands_for_many and on_node < math.inf else min(per_task, on_node)


def _slurm_memory(environment: Mapping[str, str]) -> float:
    cpus = min(_count(environment, "SLURM_CPUS_ON_NODE"), os.cpu_count() or 1)
    per_node, per_cpu = (_count(environment, f"SLURM_MEM_PER_{each}") for each in ("NODE", "CPU"))
    return 2**20 * min(per_node, per_cpu * cpus)


def _count(environment: Mapping[str, str], name: str) -> float:
    """Slurm writes 0 for no limit."""
    text = environment.get(name, "")
    return int(text) if text.isdecimal() and int(text) else math.inf


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's group and of those above it, in version 1 or 2."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            # A container sees its own group at the top, and none of the folders below.
            group = Path(name.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / each for each in (group, *group.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
