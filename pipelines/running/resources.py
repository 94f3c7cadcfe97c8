"""The cores and memory that this job was given, which may be far less than the node has."""

import math
import os
import re
import resource
from collections.abc import Iterator, Mapping
from pathlib import Path

ROOT = Path("/")


def allowed_cpus() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def allowed_cores(environment: Mapping[str, str] = os.environ, root: Path = ROOT) -> int:
    """The least of the affinity mask, the control groups' quotas and Slurm's allocation."""
    limits = [len(allowed_cpus()), _slurm_cores(environment)]
    for group in _control_groups("cpu", root):
        text = _read(group / "cpu.max") + " ".join(
            _read(group / f"cpu.cfs_{each}_us") for each in ("quota", "period")
        )
        if found := re.fullmatch(r"(\d+)\s+(\d+)\s*", text):
            limits.append(math.ceil(int(found[1]) / int(found[2])))
    return max(1, int(min(limits)))


def free_memory(environment: Mapping[str, str] = os.environ, root: Path = ROOT) -> int:
    """Bytes that the job may still take on this node. File caches count as free."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    available = 1024 * _entry(root / "proc/meminfo", "MemAvailable") or physical
    limits = [available, _slurm_memory(environment) - 1024 * _entry(root / "proc/self/status", "VmRSS")]
    for group in _control_groups("memory", root):
        limit = _read(group / "memory.max") or _read(group / "memory.limit_in_bytes")
        if limit.isdecimal():
            limits.append(int(limit) - _entry(group / "memory.stat", "anon|total_rss"))
    return max(0, int(min(limits)))


def free_address_space() -> float:
    """Bytes that `ulimit -v` leaves to this one process."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return max(0, limit - 1024 * _entry(ROOT / "proc/self/status", "VmSize"))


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


def _entry(path: Path, name: str) -> int:
    found = re.search(rf"^(?:{name}):?\s+(\d+)", _read(path), re.MULTILINE)
    return int(found[1]) if found else 0


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
