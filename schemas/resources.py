"""The ranks, cores and memory that this job was given, which may be far less than the node has."""

import math
import os
import re
import resource
from collections.abc import Iterator, Mapping
from pathlib import Path

import psutil

from schemas.errors import InputError

ROOT = Path("/")
# Open MPI, MPICH and Intel MPI, MVAPICH, then srun. sbatch sets SLURM_NTASKS, but none of these.
_RANK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class InsufficientMemory(InputError):
    """The work would not fit in the memory of this job."""


def launched_ranks(environment: Mapping[str, str] = os.environ) -> int | None:
    """How many ranks mpiexec or srun started: 1 without a launcher, and None if only MPI can tell."""
    for name in _RANK_COUNTS:
        # The shell of `srun --pty` is a task too, but what is typed there runs alone.
        typed = name.startswith("SLURM") and "SLURM_PTY_PORT" in environment
        if environment.get(name, "").isdecimal() and not typed:
            return max(1, int(environment[name]))
    return None if "PMIX_RANK" in environment else 1


def allowed_cpus() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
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
    """Bytes that the job may still take on this node. File caches count as free."""
    held = psutil.Process().memory_info().rss
    limits = [psutil.virtual_memory().available, _slurm_memory(environment) - held]
    for group in _control_groups("memory", root):
        limit = _read(group / "memory.max") or _read(group / "memory.limit_in_bytes")
        if limit.isdecimal():
            used = re.search(r"^(?:anon|total_rss) (\d+)", _read(group / "memory.stat"), re.MULTILINE)
            limits.append(int(limit) - (int(used[1]) if used else 0))
    return max(0, int(min(limits)))


def require_memory(needed: int, free: float, what: str, remedy: str, *, key: str = "") -> None:
    """Refuse `what`, if it needs more bytes than are `free`, or than `ulimit -v` leaves to this process."""
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        free = min(free, max(0, limit - psutil.Process().memory_info().vms))
    if needed > free:
        cause = f"{what} needs {format_bytes(needed)} of memory, and this job has {format_bytes(free)} free"
        raise InsufficientMemory(cause, remedy, key=key)


def format_bytes(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1) * 1.0005) // 3), 1), 5)
    return f"{count / 1000**power:.3g} {' kMGTP'[power]}B"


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
