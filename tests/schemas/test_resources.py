import os
import pty
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from schemas import resources
from schemas.resources import InsufficientMemory, allowed_cores, free_memory, launched_ranks, require_memory

GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A node of 64 cores, whose /proc and /sys hold the files given. This process holds 100 MiB."""
    monkeypatch.setattr(resources, "allowed_cpus", lambda: frozenset(range(64)))
    monkeypatch.setattr(resources.os, "cpu_count", lambda: 64)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8_000_000 * 1024))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=100 * 2**20, vms=GB))

    def make(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return tmp_path

    return make


def test_without_limits_the_job_has_the_node(machine):
    root = machine({"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/cpu.max": "max 100000\n"})
    assert (allowed_cores({}, root), free_memory({}, root)) == (64, 8_000_000 * 1024)


def test_a_limit_on_an_enclosing_version_2_group_counts_and_its_file_cache_is_free(machine):
    root = machine(
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/cpu.max": "250000 100000\n",
            "sys/fs/cgroup/job/memory.max": f"{4 * GB}\n",
            "sys/fs/cgroup/job/memory.stat": f"anon_thp 5\nanon {GB}\nfile {2 * GB}\n",
        }
    )
    assert (allowed_cores({}, root), free_memory({}, root)) == (3, 3 * GB)


@pytest.mark.parametrize(("hard", "free"), [("max", 2), (9 * GB, 2), (4 * GB, 1)])
def test_the_throttling_limit_counts_and_files_in_tmpfs_are_not_free(machine, hard, free):
    root = machine(
        {
            "proc/self/cgroup": "0::/job\n",
            "sys/fs/cgroup/job/memory.max": f"{hard}\n",
            "sys/fs/cgroup/job/memory.high": f"{5 * GB}\n",
            "sys/fs/cgroup/job/memory.stat": f"anon {GB}\nfile {3 * GB}\nshmem {2 * GB}\nshmem_thp {GB}\n",
        }
    )
    assert free_memory({}, root) == free * GB


def test_a_container_sees_its_version_1_group_at_the_top(machine):
    root = machine(
        {
            "proc/self/cgroup": "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "400000\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            "sys/fs/cgroup/cpu,cpuacct/docker/cpu.cfs_quota_us": "-1\n",
            "sys/fs/cgroup/cpu,cpuacct/docker/cpu.cfs_period_us": "100000\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{2 * GB}\n",
            "sys/fs/cgroup/memory/memory.stat": f"rss 1\nshmem 1\ntotal_rss {GB // 2}\ntotal_shmem {GB}\n",
        }
    )
    assert (allowed_cores({}, root), free_memory({}, root)) == (4, 0.5 * GB)


@pytest.mark.parametrize(
    ("slurm", "cores", "mebibytes"),
    [
        ({"CPUS_PER_TASK": "6", "CPUS_ON_NODE": "6", "MEM_PER_NODE": "3000"}, 6, 2900),
        ({"NTASKS": "4", "CPUS_PER_TASK": "2", "CPUS_ON_NODE": "8", "MEM_PER_CPU": "500"}, 8, 3900),
        ({"NTASKS": "4", "STEP_NUM_TASKS": "4", "CPUS_PER_TASK": "2", "CPUS_ON_NODE": "8"}, 2, 7812.5),
        ({"CPUS_ON_NODE": "5", "MEM_PER_NODE": "0"}, 5, 7812.5),
    ],
)
def test_slurm_allocations_are_respected(machine, slurm, cores, mebibytes):
    environment, root = {f"SLURM_{name}": text for name, text in slurm.items()}, machine({})
    assert (allowed_cores(environment, root), free_memory(environment, root)) == (cores, mebibytes * 2**20)


@pytest.mark.parametrize(
    ("environment", "ranks"),
    [
        ({}, 1),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, 1),
        ({"SLURM_NTASKS": "8", "SLURM_STEP_NUM_TASKS": "8"}, 8),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4711"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4711", "PMIX_RANK": "0"}, 8),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4711", "SLURM_PROCID": "3"}, 8),
        ({"SLURM_STEP_NUM_TASKS": "2", "OMPI_COMM_WORLD_SIZE": "64"}, 64),
        ({"PMI_SIZE": "3"}, 3),
        ({"PMIX_RANK": "0"}, None),
        ({"PMIX_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2"}, 2),
    ],
)
def test_only_a_launcher_makes_a_process_one_of_several_ranks(environment, ranks):
    assert launched_ranks(environment) == ranks


@pytest.mark.parametrize("mpi", [{}, {"PMIX_RANK": "0"}])
@pytest.mark.parametrize(("has_terminal", "ranks"), [(True, 1), (False, 8)])
def test_a_step_that_inherits_the_port_of_a_shell_is_told_from_that_shell(mpi, has_terminal, ranks):
    screen, terminal = pty.openpty()
    # As slurmstepd starts the first task, with and without --pty.
    start = (lambda: os.login_tty(terminal)) if has_terminal else os.setsid
    with subprocess.Popen(["sleep", "60"], preexec_fn=start) as task:
        slurm = {"STEP_NUM_TASKS": "8", "PROCID": "0", "PTY_PORT": "4711", "TASK_PID": str(task.pid)}
        found = launched_ranks({f"SLURM_{name}": text for name, text in slurm.items()} | mpi)
        task.kill()
    os.close(screen)
    os.close(terminal)
    assert found == ranks


def test_a_command_that_is_itself_the_task_with_the_terminal_is_a_rank(monkeypatch):
    monkeypatch.setattr(psutil.Process, "terminal", lambda _: "/dev/pts/0")
    environment = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "4711", "SLURM_TASK_PID": str(os.getpid())}
    assert launched_ranks(environment) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the address space")
@pytest.mark.parametrize(("limit", "free"), [(-1, 5), (3 * GB, 2)])
def test_work_must_fit_the_free_memory_and_the_address_space(machine, monkeypatch, limit, free):
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (limit, limit))
    require_memory(free * GB, 5 * GB, "it", "Ask for more")
    with pytest.raises(InsufficientMemory, match=f"it needs 6 GB of memory, and this job has {free} GB free"):
        require_memory(6 * GB, 5 * GB, "it", "Ask for more")
