"""Real processes: pools, MPI ranks, signals and full disks."""

import json
import multiprocessing
import os
import pty
import resource
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import offline
from pipelines.online_commands.outputs import holding
from pipelines.running.journal import decode_records
from pipelines.running.pool import LocalPool
from pipelines.running.ranks import RankResources, ranks_that_fit
from pipelines.studies import kill
from pipelines.studies.commands import words
from schemas import InputError, Medium

SMOOTH = """
domain = { lower = [0, 0], upper = [1, 1] }
microstructure = { kind = "formula", coefficient = "2 + (x1 + pi*x2)/5 * sin(2*pi*y1) * cos(2*pi*y2)" }
sampling = { divisions = 12 }
"""
# Minutes of work, so that the run is still going whenever the test strikes.
ENDLESS = ("--set", "sampling.divisions=200", "--set", "cell.resolution=81", "--workers", 2)
PATIENCE_SECONDS = 120


@pytest.fixture
def medium(tmp_path):
    (tmp_path / "medium.toml").write_text(SMOOTH)
    return tmp_path / "medium.toml"


def wait_for(condition, pause=0.05):
    end = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < end
        time.sleep(pause)
    return found


def journalled(store):
    with suppress(FileNotFoundError):
        return sum(len(cells.keys) for cells, _ in decode_records(Path(f"{store}.partial").read_bytes()))
    return 0


def workers_of(run):
    """The pool's processes, once they have got as far as importing numpy."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.getpgid(int(process.name)) == run.pid != int(process.name):
                found += [int(process.name)] * ("numpy" in (process / "maps").read_text())
    return found if len(found) == 2 else []


@contextmanager
def started(command, environment, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    # Ctrl-C is ignored in a test run that a shell has put in the background, and that would be inherited.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, env=environment, process_group=0, **options) as run:
        try:
            yield run
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


def test_one_worker_two_workers_and_three_ranks_write_the_same_store_of_a_random_medium(
    command, medium, tmp_path
):
    medium.write_text(kill.MEDIUM % 3)
    offline.build(medium).write(tmp_path / "one.h5")
    result = command("offline", "run", medium, "-o", tmp_path / "ranks.h5", "--json", ranks=3)
    # The command would not start its pool for so little work.
    with LocalPool(2) as pool:
        offline.build(medium, executor=pool).write(tmp_path / "two.h5")
    assert json.loads(result.stdout)["cells_solved"] == 18
    assert len({(tmp_path / name).read_bytes() for name in ("one.h5", "two.h5", "ranks.h5")}) == 1


def test_two_samples_on_three_workers_or_ranks_give_the_store_of_one(command, medium, tmp_path):
    medium.write_text(SMOOTH.replace("12", "[2, 1]"))
    command("offline", "run", medium, "-o", tmp_path / "ranks.h5", ranks=4)
    offline.build(medium).write(tmp_path / "one.h5")
    with LocalPool(3) as pool:
        offline.build(medium, executor=pool).write(tmp_path / "three.h5")
    assert len({(tmp_path / name).read_bytes() for name in ("one.h5", "three.h5", "ranks.h5")}) == 1


def test_a_callable_reaches_the_workers_and_its_cells_are_not_stored():
    layers = {
        "kind": "formula",
        "coefficient": lambda x, y: (1 + x[:, 0]) * (2 + np.sin(2 * np.pi * y[:, 0])),
    }
    medium = Medium(
        domain={"lower": [0, 0], "upper": [1, 1]}, microstructure=layers, sampling={"divisions": 3}
    )
    with LocalPool(1) as pool:
        store = offline.build(medium, executor=pool)
    np.testing.assert_allclose(store([[1, 0]])[0], np.diag([2 * np.sqrt(3), 4]), atol=1e-7)
    assert len(store.cells.keys) == 0


def test_a_callable_that_cannot_reach_the_workers_says_why():
    lock = threading.Lock()
    locked = {"kind": "formula", "coefficient": lambda x, y: 2 + lock.locked() + np.sin(2 * np.pi * y[:, 0])}
    medium = Medium(domain={"lower": [0, 0], "upper": [1, 1]}, microstructure=locked)
    with LocalPool(1) as pool, pytest.raises(InputError, match=r"cannot be sent to the workers.*lock"):
        offline.build(medium, executor=pool)


def test_the_pool_holds_no_more_processes_than_cells_and_memory_call_for(monkeypatch):
    monkeypatch.setattr("pipelines.running.pool.free_memory", lambda: 10 * 10**9)
    monkeypatch.setattr("pipelines.running.pool.largest_cell", lambda _, states: states[0])
    zone, counts = SimpleNamespace(microstructure=SimpleNamespace(key="microstructure")), []
    with LocalPool(8) as pool:
        for states in ([10**6] * 2, [10**6] * 3, [10**6] * 2, [4 * 10**9] * 99):
            pool.choose_workers(zone, states)
            pool.submit(os.getpid).result()
            counts.append(len(multiprocessing.active_children()))
    assert counts == [2, 3, 3, 2] and multiprocessing.active_children() == []


def test_a_worker_that_keeps_a_large_scan_is_not_restarted():
    def keep(megabytes):
        sys.scan = b"1" * megabytes * 10**6
        time.sleep(1.1 if megabytes else 0)  # loky looks at a worker's memory once a second.
        return os.getpid()

    with LocalPool(1) as pool:
        assert len({pool.submit(keep, megabytes).result() for megabytes in (0, 400, 0)}) == 1


def test_an_invalid_cell_on_another_rank_is_reported_once_with_its_point(command, medium, tmp_path):
    bad = "microstructure.coefficient=where(x1 + x2 > 1.9, -1, 1 + x1) * (2 + sin(2*pi*y1))"
    result = command("offline", "run", medium, "-o", tmp_path / "s.h5", "--set", bad, ranks=3, status=2)
    assert result.stderr.count("error:") == 1 and "x = (0.958333, 0.958333)" in result.stderr
    assert journalled(tmp_path / "s.h5") > 0


def test_each_node_gives_only_the_ranks_that_its_memory_has_room_for():
    memories = {"a": 10**10, "b": 4 * 10**9, "c": 10**9}
    seats = tuple(RankResources(node, frozenset(), 1, memories[node]) for node in "aaaabbbcc")
    assert ranks_that_fit(seats, 4 * 10**9) == [1, 2, 4]


@pytest.mark.parametrize(
    ("has_mpi4py", "message"), [(False, "pip install mpi4py"), (True, "does not connect")]
)
def test_ranks_that_cannot_use_mpi_say_so(medium, tmp_path, environment, has_mpi4py, message):
    hide = "" if has_mpi4py else "import sys; sys.modules['mpi4py'] = None; "
    command = [sys.executable, "-c", f"{hide}from pipelines.offline_cli import main; main()"]
    settings = environment | {"SLURM_STEP_NUM_TASKS": "4"}
    result = subprocess.run(
        [*command, "run", medium, "-o", tmp_path / "s.h5"], env=settings, capture_output=True
    )
    assert result.returncode == 2 and message.encode() in result.stderr


def test_tasks_that_mpi_does_not_connect_each_need_a_folder(command_here, medium, tmp_path, environment):
    store, problem = tmp_path / "s.h5", tmp_path / "problem.toml"
    command_here("offline", "run", medium, "-o", store, "--set", "sampling.divisions=1")
    problem.write_text('[mesh]\ndivisions = 2\n[[boundary]]\non = "all"\nvalue = 1\n')

    def task(folder):
        run = words("online", "run", store, problem, "-o", folder)
        return subprocess.run(run, env=environment | {"SLURM_STEP_NUM_TASKS": "2"}, capture_output=True)

    (taken := tmp_path / "taken").mkdir()
    with holding(taken):
        second, other = task(taken), task(tmp_path / "own")
    assert second.returncode == 1 and b"another run is writing" in second.stderr
    assert other.returncode == 0 and b"each solves alone" in other.stderr
    assert list(taken.iterdir()) == [] and not list((tmp_path / "own").glob(".*"))


def test_ranks_that_only_pmix_announces_make_one_run(command, medium, tmp_path):
    step = ["-u", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS=2", "SLURM_PTY_PORT=4711"]
    run = words("offline", "run", medium, "-o", tmp_path / "s.h5", "--set", "sampling.divisions=2", "--json")
    assert json.loads(command("/usr/bin/env", *step, *run, ranks=2).stdout)["samples"] == 4


@pytest.mark.parametrize(
    ("victim", "number", "status", "message"),
    [
        ("parent", signal.SIGKILL, -9, "cells"),
        ("parent", signal.SIGTERM, 143, "Run again to go on"),
        ("group", signal.SIGTERM, 143, "Run again to go on"),
        ("group", signal.SIGINT, 130, "Run again to go on"),
        ("worker", signal.SIGKILL, 1, "a worker process died"),
    ],
)
def test_a_blow_ends_every_process_and_keeps_the_cells(
    medium, tmp_path, environment, victim, number, status, message
):
    store = tmp_path / "s.h5"
    with started(words("offline", "run", medium, "-o", store, *ENDLESS), environment) as run:
        workers = wait_for(lambda: workers_of(run))
        kept = wait_for(lambda: journalled(store))
        os.kill({"parent": run.pid, "group": -run.pid, "worker": workers[0]}[victim], number)
        # The workers hold these pipes too, so this returns only when they have gone.
        log = run.communicate(timeout=PATIENCE_SECONDS)[1]
    assert run.returncode == status and message in log and "Traceback" not in log
    assert journalled(store) >= kept and not store.exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_the_workers_start_ends_every_process(medium, tmp_path, environment, number):
    command = words("offline", "run", medium, "-o", tmp_path / "s.h5", *ENDLESS, "--workers", 8)
    with started(command, environment) as run:
        children = psutil.Process(run.pid).children
        wait_for(lambda: any("--pipe" in each.cmdline() for each in children()), pause=0.002)
        os.killpg(run.pid, number)
        output, log = run.communicate(timeout=PATIENCE_SECONDS)
    assert run.returncode == 128 + number and "Traceback" not in output + log


@pytest.mark.parametrize(("room", "full"), [(6_000, "s.h5.partial"), (40_000, "s.h5")])
def test_after_a_full_disk_the_same_command_goes_on(command_here, medium, tmp_path, environment, room, full):
    store = tmp_path / "s.h5"
    offline.build(medium).write(tmp_path / "unbroken.h5")
    store.write_text("an earlier result")

    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    with started(words("offline", "run", medium, "-o", store), environment, preexec_fn=fill) as run:
        log = run.communicate(timeout=PATIENCE_SECONDS)[1]
    assert run.returncode == 1 and f"{full}: could not be written" in log
    kept = journalled(store)
    assert kept > 0 and store.read_text() == "an earlier result"
    fields = json.loads(command_here("offline", "run", medium, "-o", store, "--json").stdout)
    # The cells that check the error come last, and are journalled too.
    assert fields["cells_solved"] == 144 - min(kept, 144)
    assert store.read_bytes() == (tmp_path / "unbroken.h5").read_bytes()


def test_a_terminal_gets_a_bar_while_standard_output_stays_json(medium, tmp_path, environment):
    screen, terminal = pty.openpty()
    command = words("offline", "run", medium, "-o", tmp_path / "s.h5", "--json")
    with started(command, environment | {"TERM": "xterm"}, stderr=terminal) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while part := os.read(screen, 4096):
                shown += part
        assert json.loads(run.communicate()[0])["samples"] == 144
    os.close(screen)
    assert "━" in shown.decode() and "144 of 144 cells" in shown.decode()


def test_the_slurm_script_requeues_itself_until_the_store_is_done(root, medium, tmp_path, environment):
    for name, body in {"srun": 'exec "$@"', "scontrol": 'echo "$@" >> requests'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    settings = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "64", "MAX_SECONDS": "0", "OFFLINE": words("offline")[0]}
    settings["PATH"] = f"{tmp_path}:{environment['PATH']}"
    script = [
        "bash",
        root / "data/cluster/offline.sbatch",
        medium,
        "my store.h5",
        "--set",
        "sampling.divisions=[2, 1]",
    ]
    statuses = [subprocess.run(script, cwd=tmp_path, env=environment | settings).returncode for _ in range(2)]
    assert statuses == [75, 0] and (tmp_path / "my store.h5").exists()
    assert (tmp_path / "requests").read_text() == "requeue 7\n"


def test_runs_killed_at_random_moments_end_in_the_unbroken_store(tmp_path):
    # Smooth cells load no compiled kernels, so a run spends more of its time in solving than in starting.
    text = SMOOTH.replace("12", "20") + "cell = { resolution = 41, check_error = false }"
    assert [trial.faults for trial in kill.trials(tmp_path, 3, text=text)] == [[]] * 3
