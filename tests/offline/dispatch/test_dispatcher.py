"""The dispatcher around a solver of known cost, whose tensor is the sum of the state times I."""

import logging
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import offline.cells
from offline.dispatch import Dispatcher, OutOfTime, Workers, keys, scheduler, workers
from offline.media.validity import InvalidCell
from schemas.errors import SolverError, collecting, concerning, format_point, warn
from schemas.inputs.medium import Cell
from schemas.physics import conduction
from schemas.values import Values


def zone(fingerprint="one", averages=(), ballast=b"", **options):
    medium = SimpleNamespace(
        physics=conduction(2),
        key="microstructure",
        fingerprint=fingerprint,
        average_names=averages,
        ballast=ballast,
        drivers=SimpleNamespace(outputs=()),
    )
    return SimpleNamespace(
        name="",
        microstructure=medium,
        cell=Cell(**options),
        describe=lambda site: f"x = {format_point(site)}",
    )


def column(*numbers):
    return np.array(numbers, dtype=float).reshape(-1, 1)


@pytest.fixture
def solver(monkeypatch):
    """Records its batches. Each cell advances the clock that times them by `cost`."""
    log = SimpleNamespace(batches=[], cost=1e-3, clock=0.0, before=lambda states: None)

    def solve_cells(microstructure, states, options, threads):
        log.before(states)
        if (states < 0).any():
            error = InvalidCell("the coefficient is negative", "Mend it")
            error.row = int(np.argmax((states < 0).any(axis=1)))
            raise error
        log.batches.append(len(states))
        log.clock += log.cost * len(states)
        averages = np.ones((len(states), len(microstructure.average_names)))
        return SimpleNamespace(
            values=Values.of(states.sum(axis=1)[:, None, None] * np.eye(2), averages=averages)
        )

    monkeypatch.setattr(offline.cells, "solve_cells", solve_cells)
    monkeypatch.setattr(workers, "time", SimpleNamespace(perf_counter=lambda: log.clock))
    return log


class Immediate(Executor):
    """Runs each task at once, and records it."""

    def __init__(self):
        self.tasks = []

    def submit(self, function, *arguments):
        self.tasks.append(arguments)
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_equal_states_are_solved_once_within_and_across_requests(solver):
    counts, medium = [], zone()
    dispatcher = Dispatcher(progress=lambda *count: counts.append(count))
    assert dispatcher.solve(medium, column(3, 0.0, 3, -0.0)).tensors[:, 0, 0].tolist() == [3, 0, 3, 0]
    assert dispatcher.solve(medium, column(5, 3)).tensors[:, 1, 1].tolist() == [5, 3]
    assert dispatcher.solved == sum(solver.batches) == len(dispatcher.cells(conduction(2)).keys) == 3
    assert (counts[0], counts[-1]) == ((0, 2), (3, 3))


def test_a_cell_that_is_the_same_everywhere_is_solved_once(solver):
    dispatcher = Dispatcher()
    assert len(dispatcher.solve(zone(), np.empty((7, 0)))) == 7
    assert len(dispatcher.solve(zone(), np.empty((0, 0)))) == 0
    assert solver.batches == [1]


def test_the_order_of_the_cells_does_not_depend_on_how_they_were_obtained(solver):
    plain, part, states = Dispatcher(), Dispatcher(), column(*range(500))
    plain.solve(zone(), states)
    part.solve(zone(), column(*range(400, 600)))
    with ThreadPoolExecutor(3) as executor:
        resumed = Dispatcher(executor, known=[part.cells(conduction(2))])
        values = resumed.solve(zone(), states[::-1])
    assert resumed.solved == 400
    np.testing.assert_array_equal(values.tensors[:, 0, 0], states[::-1, 0])
    np.testing.assert_array_equal(resumed.cells(conduction(2)).keys, plain.cells(conduction(2)).keys)
    np.testing.assert_equal(
        vars(resumed.cells(conduction(2)).values), vars(plain.cells(conduction(2)).values)
    )


@pytest.mark.parametrize(
    ("other", "solved"),
    [
        (zone(max_iterations=5), 0),
        (zone("two"), 1),
        (zone(tolerance=1e-9), 1),
        (zone(boundary="mixed"), 1),
        (zone(resolution=8), 1),
        (zone(bounds=True), 1),
    ],
)
def test_a_known_cell_serves_only_the_same_medium_and_options(solver, other, solved):
    first = Dispatcher()
    first.solve(zone(), column(1))
    second = Dispatcher(known=[first.cells(conduction(2))])
    second.solve(other, column(1))
    assert second.solved == solved


def test_cells_of_an_earlier_solver_revision_are_not_used(solver, monkeypatch):
    first = Dispatcher()
    first.solve(zone(), column(1))
    monkeypatch.setattr(keys, "SOLVER_REVISION", keys.SOLVER_REVISION + 1)
    second = Dispatcher(known=[first.cells(conduction(2))])
    second.solve(zone(), column(1))
    assert second.solved == 1


def test_cells_of_callables_are_shared_within_their_zone_and_never_kept(solver):
    journal, one = [], zone(None)
    dispatcher = Dispatcher(finished=lambda *each: journal.append(each))
    for medium in (one, zone(None), one):
        dispatcher.solve(medium, column(1, 1))
    assert (dispatcher.solved, journal, len(dispatcher.cells(conduction(2)).keys)) == (2, [], 0)


def test_zones_may_differ_in_their_number_of_averages(solver):
    dispatcher, zones = Dispatcher(), [zone("a"), zone("b", averages=("c", "d")), zone("a")]
    assert [dispatcher.solve(each, column(1)).averages.tolist() for each in zones] == [[[]], [[1, 1]], [[]]]


@pytest.mark.parametrize(("cost", "count", "largest"), [(2**-13, 100_000, 4096), (2**-4, 100, 8), (60, 5, 1)])
def test_batches_grow_to_half_a_second_of_work(solver, cost, count, largest):
    solver.cost = cost
    Dispatcher().solve(zone(), column(*range(count)))
    assert (solver.batches[0], max(solver.batches)) == (1, largest)
    assert len(solver.batches) < count / largest + 8


@pytest.mark.parametrize(("cost", "pooled"), [(1e-4, False), (1e-1, True)])
def test_only_work_that_pays_for_a_pool_starts_one(solver, cost, pooled):
    solver.cost, executor = cost, Immediate()
    pool = Workers(executor, count=4, startup_seconds=50)
    Dispatcher(choose_workers=lambda *_: pool).solve(zone(), column(*range(2000)))
    assert bool(executor.tasks) == pooled


def test_a_first_cell_that_takes_long_does_not_keep_the_pool_waiting(solver):
    others_done = threading.Event()
    solver.before = lambda states: others_done.wait(30) if states[0, 0] == 0 else others_done.set()
    executor = Immediate()
    Dispatcher(choose_workers=lambda *_: Workers(executor, 2, startup_seconds=0.01)).solve(
        zone(), column(0, 1)
    )
    assert [task[2].tolist() for task in executor.tasks] == [[[1]]]


def test_a_large_zone_is_sent_only_when_a_worker_asks_for_it(solver):
    executor = Immediate()
    large = zone(ballast=bytes(scheduler.SMALL_ZONE_BYTES))
    values = Dispatcher(choose_workers=lambda *_: Workers(executor)).solve(large, column(*range(100)))
    assert values.tensors[:, 0, 0].tolist() == list(range(100))
    assert [task[1] is not None for task in executor.tasks] == [False, True] + [False] * (
        len(executor.tasks) - 2
    )


def test_an_invalid_cell_is_reported_with_its_point_and_the_cells_before_it_are_kept(solver):
    solver.cost, kept, earlier = 0.1, [], Dispatcher()
    earlier.solve(zone(), column(2))
    states = column(1, 1, *range(2, 20), -1, *range(20, 1000))
    points = np.column_stack([np.arange(len(states)), np.full(len(states), 0.5)])
    dispatcher = Dispatcher(
        known=[earlier.cells(conduction(2))], finished=lambda cells, _: kept.append(len(cells.keys))
    )
    with pytest.raises(InvalidCell, match=r"microstructure: .* negative, in the cell at x = \(20, 0.5\)"):
        dispatcher.solve(zone(), states, points)
    assert 13 <= sum(kept) <= 18


def test_a_dead_worker_is_a_failure_with_a_remedy(solver):
    class Broken(Executor):
        def submit(self, *_):
            raise BrokenExecutor

    with pytest.raises(SolverError, match=r"worker process died.*fewer workers"):
        Dispatcher(Broken()).solve(zone(), column(1))


def test_past_the_deadline_the_first_batches_still_finish_and_no_more_start(solver):
    solver.before, kept = lambda states: time.sleep(0.02 * states[0, 0]), []
    with ThreadPoolExecutor(3) as executor, pytest.raises(OutOfTime):
        options = {"deadline": 0, "finished": lambda cells, _: kept.append(cells)}
        Dispatcher(choose_workers=lambda *_: Workers(executor, 3), **options).solve(
            zone(), column(*range(10))
        )
    assert len(kept) == sum(solver.batches) == 3


def test_a_deadline_does_not_wait_for_a_long_cell_once_another_is_done(solver):
    release = threading.Event()
    solver.before = lambda states: states[0, 0] and release.wait(30)
    with ThreadPoolExecutor(2) as executor:
        with pytest.raises(OutOfTime):
            Dispatcher(executor, deadline=time.monotonic() + 0.5).solve(zone(), column(0, 1))
        assert solver.batches == [1]
        release.set()


def test_a_deadline_does_not_stop_a_run_whose_cells_are_all_done(solver):
    dispatcher = Dispatcher(deadline=0)
    assert [len(dispatcher.solve(zone(), column(1))) for _ in range(2)] == [1, 1]


def test_a_warning_from_the_cells_is_logged_once_and_kept_out_of_the_results(solver, caplog):
    solver.before, journal = lambda _: warn("too coarse"), []
    with caplog.at_level(logging.WARNING), collecting() as notes, concerning("flow"):
        Dispatcher(finished=lambda _, said: journal.append(said)).solve(zone(), column(*range(9)))
    assert (caplog.messages, journal[0], notes) == (["For flow: too coarse"], caplog.messages, [])


def test_a_new_option_changes_no_key_while_it_has_its_default():
    class Later(Cell):
        smoothing: float = 0.0

    old, same, other = (
        keys.cell_keys("one", each, column(1)) for each in (Cell(), Later(), Later(smoothing=1))
    )
    assert old == same != other
